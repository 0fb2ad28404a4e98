"""Text tables and workbooks, in and out."""
