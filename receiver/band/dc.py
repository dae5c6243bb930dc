"""What lies at exactly 0 Hz: the receiver's DC offset, or a carrier."""

import math
from dataclasses import replace

import numpy as np

from hardware.array import Complex
from receiver.band.signal import Found, Signal
from receiver.estimators.samples.covariance import Covariance
from receiver.estimators.samples.detection import SHARE, blind_ratio

_SPUR_SHARE = 1e-3  # beside a tone at 0 Hz in a file, what has less than this share of its power is its spurs
_CARRIER_SNR = 100.0  # what is weaker at 0 Hz is never taken for an emitter beside others
_SAME_RESPONSE = 0.98


class ZeroHertz:
    """It is a signal's carrier if it has its response. Otherwise it is a signal only if strong, or alone."""

    def __init__(self, *, false_alarm: float, realtime: bool) -> None:
        self._false_alarm = SHARE * false_alarm
        self._least_share = 1e-12 if realtime else _SPUR_SHARE
        self._heard_other = False

    def added(self, found: Found, mean: Complex, noise: float, length: int) -> Found:
        """The signals of a slot of this `length`, with its `mean` (K,), over the `noise` of one channel."""
        power, own = float(np.vdot(mean, mean).real), Covariance.of(mean[:, None])
        strong = [each for each in found.signals if each.covariance.total > self._least_share * power]
        heard = [e for e in strong if e.detected or blind_ratio(e.covariance, self._false_alarm) > 1]
        for each in heard:
            along = each.covariance.powers(mean.conj()[None]).item() / power
            is_alike = along > _SAME_RESPONSE * each.covariance.largest_eigenvalue()
            if is_alike and each.distance(0.0) < 4 / length:
                offset = each.offset * along / (along + power)
                whole = replace(each, covariance=each.covariance.plus(own), offset=offset)
                others = [e for e in heard if e is not each and e.covariance.total > _SPUR_SHARE * power]
                return Found([whole, *others], whole.covariance)
        self._heard_other |= bool(heard)
        if strong and self._heard_other and not heard:
            return found
        live = Covariance.of(np.diag(math.sqrt(noise * len(mean)) * (mean != 0)).astype(complex))
        carrier = Signal(replace(own.plus(live), snapshots=length), bandwidth=1 / length, is_dc=True)
        if not heard:
            return Found([carrier], carrier.covariance)
        share = power / (power + sum(each.covariance.total for each in found.signals))
        is_strong = power > _CARRIER_SNR * live.total
        return Found(heard + [carrier] * is_strong, heard[0].covariance, dc_share=share)
