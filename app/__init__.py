"""Obligor. The public interface is HTTP, the command line and the settings, not these modules."""

__version__ = "0.1.0"
