"""Databases, servers and clients for tests and benchmarks."""
