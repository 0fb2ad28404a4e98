"""Calibration jobs: pinning their data, fitting, and storing the models."""
