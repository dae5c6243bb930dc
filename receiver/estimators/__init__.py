"""Estimators, detection and bounds: arithmetic on arrays, with no I/O, sockets or Qt."""
