"""Maximum likelihood for one emitter: the x that maximises bᴴRb/‖b‖².

With one source in white noise the deterministic and the stochastic likelihoods both reduce to this, the power
of a beam matched to the response b (Van Trees, "Optimum Array Processing", chapter 8). The search scans a
grid, refines the highest peak, and lists the other peaks that are within a margin of it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hardware.array import Real, Vectors
from receiver.estimators.covariance import Covariance
from receiver.estimators.detection import SHARE, blind_ratio, steered_ratio
from receiver.estimators.fit import TIE, Fit, estimate_errors, refine_peak
from receiver.estimators.manifold import Manifold

_GRID_SLACK = 0.08  # how far below its top a lobe can read on the grid
_MAX_REFINED = 4
# Caps on the part of the rivals' margin that is due to model error, as a share of the signal's power. The
# lower is for a digital array that fits well, where any model error can be observed. Both are fitted to
# recordings.
_MAX_MISMATCH_MARGIN, _MAX_DIGITAL_MISMATCH_MARGIN = 0.5, 0.25
_SHORTCUT_CHANNELS = 33  # with fewer, the exact scan is as quick
# The shortcut is left for the exact scan if the wave fits worse, or if a second signal may be present.
_SHORTCUT_MIN_MATCH, _SHORTCUT_MAX_LEFTOVER = 0.5, 0.4


@dataclass
class Scan:
    """The `spectrum` |bᴴv|²/‖b‖² (G,) of a unit `vector` v (K,), whose one clear peak is at `x`."""

    manifold: Manifold
    vector: Vectors
    spectrum: Real
    x: float

    @cached_property
    def amplitudes(self) -> tuple[float, float]:
        """The spectrum's square root at its top, and the most outside the main lobe."""
        grid = self.manifold.grid
        apart = np.abs(grid.points - self.x)
        outside = (np.minimum(apart, 2 * np.pi - apart) if grid.wraps else apart) > grid.array_beamwidth * 0.6
        return math.sqrt(self.spectrum.max()), math.sqrt(self.spectrum.max(where=outside, initial=0.0))


@dataclass(slots=True)
class Search:
    """The best lobe, whether anything was heard, and the x of each rival."""

    fit: Fit
    detected: bool
    rivals: list[float]
    scan: Scan | None = None  # for `search_again`


def search(
    covariance: Covariance,
    manifold: Manifold,
    *,
    false_alarm: float,
    model_error_rad: float,
    known: bool | None = None,
) -> Search:
    """Find the best lobe and its rivals. `known` says whether there is a signal, if that has been settled."""
    grid = manifold.grid
    detected = blind_ratio(covariance, SHARE * false_alarm) > 1 if known is None else known
    large = grid.fft_length or covariance.channels >= _SHORTCUT_CHANNELS
    if detected and large and (quick := _shortcut(covariance, manifold, model_error_rad)):
        return quick

    spectrum = exact_spectrum(covariance, manifold)
    start = grid.inside(grid.points.item((spectrum * manifold.preference).argmax()))
    fit = estimate_errors(
        covariance,
        refine_peak(covariance, manifold, _interpolate_peak(manifold, spectrum, start)),
        model_error_rad,
    )
    lobes = 2 * grid.limit / grid.array_beamwidth
    if known is False or not (
        detected or steered_ratio(covariance, fit.response, lobes, SHARE * false_alarm) > 1
    ):
        return Search(fit, False, [])

    level = fit.power - _margin(manifold, fit, manifold.least_gain) - _GRID_SLACK * fit.signal
    others = grid.peaks(spectrum, level, beside=fit.x)
    if not others:
        return Search(fit, True, [])
    refined = [refine_peak(covariance, manifold, x) for x, _ in others[:_MAX_REFINED]]
    found = [
        (lobe.x, lobe.power, float(np.vdot(lobe.response[0], lobe.response[0]).real)) for lobe in refined
    ]
    found.append((fit.x, fit.power, fit.gain))
    # Lobes that were not refined are given the most power that they could have.
    found += [
        (x, power + _GRID_SLACK * fit.signal, manifold.gain.item(grid.index(x)))
        for x, power in others[_MAX_REFINED:]
    ]
    best = max(refined, key=lambda lobe: lobe.power)
    # A tie stays with the first lobe, unless that is only the flank of one beyond the edge of the field.
    cut_off = not grid.wraps and abs(best.x) < grid.limit <= abs(fit.x)
    if best.power > fit.power + (-TIE if cut_off else TIE) * fit.signal:
        fit = estimate_errors(covariance, best, model_error_rad)
    # A null of the subarrays splits the lobe that it falls on in two.
    kept = [fit.x]
    for x, power, gain in found:
        if power >= fit.power - _margin(manifold, fit, gain) and all(
            grid.distance(x, each) > grid.step for each in kept
        ):
            kept.append(x)
    return Search(fit, True, kept[1:])


def exact_spectrum(covariance: Covariance, manifold: Manifold) -> Real:
    """bᴴRb/‖b‖² over the grid."""
    # Scaled to unit trace, so that single precision serves for samples of any size.
    return manifold.scan(covariance.compact() * covariance.total**-0.5) * covariance.total


def _shortcut(covariance: Covariance, manifold: Manifold, model_error_rad: float) -> Search | None:
    """The peak of R's dominant vector alone, unless anything suggests that the whole of R would differ."""
    vector = _dominant_vector(covariance)
    spectrum, grid = manifold.scan(vector), manifold.grid
    top = int(spectrum.argmax())
    peak = refine_peak(covariance, manifold, _interpolate_peak(manifold, spectrum, grid.points.item(top)))
    fit = estimate_errors(covariance, peak, model_error_rad)
    level = spectrum.item(top) * _rival_share(manifold, fit)
    if not _is_one_wave(covariance, fit) or grid.peaks(spectrum, level, beside=fit.x):
        return None
    return Search(fit, True, [], Scan(manifold, vector, spectrum, fit.x))


def search_again(covariance: Covariance, scan: Scan, model_error_rad: float) -> Search | None:
    """What `search` would find, or None if the slot differs too much from that of the earlier `scan`.

    For unit vectors u and v, |bᴴu| and |bᴴv| differ by at most ‖b‖·‖u − v‖ in every direction. So the scan of
    v bounds every lobe of u, and shows when none can be a rival.
    """
    vector, manifold = _dominant_vector(covariance), scan.manifold
    distance = math.sqrt(max(2 - 2 * abs(complex(np.vdot(scan.vector, vector))), 0.0))
    main, side = scan.amplitudes
    if not side + distance < main - distance:
        return None
    fit = estimate_errors(covariance, refine_peak(covariance, manifold, scan.x), model_error_rad)
    alone = (side + distance) ** 2 < (main - distance) ** 2 * _rival_share(manifold, fit)
    near = manifold.grid.distance(fit.x, scan.x) < manifold.grid.step
    return Search(fit, True, [], scan) if alone and near and _is_one_wave(covariance, fit) else None


def _dominant_vector(covariance: Covariance) -> Vectors:
    """Of unit norm. A channel far above the average is mostly signal, so its column of R is enough."""
    loud = covariance.power.item(covariance.strongest()[0]) * covariance.channels > 3 * covariance.total
    vector = covariance.dominant(0 if loud else 2)
    return vector * (1 / math.sqrt(float(np.vdot(vector, vector).real) + 1e-300))


def _is_one_wave(covariance: Covariance, fit: Fit) -> bool:
    """Whether the wave fits, and is above the largest eigenvalue of noise (Marchenko and Pastur, 1967)."""
    noise_edge = (1 + math.sqrt(covariance.channels / covariance.snapshots)) ** 2
    return (
        fit.power >= fit.noise * noise_edge
        and fit.match >= _SHORTCUT_MIN_MATCH
        and fit.leftover <= _SHORTCUT_MAX_LEFTOVER
    )


def _rival_share(manifold: Manifold, fit: Fit) -> float:
    """The share of the highest grid point above which another lobe might be a rival."""
    return 1 - _margin(manifold, fit, manifold.least_gain) / fit.signal - 2 * _GRID_SLACK


def _margin(manifold: Manifold, fit: Fit, gain: float) -> float:
    observable = manifold.grid.array.elements == 1 and fit.match > 0.5
    return fit.margin(gain, _MAX_DIGITAL_MISMATCH_MARGIN if observable else _MAX_MISMATCH_MARGIN)


def _interpolate_peak(manifold: Manifold, spectrum: Real, x: float) -> float:
    peak = manifold.grid.peak(spectrum, manifold.grid.index(x))
    return peak[0] if peak else x
