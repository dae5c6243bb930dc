"""Whether a calibration still holds for a source."""

import logging
import math
from collections.abc import Iterator

import msgspec

from hardware.calibration.model import Calibration
from hardware.frontend import SourceInfo
from hardware.units import format_hz

log = logging.getLogger(__name__)

# 2 MHz at the Phaser's 10.5 GHz, which lets its free-running source drift a little between runs.
_FREQUENCY_TOLERANCE = 2e-4
_GAIN_TOLERANCE_DB = 0.1
_CURE = "run hdoa calibrate again"


def in_order_of(calibration: Calibration | None, info: SourceInfo) -> Calibration | None:
    """The calibration, renumbered if it was made with the elements numbered from the other end.

    Version 1 did not store that. It was made with `--mirror` only if that is asked for now.
    """
    if calibration is None or info.wiring is None or calibration is info.recorded_calibration:
        return calibration
    if calibration.wiring is None:
        wiring = msgspec.structs.replace(
            info.wiring, mirror=info.wiring.mirror and not info.mirrored_by_default
        )
    else:
        wiring = calibration.wiring
    if wiring.mirror == info.wiring.mirror:
        return calibration
    if calibration.wiring is not None and calibration.residual_deg is not None:
        log.warning(
            "the calibration was made with --%smirror, and is renumbered for this run; "
            "check the sign at a known angle",
            "" if wiring.mirror else "no-",
        )
    wiring = msgspec.structs.replace(wiring, mirror=info.wiring.mirror)
    return msgspec.structs.replace(calibration.reversed(), wiring=wiring)


def _wiring_warnings(calibration: Calibration, info: SourceInfo) -> Iterator[str]:
    then, now = calibration.wiring, info.wiring
    if then is None or now is None or calibration is info.recorded_calibration:
        return
    plain = tuple(range(len(calibration.channel_gain_db)))
    if (then.channel_order or plain) != (now.channel_order or plain):
        order = ",".join(map(str, then.channel_order or plain))
        yield f"the calibration was made with --channel-order {order}; give the same, or {_CURE}"
    for flag, was, is_now in (
        ("conjugate", then.conjugate, now.conjugate),
        ("negate-phases", then.negate_phases, now.negate_phases),
    ):
        if was != is_now:
            yield f"the calibration was made {'with' if was else 'without'} --{flag}; do the same, or {_CURE}"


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
    warnings += _wiring_warnings(calibration, info)
    if info.connection not in (0, calibration.connection):
        warnings.append(
            f"{info.label} has reconnected or retuned since it was calibrated, which can change its "
            f"channel phases; check a known angle or {_CURE}"
        )
    return warnings
