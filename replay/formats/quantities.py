"""The sample rate and the frequency that a file states, under the many names and units in use."""

import re
from collections.abc import Iterable

from hardware.units import LEAST_LIKELY_RATE_HZ
from replay.dataset import Tuning

# With no unit, a smaller number may be in MHz or GHz.
_LEAST_LIKELY_FREQUENCY_HZ = 1e7
_SMALL = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_SMALL |= {"p": 1e-12, "pico": 1e-12}
_LARGE = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_UNITS = {
    "s": (re.compile(r"([a-z]*?)(?:s|secs?|seconds?|sek|sekunden?)"), _SMALL),
    "V": (re.compile(r"([a-z]*?)(?:v|volts?)"), _SMALL),
    "Hz": (re.compile(r"([kmg]?)(?:hz|hertz|sps|s/s|sa/s|samples/s(?:ec)?)"), _LARGE),
}
# A unit in brackets, after a separator, or as the last word of camelCase.
_LAST_WORDS = (
    re.compile(r"(.*?)\s*[(\[{<]\s*(?:in )?([^()\[\]{}<>]*?)\s*[)\]}>]\s*"),
    re.compile(r"(.+?)(?:[ _]in)?[ _/,.-]+([a-zA-Zµμ/]+)"),
    re.compile(r"(.*[a-z\d])([A-Z]+[a-z]*|[µμ][a-zA-Z]+)"),
    re.compile(r"(.*?[a-z\d])([A-Z][a-z]+Seconds|[munk][VH]z?)"),
    re.compile(r"(?i)(time|t)([munp]s(?:ec)?)"),
)
_OWNER = r"(?:(?:ch|channel)\d+|rx|iq|adc|rf|acq|acquisition|capture|input|actual|horizontal)*"
_RATE = re.compile(
    rf"{_OWNER}(?:samp(?:le|ling)?(?:rate|freq|frequency)|fs|fsamp|fsample|sr|srate|acq(?:uisition)?rate|abtastrate)|ch\d+clock"
)
_INTERVAL = re.compile(
    rf"{_OWNER}(?:samp(?:le|ling)?(?:interval|period|time)|dt|ts|delta[xt]|xdelta|[xt]?inc|[xt]?incr"
    r"|[xt]?increment|time(?:step|increment|interval)|interval|hresolution)"
)
_CENTRE = re.compile(rf"{_OWNER}(?:(?:cent(?:er|re)|carrier|lo|tuned)(?:freq|frequency)?|fc|fcent(?:er|re))")
# This may as well be a test tone's.
_FREQUENCY = re.compile(rf"{_OWNER}(?:freq|frequency)")


def scale_of(unit: str, base: str) -> float | None:
    """How many of `base` (s, V or Hz) one `unit` is, such as 1e-6 for `(µsec)`; None for another unit."""
    pattern, prefixes = _UNITS[base]
    found = pattern.fullmatch(re.sub("[µμ]", "u", unit.strip("()[]{}<> ").lower()))
    return prefixes.get(found[1]) if found else None


def split_unit(name: str, base: str) -> tuple[str, float | None]:
    """`Time (µs)`, `time_us` or `timeUs` as the name alone and the unit's scale, if it has such a unit."""
    for pattern in _LAST_WORDS:
        if (found := pattern.fullmatch(name[:200].strip())) and (scale := scale_of(found[2], base)):
            return found[1], scale
    return name, None


def is_tuning(name: str) -> bool:
    """Whether a number of this name could be a sample rate, a sample interval or a frequency."""
    return any(_in_units(name, "", pattern, base) for pattern, base in _MEANINGS)


def stated_tuning(facts: Iterable[tuple[str, float, str]]) -> Tuning:
    """From named numbers, each with any unit that follows it. The first of each meaning counts.

    A number with no unit is taken only if it can hardly be in any but hertz or seconds.
    """
    found: dict[re.Pattern[str], float] = {}
    for name, value, unit in facts:
        for pattern, base in _MEANINGS:
            if 0 < value < 1e15 and (match := _in_units(name, unit, pattern, base)):
                scale, has_unit = match
                hertz = 1 / value / scale if base == "s" else value * scale
                least_hz = (
                    LEAST_LIKELY_RATE_HZ if pattern in (_RATE, _INTERVAL) else _LEAST_LIKELY_FREQUENCY_HZ
                )
                if (1.0 if has_unit else least_hz) <= hertz <= 1e12:
                    found.setdefault(pattern, float(f"{hertz:.14g}"))
    return Tuning(found.get(_CENTRE) or found.get(_FREQUENCY), found.get(_RATE) or found.get(_INTERVAL))


_MEANINGS = ((_RATE, "Hz"), (_INTERVAL, "s"), (_CENTRE, "Hz"), (_FREQUENCY, "Hz"))


def _in_units(name: str, unit: str, pattern: re.Pattern[str], base: str) -> tuple[float, bool] | None:
    """For a name that fits the pattern: its scale, and whether a unit gave that."""
    for bare, scale in (split_unit(name, base), (name, None)):
        if pattern.fullmatch(re.sub(r"[^a-z\d]", "", bare.lower())):
            scale = scale_of(unit, base) or scale
            return scale or 1.0, scale is not None
    return None
