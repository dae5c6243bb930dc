"""The stretches of a spectrum that each hold one signal."""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Samples
from receiver.band.energy import above_noise, runs, threshold
from receiver.band.spectrum import Indices, Levels, Spectrum
from receiver.estimators.detection import blind_threshold

_MAX_REGIONS = 96  # the strongest; the work for each is a few small matrix products
_MIN_GAP_BINS, _MIN_GAP_SHARE = 8, 0.002  # a smaller gap lies between the spectral lines of one signal
_MAX_PIECES, _MIN_PIECE_BINS = 48, 4
_SAME_DIRECTION = 0.01  # the most 1 − |v₁ᴴv₂|², beyond noise, between two parts of one signal
_GUARD_BINS, _REFERENCE_BINS = 3, 10  # of the cell-averaging test for a carrier
_IMAGE_REJECTION = 10 ** (-15 / 10)  # the poorest that a working receiver has


@dataclass(slots=True)
class Signature:
    """The unit `vector` (W,) of the strongest wave in `snapshots` whitened snapshots, and its eigenvalues."""

    vector: Complex
    first: float
    second: float
    snapshots: int

    @classmethod
    def of(cls, whitened: Samples) -> "Signature":
        snapshots = whitened.shape[1]
        values, vectors = np.linalg.eigh(np.vecdot(whitened, whitened[:, None]).astype(np.complex128))
        return cls(vectors[:, -1], values.item(-1) / snapshots, values.item(-2) / snapshots, snapshots)

    @property
    def noise_edge(self) -> float:
        """About the largest eigenvalue of noise alone, with a margin (Marchenko and Pastur, 1967)."""
        return 1.3 * (1 + 1.3 * math.sqrt(len(self.vector) / self.snapshots)) ** 2

    @property
    def is_one_wave(self) -> bool:
        """Whether one wave stands out of the noise, and far above any other."""
        return self.first > self.noise_edge and self.second < self.noise_edge + 0.1 * self.first

    def is_like(self, other: "Signature") -> bool:
        """Whether both could come from one direction."""
        scatter = sum(
            each.first / (each.snapshots * max(each.first - 1, 0.01) ** 2) for each in (self, other)
        )
        apart = 1 - abs(np.vdot(self.vector, other.vector)) ** 2
        return bool(apart < _SAME_DIRECTION + (2 * len(self.vector) + 6) * scatter)


@dataclass(slots=True)
class Region:
    """A signal's `bins`, in rising order."""

    bins: Indices
    signature: Signature

    @property
    def energy(self) -> float:
        """Over the noise of one bin."""
        return self.signature.first * len(self.bins)


def find_regions(
    spectrum: Spectrum, level: Levels, degrees: float, false_alarm: float
) -> tuple[list[Region], Indices]:
    """The signals that stand out of `level`, and every bin that stands out, whether in a signal or not."""
    size = spectrum.size
    found = above_noise(
        level, degrees=degrees, floor_error=spectrum.floor_error, false_alarm=false_alarm, widest=size // 16
    )
    spans = runs(found, max(_MIN_GAP_BINS, int(_MIN_GAP_SHARE * size)))
    if len(spans) > _MAX_REGIONS:
        spans = sorted(sorted(spans, key=lambda span: -level[span[0] : span[1]].sum())[:_MAX_REGIONS])
    regions: list[Region] = []
    for start, stop in spans:
        # Some bins of noise beside a carrier let the fit measure the noise.
        pad = max(((16 if size > 2048 else 8) - (stop - start) + 1) // 2, 1)
        bins = np.arange(max(start - pad, 0), min(stop + pad, size))
        found[bins] = True
        for region in _cut_by_direction(spectrum, bins):
            _append(spectrum, regions, region)
    regions = [each for each in regions if _is_signal(spectrum, level, each, false_alarm)]
    return regions, np.flatnonzero(found)


def apart_from_background(
    spectrum: Spectrum, regions: list[Region], taken: Indices
) -> tuple[list[Region], Indices]:
    """Drop the regions that are only the higher parts of a signal that fills the band."""
    free = np.ones(spectrum.size, bool)
    free[taken] = False
    if np.count_nonzero(free) < _MIN_PIECE_BINS:
        return regions, taken
    background = _region(spectrum, np.flatnonzero(free)[:: max(spectrum.size // 2048, 1)]).signature
    kept = [each for each in regions if not each.signature.is_like(background)]
    return kept, np.concatenate([taken[:0], *(each.bins for each in kept)])


def is_image(spectrum: Spectrum, region: Region, others: list[Region]) -> bool:
    """Whether this is a much stronger signal's conjugate at the opposite offset, as IQ imbalance makes."""
    centre = -region.bins.item(spectrum.level.take(region.bins).argmax()) % spectrum.size
    for other in others:
        covers = other.bins.item(0) <= centre <= other.bins.item(-1)
        if covers and region.energy < _IMAGE_REJECTION * other.energy:
            mirrored = -region.bins % spectrum.size
            own = region.signature.vector.conj() @ spectrum.whitened(region.bins)
            theirs = other.signature.vector.conj() @ spectrum.whitened(mirrored)
            signal = np.vdot(own, own).real * (1 - 1 / region.signature.first)
            if abs(own @ theirs) ** 2 > 0.5 * signal * np.vdot(theirs, theirs).real:
                return True
    return False


def _region(spectrum: Spectrum, bins: Indices) -> Region:
    return Region(bins, Signature.of(spectrum.whitened(bins)))


def _cut_by_direction(spectrum: Spectrum, bins: Indices) -> list[Region]:
    """Neighbours with no gap between them differ in direction.

    Emitters that share all their bins stay one.
    """
    whole = _region(spectrum, bins)
    count = min(len(bins) // _MIN_PIECE_BINS, _MAX_PIECES)
    if whole.signature.second < whole.signature.noise_edge or count < 2:
        return [whole]
    groups: list[list[Region]] = []
    for piece in (_region(spectrum, each) for each in np.array_split(bins, count)):
        if piece.signature.is_one_wave:
            if groups and piece.signature.is_like(groups[-1][-1].signature):
                groups[-1].append(piece)
            else:
                groups.append([piece])
    if len(groups) > max(count // 4, 3):
        return [whole]  # a lagging channel's phase turns with frequency, so no two pieces agree
    # A lone piece between two stronger or equal ones holds the edges of both.
    groups = [
        group
        for n, group in enumerate(groups)
        if len(group) > 1
        or not 0 < n < len(groups) - 1
        or group[0].energy > 2 * max(groups[n - 1][-1].energy, groups[n + 1][0].energy)
    ]
    parts = [_region(spectrum, np.concatenate([piece.bins for piece in group])) for group in groups]
    if len(parts) < 2 or sum(part.energy for part in parts) < 0.8 * whole.energy:
        return [whole]
    return parts


def _append(spectrum: Spectrum, regions: list[Region], region: Region) -> None:
    """Add a region, or join it to a near one from the same direction.

    A narrow signal may lie between them.
    """
    for n in range(len(regions) - 1, max(len(regions) - 3, -1), -1):
        before = regions[n]
        gap = region.bins.item(0) - before.bins.item(-1)
        if gap < max(len(before.bins), len(region.bins)) / 2 and before.signature.is_like(region.signature):
            del regions[n]
            return _append(spectrum, regions, _region(spectrum, np.union1d(before.bins, region.bins)))
    return regions.append(region)


def _is_signal(spectrum: Spectrum, level: Levels, region: Region, false_alarm: float) -> bool:
    """Whether the channels share it.

    A carrier is one snapshot, so it must stand above its neighbours instead.
    """
    whitened, own = spectrum.whitened(region.bins), level[region.bins].astype(np.float64)
    channels = len(whitened)
    energy = np.vecdot(whitened, whitened).real.astype(np.float64)
    strongest = int(energy.argmax())
    coherence = np.square(np.abs(np.vecdot(whitened[strongest], whitened)), dtype=np.float64) / (
        energy * energy.item(strongest) + 1e-300
    )
    coherence[strongest] = 0
    # Bins of unequal power count for fewer snapshots (Kish's effective sample size).
    snapshots = min(float(own.sum() ** 2 / (own @ own + 1e-300)) * (1 + 1 / channels), len(own))
    if -(snapshots - 1) * np.log(np.maximum(1 - coherence, 1e-12)).sum() > blind_threshold(
        channels, false_alarm
    ):
        return True

    top = int(own.argmax())
    reference = np.arange(_GUARD_BINS, _GUARD_BINS + _REFERENCE_BINS) * np.array([[-1], [1]])
    beside = np.sort(level.take(region.bins.item(top) + reference, mode="wrap"))[
        :, _REFERENCE_BINS // 3
    ].max()
    peak = np.sort(np.square(np.abs(whitened[:, top])))
    needed = threshold(channels, spectrum.floor_error, false_alarm / spectrum.size) * max(float(beside), 1.0)
    # A spur of one receiver is in one channel only.
    return bool(own.item(top) > needed and peak.item(-2) > needed / 2)
