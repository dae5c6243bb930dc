"""What the engine says about a slot."""

from typing import Literal

import msgspec

from hardware.frontend import Truth
from receiver.advice import Advice

Status = Literal["ok", "ambiguous", "no-signal", "invalid"]


class Source(msgspec.Struct, frozen=True):
    """One emitter in one slot."""

    angle_deg: float
    sigma_deg: float
    snr_db: float | None
    id: int | None = None
    status: Status | None = None
    offset_hz: float | None = None
    bandwidth_hz: float | None = None
    track_deg: float | None = None
    track_sigma_deg: float | None = None
    bearing_deg: float | None = None
    elevation_deg: float | None = None
    elevation_sigma_deg: float | None = None
    range_m: float | None = None
    bearing_sigma_deg: float | None = None


class Record(msgspec.Struct, frozen=True, kw_only=True):
    """One line of JSON Lines. docs/output.md explains each key."""

    slot: int
    time_s: float | None
    method: str
    status: Status
    reason: str | None = None
    angle_deg: float | None = None
    sigma_deg: float | None = None
    slots_used: int = 1
    track_deg: float | None = None
    track_sigma_deg: float | None = None
    snr_db: float | None = None
    sector_deg: tuple[float, ...] = ()
    sector_power_db: tuple[float, ...] = ()
    sources: tuple[Source, ...] = ()
    match: float | None = None
    rival_deg: tuple[float, ...] = ()
    clipped: tuple[int, ...] = ()
    dropped: int = 0
    truth_deg: float | None = None
    frequency_hz: float | None = None
    time_utc: str | None = None
    bearing_deg: float | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    heading_deg: float | None = None
    elevation_deg: float | None = None
    elevation_sigma_deg: float | None = None
    range_m: float | None = None
    bearing_sigma_deg: float | None = None


class Detail(msgspec.Struct, frozen=True, kw_only=True):
    """What only a display needs. It costs more than the estimate, so it is made on request."""

    likelihood_deg: tuple[float, ...]  # rising, across the field of view; empty for an invalid slot
    likelihood: tuple[float, ...]  # the share of the slot's power that a wave from there explains, 0 to 1
    rf_offset_hz: tuple[float, ...]  # rising, the whole band; cycles a sample where the rate is unknown
    rf_power_db: tuple[float, ...]  # dBFS in each bin, averaged over channels
    channel_level_db: tuple[float, ...]  # dBFS
    truths: tuple[Truth, ...] = ()  # of a simulated scene
    searching: bool = False  # the slot listened in all directions, between slots that point at the emitter


class Aim(msgspec.Struct, frozen=True):
    """What the estimator asks of a closed-loop plan for the next slots.

    The `designed` plan points at `angle_deg` in `aimed_share` of them and sweeps in `sweep_share`. The rest
    have designed weights. The `track` plan points at `angle_deg` while `tracking`, and else sweeps.
    """

    angle_deg: float = 0.0
    aimed_share: float = 0.0
    sweep_share: float = 0.0
    tracking: bool = False
    varied: bool = False  # the best design has been tried, so others will tell more


class Outcome(msgspec.Struct, frozen=True):
    """A slot's record, the aim for the next slot, and any warnings not given before."""

    record: Record
    aim: Aim | None = None
    advice: tuple[Advice, ...] = ()
    detail: Detail | None = None
    reason: Advice | None = None  # the record's reason, with its settings apart

    @property
    def warnings(self) -> tuple[str, ...]:
        """The advice in the command line's words."""
        return tuple(map(str, self.advice))
