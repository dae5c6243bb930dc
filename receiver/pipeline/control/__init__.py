"""The protocol between a receiver and its windows, with both of its ends."""
