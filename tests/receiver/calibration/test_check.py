"""The verdict on a calibration, from the records of a source at another angle."""

import pytest

from receiver import Record
from receiver.calibration.check import judge_check


def records(*readings):
    """A number is an ok angle, and a word is another status."""
    return [
        Record(slot=n, time_s=None, method="ml", status=each, angle_deg=30.0)
        if isinstance(each, str)
        else Record(slot=n, time_s=None, method="ml", status="ok", angle_deg=each)
        for n, each in enumerate(readings)
    ]


@pytest.mark.parametrize(
    ("angle_deg", "readings", "passed", "words"),
    [
        (30, ["ambiguous", 31, 34, -70], True, "at +30° reads +34.0°"),
        (179, [-178, -177, 178], True, "reads -178.0°"),
        (30, [36, 36, 30], False, "more angles"),
        (30, [10, 20, 30, 40, 50], False, "more angles"),
        (30, [-29, -31], False, "sign is reversed"),
        (30, [30, "ambiguous", "ambiguous"], False, "no ok angle"),
        (30, ["no-signal"] * 3, False, "not heard"),
        (30, [], False, "not heard"),
    ],
)
def test_the_verdict(angle_deg, readings, passed, words):
    verdict = judge_check(angle_deg, records(*readings))
    assert verdict.passed == passed
    assert verdict.text.startswith("the check passed" if passed else "the check failed")
    assert words in verdict.text
