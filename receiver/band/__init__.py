"""Selecting signals in time and frequency, before any direction is estimated."""
