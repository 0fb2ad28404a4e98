"""What is computed over a whole book: totals, checks of its marks, attribution, hedges and risk."""
