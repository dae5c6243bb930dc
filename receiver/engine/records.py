"""From a slot's estimates to its record."""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Real
from hardware.frontend import Slot, Station
from hardware.units import SPEED_OF_LIGHT_M_S, utc_text, wrap_deg
from receiver.band.signal import Signal
from receiver.engine.detail import decibels
from receiver.engine.methods.base import Context, Estimate
from receiver.estimation import Setup
from receiver.results import Record, Source
from receiver.tracking.roster import Roster
from receiver.tracking.track import Track

_MIN_GATE_DEG, _MAX_GATE_DEG = 2.0, 10.0
_NOWHERE = Station()


@dataclass(slots=True)
class Heard:
    """One emitter of a slot."""

    estimate: Estimate
    signal: Signal

    @property
    def snr_db(self) -> float:
        """At one element, against the noise of the whole slot."""
        return self.estimate.snr_db + 10 * math.log10(self.signal.noise_share)

    def is_part_of(self, other: "Heard") -> bool:
        """Whether this is only the part of a stronger emitter that reaches into another signal's bins."""
        return (
            other.signal is not self.signal
            and other.snr_db > self.snr_db
            and other.signal.distance(self.signal.offset) < 0.75 * self.signal.bandwidth
            and abs(wrap_deg(self.estimate.angle_deg - other.estimate.angle_deg))
            < 1 + 3 * math.hypot(self.estimate.sigma_deg, other.estimate.sigma_deg)
        )


class RecordMaker:
    """Gives emitters their ids and tracks, and puts angles and frequencies in the user's terms."""

    def __init__(self, setup: Setup, context: Context) -> None:
        self._setup, self._grid, self._sectors = setup, context.grid, context.sectors
        half_beam_deg = math.degrees(context.grid.array_beamwidth) / 2
        self._roster = Roster(min(max(half_beam_deg, _MIN_GATE_DEG), _MAX_GATE_DEG))
        self._listed: tuple[Real, tuple[float, ...]] = (np.empty(0), ())

    def make(
        self, slot: Slot, dropped: int, track: Track, estimate: Estimate | str, heard: list[Heard]
    ) -> Record:
        """`estimate` is the first of `heard` if there are any, or the reason why the slot is invalid."""
        sectors, station = self._sectors, slot.station or _NOWHERE
        if sectors.angle_deg is not self._listed[0]:
            self._listed = (sectors.angle_deg, tuple(sectors.angle_deg.tolist()))
        sources = tuple([self._source(slot, each) for each in heard])
        first, valid = sources[0] if sources else None, not isinstance(estimate, str)
        track_deg, track_sigma_deg = self._tracked(track, slot.index)
        return Record(
            slot=slot.index,
            time_s=slot.time_s,
            method=self._setup.estimation.method,
            status="invalid" if isinstance(estimate, str) else estimate.status,
            reason=estimate if isinstance(estimate, str) else estimate.reason,
            angle_deg=first.angle_deg if first else None,
            sigma_deg=first.sigma_deg if first else None,
            slots_used=1 if isinstance(estimate, str) else estimate.slots_used,
            track_deg=track_deg,
            track_sigma_deg=track_sigma_deg,
            snr_db=first.snr_db if first else None,
            sector_deg=self._listed[1] if valid else (),
            sector_power_db=decibels(sectors.power) if valid else (),
            sources=sources,
            match=heard[0].estimate.match if heard and heard[0].signal.covariance.snapshots > 1 else None,
            rival_deg=heard[0].estimate.rival_deg if heard else (),
            clipped=slot.clipped,
            dropped=dropped,
            truth_deg=self._truth_deg(slot, first),
            frequency_hz=self._frequency_hz(heard[0].signal) if heard else None,
            time_utc=None if slot.unix_time_s is None else utc_text(slot.unix_time_s),
            bearing_deg=first.bearing_deg if first else None,
            latitude_deg=station.latitude_deg,
            longitude_deg=station.longitude_deg,
            heading_deg=station.heading_deg,
            elevation_deg=first.elevation_deg if first else None,
            elevation_sigma_deg=first.elevation_sigma_deg if first else None,
            range_m=first.range_m if first else None,
            bearing_sigma_deg=first.bearing_sigma_deg if first else None,
        )

    def turn(self, by_deg: float) -> None:
        """The array has turned clockwise, so every emitter's angle is that much less."""
        self._roster.turn(by_deg)

    def _source(self, slot: Slot, heard: Heard) -> Source:
        estimate, signal, rate_hz = heard.estimate, heard.signal, self._setup.info.sample_rate_hz
        entry = self._roster.enter(
            slot.index,
            signal,
            estimate.angle_deg,
            estimate.sigma_deg,
            ok=estimate.status == "ok",
            model_share=estimate.model_share,
        )
        station = slot.station or _NOWHERE
        heading_deg, turn_sigma_deg = station.heading_deg, station.heading_sigma_deg or 0.0
        frequency_hz = self._frequency_hz(signal) if estimate.range_wavelengths else None
        return Source(
            estimate.angle_deg,
            estimate.sigma_deg,
            # One snapshot cannot tell noise from a misfit.
            heard.snr_db if signal.covariance.snapshots > 1 else None,
            entry.id,
            estimate.status,
            rate_hz and signal.offset * rate_hz,
            rate_hz and signal.bandwidth * rate_hz,
            *self._tracked(entry.track, slot.index),
            bearing_deg=None if heading_deg is None else (heading_deg + estimate.angle_deg) % 360 % 360,
            elevation_deg=estimate.elevation_deg,
            elevation_sigma_deg=estimate.elevation_sigma_deg,
            range_m=frequency_hz and (estimate.range_wavelengths or 0) * SPEED_OF_LIGHT_M_S / frequency_hz,
            bearing_sigma_deg=None if heading_deg is None else math.hypot(estimate.sigma_deg, turn_sigma_deg),
        )

    def _tracked(self, track: Track, index: int) -> tuple[float | None, float | None]:
        if not track.alive:
            return None, None
        angle_deg, grid = track.angle_deg(index), self._grid
        return angle_deg if grid.wraps else min(max(angle_deg, -grid.fov_deg), grid.fov_deg), track.sigma_deg(
            index
        )

    def _frequency_hz(self, signal: Signal) -> float | None:
        info = self._setup.info
        if info.sample_rate_hz is None:
            return info.frequency_hz and info.frequency_hz + (self._setup.estimation.offset_hz or 0.0)
        return info.frequency_hz and info.frequency_hz + signal.offset * info.sample_rate_hz

    @staticmethod
    def _truth_deg(slot: Slot, first: Source | None) -> float | None:
        """Of several simulated emitters, the reported one: the nearest in frequency, then in angle."""
        if first is None or len(slot.truths) < 2:
            return slot.truth_deg
        offset_hz, reach_hz = first.offset_hz or 0.0, first.bandwidth_hz or 0.0
        return min(
            slot.truths,
            key=lambda each: (
                max(abs(each.offset_hz - offset_hz) - reach_hz, 0),
                abs(wrap_deg(each.angle_deg - first.angle_deg)),
            ),
        ).angle_deg
