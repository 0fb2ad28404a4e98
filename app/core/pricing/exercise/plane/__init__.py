"""Optimal exercise when both the rate and the spread move."""
