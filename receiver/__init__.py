"""From slots to directions, and to people."""
