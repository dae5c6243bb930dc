"""One receiver that visits the elements in turn, made to look like a channel for each."""
