"""The plain name of each option's control, and advice in those names instead of flags."""

from hardware.options.declaration import declared
from receiver.advice import CALIBRATE, Advice, Setting, read_advice
from receiver.pipeline.capture.opening import RUN_SETTINGS
from receiver.pipeline.capture.sources import ALL_GROUPS
from receiver.pipeline.options import NetworkOptions, RunOptions
from receiver.settings.values import choices
from receiver.station.options import StationOptions

# The options that have a control, by flag. The others can be given only on the command line.
OPTIONS = {
    each.name: each
    for group in ALL_GROUPS
    for each in declared(group)
    if not each.option.file_only
    and (group not in (RunOptions, StationOptions, NetworkOptions) or each.name in RUN_SETTINGS)
}
# Where the flag's own name would not do.
_TITLES = {
    "angle": "Emitter angles",
    "bandwidth": "Selected width",
    "calibration": "Calibration file",
    "channels": "Channel count",
    "circle": "Circle radius",
    "coherent": "Forward subarrays",
    "conjugate": "Swap I and Q",
    "elements": "Antennas a channel",
    "false-alarm": "False-alarm rate",
    "find": "Search for the signal",
    "fov": "Field of view",
    "ignore": "Ignored offsets",
    "iq-pairs": "Columns are I, Q",
    "leave-out": "Unused channels",
    "model-error": "Assumed phase error",
    "offset": "Selected offset",
    "plan": "Beam steering",
    "remove-dc": "Remove DC",
    "sdr-uri": "Pluto's address",
    "slot-rate": "Results a second",
    "snapshots": "Samples a result",
    "snr": "Signal to noise",
    "sources": "Emitters to find",
    "spacing": "Line spacing",
    "subarrays": "Channels",
    "switched": "Samples on an antenna",
    "uri": "Address",
}
CHOICES = {
    "ml": "Best fit",
    "max-rp": "Strongest sector",
    "max-rp-qi": "Between sectors",
    "root-music": "Root-MUSIC",
    "sectors": "Fixed sectors",
    "split": "Sectors and forward",
    "spread": "Spread sectors",
    "sweep": "Sweep",
    "track": "Follow the emitter",
    "designed": "Adaptive",
}
_UNITS = {"DEG": ", °", "DB": ", dB", "DBFS": ", dBFS", "SECONDS": ", s"}
_WORDS = {flag: choices(each) for flag, each in OPTIONS.items()}


def title_of(flag: str, *, with_unit: bool = False) -> str:
    """What an option's control is called."""
    unit = _UNITS.get(OPTIONS[flag].option.metavar or "", "") if with_unit else ""
    return _TITLES.get(flag, flag.replace("-", " ").capitalize()) + unit


def meaning_of(flag: str) -> str:
    """For a tool tip: what an option does, and its term."""
    each = OPTIONS[flag]
    terms = "".join(f" {CHOICES[word]} is {word}." for word in choices(each) if word in CHOICES)
    return f"{each.option.help}{terms} On the command line it is --{flag}."


def structured(said: Advice | str) -> Advice:
    """Advice as it is, or read from its text if it came without settings."""
    return said if isinstance(said, Advice) and said.settings else read_advice(str(said), _WORDS)


def in_window_words(said: Advice | str) -> str:
    """The text, naming a control wherever the command line would name a flag."""

    def name(setting: Setting) -> str:
        if setting.option not in OPTIONS:
            return "“Calibrate”" if setting == CALIBRATE else str(setting)
        value = f" = {CHOICES.get(setting.value, setting.value)}" if setting.value else ""
        return f"“{title_of(setting.option)}{value}”"

    advice = structured(said)
    return advice.text.format(*map(name, advice.settings)) if advice.settings else advice.text
