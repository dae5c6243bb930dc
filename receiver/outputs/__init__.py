"""Writing records for other programs."""
