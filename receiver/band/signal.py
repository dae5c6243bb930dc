"""The signals of a slot."""

from dataclasses import dataclass

from hardware.array import Complex
from receiver.estimators.samples.covariance import Covariance

# A shorter slot has too few bins to measure a floor. It is one signal unless a part of the band is asked for.
MIN_SPLIT_SNAPSHOTS, MIN_ASKED_SNAPSHOTS = 256, 64
_WANDER = 0.001  # how far a carrier may move from slot to slot


@dataclass(slots=True, eq=False)
class Signal:
    """The covariance of a signal's own snapshots, and where it lies. Frequencies are in cycles a sample."""

    covariance: Covariance
    offset: float = 0.0
    bandwidth: float = 1.0
    noise_share: float = 1.0  # the share of the slot's noise that those snapshots hold
    detected: bool = False  # False: the estimator's own test decides
    noise: float = 0.0  # of one channel in those snapshots, where the band shows it
    slots: int = 1  # how many slots the snapshots come from
    is_dc: bool = False  # exactly at 0 Hz, as a receiver's DC offset is
    neighbours: tuple[Complex, ...] = ()  # the responses (K,) of other signals that may reach into this one
    dispersion: float = 0.0  # the share of its power that its change of wavelength turns off its response

    def distance(self, offset: float) -> float:
        """How far an offset is outside this signal's band; negative inside it."""
        return abs(self.offset - offset) - self.bandwidth / 2

    def overlap(self, offset: float, bandwidth: float) -> float:
        """How alike another band is, from 0 (they are apart) to 1."""
        reach, apart = (self.bandwidth + bandwidth) / 2 + _WANDER, abs(self.offset - offset)
        return max(reach - apart, 0.0) / (reach + apart + abs(self.bandwidth - bandwidth))

    def touches(self, other: "Signal") -> bool:
        return self.distance(other.offset) < other.bandwidth / 2 + _WANDER


@dataclass(slots=True)
class Found:
    """A slot's `signals`, the strongest first, and a `covariance` that shows whether it is usable at all."""

    signals: list[Signal]
    covariance: Covariance
    dc_share: float = 0.0  # of the power, that was left out as a DC offset
    unheard_offset: float | None = None  # of a carrier that only a longer slot could measure
    elsewhere: tuple[Signal, ...] = ()  # where `--offset` found nothing
