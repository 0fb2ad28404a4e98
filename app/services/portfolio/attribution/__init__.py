"""Explain a book's profit between two dates."""
