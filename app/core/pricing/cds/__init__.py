"""Prices of CDS, and bonds measured against them."""
