"""Files, tables and JSON, in and out."""
