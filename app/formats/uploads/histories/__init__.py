"""Readers of the files of each history."""
