"""The fused track: a constant-velocity Kalman filter that starts over when the emitter manoeuvres."""

import math

from hardware.units import wrap_deg

COAST_SLOTS = 10  # slots that may look for the emitter in vain before the track lets go
_LOST_SIGMA_DEG = 20.0  # it lets go sooner if coasting makes it this unsure
_MAX_SILENCE_SLOTS = 10_000
_START_RATE_DEG = 0.3  # standard deviation of a new track's motion in one slot
# Acceleration variance over measurement variance. Being relative, it gives a memory of about
# twenty slots whether the angles are good to degrees or to microdegrees.
_AGILITY = 1e-4
_JUMP_SIGMAS = 4.0
_DRIFT_SIGMAS = 1.2  # the running mean of the innovations, whose own deviation is a third


class Track:
    """An angle and its rate, by slot number. `alive` is False until it is fed, and after it lets go."""

    def __init__(self) -> None:
        self.alive = False
        self.slots = 0
        self._index = self._misses = 0
        self._angle_deg = self._rate_deg = 0.0
        self._angle_var = self._cross_var = self._rate_var = self._push_var = self._model_var = 0.0
        self._drift = 0.0

    def angle_deg(self, index: int) -> float:
        """Where the emitter should be in slot `index`."""
        return wrap_deg(self._angle_deg + self._rate_deg * (index - self._index))

    def sigma_deg(self, index: int) -> float:
        """Its standard error, with the model error that no averaging removes."""
        return min(math.sqrt(self._predict(index - self._index)[0] + self._model_var), 180.0)

    def update(self, index: int, angle_deg: float, noise_var: float, model_var: float) -> None:
        """Take an unambiguous angle, with its variances in square degrees."""
        # Model error changes a little from slot to slot, as the weights and the scene do.
        variance = noise_var + 0.25 * model_var + 1e-24
        elapsed = index - self._index
        if not self.alive or not 0 <= elapsed <= _MAX_SILENCE_SLOTS:
            self._start(angle_deg, variance, _START_RATE_DEG, model_var)
        else:
            angle_var, cross_var, rate_var = self._predict(elapsed)
            innovation = wrap_deg(angle_deg - self.angle_deg(index))
            surprise = innovation / math.sqrt(angle_var + variance)
            self._drift += 0.2 * (surprise - self._drift)
            if abs(surprise) > _JUMP_SIGMAS or abs(self._drift) > _DRIFT_SIGMAS:
                # Starting over costs a few slots of averaging; following slowly would cost lag.
                rate_deg = abs(self._rate_deg) + abs(innovation) / max(elapsed, 1)
                self._start(angle_deg, variance, max(rate_deg, _START_RATE_DEG), model_var)
            else:
                angle_gain, rate_gain = angle_var / (angle_var + variance), cross_var / (angle_var + variance)
                self._angle_deg = self.angle_deg(index) + angle_gain * innovation
                self._rate_deg += rate_gain * innovation
                self._angle_var, self._cross_var = angle_gain * variance, rate_gain * variance
                self._rate_var = max(rate_var - rate_gain * cross_var, rate_gain**2 * variance)
                self._model_var += 0.3 * (model_var - self._model_var)
        self._push_var = _AGILITY * variance
        self._index, self._misses = index, 0
        self.slots += 1

    def miss(self) -> None:
        """Note a slot that should have heard the emitter and gave no angle for it."""
        self._misses += 1
        # One angle alone may be a false alarm, and is not worth coasting on.
        coasts = self.slots > 1 and self._misses <= COAST_SLOTS
        if not coasts or self._predict(self._misses)[0] > _LOST_SIGMA_DEG**2:
            self.release()

    def turn(self, by_deg: float) -> None:
        """The array has turned clockwise, and the emitter has kept its true bearing."""
        self._angle_deg -= by_deg

    def release(self) -> None:
        """Let go."""
        self.alive, self.slots = False, 0

    def _start(self, angle_deg: float, variance: float, rate_deg: float, model_var: float) -> None:
        self.alive = True
        self._angle_deg, self._rate_deg, self._drift = angle_deg, 0.0, 0.0
        self._angle_var, self._cross_var, self._rate_var = variance, 0.0, rate_deg**2
        self._model_var = model_var

    def _predict(self, slots: int) -> tuple[float, float, float]:
        push = self._push_var * abs(slots)
        return (
            max(self._angle_var + slots * (2 * self._cross_var + slots * (self._rate_var + push / 3)), 0.0),
            self._cross_var + slots * (self._rate_var + push / 2),
            self._rate_var + push,
        )
