"""What every method is given, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

from hardware.calibration.model import ResponseTable
from hardware.frontend import Beams
from receiver.engine.sectors import Sectors
from receiver.estimators.covariance import Covariance
from receiver.estimators.fit import Fit
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import Manifold
from receiver.estimators.ml import Search
from receiver.plans.plan import Plan
from receiver.results import Aim, Status
from receiver.tracking.track import Track

_MIN_MATCH = 0.3
_MAX_RIVALS = 16
MAX_SIGMA_DEG = 20.0  # ±3σ then spans two thirds of a line's field
# With strong echoes the errors have long tails, so the error bar must be narrower. Fitted to indoor
# recordings.
_ECHO_MATCH, _MAX_ECHO_SIGMA_DEG = 0.5, 7.5

RIVALS = "another direction fits almost as well"
POOR_MATCH = "the signal fits no direction well; check calibration, cables, spacing and --fov"
AT_EDGE = "the signal is at or past the edge of the field of view"
TOO_WEAK = "the error is as wide as the beam"
TOO_WIDE = "the error bar spans a large part of the field of view"


@dataclass(frozen=True, slots=True)
class Context:
    """What stays the same from slot to slot. The engine keeps `sectors` up to date."""

    plan: Plan
    grid: SearchGrid
    sectors: Sectors
    track: Track
    false_alarm: float
    model_error_rad: float
    sources: int | None  # None: count them
    coherent: int | None
    table: ResponseTable | None = None


@dataclass(slots=True)
class Observation:
    """A slot as an estimator may see it: without the truth."""

    index: int
    covariance: Covariance
    beams: Beams
    manifold: Manifold
    detected: bool | None = None  # None: the method's own test decides
    count: int | None = 1  # of the emitters in this signal; None: count them


@dataclass(slots=True)
class Estimate:
    """A method's answer. Even with no signal it holds the best guess, for evaluation."""

    status: Status
    angle_deg: float
    sigma_deg: float
    snr_db: float
    match: float
    reason: str | None = None
    slots_used: int = 1
    rival_deg: tuple[float, ...] = ()
    others: tuple["Estimate", ...] = ()  # the emitters that share the signal
    model_share: float = 0.0  # of the variance, that does not average out
    aim: Aim | None = None  # None: search
    elevation_deg: float | None = None
    elevation_sigma_deg: float | None = None
    range_wavelengths: float | None = None
    notes: dict[str, str] | None = None  # causes of a misfit to tell the user, by their kind
    explained: bool = False  # the misfit has a known cause


class Method(Protocol):
    """Built from a `Context`. It feeds the context's track."""

    def estimate(self, seen: Observation) -> Estimate: ...

    def unheard(self, manifold: Manifold, index: int) -> Aim | None:
        """Note a slot that held only other signals, and give the aim for the next."""
        return None


def doubt_of(grid: SearchGrid, fit: Fit) -> str | None:
    """Why a fit is not to be trusted, rivals aside."""
    if fit.match < _MIN_MATCH:
        return POOR_MATCH
    if abs(fit.x) >= grid.limit and grid.fov_deg < (90 if grid.is_line else 180):
        return AT_EDGE
    if fit.variance > grid.limit**2 / 4:
        return TOO_WEAK
    limit_deg = MAX_SIGMA_DEG if fit.match > _ECHO_MATCH else _MAX_ECHO_SIGMA_DEG
    return TOO_WIDE if grid.sigma_deg(fit.x, fit.variance) > limit_deg else None


def from_fit(grid: SearchGrid, fit: Fit, rivals: list[float], reason: str | None) -> Estimate:
    """An `ok` estimate, or an `ambiguous` one if there is a reason."""
    return Estimate(
        "ambiguous" if reason else "ok",
        grid.degrees(fit.x),
        grid.sigma_deg(fit.x, fit.variance),
        fit.snr_db,
        fit.match,
        reason,
        rival_deg=tuple(grid.degrees(x) for x in rivals[:_MAX_RIVALS]),
    )


def from_search(grid: SearchGrid, found: Search) -> Estimate:
    """What a search says with no help from other slots."""
    reason = doubt_of(grid, found.fit) or (RIVALS if found.rivals else None)
    estimate = from_fit(grid, found.fit, found.rivals, reason)
    if not found.detected:
        estimate.status, estimate.reason = "no-signal", None
    return estimate


def feed(track: Track, index: int, estimate: Estimate, model_share: float) -> None:
    """Give the track an estimate, of whose variance `model_share` will not average out."""
    estimate.model_share = model_share
    if estimate.status == "ok":
        variance = estimate.sigma_deg**2
        track.update(index, estimate.angle_deg, variance * (1 - model_share), variance * model_share)
    else:
        track.miss()
