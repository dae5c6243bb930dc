"""The status of an estimate. Nothing else gives `ok`."""

from receiver.advice import CALIBRATE, Advice, Setting
from receiver.estimators.inference.estimate import SURE_MASS, Estimate
from receiver.results import Status

_MAX_SIGMA_DEG = 20.0  # ±3σ then spans two thirds of a line's field
_POOR_MATCH = 0.6  # it chooses the words, and not the status

Verdict = tuple[Status, Advice | None]  # with the reason for one that is `ambiguous` or `invalid`

RIVALS = Advice("another direction fits almost as well")
SEARCHING = Advice("still searching: one slot of this array cannot tell the lobes apart")
POOR_MATCH = Advice(
    "the signal fits no direction well; check calibration, cables, spacing and {}", (Setting("fov"),)
)
OUTSIDE = Advice("the signal is at or past the edge of the field of view")
TOO_WEAK = Advice("the error is as wide as the beam")
TOO_WIDE = Advice("the error bar spans a large part of the field of view")
UNCALIBRATED = Advice(
    "the radio's phases are unknown, and a phase error looks like another direction; run {}, or give {}",
    (CALIBRATE, Setting("assume-calibrated")),
)
ONLY_DC = Advice("the signal is at exactly 0 Hz, like the receiver's DC offset; tune a little beside it")
ONE_SNAPSHOT = Advice(
    "one snapshot cannot tell this signal from noise; raise {} or {}",
    (Setting("snapshots"), Setting("bandwidth")),
)


def judge(estimate: Estimate, *, fov_deg: float, caveat: Advice | None, searches: bool) -> Verdict:
    """`ok` if the posterior's mass lies near the reported direction.

    A `caveat` says why the model does not hold for this slot. `searches` says that further slots will bring
    other weights.
    """
    if caveat:
        reason = caveat
    elif estimate.mass < SURE_MASS:
        unsure = (SEARCHING if searches else RIVALS) if estimate.rival_deg else TOO_WEAK
        reason = POOR_MATCH if estimate.match < _POOR_MATCH or estimate.no_wave > 0.5 else unsure
    elif abs(estimate.angle_deg) > fov_deg:
        reason = OUTSIDE
    elif max(estimate.sigma_deg, estimate.elevation_sigma_deg or 0) > _MAX_SIGMA_DEG:
        reason = TOO_WIDE
    else:
        return "ok", None
    return "ambiguous", reason
