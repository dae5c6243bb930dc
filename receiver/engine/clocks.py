"""Recognising receivers that do not share a clock: phases that turn steadily between channels."""

import math

import numpy as np
from scipy import fft

from hardware.array import Array, Complex, Real, Samples
from receiver.band.signal import MIN_SPLIT_SNAPSHOTS, Signal
from receiver.estimators.samples.covariance import Covariance

_MIN_SLOTS, _MAX_SLOTS = 4, 64
_TURNED_RAD = math.radians(10)  # rms over the channels, of what no moving source explains
_UNSTEADY = 0.25  # of that turn, by which its rate or the amplitudes may wander; an echo moves both as much
_OF_MEDIAN = 4.0  # a ramp lies a quarter of its length from its middle, and half of it from its start
_MAX_CHANNELS, _MAX_SNAPSHOTS = 16, 16384
_BEAT_SIGNIFICANCE, _BEAT_RATIO = 40.0, 10.0


class PhaseDrift:
    """Follows the phases of one signal's response over the slots of a digital array."""

    def __init__(self, array: Array) -> None:
        points = array.points[:, 0]
        # A far source that moves changes the phases by a linear function of position, and by only so much.
        basis = np.column_stack([np.ones(len(points)), points])
        self._unexplained: Real = np.eye(len(points)) - basis @ np.linalg.pinv(basis, 1e-6)
        self._most_rad = 4 * np.pi * float(np.linalg.norm(np.ptp(points, axis=0))) + np.pi
        self._logs: list[Complex] = []
        self._slots: list[int] = []
        self._last: tuple[Signal, Complex] | None = None
        self._reference, self.is_seen = 0, False

    def add(self, index: int, signal: Signal, samples: Samples) -> None:
        """Take in the strongest signal. Drift cuts a wide one up, so it is taken from the slot's start."""
        covariance, last, length = signal.covariance, self._last, samples.shape[1]
        if length >= MIN_SPLIT_SNAPSHOTS and signal.bandwidth > 0.5:
            covariance = Covariance.of((samples[:, : length // 4].T * (covariance.power > 0)).T, centred=True)
        if not (last and signal.overlap(last[0]) and covariance.power.item(self._reference)):
            last, self._reference, self._logs, self._slots = None, int(covariance.power.argmax()), [], []
        factor = covariance.factor.astype(np.complex128)
        response = factor @ factor[self._reference].conj() * (covariance.scale / covariance.total) + 1e-30
        step = np.log(response / last[1]) * (covariance.power > 0) if last else 0 * response
        self._logs = [*self._logs[-_MAX_SLOTS:], self._logs[-1] + step if last else step]
        self._slots, self._last = [*self._slots[-_MAX_SLOTS:], index], (signal, response)
        if len(self._logs) >= _MIN_SLOTS:
            self.is_seen = self._is_steady_turn()

    def _is_steady_turn(self) -> bool:
        whole = self._logs[-1] - self._logs[0]
        beyond_range = np.ptp(whole.imag) > self._most_rad
        turned = whole.imag - whole.imag.mean() if beyond_range else self._unexplained @ whole.imag
        if not (size := math.sqrt(turned @ turned / len(turned))) > _TURNED_RAD:
            return False
        logs = np.array(self._logs) - self._logs[0]
        logs -= logs.mean(axis=1, keepdims=True)
        elapsed = np.subtract(self._slots, self._slots[0])
        wander = logs - 1j * np.outer(elapsed / max(elapsed[-1], 1), logs[-1].imag)
        # Medians, since a slot may be measured from only a part of its time.
        parts = np.array([wander.real, wander.imag])
        spread = np.square(parts - np.median(parts, axis=1, keepdims=True)).mean(axis=2)
        amplitudes, phases = np.sqrt(np.median(spread, axis=1) * _OF_MEDIAN).tolist()
        # A source that jumps may turn a phase by more than half a cycle, which is then unwrapped wrongly.
        jumps = not self.is_seen and np.abs(np.diff(wander.imag, axis=0)).max() > math.pi / 2
        return bool(amplitudes < _UNSTEADY * min(size, 2.5) and phases < _UNSTEADY * size and not jumps)


def has_beat(samples: Samples) -> bool:
    """Whether a channel of `samples` (K, L) holds the strongest one's signal at another frequency.

    Their product is then one tone. Two signals in the band give a tone too, but on both sides of 0 Hz.
    """
    part = np.nan_to_num(samples[:_MAX_CHANNELS, :_MAX_SNAPSHOTS].astype(np.complex128), posinf=0, neginf=0)
    part -= part.mean(axis=1, keepdims=True)
    strongest, length = int(np.vecdot(part, part).real.argmax()), part.shape[1]
    products = np.square(np.abs(fft.fft(part * (part[strongest].conj() * np.hanning(length)))))
    for spectrum in np.delete(products, strongest, axis=0):
        top = int(spectrum.argmax())
        others = max(spectrum.take([-top - 1, -top, 1 - top], mode="wrap").max(), spectrum.item(0))
        beside = np.median(spectrum.take(top + np.arange(-16, 17), mode="wrap"))
        least = max(_BEAT_RATIO * others, _BEAT_SIGNIFICANCE * max(beside, np.median(spectrum)))
        if 2 < top < length - 2 and spectrum[top] > least:
            return True
    return False
