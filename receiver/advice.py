"""A warning or a reason, with the settings that it recommends kept apart from its words.

The command line prints a setting as its flag. The window names its control, or offers to apply it.
"""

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
