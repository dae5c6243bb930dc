"""Dividing occupied cells into groups that have one response across the channels.

A stretch of bins whose covariance has rank one is one group. Any other is cut where its response changes from
bin to bin, and what is still mixed then from block to block. What no cut makes rank one is a mixture.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hardware.array import Complex, Samples
from receiver.band.energy import threshold
from receiver.band.spectrogram import Indices, Levels, Spectrogram, effective_share, independent, taken
from receiver.estimators.samples.covariance import Covariance
from receiver.estimators.samples.detection import blind_ratio
from receiver.estimators.samples.subspace import MAX_RANK, Subspace, leading

SAME_RESPONSE = 0.02  # of a signal's power may lie off its response: real channels differ across a band
_DYNAMIC_RANGE = 1e-6
_FLOOR_MARGIN = 1.3  # the floor is the mean of channels and bins whose noise differs a little
_TILE_CELLS = 8  # fewer cells have one response by chance
_CUT_FALSE_ALARM = 1e-4
_FAINT_ERROR = 0.1  # a tile whose response noise may have turned by this share could link any two others
_DENSE = 0.9  # the share of a group's excess power for which it keeps to its strongest cells
# Beside other signals, a weaker one that fills the band is only their skirts. So many cells show that.
_REST_SNR, _REST_CELLS = 0.1, 4096
_FAINT, _MIXED = -1, -2


@dataclass(slots=True, eq=False)
class Group:
    """So many `cells` among the `rows` and `bins` of a spectrogram, cut from the bins `run`."""

    run: range
    rows: Indices
    bins: Indices
    excess: Levels  # (rows, bins): the power over the floor, and zero in the idle cells that are left out
    cells: int
    covariance: Covariance
    subspace: Subspace
    is_mixed: bool  # it holds several signals in the same cells
    energy: float  # of the strongest one
    response: Complex  # its unit response (K,)
    error: float  # the share of that response that noise may have turned

    def touches(self, other: "Group") -> bool:
        """Whether there is no idle band between the two."""
        return self.run.start < other.run.stop and other.run.start < self.run.stop


def groups(spectrogram: Spectrogram, rows: Indices, bins: Indices, false_alarm: float) -> Iterator[Group]:
    """The groups among these cells. What the channels do not share, such as a spur, is left out."""
    run, pending = range(bins.item(0), bins.item(-1) + 1), [(rows, bins, 0)]
    while pending:
        rows, bins, cuts = pending.pop()
        group = _group(spectrogram, run, rows, bins, SAME_RESPONSE if cuts else _DYNAMIC_RANGE)
        if not _is_coherent(group, false_alarm):
            continue
        if group.is_mixed and cuts == 0:
            pending += [(rows, bins[part], 1) for part in _cut(spectrogram, group, along_bins=True)]
        elif group.is_mixed and cuts == 1:
            pending += [(group.rows[part], bins, 2) for part in _cut(spectrogram, group, along_bins=False)]
        else:
            yield group


def weak_and_wide(spectrogram: Spectrogram, bins: Indices, false_alarm: float) -> Iterator[Group]:
    """A steady signal in the `bins` between the others, too weak to stand above their floor."""
    blocks, channels, _ = spectrogram.cells.shape
    rows, step = np.arange(blocks), math.ceil(blocks * len(bins) / _REST_CELLS)
    some = groups(spectrogram, rows[::step], bins, false_alarm) if step else ()
    if any(e.energy > _REST_SNR * e.subspace.noise * channels * len(bins) * len(rows[::step]) for e in some):
        yield from groups(spectrogram, rows, bins, false_alarm)


def _group(spectrogram: Spectrogram, run: range, rows: Indices, bins: Indices, least_share: float) -> Group:
    """These cells, less the idle ones. A signal with under `least_share` of the first adds no rank."""
    channels, floor = spectrogram.cells.shape[1], spectrogram.floor[bins]
    excess = taken(spectrogram.power, rows, bins) - floor
    used = excess > floor * (threshold(channels, spectrogram.floor_error, 0.1 / spectrogram.power.size) - 1)
    is_sparse = 2 * np.count_nonzero(used) < used.size
    if is_sparse and used.any() and np.vdot(excess, used) > _DENSE * excess.sum():
        row, column = np.nonzero(used)
        snapshots, excess = spectrogram.cells[rows[row], :, bins[column]].T, excess * used
    else:
        kept = _busiest(excess @ (1 / floor)) if is_sparse else slice(None)
        rows, excess = rows[kept], excess[kept]
        snapshots = taken(spectrogram.cells, rows, bins).swapaxes(0, 1).reshape(channels, -1)
    count, noise = snapshots.shape[1], float(floor.mean())
    covariance = Covariance.of(snapshots, snapshots=independent(count))
    values, vectors = leading(covariance.compact().astype(np.complex128), MAX_RANK)
    # The singular values of noise end at √K + √n, and pass that by 2 about once in 10⁴ (Tracy and Widom).
    edge = _FLOOR_MARGIN * noise * (math.sqrt(channels) + math.sqrt(count) + 2) ** 2 / count
    rank = max(int(np.sum(values[: vectors.shape[1]] > edge + least_share * values[0])), 1)
    subspace = Subspace(vectors[:, :rank], np.maximum(values[:rank] - noise, 1e-3 * noise), noise)
    error = subspace.scatter(covariance.snapshots).item(0) * (channels - 1 + 4 * math.sqrt(channels - 1))
    energy, response = subspace.powers.item(0) * count, vectors[:, 0]
    return Group(run, rows, bins, excess, count, covariance, subspace, rank > 1, energy, response, error)


def _busiest(excess: Levels) -> Indices:
    """The blocks that give the greatest deflection, which is their summed `excess` over its noise."""
    order = np.argsort(-excess)
    deflection = np.cumsum(excess[order]) / np.sqrt(np.arange(1, len(order) + 1))
    best = int(deflection.argmax())
    return np.sort(order[: best + 1] if deflection[best] > 1.2 * deflection[-1] else order)


def _is_coherent(group: Group, false_alarm: float) -> bool:
    covariance, noise = group.covariance, group.subspace.noise
    is_few = group.cells <= 4 * covariance.channels and group.subspace.rank < min(covariance.channels, 3)
    is_strong = group.subspace.powers.item(0) > 2 * covariance.channels * noise
    # A few cells cannot show coherence, but they show that one signal is in more than one channel.
    if (is_few or not group.is_mixed) and is_strong and np.sort(covariance.power)[-2] > 2 * noise:
        return True
    # Where the floor misses a filter's edge, a few cells hold all the noise.
    share = effective_share(group.excess[group.excess != 0] + noise, covariance.channels)
    return blind_ratio(replace(covariance, snapshots=independent(group.cells, share)), false_alarm) > 1


def _cut(spectrogram: Spectrogram, group: Group, *, along_bins: bool) -> list[Indices]:
    """Parts of the group's bins, or of its rows: the faint, the mixed, and each stretch with one response.

    An echo or a change of wavelength turns a wide signal's response smoothly, and does not cut it.
    """
    cells = taken(spectrogram.cells, group.rows, group.bins) * spectrogram.floor[group.bins] ** -0.5
    lines = cells.transpose((2, 1, 0) if along_bins else (0, 1, 2))
    length, channels, across = lines.shape
    joined = min(-(-_TILE_CELLS // across), length)
    tiles = lines[: length - length % joined].reshape(-1, joined, channels, across).swapaxes(1, 2)
    tiles = np.ascontiguousarray(tiles).reshape(-1, channels, joined * across)
    response, along, beside = _principal(tiles)

    count = tiles.shape[2]
    signal = np.maximum(along - count, 1e-9)
    error = (signal + count) / np.square(signal) * (channels - 1)
    error *= threshold(channels - 1, spectrogram.floor_error, _CUT_FALSE_ALARM)
    noise = count * (channels - 1)
    noise *= _FLOOR_MARGIN * threshold(independent(noise), spectrogram.floor_error, _CUT_FALSE_ALARM)
    is_mixed = beside > noise + SAME_RESPONSE * along
    labels = np.where(is_mixed, _MIXED, _FAINT)
    pure = np.flatnonzero(~is_mixed & (error < _FAINT_ERROR))
    turn = 1 - np.square(np.abs(np.vecdot(response[pure[1:]], response[pure[:-1]])))
    labels[pure] = np.cumsum([0, *(turn > SAME_RESPONSE + error[pure[1:]] + error[pure[:-1]])])[: len(pure)]
    is_sum = group.subspace.rank < channels - 1 or 3 * is_mixed.sum() > 2 * len(tiles)
    if along_bins and is_sum and labels.max() > 2 * group.subspace.rank:
        labels[:] = _MIXED  # so many responses are sums of a few signals, as echoes and bursts give them
    elif along_bins:
        labels -= is_mixed * np.cumsum(labels >= 0)  # mixtures with a pure band between them are not the same
    labels = labels.take(np.arange(length) // joined, mode="clip")
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _principal(tiles: Samples) -> tuple[Samples, Levels, Levels]:
    """For tiles (n, K, m): each one's unit response by power iteration, and its power along and beside it."""
    power = np.square(np.abs(tiles)).sum(axis=1)
    outputs = np.arange(tiles.shape[2]) == power.argmax(axis=1)[:, None, None]
    for _ in range(3):
        response = np.vecdot(outputs, tiles) / (power.max(axis=1, keepdims=True) + 1e-15)
        response /= np.linalg.norm(response, axis=1, keepdims=True) + 1e-30
        outputs = response.conj()[:, None] @ tiles
    along = np.vecdot(outputs, outputs).real[:, 0]
    return response, along, power.sum(axis=1) - along
