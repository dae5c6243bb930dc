"""Whether a calibration still holds for a source."""

import math

from hardware.calibration.model import Calibration
from hardware.frontend import SourceInfo
from hardware.units import format_hz

# 2 MHz at the Phaser's 10.5 GHz, which lets its free-running source drift a little between runs.
_FREQUENCY_TOLERANCE = 2e-4
_GAIN_TOLERANCE_DB = 0.1
_CURE = "run hdoa calibrate again"


def calibration_warnings(calibration: Calibration | None, info: SourceInfo) -> list[str]:
    """One line for each thing that has changed since calibrating, or for a calibration that is missing."""
    if calibration is None:
        if not info.needs_calibration:
            return []
        return [
            f"{info.label} is not calibrated, so its angles may be far out; "
            "run hdoa calibrate and give its file with --calibration"
        ]
    warnings = []
    then, now = calibration.frequency_hz, info.frequency_hz
    # ADI's files, which have elements and no residual, give the source's frequency and not the tuning.
    imported = calibration.residual_deg is None and bool(calibration.element_phase_deg)
    slack_hz = (info.sample_rate_hz or 0.0) / 2 if imported else 0.0
    if then and now and not math.isclose(then, now, rel_tol=_FREQUENCY_TOLERANCE, abs_tol=slack_hz):
        warnings.append(
            f"the calibration holds for a frequency of {format_hz(then)}, not {format_hz(now)}; "
            f"tune back or {_CURE}"
        )
    then, now = calibration.gain_db, info.gain_db
    if then is not None and now is not None and abs(then - now) > _GAIN_TOLERANCE_DB:
        warnings.append(
            f"the calibration holds for a gain of {then:g} dB, not {now:g} dB; set it back or {_CURE}"
        )
    if info.connection not in (0, calibration.connection):
        warnings.append(
            f"{info.label} has reconnected or retuned since it was calibrated, which can change its "
            f"channel phases; check a known angle or {_CURE}"
        )
    return warnings
