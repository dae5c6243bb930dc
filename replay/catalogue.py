"""The table of formats, and how a file's format is told."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from hardware.errors import InputError
from hardware.text import suggest
from replay.dataset import Dataset, Request
from replay.formats import mat, npy


@dataclass(frozen=True)
class Format:
    """`names` are for --format. `magic` is a pattern that the file's first bytes match."""

    names: str
    suffixes: str
    open: Callable[[Request], Dataset]
    magic: bytes | None = None


FORMATS = (
    Format("npy", ".npy", npy.open_npy, rb"\x93NUMPY"),
    Format("npz", ".npz", npy.open_npz, rb"PK\x03\x04"),
    Format("mat", ".mat", mat.open_mat, rb"MATLAB 5\.0"),
)


def format_of(request: Request) -> Format:
    """What --format says; else what the file's first bytes say; else what its name says."""
    by_name = {name: each for each in FORMATS for name in each.names.split()}
    if (asked := request.options.format) is not None:
        if (found := by_name.get(asked.lower().lstrip("."))) is None:
            raise InputError(
                f"--format {asked!r} is not one of {', '.join(each.names.split()[0] for each in FORMATS)}"
                + suggest(asked, by_name)
            )
        return found
    head = request.blob.read(0, 64)
    name = request.path.name.lower()
    for each in FORMATS:
        if each.magic and re.match(each.magic, head, re.DOTALL):
            return each
    for each in FORMATS:
        if name.endswith(tuple(each.suffixes.split())):
            return each
    raise InputError(
        f"the name of {request.path} does not tell its format; for bare samples give --format cf32, cf64, "
        "ci16, ci8 or cu8, and --channels"
    )
