"""A book's profit, hedges and risk."""
