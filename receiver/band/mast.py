"""Telling stations on one mast from one transmitter that hops, sweeps or keys.

Groups with one response are two stations if their bands are apart, and they are either on at the same time or
take turns at different levels.
"""

import math

import numpy as np

from hardware.array import Real
from receiver.band.energy import Mask
from receiver.band.grouping import Group
from receiver.band.spectrogram import Indices, Spectrogram

_TOGETHER = 0.2  # of its usual power, that a band has while another is on; unrelated signals give 0.5 to 1
_RELATED = 0.7  # the squared correlation of two envelopes
_LASTING_BLOCKS = 3.0  # a shorter signal shows neither its level nor that it is on with another
_LEVEL_RATIO = 6.0
_VALLEY, _VALLEY_CELLS = 0.25, 32  # of the weaker band's density, in so many cells; fewer can fade by chance
_ENVELOPE_SAMPLES, _LOOKED_AT_BLOCKS = 128, 64


def stations(groups: list[Group], spectrogram: Spectrogram) -> list[list[Group]]:
    """Divide groups that have one response, the strongest first."""
    if len(groups) == 1:
        return [groups]
    envelopes = np.zeros((len(groups), len(spectrogram.power)))
    for envelope, each in zip(envelopes, groups, strict=True):
        envelope[each.rows] = np.maximum(each.excess.sum(axis=1), 0)
    peaks = np.array([each.bins[each.excess.sum(axis=0).argmax()] for each in groups])
    distance = np.abs(peaks - peaks[:, None])
    separate = _are_apart(groups, envelopes.mean(axis=1), peaks, spectrogram)
    together, usual, duration = _together(envelopes)
    unequal = (np.abs(np.log(usual / usual[:, None])) > math.log(_LEVEL_RATIO)) & (duration > _LASTING_BLOCKS)
    if (undecided := separate & together & ~unequal).any():
        # Blocks are too long to show quick turns, so the envelopes are measured again more finely.
        size = len(spectrogram.floor)
        length = min(max(_ENVELOPE_SAMPLES, 4 * size // int(distance[undecided].min() or 1)), size)
        spectra = spectrogram.beam_spectra(groups[0].response, 0, length, _LOOKED_AT_BLOCKS * size // length)
        fine = np.square(np.abs(spectra[:, np.rint((peaks / size - 0.5) * length).astype(int) % length])).T
        finely, _, duration = _together(np.maximum(fine - 3 * spectrogram.floor[peaks, None], 0, dtype=float))
        together &= finely & (duration > min(_LASTING_BLOCKS, len(spectra) / 2))
    separate &= together | unequal

    found: list[list[int]] = []
    for n in range(len(groups)):
        if open_to := [each for each in found if not separate[n, each].any()]:
            min(open_to, key=lambda each: distance[n, each].min()).append(n)
        else:
            found.append([n])
    return [[groups[n] for n in each] for each in found]


def _are_apart(groups: list[Group], powers: Real, peaks: Indices, spectrogram: Spectrogram) -> Mask:
    """Which pairs have a valley between them, with neither on a stronger group's skirt."""
    # Keying and hopping spread a signal's power over a skirt that falls as 1/f².
    density = np.maximum((spectrogram.level[peaks] - 1) * spectrogram.floor[peaks], 1e-30)
    reach = np.maximum(powers / density, 1) / (2 * np.abs(peaks - peaks[:, None]) + 1e-9)
    is_own = ~np.tril(density[:, None] < density * np.square(reach), -1).any(axis=1)
    # Between the groups, only a beam shows whether a weak signal goes on.
    cells = spectrogram.cells[:: -(-2 * len(spectrogram.cells) // _LOOKED_AT_BLOCKS)]
    beam = np.square(np.abs(groups[0].response.conj().astype(np.complex64) @ cells)).mean(axis=0)
    cumulative = np.cumsum((beam - spectrogram.floor) / cells.shape[1], dtype=np.float64)
    low, high = np.array([each.bins[[0, -1]] for each in groups]).T
    gap, mean = low[:, None] - high - 1, powers / (high - low + 1)
    valley = (cumulative[low[:, None] - 1] - cumulative[high]) / np.maximum(gap, 1)
    deep = _VALLEY * np.minimum(gap * len(cells) / _VALLEY_CELLS, 1) * np.minimum(mean, mean[:, None])
    apart = (gap > 1) & (valley < deep)
    return np.asarray((apart | apart.T) & is_own & is_own[:, None])


def _together(envelopes: Real) -> tuple[Mask, Real, Real]:
    """For envelopes (n, T): which pairs are on at once, each one's usual power, each pair's shorter time."""
    total, products = envelopes.sum(axis=1) + 1e-30, envelopes @ envelopes.T
    usual = products.diagonal() / total + 1e-30
    share, duration = products / np.outer(total, usual), total / usual
    # Bands that start and stop together are one burst.
    is_related = (share * share.T > _RELATED) & (2 * duration < envelopes.shape[1])
    return (
        (np.maximum(share, share.T) > _TOGETHER) & ~is_related,
        usual,
        np.minimum(duration, duration[:, None]),
    )
