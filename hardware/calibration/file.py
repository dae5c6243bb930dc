"""Calibration files: JSON, or TOML where the name ends in .toml."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from hardware.calibration.adi import import_adi_calibration, is_adi_calibration
from hardware.calibration.model import Calibration
from hardware.errors import FileTakenError, InputError, RunError
from hardware.files.atomic import write_atomically
from hardware.files.text import printable, read_text, suggest

FORMAT, VERSION = "hybrid-doa calibration", 2

_LISTS = ("channel_gain_db", "channel_phase_deg", "element_gain_db", "element_phase_deg")
_NUMBERS = ("frequency_hz", "gain_db", "residual_deg")
_SINCE_VERSION_2 = ("channel_lag_samples", "wiring", "table")
_KEYS = ("format", "version", *_NUMBERS, *_LISTS, *_SINCE_VERSION_2)


def load_calibration(path: Path) -> Calibration:
    """Read a calibration file, however it was saved, or the pickles of ADI's Phaser examples."""
    if is_adi_calibration(path):
        return import_adi_calibration(path)
    try:
        return _checked(_parse(read_text(path)))
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        if isinstance(error.__cause__, OSError):
            raise
        raise InputError(printable(f"{path} is not a usable calibration: {error}")) from error


def save_calibration(calibration: Calibration, path: Path, *, overwrite: bool = False) -> None:
    """Write a calibration whole or not at all."""
    check_destination(path, overwrite=overwrite)
    fields: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    for key in _KEYS[2:]:
        if (value := getattr(calibration, key)) not in (None, ()):
            fields[key] = msgspec.to_builtins(value)
    if path.suffix.lower() == ".toml":
        text = "".join(_toml_lines(fields))
    else:
        text = (
            "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in fields.items()) + "\n}\n"
        )
    try:
        write_atomically(path, [text.encode()])
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error


def _toml_lines(fields: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """JSON's numbers, strings and lists are valid TOML too, and an object becomes dotted keys."""
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from _toml_lines(value, f"{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value)}\n"


def check_destination(path: Path, *, overwrite: bool) -> None:
    """Refuse a place that `save_calibration` would refuse, before time is spent measuring."""
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot write {path}: it is not an ordinary file; name a file")
    if os.path.lexists(path) and not overwrite:
        raise FileTakenError(f"{path} exists; choose another name, or give --overwrite")


def _parse(text: str) -> dict[str, Any]:
    if not text.strip():
        raise InputError("it is empty; make one with hdoa calibrate")
    if text.lstrip().startswith("{"):
        return dict(json.loads(text, object_pairs_hook=_unique))
    return tomllib.loads(text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"{key!r} is given twice; keep one")
        fields[key] = value
    return fields


def _checked(fields: dict[str, Any]) -> Calibration:
    if fields.get("format", FORMAT) != FORMAT:
        raise InputError(f"its format is not {FORMAT!r}; make one with hdoa calibrate")
    if not fields.keys() & _LISTS:
        raise InputError("it is another kind of file; make one with hdoa calibrate")
    if (version := fields.get("version", VERSION)) not in (1, "1", VERSION, str(VERSION)):
        raise InputError(
            f"its version is {version!r} and this program reads 1 and {VERSION}; upgrade hybrid-doa"
        )
    for key in fields:
        if key not in _KEYS:
            raise InputError(f"{key!r} is not one of its keys{suggest(key, _KEYS)}")
    if "version" not in fields:
        raise InputError(f"it has no version; add version {VERSION}")
    try:
        calibration = msgspec.convert(fields, Calibration, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(re.sub(r" - at `\$\.(.*)`", r" for \1", str(error))) from error
    for key in _NUMBERS:
        if not abs(getattr(calibration, key) or 0) < 1e15:
            raise InputError(f"{key} must be a finite number")
    return calibration
