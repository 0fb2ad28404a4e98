"""Prices of bonds with calls, puts and make-wholes: to worst, by intensity, or optimal."""
