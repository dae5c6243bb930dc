"""Which of a file's channels are used, and where their antennas stood."""

from collections.abc import Sequence

import numpy as np

from hardware.array import Layout
from hardware.errors import InputError
from hardware.options.source import SourceOptions
from replay.dataset import Dataset, Tuning
from replay.options import ReplayOptions

# Positions this near to a uniform line, as a share of its spacing, were only rounded when written.
_ROUNDING = 5e-3


def channel_order(dataset: Dataset, options: ReplayOptions) -> list[int]:
    """The checked --channel-order; empty for all channels as they are."""
    order, channels = list(options.channel_order), dataset.store.channels
    if order and max(order) >= channels:
        raise InputError(
            f"--channel-order names channel {max(order)}, but {dataset.name} has channels 0 to {channels - 1}"
        )
    recorded = dataset.first.tuning.recorded
    needed = channels if recorded is not None and recorded.layout.elements > 1 else 2
    if 0 < len(order) < needed:
        raise InputError(f"--channel-order must name at least {needed} channels of {dataset.name}")
    return order


def layout_of(dataset: Dataset, tuning: Tuning, order: Sequence[int], source: SourceOptions) -> Layout:
    """The array as the file gives it. `order` changes which samples belong to a place, not the places."""
    if source.switched:
        return source.switched_layout()
    places = sorted(order) or range(dataset.store.channels)
    if tuning.recorded is not None:
        layout = tuning.recorded.layout
        if layout.elements > 1:
            return source.layout_within(layout)
        if len(places) == layout.subarrays:
            return layout
        return Layout.of([layout.positions[layout.members[place][0]] for place in places], 1, layout.unit)
    if not dataset.points_m or source.states_shape:
        return Layout.line(len(places))
    points_m = np.array([dataset.points_m[place] for place in places])
    # Heights that are nearly equal were only measured so. A tilted line keeps its plan view, as it has one
    # angle.
    level = np.ptp(points_m[:, 2]) <= _ROUNDING * np.ptp(points_m, axis=0).max()
    if (
        level
        or np.linalg.matrix_rank(points_m - points_m[0], tol=_ROUNDING * np.ptp(points_m, axis=0).max()) < 2
    ):
        points_m = points_m[:, :2]
    if len(np.unique(points_m, axis=0)) < len(places):
        raise InputError(
            f"two elements of {dataset.name} stand in one place; choose others "
            "with --channel-order, or give --spacing"
        )
    even_m = np.linspace(points_m[0], points_m[-1], len(places))
    rounded = np.abs(points_m - even_m).max() <= _ROUNDING * np.abs(even_m[1] - even_m[0]).max()
    return Layout.of(even_m if rounded else points_m, 1, "m")
