"""The calibration model and its files. `receiver.calibration` measures it."""
