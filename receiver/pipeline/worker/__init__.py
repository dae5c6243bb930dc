"""The worker process, and the receiver's link to it."""
