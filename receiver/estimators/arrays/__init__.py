"""The array: its coordinates, the waves that can reach it, and its channels' responses to them."""
