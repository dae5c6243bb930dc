"""From a slot to its record: select, detect, estimate, track."""

import math
from collections.abc import Callable

import numpy as np

from hardware.array import Complex, Real, Samples
from hardware.errors import InputError
from hardware.frontend import Beams, Slot
from receiver.band.selection import select
from receiver.engine.advice import Advisor
from receiver.engine.detail import decibels, make_detail
from receiver.engine.methods.base import Context, Estimate, Method, Observation
from receiver.engine.methods.ml import MaximumLikelihood
from receiver.engine.methods.paper import OnDigital, OnHybrid, PaperMethod
from receiver.engine.sectors import AnalogSectors, DigitalSectors, FusedSectors
from receiver.estimation import MethodName, Setup
from receiver.estimators.covariance import Covariance
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import Manifold
from receiver.plans.choice import make_plan
from receiver.results import Aim, Outcome, Record, Source
from receiver.tracking.track import Track

_CACHED_GRID_ENTRIES = 1 << 23
_ONE_SNAPSHOT = "one snapshot cannot tell this signal from noise; raise --snapshots or --bandwidth"


def _paper(name: PaperMethod) -> Callable[[Context], Method]:
    return lambda context: (OnHybrid if context.grid.array.elements > 1 else OnDigital)(context, name)


_METHODS: dict[MethodName, Callable[[Context], Method]] = {
    "ml": MaximumLikelihood,
    "max-rp": _paper("max-rp"),
    "max-rp-qi": _paper("max-rp-qi"),
    "root-music": _paper("root-music"),
}


class Engine:
    """Estimates slot after slot for one setup. Its answers depend on nothing but the slots given to it.

    `plan.beams(turn, outcome.aim)` gives the weights that it would like next. `best_guess_deg`
    is the last slot's angle whatever its status, and None only where the samples are unusable.
    """

    def __init__(self, setup: Setup) -> None:
        self.plan = plan = make_plan(setup)
        self._setup = setup
        asked, info = setup.estimation, setup.info
        # A recording's sectors are fixed, but the search may still be narrowed or widened.
        self._grid = plan.grid
        if asked.fov_deg is not None and asked.fov_deg != plan.grid.fov_deg:
            self._grid = SearchGrid(plan.grid.array, asked.fov_deg)
        self._channel_gains: Complex | None = None
        self._element_gains: Complex | None = None
        if setup.calibration:
            self._channel_gains, self._element_gains = setup.calibration.gains(info.layout)
        self._band = None
        if asked.bandwidth_hz and info.sample_rate_hz and asked.bandwidth_hz < info.sample_rate_hz:
            self._band = (
                (asked.offset_hz or 0.0) / info.sample_rate_hz,
                asked.bandwidth_hz / info.sample_rate_hz,
            )
        self._adviser = Advisor(setup, self._grid, plan)
        self._known: dict[bytes, tuple[Beams, Manifold]] = {}
        tables = len(self._grid.points) * (4 if self._grid.fft_length else info.layout.subarrays + 2)
        self._most_known = max(min(_CACHED_GRID_ENTRIES // tables, 128), len(plan.cycle) + 2)
        self._last: tuple[Beams, Beams, Manifold] | None = None
        self._listed: tuple[Real, tuple[float, ...]] = (np.empty(0), ())
        self._digital = None
        if info.layout.elements == 1:
            # The paper's methods find the angle from these beams, so theirs must overlap.
            self._digital = DigitalSectors(plan, 2.0 if asked.method.startswith("max-rp") else 2 / math.pi)
        self.reset()

    def reset(self) -> None:
        """Forget all earlier slots."""
        asked = self._setup.estimation
        error_deg = (
            self._setup.info.model_error_deg if asked.model_error_deg is None else asked.model_error_deg
        )
        self._context = Context(
            self.plan,
            self._grid,
            self._digital or (FusedSectors if self.plan.name == "designed" else AnalogSectors)(self.plan),
            Track(),
            asked.false_alarm,
            math.radians(error_deg),
            None if asked.sources == "auto" else asked.sources,
            asked.coherent,
            phases_known=asked.assume_calibrated
            or self._setup.calibration is not None
            or not self._setup.info.needs_calibration,
            find_elevation=asked.find_elevation,
        )
        self._method = _METHODS[asked.method](self._context)
        self._aim: Aim | None = None
        self.best_guess_deg: float | None = None

    def process(self, slot: Slot, *, dropped: int = 0, detail: bool = False) -> Outcome:
        """Estimate one slot. Samples that cannot give an angle make an `invalid` record."""
        layout = self._setup.info.layout
        if slot.samples.ndim != 2 or slot.samples.shape[0] != layout.subarrays or not slot.samples.size:
            raise InputError(
                f"a slot needs samples of shape ({layout.subarrays}, L), not {slot.samples.shape}"
            )
        if slot.restart:
            self.reset()
        track = self._context.track
        seen = self._observe(slot)
        if isinstance(seen, str):
            track.miss()
            record = self._record(slot, dropped, None, seen)
        else:
            self._context.sectors.update(seen.covariance, seen.beams, seen.manifold)
            estimate = self._method.estimate(seen)
            if estimate.status == "no-signal" and seen.covariance.snapshots < 2:
                estimate.status, estimate.reason = "invalid", _ONE_SNAPSHOT
            self._adviser.watch(slot, seen.covariance, estimate)
            record, self._aim = self._record(slot, dropped, estimate, estimate.reason), estimate.aim
        shown = None
        if detail:
            shown = make_detail(
                slot.samples, None if isinstance(seen, str) else seen, self._setup.info.sample_rate_hz
            )
        return Outcome(record, self._aim, self._adviser.take(), shown)

    def _observe(self, slot: Slot) -> Observation | str:
        """The slot as the estimators see it, or why it is invalid."""
        covariance = self._covariance(slot.samples)
        if not math.isfinite(covariance.total):
            return "the samples hold NaN or infinity"
        if covariance.total < 1e-80:
            return "nothing is left after removing DC" if slot.samples.any() else "all samples are zero"
        if self._last is None or self._last[0] is not slot.beams:
            weights = slot.beams.weights
            # A unit-norm weight is at most 1. The comparison also fails for NaN.
            if weights.shape != self._grid.array.positions.shape[:2] or not np.abs(weights).max() < 1.1:
                return "the slot's weights do not suit this array"
            self._last = (slot.beams, *self._recognise(slot.beams))
        _, beams, manifold = self._last
        if np.count_nonzero(covariance.power) < covariance.channels:
            alive = covariance.power > 0
            if np.count_nonzero(alive) < 2:
                return "only one channel holds anything"
            self._adviser.note_dead(tuple(np.flatnonzero(~alive).tolist()))
            masked = Beams(beams.weights * alive[:, None], beams.look_deg, beams.plan, beams.coherent)
            manifold = self._recognise(masked)[1]
        return Observation(slot.index, covariance, beams, manifold)

    def _covariance(self, samples: Samples) -> Covariance:
        snapshots = None
        if self._setup.estimation.remove_dc or self._band:
            with np.errstate(all="ignore"):
                if self._setup.estimation.remove_dc:
                    samples = samples - samples.mean(axis=1, keepdims=True, dtype=np.complex128).astype(
                        np.complex64
                    )
                    snapshots = samples.shape[1] - 1
                if self._band:
                    samples = select(samples, offset=self._band[0], bandwidth=self._band[1])
                    # With the mean gone, a band that holds 0 Hz has one snapshot fewer.
                    holds_dc = snapshots is not None and abs(self._band[0]) <= self._band[1] / 2
                    snapshots = max(samples.shape[1] - holds_dc, 1)
        return Covariance.of(samples, snapshots=snapshots, gains=self._channel_gains)

    def _recognise(self, beams: Beams) -> tuple[Beams, Manifold]:
        """Beams equal to these that were seen before, so that their tables are made once."""
        key = beams.weights.tobytes() + beams.look_deg.tobytes() + beams.coherent.to_bytes(4)
        known = self._known.pop(key, None)
        if known is None:
            weights = beams.weights.astype(np.complex128)
            if self._element_gains is not None:
                weights *= self._element_gains.conj()
            lasting = len(self.plan.cycle) == 1 and self.plan.turn_of(beams) is not None
            known = (beams, Manifold(self._grid, weights, lasting=lasting))
            if len(self._known) >= self._most_known:
                del self._known[next(iter(self._known))]
        self._known[key] = known
        return known

    def _record(self, slot: Slot, dropped: int, estimate: Estimate | None, reason: str | None) -> Record:
        track, sectors, grid = self._context.track, self._context.sectors, self._grid
        self.best_guess_deg = estimate.angle_deg if estimate else None
        heard = estimate if estimate and estimate.status in ("ok", "ambiguous") else None
        if sectors.angle_deg is not self._listed[0]:
            self._listed = (sectors.angle_deg, tuple(sectors.angle_deg.tolist()))
        track_deg = track.angle_deg(slot.index) if track.alive else None
        if track_deg is not None and not grid.wraps:
            track_deg = min(max(track_deg, -grid.fov_deg), grid.fov_deg)
        return Record(
            slot=slot.index,
            time_s=slot.time_s,
            method=self._setup.estimation.method,
            status=estimate.status if estimate else "invalid",
            reason=reason,
            angle_deg=heard.angle_deg if heard else None,
            sigma_deg=heard.sigma_deg if heard else None,
            slots_used=estimate.slots_used if estimate else 1,
            track_deg=track_deg,
            track_sigma_deg=track.sigma_deg(slot.index) if track.alive else None,
            snr_db=heard.snr_db if heard else None,
            sector_deg=self._listed[1] if estimate else (),
            sector_power_db=decibels(sectors.power) if estimate else (),
            sources=(Source(heard.angle_deg, heard.sigma_deg, heard.snr_db), *heard.others) if heard else (),
            match=heard.match if heard else None,
            rival_deg=heard.rival_deg if heard else (),
            clipped=slot.clipped,
            dropped=dropped,
            truth_deg=slot.truth_deg,
        )
