"""What a request reads, fixed once."""
