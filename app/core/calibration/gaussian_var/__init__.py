"""Estimate discrete-time Gaussian term structures."""
