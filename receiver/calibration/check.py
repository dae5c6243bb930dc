"""Whether a calibration passes, judged at an angle that it was not made at."""

from collections.abc import Sequence
from dataclasses import dataclass

from hardware.units import wrap_deg
from receiver.results import Record

CHECK_SLOTS = 16
# Chosen: above what echoes leave indoors on a good array, and far below an uncalibrated array's error.
TOLERANCE_DEG = 5.0


@dataclass(frozen=True)
class Verdict:
    """`text` gives the result in words and, after a failure, the cure."""

    passed: bool
    text: str


def judge_check(angle_deg: float, records: Sequence[Record]) -> Verdict:
    """The verdict on about `CHECK_SLOTS` records, taken with the calibration of a source at `angle_deg`."""
    found_deg = [each.angle_deg for each in records if each.status == "ok" and each.angle_deg is not None]
    if not found_deg or 2 * len(found_deg) < len(records):
        silent = 2 * sum(each.status == "no-signal" for each in records) >= len(records)
        return _failed(
            "the source is not heard; switch it on, and check again"
            if silent
            else "most slots gave no ok angle; calibrate again, further from reflectors"
        )
    reading_deg = _typical(found_deg, angle_deg)
    text = f"the source at {angle_deg:+g}° reads {reading_deg:+.1f}°"
    if _apart_deg(reading_deg, angle_deg) <= TOLERANCE_DEG:
        return Verdict(True, f"the check passed: {text}")
    if _apart_deg(_typical(found_deg, -angle_deg), -angle_deg) <= TOLERANCE_DEG:
        return _failed(f"{text}; the sign is reversed, and hdoa doctor --angle 30 names the cure")
    return _failed(f"{text}; check the antennas' spacing, or calibrate at more angles")


def _failed(text: str) -> Verdict:
    return Verdict(False, f"the check failed: {text}")


def _apart_deg(first_deg: float, second_deg: float) -> float:
    return abs(wrap_deg(first_deg - second_deg))


def _typical(found_deg: Sequence[float], angle_deg: float) -> float:
    """The reading with the median error. The median reading would pass a scatter around the right angle."""
    return sorted(found_deg, key=lambda each: _apart_deg(each, angle_deg))[len(found_deg) // 2]
