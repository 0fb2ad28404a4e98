"""Value at risk and expected shortfall, from stored histories of curves, spreads and quotes."""
