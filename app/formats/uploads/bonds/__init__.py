"""Readers of bonds' terms."""
