"""Stored models: finding them by name, and what they say about curves."""
