"""The window's controls and readouts."""
