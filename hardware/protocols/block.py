"""What every stream protocol is decoded to."""

from dataclasses import dataclass

from hardware.array import Samples


@dataclass(frozen=True, slots=True)
class StreamTuning:
    """What the sender's radio is set to, as far as is known."""

    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    lo_offset_hz: float = 0.0


@dataclass(frozen=True, slots=True)
class Block:
    """Samples (channels, n) with no gap among them.

    `gap` snapshots were lost just before it. None means a break of unknown length, as when the sender
    has started again.
    """

    samples: Samples
    tuning: StreamTuning
    gap: int | None = 0
    clipped: tuple[int, ...] = ()
    stands_alone: bool = False  # the sender may lose blocks without saying so, so no slot may span two
    tick: int | None = None  # snapshots since the radio started, lost ones included; None where unknown
