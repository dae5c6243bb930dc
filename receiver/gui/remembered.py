"""What the window keeps from one run to the next: recent sources, and each radio's calibration."""

import re
from pathlib import Path

import msgspec
from PyQt5.QtCore import QSettings

from receiver.pipeline.control.commands import OpenSource

_VERSION, _RECENT = 1, 10


def _store() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "hybrid-doa", "window")


def recent_sources() -> list[OpenSource]:
    """The newest first. A list that cannot be read counts as empty."""
    try:
        return msgspec.json.decode(_store().value("recent", "[]", str), type=list[OpenSource])
    except (msgspec.DecodeError, TypeError):
        return []


def remember_source(source: OpenSource) -> None:
    """Put a source first in the list."""
    sources = [source, *(each for each in recent_sources() if each != source)][:_RECENT]
    store = _store()
    store.setValue("version", _VERSION)
    store.setValue("recent", msgspec.json.encode(sources).decode())


def calibration_path(board: str, uri: str) -> Path:
    """Where a radio's calibration is saved unless the user names another file."""
    name = re.sub(r"[^\w.]+", "-", f"{board}-{uri}", flags=re.ASCII)[:100]
    return Path(_store().fileName()).parent / f"{name}.json"
