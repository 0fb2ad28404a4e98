"""A deterministic default intensity over any default-free curve."""
