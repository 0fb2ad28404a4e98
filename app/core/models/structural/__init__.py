"""Default as the firm's assets falling to its debt."""
