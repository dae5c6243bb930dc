"""Weights designed so that no two directions give the channels the same response.

With b(x) the K responses, a wave from x that is fitted at x′ leaves unexplained
d² = ‖b(x)‖² − |b(x′)ᴴb(x)|²/‖b(x′)‖². The design minimises Σ p(x, x′)·exp(−d²/4s²) over pairs of
directions. Each term is the Chernoff bound on taking x′ for x when each response has an error of
variance s². The penalty p = 1 − |a(x)ᴴa(x′)|²/N² is zero for pairs that the N elements themselves
cannot tell apart.
"""

import math
from functools import lru_cache

import numpy as np

from hardware.array import Array, Complex, Real, Samples
from hardware.shifters import quantise
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.arrays.model import ArrayModel

# s²: 10° rms at each element is 0.03, and the rest stands for noise.
_ERROR_VARIANCE = 0.04
_POINTS_PER_BEAMWIDTH, _TWO_ANGLE_POINTS_PER_BEAMWIDTH = 3, 1.9
_MIN_POINTS = 48
# The cost grows as the square of the points. Larger arrays get pseudo-random phases, which have few rivals.
_MAX_POINTS = 400
_PAIRS_FOR_STARTS = 20_000  # small arrays get up to `_MAX_STARTS` starts, for about this many pairs in all
_MAX_STARTS = 6
_ITERATIONS = 60


def design_weights(
    array: Array, number: int, *, phase_bits: int | None, switches_elements: bool, two_angles: bool = False
) -> Samples:
    """Unit-norm weights (K, M) for the array's whole field. Each `number` gives another design."""
    return _design(
        array.points.tobytes(), array.points.shape, number, phase_bits, switches_elements, two_angles
    )


@lru_cache(maxsize=64)
def _design(
    positions: bytes,
    shape: tuple[int, ...],
    number: int,
    phase_bits: int | None,
    switches_elements: bool,
    two_angles: bool,
) -> Samples:
    from scipy.optimize import minimize

    points = np.frombuffer(positions).reshape(shape)
    array = Array(points[..., :2], points[..., 2] if points[..., 2].any() else None)
    if switches_elements and array.subarrays == 2 and number == 0:
        # Two channels have one phase difference. Only a close pair makes it unique for each direction.
        return _closest_pair(array)

    random = np.random.default_rng(number)
    grid = FieldOfView(array, 90.0 if array.is_line else 180.0)
    count = max(math.ceil(2 * grid.limit / grid.array_beamwidth * _POINTS_PER_BEAMWIDTH), _MIN_POINTS)
    if two_angles:
        directions = _spaced_directions(ArrayModel(array, two_angles=True))
        count = len(directions)
    starts = min(max(_PAIRS_FOR_STARTS // count**2, 1), _MAX_STARTS)
    phases = list(random.uniform(-np.pi, np.pi, (starts, array.subarrays * array.elements)))
    if count > _MAX_POINTS:
        return _held(phases[0], array, phase_bits)

    if two_angles:
        steering = array.wave(directions).transpose(1, 0, 2)
    else:
        x = (2 * np.arange(count) + 1 - count) / count * grid.limit
        steering = grid.steering_at(x).swapaxes(0, 1).astype(np.complex128, order="C")
    elements = steering.transpose(1, 0, 2).reshape(count, -1)
    penalty = np.maximum(1 - np.abs(elements.conj() @ elements.T) ** 2 / elements.shape[1] ** 2, 0)
    designs = [
        _held(
            minimize(
                confusion, start, (steering, penalty), "L-BFGS-B", jac=True, options={"maxiter": _ITERATIONS}
            ).x,
            array,
            phase_bits,
        )
        for start in phases
    ]
    return min(
        designs, key=lambda weights: confusion(np.angle(weights).ravel().astype(float), steering, penalty)[0]
    )


def _spaced_directions(model: ArrayModel) -> Real:
    """A Fibonacci lattice (G, 3): on the sphere, or on a flat array's disc of direction cosines."""
    is_flat, step = (
        model.is_level or not model.wraps,
        model.widths[:2].min() / _TWO_ANGLE_POINTS_PER_BEAMWIDTH,
    )
    count = math.ceil((1 if is_flat else 4) * math.pi / step**2)
    share, turn = (np.arange(count) + 0.5) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
    if not model.wraps:
        return model.directions(np.sqrt(share)[:, None] * np.column_stack([np.cos(turn), np.sin(turn)]))
    return model.directions(np.column_stack([turn, np.sqrt(share) if is_flat else np.arcsin(1 - 2 * share)]))


def confusion(phases: Real, steering: Complex, penalty: Real) -> tuple[float, Real]:
    """ln Σ p·exp(−d²/4s²) and its gradient, for `phases` (KM,), `steering` (K, G, M) and `penalty` (G, G)."""
    subarrays, _, elements = steering.shape
    conjugate_weights = np.exp(-1j * phases).reshape(subarrays, elements) / math.sqrt(elements)
    b = (steering @ conjugate_weights[:, :, None])[:, :, 0].T  # (G, K)
    gain = np.vecdot(b, b).real + 1e-9
    # Rows are the true direction x, and columns the fitted one x′.
    projection = b @ b.conj().T / gain
    explained = np.abs(projection) ** 2 * gain
    exponent = (explained - gain[:, None]) / (4 * _ERROR_VARIANCE)
    terms = penalty * np.exp(exponent)
    total = float(terms.sum()) + 1e-300

    # The derivative by conj(b), through b(x) and through b(x′), and then by the phases.
    terms /= total * 4 * _ERROR_VARIANCE
    weighted = terms * projection
    own = terms.sum(axis=1) + (terms * explained).sum(axis=0) / gain
    by_response = (weighted + weighted.conj().T) @ b - own[:, None] * b
    by_weight = (by_response.T.conj()[:, None, :] @ steering)[:, 0]
    return math.log(total), 2 * (by_weight * conjugate_weights).imag.ravel()


def _held(phases: Real, array: Array, phase_bits: int | None) -> Samples:
    """Weights with these phases, as the shifters hold them. Each subarray's first element is at zero."""
    rows = phases.reshape(array.subarrays, array.elements)
    weights = np.asarray(np.exp(1j * (rows - rows[:, :1])) / math.sqrt(array.elements), np.complex64)
    return quantise(weights, phase_bits) if phase_bits else weights


def _closest_pair(array: Array) -> Samples:
    """One element of each of two subarrays switched on: the two that are closest together."""
    first, second = array.positions
    distance = np.linalg.norm(first[:, None] - second, axis=-1)
    weights = np.zeros((2, array.elements), np.complex64)
    weights[(0, 1), np.unravel_index(distance.argmin(), distance.shape)] = 1
    return weights
