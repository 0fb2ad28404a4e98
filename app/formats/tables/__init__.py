"""From a body's bytes to cells, and from a cell to a date or a number."""
