"""Bare samples with no header. I precedes Q."""

from dataclasses import replace

import numpy as np

from hardware.errors import InputError
from replay.dataset import Dataset, Request
from replay.encoding import Encoding
from replay.stores import Store, Strided, interleaved

_PROBE_BYTES = 1 << 14
# Real signals span a few powers of two. Other bytes taken for floats span all of them.
_WILD_EXPONENT_SPREAD = 60


def open_raw(encoding: Encoding, request: Request) -> Dataset:
    """`--channels` channels, or else one. `--channels-in rows` says that each is whole before the next."""
    blob, channels = request.blob, request.options.channels or 1
    if request.options.channels_in == "rows" and channels > 1:
        length, spare = divmod(blob.size, channels * encoding.parts * encoding.dtype.itemsize)
        if spare:
            raise InputError(f"{blob.name} cannot be {channels} equal rows of {encoding}; check --channels")
        store = Strided(blob, encoding, channels, length, "ctp")
    else:
        store = interleaved(blob, encoding, channels)
    if encoding.dtype.kind == "f" and _is_wild(store):
        raise InputError(f"{request.path} does not look like {encoding} samples; give its type with --format")
    dataset = Dataset.plain(str(request.path), "raw", store)
    return replace(dataset, hint="give --channels N if it is interleaved, or name one file for each channel")


def _is_wild(store: Store) -> bool:
    count = min(store.length, _PROBE_BYTES // store.snapshot_bytes + 1)
    if count * store.channels < 32:
        return False
    values = store.read((store.length - count) // 2, count)
    with np.errstate(all="ignore"):
        # Sizes of whole samples, since one part of an exact tone can be a mere rounding error.
        sizes = np.abs(values).max(axis=2)
        exponents = np.sort(np.frexp(sizes[np.isfinite(sizes) & (sizes != 0)])[1])
    if not exponents.size:
        return False
    low, high = exponents[exponents.size // 10], exponents[exponents.size * 9 // 10]
    return bool(high - low > _WILD_EXPONENT_SPREAD or low < np.finfo(values.dtype).minexp + 24)
