"""The end-of-day run: calibrations in order, and then the book, priced in parts and kept."""
