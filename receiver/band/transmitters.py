"""From groups of cells to transmitters, and where each lies in the band. Groups with one response are one."""

import itertools
import math

import numpy as np
from scipy import fft

from hardware.array import Complex, Real
from receiver.band.grouping import SAME_RESPONSE, Group, taken
from receiver.band.mast import stations
from receiver.band.spectrogram import Spectrogram

# Under this share of a transmitter's energy lie its skirts, its clicks and its IQ image.
_FAINT_SHARE = 0.03
_SKIRT_TURN = 20.0  # a response that turns across a group's band is this many times further off in its skirts
_CLICK_BINS, _MAX_SOURCES = 16, 6
_OCCUPIED = (0.005, 0.995)  # the usual definition of a bandwidth: 99% of the power
_WINDOW_BINS, _NARROW_BINS, _FINE_SAMPLES = 2.0, 8, 8192  # the first is what a window adds to a width


def transmitters(groups: list[Group], spectrogram: Spectrogram, dispersion: float) -> list[list[Group]]:
    """The groups of each transmitter, or of each mixture of transmitters, the strongest first."""
    groups = sorted(groups, key=lambda each: -each.energy)
    mixtures: list[list[Group]] = []
    pure: list[list[Group]] = []
    for n, group in enumerate(groups):
        if any(_is_image(group, each, spectrogram) for each in groups[:n]):
            continue
        if members := next((each for each in mixtures if _continues(group, each)), None):
            members.append(group)
        elif group.is_mixed:
            mixtures.append([group])
        else:
            off = [_off_response(group, each[0], dispersion / len(spectrogram.floor)) for each in pure]
            if min(off, default=1) < 1:
                pure[off.index(min(off))].append(group)
            else:
                pure.append([group])
    found = mixtures + [each for members in pure for each in stations(members, spectrogram)]
    found.sort(key=lambda members: -sum(each.energy for each in members))
    return [members for n, members in enumerate(found) if not _is_shared(members[0], found[:n], spectrogram)]


def gap(group: Group, other: Group) -> int:
    """The bins from one group to another; negative where they overlap."""
    return int(max(group.bins.item(0) - other.bins.item(-1), other.bins.item(0) - group.bins.item(-1)))


def _off_response(group: Group, stronger: Group, dispersion: float) -> float:
    """How far apart two groups' responses are, over what one transmitter's could be."""
    distance = (
        abs(group.bins.item(0) + group.bins.item(-1) - stronger.bins.item(0) - stronger.bins.item(-1)) / 2
    )
    is_skirt = distance < 1.5 * len(stronger.bins) and group.energy < _FAINT_SHARE * stronger.energy
    allowed = (
        group.error + stronger.error + (distance * dispersion) ** 2 + is_skirt * _SKIRT_TURN * stronger.spread
    )
    return float(1 - abs(np.vdot(group.response, stronger.response)) ** 2) / (SAME_RESPONSE + allowed)


def _continues(group: Group, mixture: list[Group]) -> bool:
    """Whether a weaker group is more of a mixture: near it in frequency, and within its signal subspace."""
    is_near = min(gap(group, each) for each in mixture) < 3 + sum(len(each.bins) for each in mixture) // 2
    return is_near and _is_within(group, mixture[0].subspace.vectors)


def _is_shared(group: Group, stronger: list[list[Group]], spectrogram: Spectrogram) -> bool:
    """Whether it is only where two stronger transmitters meet: their collisions, skirts or clicks."""
    blocks, channels, _ = spectrogram.cells.shape
    is_click = len(group.bins) >= _CLICK_BINS and group.cells < blocks * len(group.bins) / 2
    # One of several groups may lie anywhere. But two channels have every response in the span of two.
    sources = [
        each
        for each in stronger
        if not each[0].is_mixed and (is_click or (len(each) > 1 and channels > 2) or gap(group, each[0]) < 3)
    ][:_MAX_SOURCES]
    is_faint = bool(sources) and group.energy < _FAINT_SHARE * sum(each.energy for each in sources[0])
    if not (is_faint or (group.is_mixed and channels > 2 and len(sources) > 1)):
        return False
    if not is_click and any(
        gap(group, e[0]) >= 3 and _is_within(group, e[0].response[:, None]) for e in sources
    ):
        return False  # another station on that one's mast
    pairs = itertools.combinations([each[0].response for each in sources], min(len(sources), 2))
    return any(_is_within(group, span) for span in np.linalg.qr(np.array(list(pairs)).mT).Q)


def _is_within(group: Group, span: Complex) -> bool:
    own = group.subspace
    outside = (1 - np.square(np.abs(own.vectors.conj().T @ span)).sum(axis=1)) @ own.powers / own.powers.sum()
    return bool(outside < SAME_RESPONSE + 2 * group.error)


def _is_image(group: Group, other: Group, spectrogram: Spectrogram) -> bool:
    """Whether it is the conjugate of a far stronger signal at the opposite offset."""
    mirror = len(spectrogram.floor) - group.bins.item(len(group.bins) // 2)
    if group.energy > _FAINT_SHARE * other.energy or not other.bins.item(0) <= mirror <= other.bins.item(-1):
        return False
    own = group.response.conj() @ taken(spectrogram.cells, group.rows, group.bins)
    rows = group.rows[:, None]
    mirrored = spectrogram.cells[rows, :, -group.bins - rows % 2].conj() @ other.response
    return bool(abs(np.vdot(own, mirrored)) ** 2 > (np.vdot(own, own) * np.vdot(mirrored, mirrored)).real / 2)


def extent(groups: list[Group], spectrogram: Spectrogram) -> tuple[float, float]:
    """The centre of a transmitter's power and the width that holds 99% of it, in cycles a sample."""
    size, spectrum = len(spectrogram.floor), np.zeros(len(spectrogram.floor))
    for each in groups:
        spectrum[each.bins] += np.maximum(each.excess.sum(axis=0), 1e-30)
    centre, width = _occupied(spectrum)
    centre += 0.25 / size  # every other block's bins lie half a bin higher
    if width * size >= _NARROW_BINS or len(groups) > 1:
        return centre, width
    # The window sets so small a width, so it is measured again on the samples about the strongest block.
    middle = (groups[0].rows.item(groups[0].excess.sum(axis=1).argmax()) + 1) * size
    start = max(min(middle - _FINE_SAMPLES // 2, spectrogram.samples.shape[1] - _FINE_SAMPLES), 0)
    fine = np.square(
        np.abs(fft.fftshift(spectrogram.beam_spectra(groups[0].response, start, _FINE_SAMPLES, 1)[0]))
    )
    coarse = (np.arange(len(fine)) * size + len(fine) // 2) // len(fine) % size
    fine = np.maximum(fine - 3 * spectrogram.floor[coarse], 0) * (spectrum[coarse] > 0)
    return _occupied(fine.astype(np.float64)) if fine.any() else (centre, width)


def _occupied(spectrum: Real) -> tuple[float, float]:
    size, cumulative = len(spectrum), np.cumsum(spectrum)
    low, high = np.interp(np.multiply(_OCCUPIED, cumulative[-1]), cumulative, np.arange(size)).tolist()
    centre = float(spectrum @ np.arange(size) / cumulative[-1]) - size // 2
    return centre / size, math.sqrt(max((high - low) ** 2 - _WINDOW_BINS**2, 1)) / size
