"""Telling a table's samples from its clocks and counts, and turning its numbers into samples."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hardware.array import Real
from hardware.units import LEAST_LIKELY_RATE_HZ
from replay.formats.tables.headings import Heading, names_a_part
from replay.storage.encoding import Parts
from replay.storage.stores import Store

_MIN_CLOCK_ROWS = 8
_CLOCK = re.compile(r"(?<![a-z])(t|time|timestamp|seconds?|secs?|zeit|temps|tiempo|x-axis|x_value)(?![a-z])")
_INDEX = re.compile(r"n|nr\.?|no\.?|index|idx|sample|sample in \w+|row|#|unnamed.*")


class Chosen(Store):
    """Some of a table's series as channels, each scaled, from position `first` on. `pairs` are I and Q.

    Counts are first brought to signed form: less `zero`, and less `wrap` where they pass half of that.
    """

    def __init__(
        self, table: Store, places: Sequence[int], scales: Sequence[float], *, first: int, pairs: bool
    ) -> None:
        self._table, self._places, self._first = table, list(places), first
        self._scales = np.array(scales)[:, None, None]
        self.zero = self.wrap = 0.0
        self.channels, self.length = len(places) // (1 + pairs), table.length - first
        self.encoding = replace(table.encoding, is_complex=pairs or table.encoding.is_complex)
        self.scattered = table.scattered

    def read(self, start: int, count: int) -> Parts:
        values = self._table.read(self._first + start, count)[self._places]
        with np.errstate(all="ignore"):
            values = (values - self.zero - self.wrap * (2 * values >= self.wrap)) * self._scales
        by_part = np.asarray(values).reshape(self.channels, -1, count, values.shape[2])
        return by_part.swapaxes(1, 2).reshape(self.channels, count, -1)


def is_clock(values: Parts, heading: Heading) -> bool:
    """Whether a series (n, parts) is a time or a count: by its name, or since it rises in even steps."""
    if names_a_part(heading.name) or values[:, 1:].any():
        return False
    column = values[:, 0]
    if _INDEX.fullmatch(heading.name):
        return True
    # What was taken for its name may be a line of settings.
    if _CLOCK.search(heading.name) or heading.seconds:
        return bool(np.sum(column[1:] < column[:-1]) <= len(column) / 4)
    if len(column) < _MIN_CLOCK_ROWS or not np.isfinite(column).all():
        return False
    with np.errstate(all="ignore"):
        steps, even = np.diff(column), np.linspace(column[0], column[-1], len(column))
        step = np.median(steps)
        # A count may start again or skip; a time that was rounded may stand still for a row.
        return bool(
            (step > 0 and np.mean(np.abs(steps - step) < 1e-3 * step) > 0.8)
            or ((steps >= 0).all() and np.abs(column - even).max() < 0.01 * (even[-1] - even[0]))
        )


def rate_of(column: Real, last: float, length: int, heading: Heading) -> float | None:
    """The sample rate from a clock's first values and its last. One with no unit may be a count, or in µs."""
    if len(column) < 2 or _INDEX.fullmatch(heading.name):
        return None
    with np.errstate(all="ignore"):
        steps, overall = np.diff(column), (last - column[0]) / (length - 1)
        usual = np.median(steps)
        # The mean step is the more exact, unless the clock jumps.
        regular = steps[np.abs(steps - usual) <= 1.5 * usual] if usual > 0 else steps
        step = regular.mean() if regular.size else math.nan
        rate_hz = 1 / ((overall if abs(overall / step - 1) < 0.01 else step) * (heading.seconds or 1))
    likely = (0 if heading.seconds else LEAST_LIKELY_RATE_HZ) < rate_hz * (1 + 1e-6) <= 1e12
    return float(f"{rate_hz:.7g}") if likely else None


def signed_form(values: Real, bits: int | None) -> tuple[float, float]:
    """The zero and the wrap of series (K, n) that are a converter's unsigned codes, and else (0, 0).

    Both offset binary and two's complement put a signal on either side of half the codes. The right one is
    that in which the values are the likelier. `bits` is the width of codes that cannot have been signed.
    """
    if not (values >= 0).all() or not (values < 2.0**53).all() or (values % 1).any():
        return 0.0, 0.0
    half = 2.0 ** (int(values.max()).bit_length() - 1)
    if half < 64 or 2 * np.sum((values >= half).any(axis=1) & (values < half).any(axis=1)) <= len(values):
        return 0.0, 2.0**bits if bits else 0.0
    if _log_volume(values - half) < _log_volume(values - 2 * half * (values >= half)):
        return half - 0.5 * (half == 128), 0.0  # an RTL2832's codes lie evenly about 127.5
    return 0.0, 2 * half


def _log_volume(values: Real) -> float:
    """Of the covariance across series and a few lags. It is least where the series are small or coherent."""
    lagged = np.vstack([np.roll(values[:16], lag, axis=1) for lag in range(3)])
    covariance = lagged @ lagged.T / values.shape[1]
    return float(np.log(np.abs(np.linalg.eigvalsh(covariance)) + 1 / 12).sum())
