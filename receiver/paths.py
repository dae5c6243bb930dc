"""Which files a receiver may touch."""

import os
from collections.abc import Iterable
from pathlib import Path

from hardware.errors import InputError

_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf")


def permitted_path(text: str, *, trusted: bool, share: Path | None) -> Path:
    """The file that a window means. One attached over TCP could be anyone, and is kept within `share`."""
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not the name of a file")
    if trusted:
        return Path(text)
    if share is None:
        raise InputError("a window attached over TCP may use files only if the receiver has --share FOLDER")
    folder = Path(os.path.realpath(share))
    path = Path(os.path.realpath(folder / text))
    if folder not in path.parents:
        raise InputError(f"{text} is outside the folder that the receiver shares")
    return path


def recording_files(path: Path) -> list[Path]:
    """The SigMF pair that a path names, and the journal that stands beside it during a run."""
    stem = path.with_suffix("") if path.suffix.lower() in _SIGMF_SUFFIXES else path
    return [Path(f"{stem}{suffix}") for suffix in (*_SIGMF_SUFFIXES[:2], ".hdoa-journal")]


def check_not_input(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over an input, by whatever name or link."""
    read = [
        file
        for path in inputs
        for file in (recording_files(path) if path.suffix.lower() in _SIGMF_SUFFIXES[:2] else [path])
        if os.path.exists(file)
    ]
    for output in outputs:
        if os.path.exists(output) and any(output.samefile(file) for file in read):
            raise InputError(f"{output} is also an input; write to another file")


def first_bytes(path: Path) -> bytes:
    """The start of an ordinary file; nothing if there is no such file."""
    if not os.path.isfile(path):
        return b""
    try:
        with path.open("rb") as file:
            return file.read(256)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def check_only_picture(path: Path) -> None:
    """Refuse to replace a file that holds anything but a PNG."""
    if not b"\x89PNG".startswith(first_bytes(path)[:4]):
        raise InputError(f"{path} exists and is not a picture; choose another name, or give --overwrite")


def check_writable(path: Path) -> None:
    """Refuse, before the run, a file that could not be written after it."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; name a file")
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")
