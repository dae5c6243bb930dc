"""ZeroMQ sockets, their addresses and keys, and the framing of messages."""
