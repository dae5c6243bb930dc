"""One signal of a slot."""

from dataclasses import dataclass

from receiver.estimators.covariance import Covariance

# A shorter slot has too few bins to measure a floor, and is one signal unless a part of the band was asked
# for.
MIN_SPLIT_SNAPSHOTS, MIN_ASKED_SNAPSHOTS = 256, 64
_WIDE = 0.5  # a signal this wide is not the same as a narrow one within it
_WANDER = 0.001  # how far a carrier may move from slot to slot


@dataclass(slots=True)
class Signal:
    """The covariance of a signal's own snapshots, and where it lies. Frequencies are in cycles a sample."""

    covariance: Covariance
    offset: float = 0.0
    bandwidth: float = 1.0
    offset_error: float = 0.0
    power: float = 0.0  # beyond the noise, averaged over the slot; only compared with other signals
    noise_share: float = 1.0  # the share of the slot's noise that those snapshots hold
    detected: bool = False  # False: the estimator's own test decides
    silent: bool = False  # True: nothing is there, whatever the covariance holds
    slots: int = 1  # how many slots the snapshots come from
    is_dc: bool = False  # exactly at 0 Hz, as a receiver's DC offset is

    def distance(self, offset: float) -> float:
        """How far an offset is outside this signal's band; negative inside it."""
        return abs(self.offset - offset) - self.bandwidth / 2

    def overlap(self, offset: float, bandwidth: float) -> float:
        """How alike another band is, from 0 (it is another signal's) to 1."""
        if (self.bandwidth > _WIDE) != (bandwidth > _WIDE) and min(self.bandwidth, bandwidth) < _WIDE / 4:
            return 0.0
        reach = (self.bandwidth + bandwidth) / 2 + _WANDER
        apart = abs(self.offset - offset)
        return max(reach - apart, 0.0) / (reach + apart + abs(self.bandwidth - bandwidth))
