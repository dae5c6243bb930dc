"""Arrays with three axes besides I and Q: frames or packets, channels, and samples."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError
from replay.dataset import Dataset, Marks, Request, Segment, Tuning
from replay.limits import MAX_PIECES, check_count
from replay.storage.encoding import Encoding
from replay.storage.stores import InMemory

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 30  # such an array is read whole
_WORDS = {"f": "frames", "c": "channels", "t": "samples", "p": "iq"}
_MAX_LIKELY_CHANNELS, _CLEARLY_LONGER = 64, 4


def stated_roles(request: Request, what: str, sizes: list[int]) -> str | None:
    """The role of each axis that is longer than one, as `--axes` gives it."""
    if not (words := request.options.axes):
        return None
    roles = "".join(next(role for role, word in _WORDS.items() if word == each) for each in words)
    if len(roles) != len(sizes) or ("p" in roles and sizes[roles.index("p")] != 2):
        raise InputError(f"{what} has axes of {sizes}; --axes must name each, and iq must be one of length 2")
    return roles


def guessed_roles(request: Request, what: str, sizes: list[int]) -> str:
    """The roles of three axes.

    Only the channel axis matters to the angle. Of the other two, the first is taken for the frames.
    """
    stated = request.options.channels or request.elements
    shortest, second, _ = sorted(sizes)
    if stated in sizes and (sizes.count(stated) == 1 or sizes[1] == stated):
        place = 1 if sizes[1] == stated else sizes.index(stated)
    elif (
        shortest < second
        and shortest <= _MAX_LIKELY_CHANNELS
        and (sizes[1] == shortest or second > _CLEARLY_LONGER * shortest)
    ):
        place = sizes.index(shortest)
    else:
        raise InputError(
            f"{what} has axes of {sizes}, and more than one could be the channels; give --channels N, "
            "or name them like --axes frames,channels,samples"
        )
    roles = "ft"[:place] + "c" + "ft"[place:]
    said = ", ".join(f"{size} {_WORDS[role]}" for size, role in zip(sizes, roles, strict=True))
    log.info("%s is read as %s; --axes names them otherwise", what, said)
    return roles


def framed(
    name: str, format: str, array: NDArray[Any], roles: str, encoding: Encoding, tuning: Tuning
) -> Dataset:
    """Each frame is a stretch of its own, so that no slot spans two."""
    array = array.reshape([size for size, role in zip(array.shape, roles, strict=True) if role != "1"])
    roles = roles.replace("1", "")
    if "p" not in roles:
        array, roles = np.ascontiguousarray(array)[..., None].view(encoding.dtype), roles + "p"
    parts = array.transpose([roles.index(role) for role in "cftp"])
    channels, frames, length, _ = parts.shape
    check_count(frames, MAX_PIECES, name, "frames")
    store = InMemory(parts.reshape(channels, frames * length, -1), encoding)
    marks = [Segment(number * length, tuning, frame=number) for number in range(frames)]
    return replace(
        Dataset(name, f"{format}, {frames} frames", store, Marks(marks, store.length)), frame_snapshots=length
    )


def check_size(what: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse an array of frames that is too large to read whole."""
    if math.prod(shape) * dtype.itemsize > MAX_BYTES:
        raise InputError(
            f"{what} is past the limit of {MAX_BYTES >> 30} GiB for an array of frames; split it"
        )
