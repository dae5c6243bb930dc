"""From a slot's judged emitters to its record."""

import itertools
import math

from hardware.frontend import Slot, Station
from hardware.units import SPEED_OF_LIGHT_M_S, utc_text, wrap_deg
from receiver.band.signal import Signal
from receiver.engine.detail import decibels
from receiver.engine.judge import Verdict
from receiver.engine.sectors import Sectors
from receiver.estimation import Setup
from receiver.estimators.arrays.field import FieldOfView
from receiver.results import Record, Source
from receiver.tracking.track import Track
from receiver.tracking.tracker import Detection

_NOWHERE = Station()
# A record repeats the keys of its first source, but has these even in a slot without any.
_OWN = {"status", "track_deg", "track_sigma_deg"}
_OF_FIRST = ({*Source.__struct_fields__} & {*Record.__struct_fields__}) - _OWN


class RecordMaker:
    """Gives emitters their ids, and puts angles and frequencies in the user's terms."""

    def __init__(self, setup: Setup, field: FieldOfView, sectors: Sectors) -> None:
        self._setup, self._field, self._sectors = setup, field, sectors
        self._ids = itertools.count(1)

    def make(
        self, slot: Slot, dropped: int, verdict: Verdict, heard: list[Detection], track: Track
    ) -> Record:
        """`verdict` is that of the first of `heard` if there are any. `track` is the followed emitter's."""
        sectors, station, (status, reason) = self._sectors, slot.station or _NOWHERE, verdict
        sources = tuple([self._source(slot, each) for each in heard])
        first, valid = sources[0] if sources else None, status != "invalid"
        estimate, signal = (heard[0].estimate, heard[0].signal) if heard else (None, None)
        track_deg, track_sigma_deg = self._tracked(track, slot.index)
        return Record(
            slot=slot.index,
            time_s=slot.time_s,
            method=self._setup.estimation.method,
            status=status,
            reason=str(reason) if reason else None,
            slots_used=estimate.slots if estimate else 1,
            track_deg=track_deg,
            track_sigma_deg=track_sigma_deg,
            sector_deg=tuple(sectors.angle_deg.tolist()) if valid else (),
            sector_power_db=decibels(sectors.power) if valid else (),
            sources=sources,
            match=estimate.match if estimate and signal and signal.covariance.snapshots > 1 else None,
            rival_deg=estimate.rival_deg if estimate else (),
            clipped=slot.clipped,
            dropped=dropped,
            truth_deg=_truth_deg(slot, first),
            frequency_hz=self._frequency_hz(signal) if signal else None,
            time_utc=None if slot.unix_time_s is None else utc_text(slot.unix_time_s),
            latitude_deg=station.latitude_deg,
            longitude_deg=station.longitude_deg,
            heading_deg=station.heading_deg,
            **{name: getattr(first, name) for name in _OF_FIRST if first},
        )

    def _source(self, slot: Slot, heard: Detection) -> Source:
        emitter, estimate, signal = heard.emitter, heard.estimate, heard.signal
        emitter.id = emitter.id or next(self._ids)
        station, rate_hz = slot.station or _NOWHERE, self._setup.info.sample_rate_hz
        heading_deg, turn_sigma_deg = station.heading_deg, station.heading_sigma_deg or 0.0
        frequency_hz = self._frequency_hz(signal) if estimate.range_wavelengths else None
        return Source(
            estimate.angle_deg,
            estimate.sigma_deg,
            # One snapshot cannot tell noise from a misfit.
            heard.snr_db if signal.covariance.snapshots > 1 else None,
            emitter.id,
            heard.status,
            rate_hz and signal.offset * rate_hz,
            rate_hz and signal.bandwidth * rate_hz,
            *self._tracked(emitter.track, slot.index),
            bearing_deg=None if heading_deg is None else (heading_deg + estimate.angle_deg) % 360 % 360,
            elevation_deg=estimate.elevation_deg,
            elevation_sigma_deg=estimate.elevation_sigma_deg,
            range_m=frequency_hz and (estimate.range_wavelengths or 0) * SPEED_OF_LIGHT_M_S / frequency_hz,
            bearing_sigma_deg=None if heading_deg is None else math.hypot(estimate.sigma_deg, turn_sigma_deg),
        )

    def _tracked(self, track: Track, index: int) -> tuple[float | None, float | None]:
        if not track.alive:
            return None, None
        angle_deg, fov_deg = track.angle_deg(index), self._field.fov_deg
        return min(max(angle_deg, -fov_deg), fov_deg), track.sigma_deg(index)

    def _frequency_hz(self, signal: Signal) -> float | None:
        info, asked_hz = self._setup.info, self._setup.estimation.offset_hz or 0.0
        offset_hz = asked_hz if info.sample_rate_hz is None else signal.offset * info.sample_rate_hz
        return info.frequency_hz and info.frequency_hz + offset_hz


def _truth_deg(slot: Slot, first: Source | None) -> float | None:
    """Of several simulated emitters, the reported one: the nearest in frequency, then in angle."""
    if first is None or len(slot.truths) < 2:
        return slot.truth_deg
    offset_hz, reach_hz, angle_deg = first.offset_hz or 0.0, first.bandwidth_hz or 0.0, first.angle_deg
    misses = [(max(abs(each.offset_hz - offset_hz) - reach_hz, 0), each.angle_deg) for each in slot.truths]
    return min(misses, key=lambda each: (each[0], abs(wrap_deg(each[1] - angle_deg))))[1]
