"""The filter behind evaluated prices."""
