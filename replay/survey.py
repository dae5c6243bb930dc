"""What a recording holds, and how strong each channel is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hardware.array import Samples
from hardware.errors import InputError
from hardware.options.source import SourceOptions
from replay.dataset import Dataset, Tuning
from replay.opening import check_playable, encoding_for, open_dataset
from replay.options import ReplayOptions
from replay.recording.sigmf_schema import Annotation
from replay.storage.disk import Disk
from replay.storage.encoding import Encoding, Parts
from replay.storage.stores import Store

_BLOCK_SAMPLES = 1 << 18
_EXCERPT_SAMPLES = 1 << 17
_MAX_BLOCKS = 256
# An ADC's highest code is up to 1/128 short of full scale. One value there may be chance; three are not.
_NEAR_RAIL, _TELLING_HITS = 0.99, 3


@dataclass(frozen=True)
class Level:
    """One channel. Powers are in dBFS, and −inf for none; `clipped` and `invalid` count samples."""

    rms_db: float
    peak_db: float
    dc_db: float
    clipped: int
    invalid: int


@dataclass(frozen=True)
class Survey:
    """A recording. The levels are those of `measured` of its snapshots, spread evenly through it."""

    name: str
    format: str
    encoding: Encoding
    snapshots: int
    duration_s: float | None  # of the samples that it holds, without the gaps
    frequencies_hz: tuple[float, ...]
    sample_rates_hz: tuple[float, ...]
    gaps: int
    lost_snapshots: int
    first: Tuning
    has_positions: bool
    flagged: tuple[int, ...]  # the channels that the receiver itself said were clipping
    measured: int
    levels: tuple[Level, ...]
    rail: float | None  # where the values stop, if that is a power of two other than full scale
    elapsed_s: float | None  # from its first snapshot to its last, where its clock shows gaps between them
    annotations: tuple[Annotation, ...]
    excerpt: Samples  # (K, n) from its middle
    obstacle: str | None  # why it cannot give a direction


def survey(paths: Sequence[Path], options: ReplayOptions, source: SourceOptions) -> Survey:
    """Open files as a replay would, but take one channel or real values too."""
    with Disk() as disk:
        dataset = open_dataset(paths, options, source, disk)
        encoding = encoding_for(dataset, options)
        levels, measured, rail = _measure(dataset.store, encoding)
        frequencies: dict[float | None, None] = {}
        snapshots_at: dict[float | None, int] = {}
        flagged: set[int] = set()
        gaps = lost = 0
        times_s: list[float] = []
        for stretch in dataset.timeline.stretches():
            frequencies[source.frequency_hz or stretch.tuning.frequency_hz] = None
            rate_hz = source.sample_rate_hz or stretch.tuning.sample_rate_hz
            snapshots_at[rate_hz] = snapshots_at.get(rate_hz, 0) + stretch.length
            gaps, lost = gaps + bool(stretch.gap), lost + stretch.gap
            if rate_hz:
                start_s = stretch.tick / rate_hz if stretch.time_s is None else stretch.time_s
                times_s[1:] = [start_s] * (not times_s) + [start_s + stretch.length / rate_hz]
            flagged.update(stretch.clipped)
        duration_s = sum(count / rate_hz for rate_hz, count in snapshots_at.items() if rate_hz)
        return Survey(
            name=dataset.name,
            format=dataset.format,
            encoding=encoding,
            snapshots=dataset.store.length,
            duration_s=None if None in snapshots_at else duration_s,
            frequencies_hz=tuple(filter(None, frequencies)),
            sample_rates_hz=tuple(filter(None, snapshots_at)),
            gaps=gaps,
            lost_snapshots=lost,
            first=dataset.first.tuning,
            has_positions=bool(dataset.points_m),
            flagged=tuple(sorted(flagged)),
            measured=measured,
            levels=levels,
            rail=rail,
            elapsed_s=times_s[-1] - times_s[0] if times_s else None,
            annotations=dataset.annotations,
            excerpt=_excerpt(dataset, encoding),
            obstacle=_obstacle(dataset),
        )


def _excerpt(dataset: Dataset, encoding: Encoding) -> Samples:
    store = dataset.store
    stretch = next(dataset.timeline.stretches(store.length // 2), dataset.first)
    count = min(stretch.length, max(1, _EXCERPT_SAMPLES // store.channels))
    return encoding.samples(store.read(stretch.start + (stretch.length - count) // 2, count))


def _obstacle(dataset: Dataset) -> str | None:
    try:
        check_playable(replace(dataset, name="it"))
    except InputError as error:
        return str(error)
    return None


def _blocks(store: Store) -> Iterator[Parts]:
    step = max(1, _BLOCK_SAMPLES // store.channels)
    count = -(-store.length // step)
    for number in range(taken := min(count, _MAX_BLOCKS)):
        start = step * (number * (count - 1) // max(taken - 1, 1))
        yield store.read(start, min(step, store.length - start))


def _measure(store: Store, encoding: Encoding) -> tuple[tuple[Level, ...], int, float | None]:
    power, peak = np.zeros((2, store.channels))
    total = np.zeros(store.channels, complex)
    clipped, invalid = np.zeros((2, store.channels), int)
    measured = 0
    for parts in _blocks(store):
        samples = np.ascontiguousarray(encoding.samples(parts))
        if not (finite := np.isfinite(samples)).all():
            invalid += np.count_nonzero(~finite, axis=1)
            samples = np.where(finite, samples, np.complex64(0))
        values = samples.view(np.float32)
        power += np.einsum("kn,kn->k", values, values, dtype=float)
        peak = np.maximum(peak, np.abs(values).max(axis=1))
        total += samples.sum(axis=1, dtype=complex)
        if (at_rails := encoding.at_rails(parts)) is not None:
            clipped += at_rails
        measured += parts.shape[1]
    rail = None
    if not clipped.any() and (found := _unstated_clipping(store, encoding, float(peak.max()))):
        rail, clipped = found
    valid = np.maximum(measured - invalid, 1)
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10([power / valid, peak**2, np.abs(total / valid) ** 2])
    columns = zip(*decibels.tolist(), clipped.tolist(), invalid.tolist(), strict=True)
    return tuple(Level(*column) for column in columns), measured, rail


def _unstated_clipping(store: Store, encoding: Encoding, peak: float) -> tuple[float | None, Parts] | None:
    """Floats have no rails, and a 12-bit ADC never reaches those of 16 bits; but its values stop at 2ⁿ."""
    rail = 2.0 ** math.ceil(math.log2(peak)) if peak else 1.0
    # A weak signal of a few counts peaks at a power of two by chance.
    if peak < _NEAR_RAIL * rail or (rail * encoding.full_scale < 128 and (rail != 1 or encoding.rails)):
        return None
    clipped, at_peak = np.zeros(store.channels, int), 0
    for parts in _blocks(store):
        samples = encoding.samples(parts)
        size = np.maximum(np.abs(samples.real), np.abs(samples.imag))
        size[~np.isfinite(samples)] = 0
        at_peak += int(np.count_nonzero(size == peak))
        step = 1 / encoding.full_scale if rail * encoding.full_scale > 1 else 1 / 2048
        clipped += np.count_nonzero(size >= min(peak, rail - step), axis=1)
    return (None if rail == 1 else rail * encoding.full_scale, clipped) if at_peak >= _TELLING_HITS else None
