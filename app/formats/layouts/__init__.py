"""Vendors' files, each as a declaration. To add one, write a `Layout` and list it in `known.py`."""
