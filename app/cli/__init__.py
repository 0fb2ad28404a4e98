"""The `obligor` command."""
