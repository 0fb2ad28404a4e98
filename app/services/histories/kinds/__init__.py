"""A module for each kind of history. Each one's `KIND` is found by `registry.py`."""
