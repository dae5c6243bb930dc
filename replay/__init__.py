"""IQ on disk."""
