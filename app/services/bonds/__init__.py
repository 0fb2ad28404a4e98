"""Bonds' terms: storing and finding them, and which bond an id means."""
