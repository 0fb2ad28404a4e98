"""The numerical core. It knows no HTTP, SQL, files, clock or settings."""
