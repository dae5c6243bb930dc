"""Switched signals, written out without the simulator."""

import numpy as np

from hardware import Length

CIRCLE = {"subarrays": 4, "circle": Length(0.25)}
LINE = {"subarrays": 6}


def response(array, angle_deg):
    """Of four elements clockwise on a circle, or of a half-wavelength line from left to right."""
    numbers, angle = np.arange(array["subarrays"]), np.radians(angle_deg)
    if "circle" in array:
        return np.exp(2j * np.pi * 0.25 * np.cos(angle - numbers * np.pi / 2))
    return np.exp(1j * np.pi * numbers * np.sin(angle))


def angles_deg(array, count):
    return np.linspace(*((-170, 160) if "circle" in array else (-55, 60)), count)


def rms_deg(errors_deg):
    return np.sqrt(np.mean(np.square((np.array(errors_deg) + 180) % 360 - 180)))
