"""Grouping occupied cells by their response across the channels.

All the cells of one transmitter have one response, wherever they lie. A stretch of bins whose covariance has
rank one is one group. Any other is grouped bin by bin, and what is still mixed then block by block.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Real, Samples
from receiver.band.energy import Mask, runs, threshold
from receiver.band.spectrogram import Indices, Levels, Spectrogram, independent
from receiver.estimators.samples.covariance import Covariance
from receiver.estimators.samples.detection import blind_ratio
from receiver.estimators.samples.subspace import Subspace, signal_subspace

SAME_RESPONSE = 0.02  # of a signal's power may lie off its response: real channels differ across a band
_IN_SPAN = 0.002
_DYNAMIC_RANGE = 1e-6
_KISH_CELLS = 512
_TILE_CELLS = 8  # fewer cells have one response by chance
_MEMBER_FALSE_ALARM = 1e-3
_CHAIN_RATIO = 5.0  # a tile with less power than this over its noise could link any two groups
_MAX_ECHO_SHARE = 0.1  # a chain with more than this off its response holds two paths to tell apart
_EXPLAINED = 0.7  # d signals that are apart put this share of the tiles into their d largest groups
_MAX_GROUPS = 64
_MIXED, _FAINT = -1, -2
_DENSE = 0.9  # the share of a group's excess power for which it keeps to its strongest cells


@dataclass
class Group:
    """The cells `used` (rows, bins) of a spectrogram, with their `excess` power over the floor, or zero."""

    rows: Indices
    bins: Indices
    used: Mask
    excess: Levels
    cells: int
    covariance: Covariance
    subspace: Subspace
    spread: float  # the share of its power, beyond noise, that lies off its response
    is_mixed: bool = False  # it holds several signals in the same cells

    @property
    def energy(self) -> float:
        """Of the signal in all its cells."""
        return float(self.subspace.powers.item(0) * self.cells)

    @cached_property
    def response(self) -> Complex:
        """The unit response (K,) of its strongest signal."""
        vector = self.subspace.vectors[:, 0] / (
            1 if self.subspace.whitening is None else self.subspace.whitening
        )
        return np.asarray(vector / np.linalg.norm(vector))

    @cached_property
    def error(self) -> float:
        """The share of its response that noise may have turned."""
        freedom = self.covariance.channels - 1
        return float(self.subspace.scatter(self.covariance.snapshots)[0]) * (freedom + 4 * math.sqrt(freedom))


class Grouping:
    """`dispersion` is the rms phase across the array for one cycle a sample of offset."""

    def __init__(self, spectrogram: Spectrogram, *, false_alarm: float, dispersion: float) -> None:
        self._spectrogram, self._false_alarm, self._dispersion = spectrogram, false_alarm, dispersion
        self._all_rows = np.arange(len(spectrogram.power))

    def groups(self, bins: Indices, rows: Indices | None = None) -> Iterator[Group]:
        """The groups among these cells."""
        whole = self.group(bins, rows, _DYNAMIC_RANGE)
        if whole is None or (
            whole.subspace.rank == 1 and not (whole.covariance.channels == 2 and whole.spread)
        ):
            yield from [whole] if whole else []
        elif focused := self._focused(whole):
            yield focused
        else:
            labels = self._labels(whole.rows, bins, along_bins=True)
            for label in set(labels.tolist()) - {_MIXED}:
                parts = [np.flatnonzero(labels == label)]
                if label != _FAINT:
                    parts = [
                        np.arange(len(bins))[run][labels[run] == label] for run in runs(labels == label, 2)
                    ]
                yield from filter(None, (self.group(bins[part], whole.rows) for part in parts))
            for run in runs(labels == _MIXED, 2):
                yield from self._in_time(whole.rows, bins[run][labels[run] == _MIXED])

    def _in_time(self, rows: Indices, bins: Indices) -> Iterator[Group]:
        labels = self._labels(rows, bins, along_bins=False)
        for label in set(labels.tolist()) - {_FAINT}:
            if group := self.group(
                bins, rows[labels == label], _IN_SPAN if label == _MIXED else SAME_RESPONSE
            ):
                group.is_mixed = label == _MIXED and group.spread > _IN_SPAN
                yield group

    def group(
        self, bins: Indices, rows: Indices | None = None, least_share: float = SAME_RESPONSE
    ) -> Group | None:
        """These cells as one group, less the idle ones; None if the channels share nothing in them.

        A second signal with less than `least_share` of the first one's power does not raise its rank.
        """
        spectrogram = self._spectrogram
        channels, floor = spectrogram.cells.shape[1], spectrogram.floor[bins]
        rows = self._all_rows if rows is None else rows
        excess = taken(spectrogram.power, rows, bins) / floor - 1
        used = excess > threshold(channels, spectrogram.floor_error, 0.1 / spectrogram.power.size) - 1
        found = np.count_nonzero(used)
        if not 0 < 2 * found < used.size or np.vdot(excess, used) < _DENSE * excess.sum():
            # The blocks that give the greatest deflection, which is the summed excess over its noise.
            of_row = excess.sum(axis=1)
            order = np.argsort(-of_row)
            deflection = np.cumsum(of_row[order]) / np.sqrt(np.arange(1, len(rows) + 1))
            best = int(deflection.argmax())
            if deflection[best] > 1.2 * deflection[-1] and 2 * found < used.size:
                rows = rows[np.sort(order[: best + 1])]
            used = np.ones((len(rows), len(bins)), bool)
            snapshots = taken(spectrogram.cells, rows, bins).swapaxes(0, 1).reshape(channels, -1)
        else:
            row, column = np.nonzero(used)
            snapshots = np.ascontiguousarray(spectrogram.cells[rows[row], :, bins[column]].T)
        if not snapshots.size:
            return None
        return self._described(rows, bins, used, snapshots, least_share)

    def _described(
        self, rows: Indices, bins: Indices, used: Mask, snapshots: Samples, least_share: float
    ) -> Group | None:
        (channels, count), floor = snapshots.shape, float(self._spectrogram.floor[bins].mean())
        covariance = Covariance.of(snapshots, snapshots=independent(count))
        is_shared = False
        if count <= 4 * channels:
            # A few cells show neither coherence nor noise, but the floor is known. A spur is in one channel.
            vectors, values, _ = np.linalg.svd(covariance.compact().astype(complex), full_matrices=False)
            powers = np.square(values) - floor
            rank = int(
                np.clip(np.count_nonzero(powers > 8 * floor + SAME_RESPONSE * powers[0]), 1, channels - 1)
            )
            subspace = Subspace(vectors[:, :rank], np.maximum(powers[:rank], 1e-3 * floor), floor)
            is_shared = np.sort(covariance.power)[-2] > 2 * floor and powers[0] > 2 * channels * floor
            is_shared &= powers[rank:].sum() < 8 * floor + 2 * SAME_RESPONSE * powers[0]
        else:
            subspace = signal_subspace(covariance, false_alarm=self._false_alarm, least_share=least_share)
        if not (is_shared or _is_coherent(snapshots, covariance, self._false_alarm)):
            return None
        noise = 1.5 * (1 + 2 / math.sqrt(count)) ** 2 * floor * channels
        spread = max(1 - (subspace.powers.item(0) + noise) / covariance.total, 0)
        excess = (taken(self._spectrogram.power, rows, bins) - self._spectrogram.floor[bins]) * used
        return Group(rows, bins, used, excess, count, covariance, subspace, spread)

    def _focused(self, whole: Group) -> Group | None:
        """The group with each channel's delay taken out about its centre, if it then has rank one.

        A signal that is wide against its carrier has such delays: they are the wave's own across the array.
        """
        spectrogram, size = self._spectrogram, len(self._spectrogram.floor)
        if (self._dispersion * len(whole.bins) / size) ** 2 / 12 < _IN_SPAN or len(whole.bins) < 16:
            return None
        cells = taken(spectrogram.cells, whole.rows, whole.bins)
        cross = (cells * cells[:, whole.covariance.power.argmax(), None].conj()).sum(axis=0)
        power = np.abs(cross).sum(axis=0)
        offset = (whole.bins - power @ whole.bins / power.sum()) / size
        slopes = np.linspace(-4, 4, 33) * self._dispersion
        slope = slopes[np.abs(cross @ np.exp(-1j * np.outer(offset, slopes))).argmax(axis=1)]
        aligned = cross * np.exp(-1j * np.outer(slope, offset))
        aligned *= np.exp(-1j * np.angle(aligned.sum(axis=1, keepdims=True)))
        slope += (aligned.imag @ offset) / (aligned.real @ np.square(offset) + 1e-30)
        cells = cells * np.exp(-1j * np.outer(slope - slope.mean(), offset)).astype(np.complex64)
        snapshots = cells.swapaxes(0, 1).reshape(cells.shape[1], -1)
        focused = self._described(
            whole.rows, whole.bins, np.ones(cells.shape[::2], bool), snapshots, SAME_RESPONSE
        )
        return focused if focused and focused.subspace.rank == 1 else None

    def _labels(self, rows: Indices, bins: Indices, *, along_bins: bool) -> Indices:
        """A label for each bin, or for each row: its group's number, or that it is mixed or faint."""
        spectrogram = self._spectrogram
        cells = taken(spectrogram.cells, rows, bins) * spectrogram.floor[bins] ** -0.5
        lines = cells.transpose((2, 1, 0) if along_bins else (0, 1, 2))
        length, channels, across = lines.shape
        joined = min(-(-_TILE_CELLS // across), length)
        tiles = np.zeros((-(-length // joined) * joined, channels, across), np.complex64)
        tiles[:length] = lines
        tiles = (
            tiles.reshape(-1, joined, channels, across).swapaxes(1, 2).reshape(-1, channels, joined * across)
        )
        labels = _label_tiles(tiles, spectrogram.floor_error, self._false_alarm, chains=along_bins)
        return labels.repeat(joined)[:length]


def _is_coherent(snapshots: Samples, covariance: Covariance, false_alarm: float) -> bool:
    """With Kish's effective sample size: where the floor misses a step, a few cells hold all the noise."""
    channels, count = snapshots.shape
    power = np.square(np.abs(snapshots[:, :: count // _KISH_CELLS + 1 | 1]), dtype=np.float64).sum(axis=0)
    share = min(power.sum() ** 2 / (power @ power * len(power) + 1e-300) * (1 + 1 / channels), 1)
    return blind_ratio(replace(covariance, snapshots=independent(count, share)), false_alarm) > 1


def _label_tiles(tiles: Samples, floor_error: float, false_alarm: float, *, chains: bool) -> Indices:
    """Group tiles (n, K, m) in unit noise, from the strongest one that has a single response.

    With `chains`, groups join where one tile's response runs on into the next's. An echo turns a wide
    signal's response smoothly across its band, while between two stations there is a step.
    """
    count, channels, cells = tiles.shape
    of_cell = np.square(np.abs(tiles)).sum(axis=1, dtype=np.float64)
    power = of_cell.sum(axis=1)
    noise = cells * (channels - 1)
    allowed = noise * threshold(independent(noise), floor_error, _MEMBER_FALSE_ALARM)
    allowed = allowed + SAME_RESPONSE * power
    # Under twice that, a tile would pass for any response.
    labels = np.where(power > 2 * allowed, _MIXED, _FAINT)
    own = _unit(_iterated(tiles, _unit(tiles[np.arange(count), :, of_cell.argmax(axis=1)])))
    seeds = (labels == _MIXED) & (power - _along(tiles, own) < allowed)

    responses: list[Samples] = []
    tries = _MAX_GROUPS
    while seeds.any() and tries > 0:
        seed, free = int(np.argmax(power * seeds)), np.flatnonzero(labels == _MIXED)
        response, candidates = own[seed], tiles[free]
        for _ in range(2):
            members = (power[free] - _along(candidates, response) < allowed[free]) | (free == seed)
            response = _unit(_iterated(candidates[members], response).sum(axis=0))
        seeds[free[members]] = False
        # One tile can hide a second signal in its noise, and all of them together cannot.
        if _is_pure(candidates[members], SAME_RESPONSE, false_alarm):
            labels[free[members]] = len(responses)
            responses.append(response)
            tries -= 1
        else:
            tries -= _MAX_GROUPS // 4
    if chains and len(responses) > 1:
        chained = set()
        off_next = power[1:] - _along(tiles[1:], own[:-1]) - allowed[1:]
        for n in np.flatnonzero(
            (off_next < SAME_RESPONSE * power[1:]) & (labels[1:] >= 0) & (labels[:-1] >= 0)
        ):
            first, second = sorted(labels[n : n + 2].tolist())
            if min(power[n : n + 2]) > _CHAIN_RATIO * allowed[n : n + 2].max() and first != second:
                labels[labels == second] = first
                chained.add(first)
        for label in chained & {*labels.tolist()}:
            if not _is_pure(tiles[labels == label], _MAX_ECHO_SHARE, false_alarm):
                labels[labels == label] = _MIXED
    if channels > 2 and (labels >= 0).any():
        _dissolve_mixtures(tiles, labels, np.array(responses), power, false_alarm)
    return labels


def _is_pure(tiles: Samples, least_share: float, false_alarm: float) -> bool:
    if len(tiles) < 2:
        return True
    return _pooled(tiles, least_share, false_alarm).rank == 1


def _pooled(tiles: Samples, least_share: float, false_alarm: float) -> Subspace:
    snapshots = tiles.swapaxes(0, 1).reshape(tiles.shape[1], -1)
    covariance = Covariance.of(snapshots, snapshots=independent(snapshots.shape[1]))
    return signal_subspace(covariance, false_alarm=false_alarm, least_share=least_share)


def _dissolve_mixtures(
    tiles: Samples, labels: Indices, responses: Samples, power: Real, false_alarm: float
) -> None:
    """Two signals in a cell make a false group, in the span of their responses. Mark it as mixed."""
    channels, cells = tiles.shape[1:]
    sizes = np.bincount(labels[labels >= 0], minlength=len(responses))
    energy = np.bincount(labels[labels >= 0], power[labels >= 0], len(responses)) + 1e-9
    allowed = _IN_SPAN + 3 * channels * cells / energy * (1 / cells + channels * sizes / energy)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist()
    kept = order[:2]
    for label in order[2:]:
        # What is left of it beside each pair of the larger groups.
        larger = responses[kept[:8]]
        gram, along = larger.conj() @ larger.T, larger.conj() @ responses[label]
        second = np.square(np.abs(along - along[:, None] * gram.T)) / np.maximum(
            1 - np.square(np.abs(gram)), 0.02
        )
        if 1 - (np.square(np.abs(along))[:, None] + second).max() < allowed[label] + allowed[kept[:8]].min():
            labels[labels == label] = _MIXED
        else:
            kept.append(label)
    # A few signals in the same cells give many groups in their span, or a few with one response by chance.
    active = labels != _FAINT
    held = np.cumsum(np.sort(np.bincount(labels[labels >= 0], minlength=channels))[::-1]) / np.count_nonzero(
        active
    )
    if held[0] < _EXPLAINED:
        span = _pooled(tiles[active], _IN_SPAN, false_alarm).vectors
        if held[span.shape[1] - 1] < _EXPLAINED and (span.shape[1] < channels - 1 or held[-1] < 0.5):
            inside = np.square(np.abs(responses.conj() @ span)).sum(axis=1) > 1 - SAME_RESPONSE - allowed
            labels[np.isin(labels, np.flatnonzero(inside))] = _MIXED


def _along(tiles: Samples, responses: Samples) -> Real:
    """Each tile's power along one unit response (K,), or along its own (n, K)."""
    outputs = (responses.conj()[..., None, :] @ tiles)[:, 0]
    return np.asarray(np.vecdot(outputs, outputs).real, np.float64)


def _iterated(tiles: Samples, responses: Samples) -> Samples:
    """R·h for each tile: one power iteration."""
    return np.asarray(np.vecdot(responses.conj()[..., None, :] @ tiles, tiles))


def _unit(vectors: Samples) -> Samples:
    vectors = vectors / (np.abs(vectors).max(axis=-1, keepdims=True) + np.float32(1e-30))
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + np.float32(1e-30)))


def taken(values: NDArray[Any], rows: Indices, bins: Indices) -> NDArray[Any]:
    """`values` (T, …, B) at these rising rows and bins, as a view where they have no gaps."""
    values = values if len(rows) == len(values) else values[rows]
    first, last = bins.item(0), bins.item(-1)
    return values[..., first : last + 1] if last - first + 1 == len(bins) else values.take(bins, axis=-1)
