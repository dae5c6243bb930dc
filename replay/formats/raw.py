"""Bare samples with no header. I precedes Q."""

import logging
from dataclasses import replace

import numpy as np

from hardware.array import Complex
from hardware.errors import InputError
from replay.dataset import Dataset, Request
from replay.formats.evidence import likelier_type
from replay.storage.disk import Blob
from replay.storage.encoding import Encoding
from replay.storage.stores import Store, Strided, interleaved

log = logging.getLogger(__name__)

_PROBE_SNAPSHOTS = 2048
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
    likelier, caveat = likelier_type(blob, encoding), None
    cure = (
        f"it looks like {likelier}; give --format {likelier}" if likelier else "give its type with --format"
    )
    if encoding.dtype.kind == "f" and _is_wild(store):
        raise InputError(f"{request.path} does not look like {encoding} samples; {cure}")
    if likelier:
        log.warning("%s is read as %s, but %s", blob.name, encoding, cure)
        caveat = f"the file is read as {encoding}, but {cure}"
    if request.options.channels_in is None and _seems_in_rows(blob, store):
        log.warning(
            "%s is read as interleaved, but looks like one whole channel after another; "
            "--channels-in rows reads it so, and --channels-in columns confirms that it is interleaved",
            blob.name,
        )
    dataset = Dataset.plain(str(request.path), "raw", store)
    return replace(
        dataset,
        caveat=caveat,
        hint="give --channels N if it is interleaved, or name one file for each channel",
    )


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


def _seems_in_rows(blob: Blob, store: Store) -> bool:
    """Whether this is what `tofile` makes of a (channels, snapshots) array.

    Interleaved, the step from the last channel to the next snapshot's first is unlike the other steps.
    In rows all steps are alike, and the rows are coherent, at another phase than that of a step.
    """
    count = min(store.length, _PROBE_SNAPSHOTS)
    if store.channels < 2 or count < 64 or store.channels > 256 or not store.encoding.is_complex:
        return False
    rows = Strided(blob, store.encoding, store.channels, store.length, "ctp")
    dealt, whole = (store.encoding.samples(each.read(0, count)).astype(complex) for each in (store, rows))
    with np.errstate(all="ignore"):
        steps = _coherence(dealt[:, :-1], np.vstack([dealt[1:, :-1], dealt[:1, 1:]]))
        step, between_rows = steps.mean(), _coherence(whole[:-1], whole[1:])
        alike = np.abs(steps - step).max() < 4 * np.sqrt(abs(1 - abs(step) ** 2) / count) + 1e-5
        return bool(alike and np.abs(between_rows).mean() > 0.5 and np.abs(between_rows - step).mean() > 0.1)


def _coherence(first: Complex, second: Complex) -> Complex:
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.asarray(np.vecdot(first, second) / norms)
