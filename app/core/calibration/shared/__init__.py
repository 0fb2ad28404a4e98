"""What the families' calibrations have in common."""
