"""What a short look at a digital array's samples shows of each channel."""

from collections.abc import Iterator

import numpy as np

from hardware.array import Layout, Samples
from hardware.frontend import Beams, Slot, SourceInfo
from receiver.band.lags import describe_lags, measure_lags
from receiver.estimation import Setup

_MAX_CHANNELS = 64


def channel_faults(
    samples: Samples, layout: Layout, frequency_hz: float | None, *, phases_known: bool
) -> Iterator[str]:
    """Lagging, dead, weak, inverted and swapped channels, from `samples` (K, L), each with its cure."""
    from receiver.engine.diagnosis import LASTING_SLOTS
    from receiver.engine.engine import Engine

    if layout.elements > 1 or len(samples) > _MAX_CHANNELS:
        return
    if lags := describe_lags(measure_lags(samples)):
        yield f"{lags}; hdoa calibrate on a wide signal measures that and takes it out"
        return
    info = SourceInfo(label="", layout=layout, snapshots=samples.shape[1], frequency_hz=frequency_hz)
    engine, beams = Engine(Setup(info)), Beams.broadside(layout)
    for index, part in enumerate(np.array_split(samples, LASTING_SLOTS + 2, axis=1)):
        warnings = (
            engine.process(Slot(index, np.ascontiguousarray(part), beams)).warnings if part.size else ()
        )
        # Unknown phases look like an inverted or swapped channel.
        yield from (
            text for text in warnings if text.startswith("channel") and (phases_known or " seem" not in text)
        )
