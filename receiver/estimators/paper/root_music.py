"""Root-MUSIC for one emitter on a uniform line of channels."""

import cmath
import math

import numpy as np
from scipy import fft

from hardware.array import Complex
from receiver.estimators.samples.covariance import Covariance

_MAX_SQUARINGS, _MAX_STEPS = 12, 20
# Full rooting is cubic in the channels; past this many, the root by the highest peak has to do.
_MAX_ROOTED_CHANNELS = 48


def signal_root(covariance: Covariance, *, thorough: bool = True) -> complex:
    """The root of a(z)ᴴ·(I − v·vᴴ)·a(z) inside and nearest the unit circle, for R's principal vector v.

    Its argument is the phase step from one channel to the next. Only this root is wanted, so it is
    followed from the peak of v's spectrum; all 2Q − 2 are found only where another might be nearer,
    and then only if `thorough`.
    """
    vector = _principal(covariance)
    count = len(vector)
    # With z = exp(jω), the polynomial is Σ c_l·exp(jlω) over the lags l.
    coefficients = -np.correlate(vector, vector, "full").conj()
    coefficients[count - 1] += count
    spectrum = np.abs(fft.fft(vector, 8 * count))
    top = int(spectrum.argmax())
    omega = _follow(coefficients, 2 * math.pi * top / len(spectrum))
    thorough = thorough and count <= _MAX_ROOTED_CHANNELS
    if omega is not None and (spectrum.item(top) ** 2 > 0.6 * count or not thorough):
        return cmath.exp(1j * complex(omega.real, abs(omega.imag)))
    if thorough and len(roots := np.roots(coefficients[::-1])) and np.abs(roots).max() > 0:
        # Roots come in pairs z and 1/conj(z), with one argument; rounding may put both on one side.
        root = complex(roots[np.abs(np.log(np.abs(roots) + 1e-300)).argmin()])
        return root if abs(root) <= 1 else 1 / root.conjugate()
    return cmath.exp(2j * math.pi * top / len(spectrum))


def aliases(root: complex, step_wavelengths: float, limit: float) -> list[float]:
    """Every sin θ = (arg z + 2πi)/(2π·step) within ±`limit`; where none is, the nearest edge.

    The paper's arcsin of arg z alone reaches only |sin θ| ≤ 1/M.
    """
    turns = cmath.phase(root) / (2 * math.pi)
    reach = limit * step_wavelengths
    # Noise can push the true alias just outside, so keep those that are a little way out.
    span = range(math.ceil(-reach - turns - 0.1), math.floor(reach - turns + 0.1) + 1)
    return [min(max((turns + i) / step_wavelengths, -limit), limit) for i in span or (0,)]


def _principal(covariance: Covariance) -> Complex:
    """R's principal eigenvector, by squaring R until one direction is left."""
    matrix = covariance.factor @ covariance.factor.conj().T * (covariance.scale / covariance.total)
    for _ in range(_MAX_SQUARINGS):
        if (purity := float(np.vdot(matrix, matrix).real)) > 0.9:
            break
        matrix = matrix @ matrix * (1 / purity)
    # The rest is now a twentieth at most, and products with a vector are far cheaper than squarings.
    vector = matrix[:, matrix.diagonal().real.argmax()]
    for _ in range(5):
        vector = matrix @ vector
    return np.asarray(vector / (np.linalg.norm(vector.astype(np.complex128)) + 1e-150), np.complex128)


def _follow(coefficients: Complex, start: float) -> complex | None:
    """A complex ω where the polynomial vanishes. Quadratic steps can leave the real axis; Newton's cannot."""
    reach = len(coefficients) // 2
    lags, omega = 1j * np.arange(-reach, reach + 1), complex(start)
    terms = np.array([coefficients, lags * coefficients, lags * lags * coefficients])
    for _ in range(_MAX_STEPS):
        value, slope, bend = (terms @ np.exp(lags * omega)).tolist()
        spread = cmath.sqrt(slope * slope - 2 * value * bend)
        divisor = max(slope + spread, slope - spread, key=abs)
        if divisor == 0:
            return omega if value == 0 else None
        step: complex = -2 * value / divisor
        omega += step
        if abs(omega.imag) * reach > 20:
            return None
        if abs(step) * reach < 1e-4:
            return omega
    return None
