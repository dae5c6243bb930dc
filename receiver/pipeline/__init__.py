"""Slots from a front-end, through a worker process, to files, scripts and windows."""
