"""From groups of cells to each transmitter's signal. One response is one transmitter, or one mast."""

import itertools
import math

import numpy as np

from hardware.array import Real
from receiver.band.energy import IDLE_LEVEL
from receiver.band.grouping import SAME_RESPONSE, Group
from receiver.band.signal import Signal
from receiver.band.spectrogram import Indices, Spectrogram, effective_share, taken
from receiver.estimators.arrays.model import Mask

_FAINT_SHARE = 0.03  # under this share of a transmitter's energy lie its skirts, its clicks and its IQ image
_MIXING_SHARE = 0.25  # with more than this share of their cells in common, two transmitters are one mixture
_LINE_BINS, _CLICK_BINS, _MAX_SOURCES, _SURE_CELLS = 3, 16, 6, 128
_TOGETHER = 0.2  # of its usual power, that a band has while another is on; unrelated signals give 0.5 to 1
_ONE_BURST, _CORRELATED = 0.7, 0.4  # envelopes this alike are of one burst, or of one keying
_LASTING_BLOCKS = 3.0  # a shorter signal shows neither its level nor that it is on with another
_LEVEL_DB, _SIDELOBE_SHARE = 8.0, 0.06  # the first sidelobe of unfiltered keying has 5% of the power
_SPUR_SHARE = 1e-3  # a transmitter's spurious emissions are at least 30 dB down
_VALLEY, _VALLEY_CELLS = 0.25, 32  # of the weaker band's density, in so many cells; fewer can fade by chance
_ENVELOPE_SAMPLES, _LOOKED_AT_BLOCKS = 128, 64
_OCCUPIED = np.array([0.005, 0.995])  # the usual definition of a bandwidth: 99% of the power
_WINDOW_BINS, _NARROW_BINS, _FINE_SAMPLES = 2.0, 8, 8192  # the first is what a window adds to a width


def transmitters(groups: list[Group], spectrogram: Spectrogram, spread: float) -> list[Signal]:
    """The signal of each transmitter, or of each mixture of transmitters, the strongest first.

    `spread` is the rms phase across the array for one cycle a sample of offset.
    """
    groups = sorted(groups, key=lambda each: -each.energy)
    apart = _off_response(groups, spread / len(spectrogram.floor))
    alike: dict[int, list[Group]] = {}
    for n, group in enumerate(groups):
        if not _is_image(group, groups[:n], spectrogram):
            first = min(alike, key=apart[n].__getitem__, default=n)
            alike.setdefault(first if apart[n][first] < 1 else n, []).append(group)
    found: list[list[Group]] = []
    each_own = [each for members in alike.values() for each in _stations(members, spectrogram)]
    for members in sorted(each_own, key=_energy, reverse=True):
        if not (sources := _sources(members, found, spectrogram)):
            found.append(members)
        elif not (members[0].is_mixed or _is_faint(members, sources[0])):
            both = sources[0] + sources[1]
            if sum(each.cells for each in members) > _MIXING_SHARE * sum(each.cells for each in both):
                found = [each for each in found if each not in sources] + [members + both]
    found.sort(key=_energy, reverse=True)
    return [_signal(each, found, spectrogram, spread) for each in found]


def _energy(members: list[Group]) -> float:
    return sum(each.energy for each in members)


def _is_faint(members: list[Group], stronger: list[Group]) -> bool:
    return _energy(members) < _FAINT_SHARE * _energy(stronger)


def _off_response(groups: list[Group], spread: float) -> list[list[float]]:
    """The share of each group that lies outside each other's subspace, over what one transmitter's could."""
    vectors = np.hstack([each.subspace.vectors for each in groups])
    shares = np.concatenate([each.subspace.powers / each.subspace.powers.sum() for each in groups])
    starts = np.cumsum([0, *(each.subspace.rank for each in groups[:-1])])
    inside = shares[:, None] * np.square(np.abs(vectors.conj().T @ vectors))
    apart = 1 - np.add.reduceat(np.add.reduceat(inside, starts), starts, axis=1)
    error, centre = np.array([(each.error, each.bins[len(each.bins) // 2]) for each in groups]).T
    apart /= SAME_RESPONSE + error + error[:, None] + np.square((centre - centre[:, None]) * spread)
    for n, mixture in enumerate(groups):
        if mixture.is_mixed:  # it takes in what it touches, unless that is surely one transmitter's
            is_open = [mixture.touches(e) and (e.is_mixed or e.cells < _SURE_CELLS) for e in groups]
            apart[:, n] = np.maximum(apart[:, n], np.where(is_open, 0.99, 2))
    return list(apart.tolist())


def _sources(members: list[Group], found: list[list[Group]], spectrogram: Spectrogram) -> list[list[Group]]:
    """The two stronger transmitters whose collisions, skirts or clicks these groups are, if any."""
    group, own, (blocks, channels, _) = members[0], members[0].subspace, spectrogram.cells.shape
    is_click = len(group.bins) >= _CLICK_BINS and group.cells < blocks * len(group.bins) / 2
    near = [e for e in found if any(map(group.touches, e)) or (is_click and _is_faint(members, e))]
    near = found if group.is_mixed else near
    for pair in itertools.combinations([each for each in near if not each[0].is_mixed][:_MAX_SOURCES], 2):
        span = np.linalg.qr(np.column_stack([each[0].response for each in pair])).Q
        inside = np.square(np.abs(own.vectors.conj().T @ span)).sum(axis=1) @ own.powers / own.powers.sum()
        # Two channels have every response in the span of two.
        if 1 - inside < SAME_RESPONSE + 2 * group.error and (channels > 2 or _is_faint(members, pair[0])):
            return list(pair)
    return []


def _is_image(group: Group, stronger: list[Group], spectrogram: Spectrogram) -> bool:
    """Whether it is the conjugate of a far stronger signal at the opposite offset."""
    mirror, rows = len(spectrogram.floor) - group.bins.item(len(group.bins) // 2), group.rows[:, None]
    for other in (each for each in stronger if mirror in each.run and _is_faint([group], [each])):
        own = group.response.conj() @ taken(spectrogram.cells, group.rows, group.bins)
        mirrored = spectrogram.cells[rows, :, -group.bins - rows % 2].conj() @ other.response
        faint, strong = np.vdot(own, own).real, np.vdot(mirrored, mirrored).real
        if faint < _FAINT_SHARE * strong and abs(np.vdot(own, mirrored)) ** 2 > faint * strong / 2:
            return True
    return False


def _stations(groups: list[Group], spectrogram: Spectrogram) -> list[list[Group]]:
    """Divide groups with one response into the bands that are on together, or that differ in level."""
    if len(groups) == 1:
        return [groups]
    envelopes, size = np.zeros((len(groups), len(spectrogram.power))), len(spectrogram.floor)
    for envelope, each in zip(envelopes, groups, strict=True):
        envelope[each.rows] = np.maximum(each.excess.sum(axis=1), 0)
    peaks = np.array([each.bins[each.excess.sum(axis=0).argmax()] for each in groups])
    distance, total = np.abs(peaks - peaks[:, None]), envelopes.sum(axis=1) + 1e-30
    usual = np.vecdot(envelopes, envelopes) / total + 1e-30
    level_db = np.where(total > _LASTING_BLOCKS * usual, 10 * np.log10(usual), np.nan)
    together, unrelated = _compared(envelopes[:, 1:] + envelopes[:, :-1], 0)  # odd and even blocks differ
    separate = _are_apart(groups, total / envelopes.shape[1], peaks, spectrogram) & unrelated
    if (separate & together).any():
        # Blocks are too long to show quick turns, so the envelopes are measured again more finely.
        length = min(max(_ENVELOPE_SAMPLES, 4 * size // int(distance[separate & together].min() or 1)), size)
        spectra = spectrogram.beam_spectra(groups[0].response, 0, length, _LOOKED_AT_BLOCKS * size // length)
        fine = np.square(np.abs(spectra[:, np.rint((peaks / size - 0.5) * length).astype(int) % length])).T
        fine = np.maximum(fine - 3 * spectrogram.floor[peaks, None], 0, dtype=float)
        finely, unrelated = _compared(fine, min(_LASTING_BLOCKS, len(spectra) / 2))
        together &= finely
    separate &= unrelated & (together | (np.abs(level_db - level_db[:, None]) > _LEVEL_DB))

    found: dict[int, list[Group]] = {}
    for n, group in enumerate(groups):
        first = min((each for each in found if not separate[n, each]), key=distance[n].item, default=n)
        found.setdefault(first, []).append(group)
    return list(found.values())


def _are_apart(groups: list[Group], powers: Real, peaks: Indices, spectrogram: Spectrogram) -> Mask:
    """Which pairs have a valley between them, with neither a sideband nor a sidelobe."""
    low, high = np.array([each.bins[[0, -1]] for each in groups]).T
    widths = np.array([len(e.bins) * effective_share(e.excess.sum(axis=0), math.inf) for e in groups])
    # A tone's sidebands are lines that mirror each other.
    mirrored = np.abs(peaks + peaks[:, None] - 2 * (powers @ peaks) / powers.sum()).min(axis=1) < _LINE_BINS
    is_comb = len(groups) > 2 and powers @ (mirrored & (widths < _LINE_BINS)) > 0.9 * powers.sum()
    # Sidelobes follow the main lobe, and each other, within its width.
    order, chain = np.argsort(peaks), np.zeros(len(groups))
    chain[order[1:]] = np.cumsum(low[order[1:]] - high[order[:-1]] > 2 * widths[0])
    is_own = ~(is_comb | (powers < np.where(chain == chain[0], _SIDELOBE_SHARE, _SPUR_SHARE) * powers[0]))
    # Between the groups, only a beam shows whether a weak signal goes on.
    cells = spectrogram.cells[:: -(-2 * len(spectrogram.cells) // _LOOKED_AT_BLOCKS)]
    beam = np.square(np.abs(groups[0].response.conj().astype(np.complex64) @ cells)).mean(axis=0)
    idle = spectrogram.level < IDLE_LEVEL  # a third station between two does not join them
    sums = np.cumsum([idle, idle * (beam - spectrogram.floor) / cells.shape[1]], axis=1, dtype=float)
    gap, valley = sums[:, np.maximum(low[:, None] - 1, 0)] - sums[:, None, high]
    weaker = np.minimum.outer(*[powers / (high - low + 1)] * 2)
    apart = (gap > 1) & (valley < _VALLEY * np.minimum(gap * len(cells) / _VALLEY_CELLS, 1) * gap * weaker)
    return np.asarray((apart | apart.T) & is_own & is_own[:, None])


def _compared(envelopes: Real, least: float) -> tuple[Mask, Mask]:
    """Of envelopes (n, T): which pairs are on at once for more than `least`, and which are unrelated."""
    length, total, products = envelopes.shape[1], envelopes.sum(axis=1) + 1e-30, envelopes @ envelopes.T
    duration = total**2 / (products.diagonal() + 1e-60)
    share, centred = products * duration / np.outer(total, total), products - np.outer(total, total) / length
    shorter, spread = np.minimum(duration, duration[:, None]), np.sqrt(np.abs(centred.diagonal()))
    is_one_burst = (share * share.T > _ONE_BURST) & (2 * shorter < length)
    is_keyed_alike = centred - 0.02 * products > (_CORRELATED + 3 * length**-0.5) * np.outer(spread, spread)
    return (np.maximum(share, share.T) > _TOGETHER) & (shorter > least), ~(is_one_burst | is_keyed_alike)


def _signal(own: list[Group], found: list[list[Group]], spectrogram: Spectrogram, spread: float) -> Signal:
    first, cells = own[0], sum(each.cells for each in own)
    factor = np.hstack([each.covariance.compact() * each.cells**0.5 for each in own])
    signal = Signal(spectrogram.covariance(factor, cells), *_extent(own, spectrogram), detected=True)
    signal.noise_share = cells / spectrogram.power.size
    signal.dispersion = (spread * signal.bandwidth) ** 2 / 6
    signal.noise = first.subspace.noise * signal.noise_share * spectrogram.unit
    touching = [each[0] for each in found if first.is_mixed and any(map(first.touches, each))]
    signal.neighbours = tuple(spectrogram.received(each.response) for each in touching if not each.is_mixed)
    return signal


def _extent(own: list[Group], spectrogram: Spectrogram) -> tuple[float, float]:
    """The centre of a transmitter's power and the width that holds 99% of it, in cycles a sample."""
    size, first, spectrum = len(spectrogram.floor), own[0], np.zeros(len(spectrogram.floor))
    for each in own:
        spectrum[each.bins] += np.maximum(each.excess.sum(axis=0), 1e-30)
    centre, width = _occupied(spectrum, 0.25, size)  # every other block's bins lie half a bin higher
    if width * size >= _NARROW_BINS or len(own) > 1:
        return centre, width
    # The window sets so small a width, so it is measured again on the samples about the strongest block.
    middle = (first.rows.item(first.excess.sum(axis=1).argmax()) + 1) * size
    start = max(min(middle - _FINE_SAMPLES // 2, spectrogram.samples.shape[1] - _FINE_SAMPLES), 0)
    fine = spectrogram.beam_spectra(first.response, start, _FINE_SAMPLES, 1)[0]
    low, high = (np.array([first.bins[0] - 0.5, first.bins[-1] + 1]) * len(fine) // size).astype(int).tolist()
    power = np.square(np.abs(fine[np.arange(low, high + 1) - len(fine) // 2]), dtype=float)
    power = np.maximum(power - 3 * first.subspace.noise, 0)
    return _occupied(power, low, len(fine)) if power.any() else (centre, width)


def _occupied(spectrum: Real, first: float, size: int) -> tuple[float, float]:
    """The same for the powers from the bin `first` on, of an FFT of this `size` with 0 Hz in its middle."""
    bins, cumulative = np.arange(len(spectrum)) + first, np.cumsum(spectrum)
    low, high = np.interp(_OCCUPIED * cumulative[-1], cumulative, bins).tolist()
    centre = float(spectrum @ bins / cumulative[-1]) - size // 2
    return centre / size, math.sqrt(max((high - low) ** 2 - _WINDOW_BINS**2, 1)) / size
