"""From a table or a JSON list to the records that are stored."""
