"""Recognising receivers that do not share a clock: phases that turn steadily between channels."""

import math
from collections import deque

import numpy as np
from scipy import fft

from hardware.array import Array, Complex, Samples
from receiver.estimators.samples.covariance import without_mean

_BLOCKS, _MIN_STEPS, _MAX_STEPS, _MAX_SNAPSHOTS = 8, 7, 512, 16384
_SHARED = 6.0  # noise is this many times as coherent as its mean once in 400 blocks
_JUMP_RATIO = 5.0  # a step this much further off than most is a jump to another signal
_LEAST_RAD = math.radians(10)  # rms over the channels, of what no moving source explains
_UNSTEADY = 0.25  # of that turn, by which its rate or the amplitudes may wander; an echo moves both as much
_BEAT_SIGNIFICANCE = 40.0  # over the median of noise, which passes it once in 1e12 bins
_PADDING, _OWN_SHARE = 4, 0.05  # of the FFT; what the reference's own power may have at a beat frequency


class PhaseDrift:
    """Measures how far the phases of a digital array have turned steadily from slot to slot."""

    def __init__(self, array: Array) -> None:
        points = array.points[:, 0]
        # A far source that moves changes the phases by a linear function of position, and by only so much.
        self._basis = np.column_stack([np.ones(len(points)), points])
        self._most_rad = 4 * np.pi * float(np.linalg.norm(np.ptp(points, axis=0))) + np.pi
        self._steps: deque[Complex] = deque(maxlen=_MAX_STEPS)  # of ln h, from one block to the next
        self.is_turning = False  # steadily or not
        self._before, self._last = (-2, 0), np.zeros(len(points), complex)

    @np.errstate(all="ignore")
    def turned_rad(self, index: int, samples: Samples) -> float:
        """The greatest turn between two channels, with these `samples` (K, L). It is zero unless steady."""
        part = without_mean(samples[:, :_MAX_SNAPSHOTS].astype(np.complex128))
        count = min(max(part.shape[1] // 64, 1), _BLOCKS)
        blocks = part[:, : part.shape[1] // count * count].reshape(len(part), count, -1)
        power = np.vecdot(blocks, blocks).real.T
        # The reference is the first strong channel. With several signals, changing it would change h.
        first = int(np.argmax(power.sum(axis=0) > power.sum(axis=0).max() / 4))
        responses = np.vecdot(blocks[first], blocks).T
        responses[np.square(np.abs(responses)) * blocks.shape[2] < _SHARED * power * power[:, [first]]] = 0
        responses[:, first] = np.sort(np.abs(responses))[:, -2]  # its own power includes its noise
        follows = (index - 1, first) == self._before
        steps = np.log(responses / np.vstack([self._last * follows, responses[:-1]]))
        steps, self._before, self._last = steps - steps[:, [first]], (index, first), responses[-1]
        self._steps.extend(steps[np.isfinite(steps).sum(axis=1) > max(len(part) / 2, 1)])
        return self._steady_turn(np.reshape(self._steps, (-1, len(part))))

    def _steady_turn(self, steps: Complex) -> float:
        live = 2 * np.isfinite(steps).sum(axis=0) > len(steps)
        steps, basis = steps[np.isfinite(steps[:, live]).all(axis=1)][:, live], self._basis[live]
        if len(steps) < _MIN_STEPS:
            return 0.0
        steps -= steps.mean(axis=1, keepdims=True)
        off = (steps.imag - np.median(steps.imag, axis=0)).std(axis=1)
        steps = steps[off <= _JUMP_RATIO * (scatter := np.median(off))]
        whole, levels = steps.imag.sum(axis=0), np.cumsum(steps.real, axis=0)
        self.is_turning = bool(np.ptp(whole) > _LEAST_RAD + 2 * _JUMP_RATIO * scatter)
        of_motion = basis @ np.linalg.lstsq(basis, whole, 1e-6)[0] * (np.ptp(whole) < self._most_rad)
        if (size := (whole - of_motion).std()) < _LEAST_RAD:
            return 0.0
        parts = [each.sum(axis=0) for each in np.array_split(steps.imag - whole / len(steps), _MIN_STEPS)]
        error = np.std(parts) * math.sqrt(_MIN_STEPS)  # of the whole turn, if the steps were random
        # An echo changes the amplitudes as much as the phases. A ramp lies a quarter of it from its median.
        amplitudes = 2 * np.median(np.abs(levels - np.median(levels, axis=0)), axis=0).max() / min(size, 1)
        return float(np.ptp(whole) * (max(scatter, amplitudes, error / size) < _UNSTEADY))


def beat_cycles(samples: Samples) -> float:
    """By how many cycles the channels of finite `samples` (K, L) turn against each other, or zero.

    Each channel times the strongest one's conjugate then has the spectrum of that one's power, but shifted.
    Several signals give lines too, but also at 0 Hz and at other multiples of their distance.
    """
    part, beats = without_mean(samples[:, :_MAX_SNAPSHOTS].astype(np.complex128)), []
    strongest, length = np.vecdot(part, part).real.argmax(), fft.next_fast_len(_PADDING * part.shape[1])
    spectra = np.square(np.abs(fft.fft(part * (part[strongest].conj() * np.hanning(part.shape[1])), length)))
    for spectrum in spectra:
        top = (int(spectrum.argmax()) + length // 2) % length - length // 2
        near = spectrum.take(top + _PADDING * np.arange(-32, 33), mode="wrap")
        if spectrum[top] > _BEAT_SIGNIFICANCE * (noise := max(np.median(near), np.median(spectrum))):
            aside = top * np.array([-2, -1, 1])
            own = spectra[strongest].take(aside, mode="wrap") / (spectra[strongest, 0] + 1e-300)
            allowed = (2 * own + 0.02) * spectrum[top] + 10 * noise
            if (spectrum.take(top + aside, mode="wrap") > allowed).any():
                return 0.0
            # A few bursts, or a turn of a cycle or less, give a line too wide to tell from one at 0 Hz.
            beats.append(top * part.shape[1] / length * bool(own.max() < _OWN_SHARE))
    return max(beats, default=0.0) - min(beats, default=0.0)
