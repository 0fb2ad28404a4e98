"""Tie bonds' terms to a file's own figures, and recover from those the terms that it lacks."""
