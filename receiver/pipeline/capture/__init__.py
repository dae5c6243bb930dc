"""The capture thread, and the open source that it reads."""
