"""Numbers as the window writes them."""

import math

from hardware.frontend import SourceInfo
from hardware.units import wrap_deg
from receiver.gui.emitters import Emitter

_MOST_DECIMALS = 5


def decimals_for(sigma_deg: float | None, before: int | None = None) -> int:
    """Enough decimals to show the error's first digit. `before` is kept while it will do, against flicker."""
    if sigma_deg is None or not 0 < sigma_deg < math.inf:
        return _MOST_DECIMALS if sigma_deg == 0 else 1
    if before is not None and 0.95 <= sigma_deg * 10**before < 20:
        return before
    return min(max(math.ceil(-math.log10(sigma_deg)), 1), _MOST_DECIMALS)


def signed(value: float, decimals: int) -> str:
    """With a plus or a true minus sign, unless it rounds to zero."""
    text = f"{value:+.{decimals}f}"
    return text[1:] if float(text) == 0 else text.replace("-", "−")


def angle_text(angle_deg: float, decimals: int) -> str:
    """`+41.00°`, in (−180°, 180°] after rounding."""
    return f"{signed(wrap_deg(round(angle_deg, decimals)), decimals)}°"


def direction_text(angle_deg: float, heading_deg: float | None, decimals: int) -> str:
    """The true bearing, `330.0°`, where the heading is known; else the angle from forward."""
    if heading_deg is None:
        return angle_text(angle_deg, decimals)
    return f"{round(angle_deg + heading_deg, decimals) % 360:.{decimals}f}°"


def frequency_text(emitter: Emitter, info: SourceInfo) -> str:
    """`433.120 MHz`, or the offset where the centre is unknown; empty if neither is known."""
    if info.sample_rate_hz is None:
        hertz = emitter.reading.record.frequency_hz
        return f"{hertz / 1e6:.3f} MHz" if hertz else ""
    if info.frequency_hz:
        return f"{(info.frequency_hz + emitter.offset_hz) / 1e6:.3f} MHz"
    whole = (emitter.source.bandwidth_hz or 0.0) > 0.9 * info.sample_rate_hz
    return "" if whole else f"{signed(emitter.offset_hz / 1e3, 1)} kHz"


def sigma_text(sigma_deg: float, decimals: int) -> str:
    """`± 0.02°`; never zero, which would claim too much."""
    if not sigma_deg < 180:
        return "± 180°"
    return f"± {max(sigma_deg, 10.0**-decimals):.{decimals if sigma_deg < 10 else 0}f}°"


def decibel_text(level_db: float | None) -> str:
    """`−3.2 dB`, or a dash for a level that is unknown."""
    return "–" if level_db is None else f"{signed(level_db, 1).lstrip('+')} dB"


def duration_text(seconds: float) -> str:
    """A rough age."""
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 1 else "<1 s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20… (or 0.1, 0.2…) that is at least `value`."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-9))
