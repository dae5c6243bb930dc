"""Settings as a flat TOML file whose keys are the names of the flags."""

import logging
import re
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path

from hardware.errors import InputError
from hardware.files.text import read_text, suggest
from hardware.options.declaration import Options, declared
from receiver.settings.given import Settings
from receiver.settings.values import from_toml, to_toml

log = logging.getLogger(__name__)

VERSION = 1
_LIMIT_BYTES = 1 << 22

Groups = Iterable[type[Options]]


class SettingsFile:
    """A file's `settings`, whose paths count from its folder. `parse_settings` explains the arguments."""

    def __init__(
        self, path: Path, groups: Groups, *, others: Groups = (), without: Collection[str] = ()
    ) -> None:
        self._name, self._text = str(path), read_text(path, limit_bytes=_LIMIT_BYTES)
        parsed = parse_settings(self._text, groups, others=others, without=without, name=self._name)
        self.settings = Settings(
            {key: path.parent / value if isinstance(value, Path) else value for key, value in parsed}
        )

    def place(self, option: str) -> str:
        """The file and line that set an option."""
        return _place(self._text, self._name, option)


def parse_settings(
    text: str,
    groups: Groups,
    *,
    others: Groups = (),
    without: Collection[str] = (),
    name: str = "the settings",
) -> Settings:
    """Read TOML. An error gives `name` and the line. Options of `others` or `without` only get a warning."""
    # Text pasted from a web page has no-break spaces, which TOML allows only within quotes.
    text = re.sub(r"""(?m)^[^"'\n]+""", lambda unquoted: unquoted[0].replace("\xa0", " "), text)
    table = _parse(text, name)
    version = table.pop("version", VERSION)
    if str(version) not in (str(VERSION), f"{VERSION}.0"):
        raise InputError(
            f"{_place(text, name, 'version')}: this hdoa reads settings of version {VERSION}, "
            f"not {version!r}; upgrade it"
        )
    known = {each.name: each for group in groups for each in declared(group) if each.name not in without}
    foreign = {each.name for group in others for each in declared(group)} | set(without)
    values, unused = {}, []
    for key, value in table.items():
        flag = key.strip().lower().replace("_", "-")
        try:
            if isinstance(value, dict):
                raise InputError("settings have no tables; write each key at the top level")
            if flag in values:
                raise InputError("it is given twice; keep one")
            if flag in known:
                values[flag] = from_toml(known[flag], value)
            elif flag in foreign:
                unused.append(key)
            else:
                raise InputError(f"there is no such setting{suggest(flag, known) or '; see --help'}")
        except InputError as error:
            raise InputError(f"{_place(text, name, key)}: {key}: {error}") from None
    if unused:
        log.warning("%s: this command has no use for %s", name, ", ".join(unused))
    return Settings(values)


def format_settings(settings: Settings) -> str:
    """The TOML that `parse_settings` reads back."""
    import tomli_w

    values = {name: to_toml(value) for name, value in settings if value is not None}
    return tomli_w.dumps({"version": VERSION} | values)


def _parse(text: str, name: str) -> dict[str, object]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, where = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", where)
        line = found[1] if found else text.rstrip("\n").count("\n") + 1
        raise InputError(
            f"{name}, line {line}: not valid TOML ({cause}); write key = value, with text in quotes"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: a list is nested too deeply, or a number is too long") from None


def _place(text: str, name: str, key: str) -> str:
    spelt = "[-_]".join(map(re.escape, re.split("[-_]", key)))
    found = re.search(rf"""^[ \t\["']*{spelt}["' \t]*[=\].]""", text, re.MULTILINE | re.IGNORECASE)
    if found is None:
        return name
    line = text.count("\n", 0, found.start()) + 1
    return f"{name}, line {line}"
