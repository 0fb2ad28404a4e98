"""Discrete-time Gaussian term structures with any number of factors and lags."""
