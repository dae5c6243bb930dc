"""The array that a run takes, in words, so that a wrong unit or an assumption is seen."""

import logging
from collections.abc import Iterator

import numpy as np

from hardware.options.source import SourceOptions
from hardware.units import SPEED_OF_LIGHT_M_S
from receiver.estimation import Setup
from receiver.pipeline.capture.sources import SourceSpec
from receiver.settings.given import Settings


def describe_array(setup: Setup, origin: SourceSpec, settings: Settings) -> Iterator[tuple[int, str]]:
    """Each line, with its logging level."""
    info, array, asked = setup.info, setup.array(), settings.get(SourceOptions)

    def length(wavelengths: float) -> str:
        metres = (
            f" ({wavelengths * SPEED_OF_LIGHT_M_S / info.frequency_hz:.4g} m)" if info.frequency_hz else ""
        )
        return f"{wavelengths:.4g} wavelengths{metres}"

    points = array.points.reshape(-1, 3)
    radii = np.linalg.norm(points, axis=1)
    if array.spacing is not None:
        shape = f"on a line, {length(array.spacing)} apart"
    elif array.heights is None and len(points) > 2 and np.ptp(radii) < 1e-6 * radii.max():
        shape = f"on a circle of radius {length(radii.max())}"
    else:
        shape = f"{length(float(np.ptp(points, axis=0).max()))} across"
    count = f"{array.subarrays} subarrays of {array.elements}" if array.elements > 1 else f"{array.subarrays}"
    assumed = info.layout_assumed or (
        origin.board and not asked.states_shape and info.layout.unit == "wavelength"
    )
    note = "; this is only assumed: give --spacing or --circle" if assumed else ""
    yield logging.INFO, f"the array is {count} elements {shape}{note}"
    for text in asked.doubts():
        yield logging.WARNING, text
