"""Emulated boards: an iiod server on loopback, with the simulator behind it.

Nothing here imports a driver. The wiring and the signs are written out a second time, from the
antenna to the converter, so that a mistake in a driver cannot cancel itself.
"""
