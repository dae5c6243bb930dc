"""Whether a file's numbers bear out what the user said of them: their type, and that they are I and Q."""

import numpy as np
from numpy.typing import NDArray

from replay.storage.disk import Blob
from replay.storage.encoding import RTL_SDR, Encoding
from replay.storage.stores import Store

_TYPES = {"cf32": "<f4", "ci16": "<i2", "ci8": "i1", "cf64": "<f8", "ci32": "<i4"}
_TYPES |= {"cf32_be": ">f4", "ci16_be": ">i2"}
_CANDIDATES = {name: Encoding.of(dtype) for name, dtype in _TYPES.items()} | {"cu8": RTL_SDR}
_PROBE_BYTES, _LEAST_BYTES = 1 << 13, 2048
# Fitted, in bits a byte, on tones, noise and bursts at every level, and on real recordings.
_TELLING_BITS, _UNEXPLAINED_BITS = 0.4, 0.15
_PAIR_SNAPSHOTS, _LEAST_SNAPSHOTS, _MAX_PAIRED_CHANNELS = 4096, 64, 64
# Receivers keep I and Q far better than this: it is 18° off quadrature, or 3 dB apart.
_LEAST_QUADRATURE = 0.95
_DOMINANT = 4.0


def likelier_type(blob: Blob, encoding: Encoding | None) -> str | None:
    """The type that describes bare bytes in clearly fewer bits than `encoding` does, or than they take up.

    This is the minimum description length. In the right type, values of a few sizes are the common ones.
    """
    starts = {max(blob.size - _PROBE_BYTES, 0) * quarter // 64 * 16 for quarter in (1, 3)}
    data = b"".join(blob.read(at, min(_PROBE_BYTES, blob.size // 16 * 16)) for at in starts)
    # A few values over and over, as of a noiseless tone, fit many types.
    if len(data) < _LEAST_BYTES or len(np.unique(np.frombuffer(data, "u8"))) < len(data) // 8 // 4:
        return None
    costs = {name: _bits_a_byte(data, each) for name, each in _CANDIDATES.items() if _is_sane(data, each)}
    best = min(costs, key=costs.__getitem__)
    # A tone at 0 Hz gives I and Q values of their own, which the wrong type can fit better than the right.
    # Then the bytes, each by its place, have a pattern that no type explains.
    by_place = [
        _bits(place, listing=0.7) / len(place) for place in np.frombuffer(data, "u1").reshape(-1, 8).T
    ]
    unexplained = costs[best] - sum(by_place) / 8
    # Floats show themselves even so, by the noise in their last bytes.
    if best in ("cf32", "cf64") and min(by_place[:2]) > 7.9:
        unexplained = 0
    gain = (_bits_a_byte(data, encoding) if encoding else 8) - costs[best]
    return best if gain > _TELLING_BITS and unexplained < _UNEXPLAINED_BITS else None


def _is_sane(data: bytes, encoding: Encoding) -> bool:
    """Whether the values have sizes that a signal could have. Integers that are taken for floats have not."""
    if encoding.dtype.kind != "f":
        return True
    with np.errstate(all="ignore"):
        sizes = np.abs(np.frombuffer(data, encoding.dtype))
        return bool(np.mean((sizes == 0) | ((sizes > 1e-15) & (sizes < 1e12))) > 0.98)


def _bits_a_byte(data: bytes, encoding: Encoding) -> float:
    """To code each value's sign, octave and last bit by how often they occur, and then the bits between."""
    dtype = encoding.dtype
    if dtype.kind == "f":
        codes = np.frombuffer(data, f"{dtype.str[0]}u{dtype.itemsize}").astype(np.uint64)
        width = np.finfo(dtype).nmant
        kinds, sizes = codes >> np.uint64(width), (codes & np.uint64(2**width - 1) | np.uint64(2**width))
    else:
        values = np.frombuffer(data, dtype).astype(np.int64)
        if dtype.kind == "u":  # about mid-scale of a converter that may have fewer bits
            values -= 128 if dtype.itemsize == 1 else 2 ** round(np.log2(max(values.mean(), 512)))
        sizes = np.abs(values).astype(np.uint64)
        kinds = np.sign(values) * np.frexp(sizes)[1]
    # A converter that clips gives its two last codes over and over.
    levels = np.frombuffer(data, dtype) if dtype.kind == "f" else values
    with np.errstate(invalid="ignore"):
        clipped = (levels == levels.max()) * 1 + (levels == levels.min()) * 2
    spare = np.frexp(sizes & (~sizes + np.uint64(1)))[1]  # the place of the lowest bit that is set
    free = np.maximum(np.frexp(sizes)[1] - spare - 1, 0)[clipped == 0]
    symbols = np.where(clipped, clipped, 4 * (64 * kinds.astype(np.int64) + spare))
    return (_bits(symbols, listing=3) + float(free.sum())) / len(data)


def _bits(symbols: NDArray[np.integer], *, listing: float) -> float:
    """To code the symbols by how often they occur, with `listing` bits for each that does."""
    counts = np.unique(symbols, return_counts=True)[1]
    return float(-counts @ np.log2(counts / symbols.size)) + listing * len(counts)


def contradicts_pairs(real: Store) -> bool:
    """Whether real channels are clearly not I and Q in turn.

    One emitter fills a plane among the real channels. If they are I and Q, turning each pair by 90° leaves
    that plane in place. Nothing shows whether I or Q comes first.
    """
    count, channels = min(real.length, _PAIR_SNAPSHOTS), min(real.channels, _MAX_PAIRED_CHANNELS) // 2 * 2
    if count < _LEAST_SNAPSHOTS or channels < 4:
        return False
    with np.errstate(all="ignore"):
        values = real.read((real.length - count) // 2, count)[:channels, :, 0].astype(float)
        covariance = np.cov(values / np.abs(values).max())
    if not np.isfinite(covariance).all():
        return False
    powers, vectors = np.linalg.eigh(covariance)
    # A second direction that is far weaker than the first may be only the sidebands of a real-valued signal.
    if powers[-2] < max(_DOMINANT * powers[-3], 0.02 * powers[-1]):
        return False
    first, second = vectors[:, -1], vectors[:, -2]
    return bool(abs(first[::2] @ second[1::2] - first[1::2] @ second[::2]) < _LEAST_QUADRATURE)
