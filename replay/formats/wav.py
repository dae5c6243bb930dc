"""WAV and RF64, with I and Q of each channel as two neighbouring audio channels."""

import logging
import re
import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hardware.errors import InputError
from replay.dataset import Dataset, Request, Tuning
from replay.limits import MAX_PIECES, check_count
from replay.storage.disk import Blob
from replay.storage.encoding import Encoding, Parts
from replay.storage.stores import Joined, Paired, Store, Strided, interleaved

log = logging.getLogger(__name__)

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 4): "i4", (_FLOAT, 4): "f4", (_FLOAT, 8): "f8"}
_CHUNK_NAME = re.compile(rb"[0-9A-Za-z_][ -~]{3}")
_FREQUENCY_IN_NAME = re.compile(r"[_-](\d{1,12})(k?)Hz[_.-]")


def open_wav(request: Request) -> Dataset:
    """All the data chunks, in turn."""
    blob = request.blob
    kind = blob.read(0, 4)
    if kind not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or blob.read(8, 4) != b"WAVE":
        raise InputError(f"{blob.name} has no WAV header; it is damaged, or needs --format")
    order = ">" if kind == b"RIFX" else "<"
    chunks = list(_chunks(blob, order))
    named = dict(reversed(chunks))
    if b"fmt " not in named or b"data" not in named:
        raise InputError(f"{blob.name} is damaged or cut short: it lacks a fmt or a data chunk")
    tag, channels, rate_hz, _, block, bits = struct.unpack(order + "HHIIHH", named[b"fmt "].read(0, 16))
    if tag == _EXTENSIBLE:
        (tag,) = struct.unpack(order + "I", named[b"fmt "].read(24, 4))
    width = -(-bits // 8)
    if not channels or block != channels * width:
        raise InputError(f"{blob.name} is damaged: {channels} channels of {bits} bits are not {block} bytes")
    data = [chunk for name, chunk in chunks if name == b"data"]
    if (tag, width) == (_PCM, 3):
        octets = Encoding.of("u1", is_complex=False)
        stores: list[Store] = [_Packed24(interleaved(chunk, octets, block), order) for chunk in data]
    elif (tag, width) in _TYPES:
        encoding = Encoding.of(order + _TYPES[tag, width], is_complex=False)
        stores = [interleaved(chunk, encoding, channels) for chunk in data]
    else:
        raise InputError(
            f"{blob.name} is compressed audio (format {tag}, {bits} bits); save it as PCM or float"
        )
    store = stores[0] if len(stores) == 1 else Joined(blob.name, stores)
    tuning = Tuning(_frequency_hz(request, named.get(b"auxi")), float(rate_hz) or None)
    if channels > 2 and channels % 2 == 0:
        doubtful = _seems_real(Paired(store))
        log.log(
            logging.WARNING if doubtful else logging.INFO,
            "%s: its %d audio channels are read as the I and Q of %d antennas%s",
            *(
                blob.name,
                channels,
                channels // 2,
                ", but they look like real signals, which give no true angle" * doubtful,
            ),
        )
    format = "WAV" if kind in (b"RIFF", b"RIFX") else "RF64"
    dataset = Dataset.plain(blob.name, format, store if channels % 2 else Paired(store), tuning)
    return replace(dataset, hint="a stereo WAV is the I and Q of one antenna, so name one file for each")


def _seems_real(store: Store) -> bool:
    """IQ is circular: the mean of xᵢ·xⱼ, with no conjugate, is near zero. Pairs of real signals are not."""
    count = min(store.length, 4096, (1 << 18) // store.channels)
    if count < 64:
        return False
    x = np.nan_to_num(store.encoding.samples(store.read(0, count))[:16]).astype(complex)
    x -= x.mean(axis=1, keepdims=True)
    return bool(np.linalg.norm(x @ x.T) > 0.5 * np.linalg.norm(x @ x.conj().T) > 0)


def _chunks(blob: Blob, order: str) -> Iterator[tuple[bytes, Blob]]:
    at, count, long_size = 12, 0, None
    while at + 8 <= blob.size:
        check_count(count := count + 1, MAX_PIECES, blob.name, "chunks")
        name, size = struct.unpack(order + "4sI", blob.read(at, 8))
        at += 8
        if not _CHUNK_NAME.fullmatch(name):
            return
        if name == b"ds64":
            (long_size,) = struct.unpack("<Q", blob.read(at + 8, 8))
        if name == b"data":
            size = _data_size(blob, order, at, long_size if size == 0xFFFFFFFF and long_size else size)
        yield name, blob.part(at, size)
        at += size + size % 2


def _data_size(blob: Blob, order: str, at: int, stated: int) -> int:
    """The stated size if the file ends or another chunk begins there; else all the rest of the file.

    A recorder that was stopped, or that passed 4 GB, leaves zero or a wrong size.
    """
    rest = blob.size - at
    if 0 <= rest - stated < 8:
        return stated
    for size in (stated, *range(stated + (1 << 32), rest, 1 << 32)):
        if len(header := blob.read(at + size + size % 2, 8)) == 8:
            name, following = struct.unpack(order + "4sI", header)
            known = name in (b"data", b"kiwi", b"LIST") or header.startswith((b"ID3", b"TAG"))
            if known or (_CHUNK_NAME.fullmatch(name) and following <= min(rest - size - 8, 1 << 24)):
                return size
    log.warning(
        "%s says that it has %d bytes of samples; the %d that it has are used", blob.name, stated, rest
    )
    return rest


def _frequency_hz(request: Request, auxi: Blob | None) -> float | None:
    """The centre frequency from the name, as SDR programs write it; else from the auxi chunk."""
    if match := _FREQUENCY_IN_NAME.search(request.path.name):
        return float(match[1]) * (1000 if match[2] else 1) or None
    # SDR Console fills a chunk of the same name with XML.
    if auxi is not None and auxi.size >= 36 and b"<" not in auxi.read(0, 4):
        return float(int.from_bytes(auxi.read(32, 4), "little")) or None
    return None


class _Packed24(Store):
    """Three-byte integers, widened to four."""

    def __init__(self, octets: Strided, order: str) -> None:
        self._octets, self._order = octets, order
        self.channels, self.length = octets.channels // 3, octets.length
        self.encoding = Encoding(np.dtype(order + "i4"), False, 0, 2**31, (-(2**31), 2**31 - 256))

    def read(self, start: int, count: int) -> Parts:
        wide = np.zeros((count, self.channels, 4), np.uint8)
        high = wide[..., 1:] if self._order == "<" else wide[..., :3]
        high[...] = self._octets.read(start, count)[..., 0].T.reshape(count, self.channels, 3)
        return wide.view(self.encoding.dtype).transpose(1, 0, 2)
