"""The paper's estimators from sector powers alone, and a check of them that needs no phases either."""

import math

import numpy as np

from hardware.array import Real
from hardware.frontend import Beams
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.inference.estimate import Estimate, error_bar
from receiver.estimators.inference.priors import VARIANCES, Priors, error_prior

_POINTS_PER_BEAM = 32
_LINEAR_ERROR = 1e-3  # of the highest power: what a linear step between those points leaves
_GAIN_RATIO = 10.0  # of the variance of a channel's gain to that of an element's error


def max_rp(sector_deg: Real, power: Real) -> float:
    """Max-RP: the centre of the strongest sector."""
    return float(sector_deg[power.argmax()])


def max_rp_qi(sector_deg: Real, power: Real, *, wraps: bool = False) -> float:
    """Max-RP-QI: the top of the parabola through the strongest sector and its two neighbours.

    The paper takes the three largest powers, which in noise need not be adjacent. At an edge, or
    with no concave fit, this is the sector's centre. Sectors that go all round (`wraps`) have no edge.
    """
    top, last = int(power.argmax()), len(power) - 1
    centre_deg = sector_deg.item(top)
    if last < 2 or (not wraps and top in (0, last)):
        return centre_deg
    left_deg = (centre_deg - sector_deg.item(top - 1)) % 360
    right_deg = (sector_deg.item(top - last) - centre_deg) % 360
    rise = (power.item(top) - power.item(top - 1)) / left_deg
    fall = (power.item(top) - power.item(top - last)) / right_deg
    if rise + fall <= 0:
        return centre_deg
    return centre_deg + (rise * right_deg - fall * left_deg) / (2 * (rise + fall))


class Pattern:
    """The posterior of x from the sector powers p_s = P·g_s(x) + σ² alone.

    It is several times more precise than Max-RP or QI, so their distance from it is their error. Subarrays
    that share a sector, in any of the `turns`, are averaged.
    """

    def __init__(self, field: FieldOfView, turns: tuple[tuple[Beams, Beamformer], ...]) -> None:
        # An emitter outside the field of view is heard through sidelobes, and has to be considered too.
        self._field = field = FieldOfView(field.array, 90 if field.is_line else 180)
        beams, self._in_turns = max(field.limit / field.subarray_beamwidth, 1), len(turns) > 1
        self._points = np.linspace(-field.limit, field.limit, math.ceil(2 * beams * _POINTS_PER_BEAM) + 1)
        waves = field.steering_at(self._points).reshape(len(self._points), -1)
        each = np.hstack([beamformer.responses(waves)[:, held.coherent :] for held, beamformer in turns])
        looks = np.concatenate([held.look_deg[held.coherent :] for held, _ in turns])
        members = looks[:, None] == np.unique(looks)
        gains = np.square(np.abs(each)) @ (members / members.sum(axis=0))
        self._columns = np.stack([gains, np.gradient(gains, self._points, axis=0), np.ones_like(gains)], 1)
        centred = gains - gains.mean(axis=1, keepdims=True)
        self._norms = np.linalg.norm(centred, axis=1) + 1e-12
        self._shapes = centred / self._norms[:, None]

    def fit(self, power: Real, noise: float, snapshots: int, priors: Priors) -> Estimate:
        """From the sector powers (S,), at the best lobe and its best rival, for each size of error."""
        field, points, noise, power = self._field, self._points, noise / power.max(), power / power.max()
        match = self._shapes @ power
        apart = np.abs(points - points[match.argmax()])
        is_far = np.minimum(apart, 2 * np.pi - apart) > field.subarray_beamwidth / 2
        tops = np.array([match.argmax(), np.where(is_far, match, -np.inf).argmax()])
        signal = np.maximum(match[tops] / self._norms[tops], 1e-9)[:, None, None]
        heard = signal * self._columns[tops, :1]
        # Sectors that take turns see different stretches of the signal.
        of_noise = (noise * (noise + 2 * heard) + self._in_turns * heard**2) / snapshots + _LINEAR_ERROR**2
        # The elements have errors, and the channels' gains may have some too.
        of_elements = 2 * VARIANCES[:, None] * signal * heard
        with_gains = of_elements + _GAIN_RATIO * VARIANCES[:, None] * np.square(heard + noise)
        precision = 1 / (of_noise + np.concatenate([of_elements, with_gains], axis=1))  # (2, 2V, S)
        columns = np.concatenate([self._columns[tops], [[power], [power]]], axis=1)
        pairs = (columns[:, :, None] * columns[:, None]).reshape(2, 16, -1)
        products = (precision @ pairs.mT).reshape(2, -1, 4, 4)  # the weighted normal equations
        inverse = np.linalg.inv(products[..., :3, :3] + 1e-9 * np.eye(3))
        fitted = np.vecdot(inverse, products[..., 3:, :3])
        log_mass = np.log(precision).sum(axis=2) + np.linalg.slogdet(inverse).logabsdet - products[..., 3, 3]
        log_prior = error_prior(priors.model_error_deg, is_digital=False).log_prior
        log_mass = (log_mass + np.vecdot(fitted, products[..., 3, :3])) / 2 + np.tile(log_prior, 2)
        mass = np.exp(log_mass - log_mass.max()) + 1e-30

        levels, reach = np.maximum(fitted[0, :, 0], signal.item(0) / 2), field.subarray_beamwidth / 4
        own, steps = mass[0] / mass[0].sum(), np.clip(fitted[0, :, 1] / levels, -reach, reach)
        x = field.inside(points.item(tops[0]) + float(own @ steps))
        sigma = error_bar(own, steps - own @ steps, np.sqrt(np.abs(inverse[0, :, 1, 1])) / levels)
        sigma /= ((1 - x * x) ** 2 + sigma**2) ** 0.25 if field.is_line else 1  # finite at a line's ends
        sigma_deg, explained = min(math.degrees(sigma), field.fov_deg), match.item(tops[0]) ** 2 + 1e-12
        share = min(explained / max(power.var() * len(power) - of_noise[0].sum(), 1e-12), 1.0)
        rival = float(mass[1].sum() / mass.sum()) * is_far.any()
        return Estimate(
            field.degrees(x),
            sigma_deg,
            sigma_deg,
            mass=float(1 - rival),
            snr=float(own @ levels / noise),
            match=float(share),
            rival_deg=(field.degrees(points.item(tops[1])),) * bool(rival > 1e-3),
        )
