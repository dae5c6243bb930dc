"""Maximum likelihood for one emitter: the x that maximises bᴴRb/‖b‖²."""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Real
from receiver.estimators.covariance import Covariance
from receiver.estimators.detection import SHARE, blind_ratio, steered_ratio
from receiver.estimators.fit import Fit, assess, climb
from receiver.estimators.manifold import Manifold

_GRID_SLACK = 0.08  # how far below its top a lobe can read on the grid
_MAX_CLIMBS = 4
_SHORTCUT_CHANNELS = 33


@dataclass(slots=True)
class Search:
    """The best lobe, whether anything was heard, and the x of each rival."""

    fit: Fit
    detected: bool
    rivals: list[float]


def search(
    covariance: Covariance, manifold: Manifold, *, false_alarm: float, model_error_rad: float
) -> Search:
    """Find the best lobe and its rivals."""
    field = manifold.field
    detected = blind_ratio(covariance, SHARE * false_alarm) > 1
    if detected and (field.fft_length or covariance.channels >= _SHORTCUT_CHANNELS):
        fit = _shortcut(covariance, manifold, model_error_rad)
        if fit is not None:
            return Search(fit, True, [])

    spectrum = exact_spectrum(covariance, manifold)
    start = field.inside(field.grid.item((spectrum * manifold.preference).argmax()))
    fit = assess(covariance, climb(covariance, manifold, _summit(manifold, spectrum, start)), model_error_rad)
    lobes = 2 * field.limit / field.lobe
    if not (detected or steered_ratio(covariance, fit.response, lobes, SHARE * false_alarm) > 1):
        return Search(fit, False, [])

    level = fit.power - fit.margin(manifold.least_gain) - _GRID_SLACK * fit.signal
    others = _others(manifold, spectrum, fit.x, level)
    if not others:
        return Search(fit, True, [])
    climbed = [climb(covariance, manifold, x) for x, _ in others[:_MAX_CLIMBS]]
    found = [
        (lobe.x, lobe.power, float(np.vdot(lobe.response[0], lobe.response[0]).real)) for lobe in climbed
    ]
    found.append((fit.x, fit.power, fit.gain))
    # Lobes that were not climbed get the benefit of the doubt.
    found += [
        (x, power + _GRID_SLACK * fit.signal, manifold.gain.item(field.index(x)))
        for x, power in others[_MAX_CLIMBS:]
    ]
    best = max(climbed, key=lambda lobe: lobe.power)
    if best.power > fit.power + 1e-5 * fit.signal:
        fit = assess(covariance, best, model_error_rad)
    rivals = [
        x
        for x, power, gain in found
        if power >= fit.power - fit.margin(gain) and field.distance(x, fit.x) > field.step
    ]
    return Search(fit, True, rivals)


def exact_spectrum(covariance: Covariance, manifold: Manifold) -> Real:
    """bᴴRb/‖b‖² over the grid."""
    # Scaled to unit trace, so that single precision serves for samples of any size.
    return manifold.scan(covariance.compact() * covariance.total**-0.5) * covariance.total


def _shortcut(covariance: Covariance, manifold: Manifold, model_error_rad: float) -> Fit | None:
    """The peak of R's dominant vector alone, unless anything suggests that the whole of R would differ."""
    spectrum = manifold.scan(covariance.dominant() * covariance.total**-0.5)
    top = int(spectrum.argmax())
    fit = assess(
        covariance,
        climb(covariance, manifold, _summit(manifold, spectrum, manifold.field.grid.item(top))),
        model_error_rad,
    )
    noise_edge = (1 + math.sqrt(covariance.channels / covariance.snapshots)) ** 2
    if fit.power < fit.noise * noise_edge or fit.match < 0.5 or fit.leftover > 0.4:
        return None
    level = spectrum.item(top) * (1 - fit.margin(manifold.least_gain) / fit.signal - 2 * _GRID_SLACK)
    return None if _others(manifold, spectrum, fit.x, level) else fit


def _summit(manifold: Manifold, spectrum: Real, x: float) -> float:
    peak = manifold.field.peak(spectrum, manifold.field.index(x))
    return peak[0] if peak else x


def _others(manifold: Manifold, spectrum: Real, x: float, level: float) -> list[tuple[float, float]]:
    field = manifold.field
    return [peak for peak in field.peaks(spectrum, level) if field.distance(peak[0], x) > field.step]
