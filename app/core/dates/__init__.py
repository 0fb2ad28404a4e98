"""Days, calendars, day counts, and what each currency uses by default."""
