"""Durable calibration jobs: workflows, the worker and its compute processes."""
