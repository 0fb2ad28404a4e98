"""Estimate an issuer's default and call spreads from its quotes."""
