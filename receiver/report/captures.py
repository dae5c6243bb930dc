"""From the files and folders that were named to the captures that they hold."""

import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hardware.errors import InputError
from hardware.options.source import SourceOptions
from replay.formats.packed import is_document
from replay.opening import channels_of, files_of
from replay.options import ReplayOptions

MAX_FILES = 100_000
_CHANNEL_NUMBER = re.compile(r"(?i)(?<![a-z])(ch|chan|channel|rx|ant|antenna)[ _-]?\d+")


@dataclass(frozen=True)
class Capture:
    """One file, or one for each channel. `files` are all that it reads."""

    name: str
    paths: tuple[Path, ...]
    files: tuple[Path, ...]


def find_captures(
    named: Sequence[Path],
    options: ReplayOptions,
    source: SourceOptions,
    *,
    skip: Collection[Path],
    is_result: Callable[[Path], bool],
) -> list[Capture]:
    """A folder stands for the files beneath it, but for notes, scripts, results and those to `skip`."""
    skipped = {os.path.realpath(path) for path in skip}
    paths: dict[str, Path] = {}
    for each in named:
        found = [each]
        if each.is_dir():
            found = sorted((p for p in _beneath(each) if os.path.realpath(p) not in skipped), key=_natural)
            found = [path for path in found if not (os.access(path, os.R_OK) and is_result(path))]
            if not found:
                raise InputError(f"{each} holds no captures")
        paths |= {real: path for path in found if (real := os.path.realpath(path)) not in paths}
    # The parts of a recording count once, under the file that names the most of them.
    parts = {path: files_of(path, options) or [path] for path in paths.values()}
    taken: set[str] = set()
    for path in sorted(parts, key=lambda path: (-len(parts[path]), path.suffix in (".sigmf-data", ".hdr"))):
        own = {os.path.realpath(part) for part in parts[path]}
        if own <= taken:
            del parts[path]
        taken |= own
    groups = list(_by_channel(list(parts), options, source))
    # Names are as typed, less the folders that they all share.
    parents = zip(*(group[0].parent.parts for group in groups), strict=False)
    shared = sum(1 for _ in itertools.takewhile(lambda parts: len(set(parts)) == 1, parents))
    start = 0 if shared == 1 and groups[0][0].is_absolute() else shared
    return [
        Capture(
            str(Path(*group[0].parts[start:])) + (f" … {group[-1].name}" if len(group) > 1 else ""),
            tuple(group),
            tuple(part for path in group for part in parts[path]),
        )
        for group in groups
    ]


def _beneath(folder: Path) -> Iterator[Path]:
    count = 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not is_document(f"{name}/") and name != "__pycache__"]
        if (count := count + len(names)) > MAX_FILES:
            raise InputError(f"{folder} is past the limit of {MAX_FILES:,} files; name a folder within it")
        yield from (Path(parent, name) for name in names if not is_document(name))


def _natural(path: Path) -> list[tuple[str, float]]:
    """signal92 before signal100, and -20 before -10."""
    pieces = re.split(r"((?:(?<![^/\\_ ])-)?\d{1,18})", str(path).lower())
    return list(zip(pieces[::2], [*map(float, pieces[1::2]), 0.0], strict=True))


def _by_channel(paths: list[Path], options: ReplayOptions, source: SourceOptions) -> Iterator[list[Path]]:
    """Files of one channel, whose names differ only in a number like `ch2`, are one capture."""
    alike: dict[Path, list[Path]] = {}
    for path in paths:
        alike.setdefault(path.parent / _CHANNEL_NUMBER.sub(r"\1", path.name), []).append(path)
    for group in alike.values():
        together = False
        if len(group) > 1 and not (source.switched or options.bluetooth):
            with suppress(InputError):
                together = channels_of(group[0], options) == 1
        yield from [group] if together else ([path] for path in group)
