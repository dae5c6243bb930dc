"""The fused track: a constant-velocity Kalman filter that starts over when the emitter manoeuvres.

The state is (angle, rate) under white acceleration, as in Bar-Shalom, Li and Kirubarajan, "Estimation with
Applications to Tracking and Navigation". The constants are design choices, held by tests/receiver/tracking.
"""

import math

from hardware.units import wrap_deg

COAST_SLOTS = 10  # slots that may look for the emitter in vain before the track lets go
_START_RATE_DEG = 0.3  # standard deviation of a new track's motion in one slot
# Acceleration variance over measurement variance. Being relative, it gives a memory of about
# twenty slots whether the angles are good to degrees or to microdegrees.
_PROCESS_NOISE_RATIO = 1e-4
_RATE_SLOTS = 6  # since its last start: a rate from fewer may be only one jump
_JUMP_SIGMAS = 4.0  # noise alone gives such an innovation once in 16000 slots
# A turn shows in the running mean of the normalised innovations. With this weight on the newest, noise alone
# gives that mean a deviation of 1/3.
_DRIFT_WEIGHT, _DRIFT_SIGMAS = 0.2, 1.2
_VARYING_MODEL_SHARE = 0.25  # of the model error's variance, that changes with the weights and the scene


class Track:
    """An angle and its rate, by slot number. `alive` is False until it is fed, and after it lets go."""

    def __init__(self) -> None:
        self.alive = False
        self.slots = self.index = self._misses = self._steady = 0
        self._angle_deg = self._rate_deg = 0.0
        self._angle_var = self._cross_var = self._rate_var = self._process_noise = self._model_var = 0.0
        self._drift = 0.0

    def angle_deg(self, index: int) -> float:
        """Where the emitter should be in slot `index`."""
        return wrap_deg(self._angle_deg + self._rate_deg * (index - self.index))

    def sigma_deg(self, index: int) -> float:
        """Its standard error, with the model error that no averaging removes."""
        return min(math.sqrt(self._predict(index - self.index)[0] + self._model_var), 180.0)

    @property
    def rate_deg(self) -> float:
        """How far the emitter moves in a slot, or zero where that cannot be told from standing still."""
        moves = self.alive and self._steady >= _RATE_SLOTS and self._rate_deg**2 > 9 * self._rate_var
        return self._rate_deg if moves else 0.0

    def update(self, index: int, angle_deg: float, noise_var: float, model_var: float) -> None:
        """Take an unambiguous angle, with its variances in square degrees."""
        variance, elapsed = noise_var + _VARYING_MODEL_SHARE * model_var + 1e-24, index - self.index
        if not self.alive or elapsed < 0:
            self._start(angle_deg, variance, _START_RATE_DEG)
        else:
            angle_var, cross_var, rate_var = self._predict(elapsed)
            innovation = wrap_deg(angle_deg - self.angle_deg(index))
            normalised = innovation / math.sqrt(angle_var + variance)
            self._drift += _DRIFT_WEIGHT * (normalised - self._drift)
            if abs(normalised) > _JUMP_SIGMAS or abs(self._drift) > _DRIFT_SIGMAS:
                # Starting over costs a few slots of averaging; following slowly would cost lag.
                rate_deg = abs(self._rate_deg) + abs(innovation) / max(elapsed, 1)
                self._start(angle_deg, variance, max(rate_deg, _START_RATE_DEG))
            else:
                angle_gain, rate_gain = angle_var / (angle_var + variance), cross_var / (angle_var + variance)
                self._angle_deg = self.angle_deg(index) + angle_gain * innovation
                self._rate_deg += rate_gain * innovation
                self._angle_var, self._cross_var = angle_gain * variance, rate_gain * variance
                self._rate_var = max(rate_var - rate_gain * cross_var, rate_gain**2 * variance)
        self.index, self._misses, self._process_noise = index, 0, _PROCESS_NOISE_RATIO * variance
        self.slots, self._steady = self.slots + 1, self._steady + 1
        self._model_var += (model_var - self._model_var) / min(self._steady, _RATE_SLOTS)

    def miss(self) -> None:
        """Note a slot that should have heard the emitter and gave no angle for it."""
        self._misses += 1
        # One angle alone may be a false alarm, and is not worth coasting on.
        if self.slots < 2 or self._misses > COAST_SLOTS:
            self.alive, self.slots = False, 0

    def turn(self, by_deg: float) -> None:
        """The array has turned clockwise, and the emitter has kept its true bearing."""
        self._angle_deg -= by_deg

    def _start(self, angle_deg: float, variance: float, rate_deg: float) -> None:
        self.alive, self._steady = True, 0
        self._angle_deg, self._rate_deg, self._drift = angle_deg, 0.0, 0.0
        self._angle_var, self._cross_var, self._rate_var = variance, 0.0, rate_deg**2

    def _predict(self, slots: int) -> tuple[float, float, float]:
        """F·P·Fᵀ + Q over n slots, with F = [[1, n], [0, 1]] and Q = q·[[n³/3, n²/2], [n²/2, n]].

        It returns the entries for the angle, for angle and rate, and for the rate.
        """
        added = self._process_noise * abs(slots)
        return (
            max(self._angle_var + slots * (2 * self._cross_var + slots * (self._rate_var + added / 3)), 0.0),
            self._cross_var + slots * (self._rate_var + added / 2),
            self._rate_var + added,
        )
