"""Measuring a calibration from sources at known angles."""
