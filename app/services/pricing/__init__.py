"""From a price request to a marked book, and its measures."""
