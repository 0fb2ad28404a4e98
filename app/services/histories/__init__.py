"""Data by date, in revisions. Each kind is declared once, in `kinds`."""
