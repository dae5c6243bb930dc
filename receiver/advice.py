"""A warning or a reason, with the settings that it recommends kept apart from its words.

The command line prints a setting as its flag. The window names its control, or offers to apply it.
"""

import re
from collections.abc import Collection, Mapping

import msgspec


class Setting(msgspec.Struct, frozen=True):
    """An option by its flag's name, and the value to give it as a user would type it, if one is advised."""

    option: str
    value: str | None = None

    def __str__(self) -> str:
        if self == CALIBRATE:
            return "hdoa calibrate"
        return f"--{self.option}" if self.value is None else f"--{self.option} {self.value}"


CALIBRATE = Setting("calibrate")  # measuring a calibration, which is a command and not an option


class Advice(msgspec.Struct, frozen=True):
    """`text` has a `{}` for each of `settings`."""

    text: str
    settings: tuple[Setting, ...] = ()

    def __str__(self) -> str:
        return self.text.format(*self.settings) if self.settings else self.text


# A flag is a word of its own, which the name of a file seldom is. Capitals after it are a placeholder.
_NAMED = re.compile(
    r"(?<![^\s(])(?:(?P<calibrate>(?:run )?hdoa calibrate(?: and give its file with --calibration)?)"
    r"|--(?P<flag>[a-z]+(?:-[a-z]+)*)(?: (?:[A-Z]+|(?P<value>[-+]?\d[\w.,]*(?<![.,])|[a-z][-a-z]*)))?)"
    r"(?=[\s,;:)?]|\.?$)"
)
_ADVISES = re.compile(r"\b(give|use|try|mean) $")


def read_advice(text: str, options: Mapping[str, Collection[str]]) -> Advice:
    """A message from below `receiver`, which is plain text, with the flags that it names as settings.

    `options` has the words that each option takes, by its flag; any other flag stays text. A setting has a
    value only where the message recommends that value, and not where it finds fault with it.
    """
    settings: list[Setting] = []

    def set_apart(found: re.Match[str]) -> str:
        flag, value = found["flag"], found["value"]
        if found["calibrate"]:
            settings.append(CALIBRATE)
            return "use {}" if found[0].startswith("run") else "{}"
        if flag not in options:
            return found[0]
        is_value = value and (not value[0].isalpha() or value in options[flag])
        advised = value == "auto" or (is_value and _ADVISES.search(found.string, 0, found.start()))
        settings.append(Setting(flag, value if advised else None))
        return "{}" if advised or not value else f"{{}} {value}"

    template = _NAMED.sub(set_apart, text.replace("{", "{{").replace("}", "}}"))
    return Advice(template, tuple(settings)) if settings else Advice(text)
