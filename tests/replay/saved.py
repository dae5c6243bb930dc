"""A wave from −20° on four channels, to be saved as people save it."""

from pathlib import Path

import numpy as np

from replay import ReplayOptions, open_replay
from tests.support.in_process import gaussian

_RANDOM = np.random.default_rng(0)
STEERING = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(-20)))
X = (0.1 * np.outer(STEERING, gaussian(_RANDOM, 600)) + 0.003 * gaussian(_RANDOM, 4, 600)).round(5)
PARTS = np.stack([X.real, X.imag], axis=-1)
COLUMNS = PARTS.transpose(1, 0, 2).reshape(-1, 8)
HEADER = ["I0", "Q0", "I1", "Q1", "I2", "Q2", "I3", "Q3"]


def read(*names, **options):
    """Every sample, the slots' lengths, and the description."""
    with open_replay(list(map(Path, names)), ReplayOptions(**options)) as player:
        slots = list(iter(lambda: player.read(player.info.snapshots), None))
        return (
            np.hstack([slot.samples for slot in slots]),
            [slot.samples.shape[1] for slot in slots],
            player.info,
        )


def table(rows, separator=",", header=(), cell=str):
    return "".join(
        separator.join(row) + "\n"
        for row in [*[header] * bool(header), *(map(cell, row) for row in rows.tolist())]
    )


class Close:
    """Equal to an array that is within `tolerance`. pytest.approx takes longer than reading the file."""

    __array_ufunc__ = None

    def __init__(self, expected, tolerance=1e-6):
        self.expected, self.tolerance = expected, tolerance

    def __eq__(self, found):
        return found.shape == self.expected.shape and np.abs(found - self.expected).max() <= self.tolerance

    def __repr__(self):
        return f"{self.expected!r} ± {self.tolerance}"
