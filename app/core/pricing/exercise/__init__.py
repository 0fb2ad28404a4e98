"""Prices of bonds with calls, puts and make-wholes: to worst, or by optimal exercise."""
