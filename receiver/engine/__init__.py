"""From a slot to its record."""
