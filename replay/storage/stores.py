"""Where a file's samples lie, and how to fetch a run of them."""

import logging
import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from hardware import memory
from hardware.errors import InputError
from replay.storage.disk import Blob
from replay.storage.encoding import Encoding, Parts

log = logging.getLogger(__name__)

_READ_AHEAD_BYTES = 1 << 22


class Store(ABC):
    """`length` snapshots of `channels` channels. `scattered` says that a short read costs many seeks."""

    channels: int
    length: int
    encoding: Encoding
    scattered: bool = False

    @abstractmethod
    def read(self, start: int, count: int) -> Parts:
        """Snapshots `start` to `start + count`, all of which exist. Nobody writes to them later."""

    def fill(self, start: int, target: Parts) -> None:
        """Read into a C-order array."""
        target[...] = self.read(start, target.shape[1])

    @property
    def snapshot_bytes(self) -> int:
        """The stored size of one snapshot."""
        return self.channels * self.encoding.parts * self.encoding.dtype.itemsize


class Strided(Store):
    """An array on disk. `axes` orders channel, time and part from slowest to fastest: `tcp` interleaves."""

    def __init__(self, blob: Blob, encoding: Encoding, channels: int, length: int, axes: str = "tcp") -> None:
        self.channels, self.length, self.encoding = channels, length, encoding
        self._blob, self._axes = blob, axes
        slower, faster = axes.split("t")
        self._slower = [channels if axis == "c" else encoding.parts for axis in slower]
        self._faster = [channels if axis == "c" else encoding.parts for axis in faster]
        self._step_bytes = math.prod(self._faster) * encoding.dtype.itemsize
        self._to_parts = [axes.index(axis) for axis in "ctp"]
        self._rows = math.prod(self._slower)
        self.scattered = self._rows > 1

    def read(self, start: int, count: int) -> Parts:
        stored = memory.empty((*self._slower, count, *self._faster), self.encoding.dtype)
        self._fill_rows(start, stored)
        return stored.transpose(self._to_parts)

    def fill(self, start: int, target: Parts) -> None:
        if self._axes == "ctp" or (self.channels == 1 and self._axes == "tcp"):
            self._fill_rows(start, target)
        else:
            super().fill(start, target)

    def _fill_rows(self, start: int, stored: Parts) -> None:
        for number, row in enumerate(stored.reshape(self._rows, -1)):
            self._blob.fill((number * self.length + start) * self._step_bytes, row)


def interleaved(blob: Blob, encoding: Encoding, channels: int) -> Strided:
    """As many whole snapshots as `blob` holds, with a warning if the last one is cut short."""
    length, spare = divmod(blob.size, channels * encoding.parts * encoding.dtype.itemsize)
    if spare:
        log.warning(
            "%s ends %d bytes into a snapshot, which is left out; unless it was cut short, check its "
            "type (%s) and channels (%d)",
            *(blob.name, spare, encoding, channels),
        )
    return Strided(blob, encoding, channels, length)


class InMemory(Store):
    """Samples that a library has already loaded."""

    def __init__(self, parts: Parts, encoding: Encoding) -> None:
        self._parts, self.encoding = parts, encoding
        self.channels, self.length = parts.shape[:2]

    def read(self, start: int, count: int) -> Parts:
        return self._parts[:, start : start + count]


class Paired(Store):
    """Real channels taken two at a time, as I and Q."""

    def __init__(self, real: Store) -> None:
        self._real = real
        self.channels, self.length, self.scattered = real.channels // 2, real.length, real.scattered
        self.encoding = replace(real.encoding, is_complex=True)

    def read(self, start: int, count: int) -> Parts:
        return self._real.read(start, count).reshape(self.channels, 2, count).transpose(0, 2, 1)


class Deinterleaved(Store):
    """One run of samples, dealt out to the channels in turn."""

    def __init__(self, name: str, run: Store, channels: int) -> None:
        self._run, self.channels, self.encoding = run, channels, run.encoding
        self.length, spare = divmod(run.length, channels)
        if spare:
            log.warning("%s ends within a snapshot of %d channels, which is left out", name, channels)

    def read(self, start: int, count: int) -> Parts:
        parts = self._run.read(start * self.channels, count * self.channels)
        return parts.reshape(count, self.channels, -1).transpose(1, 0, 2)


class Zipped(Store):
    """The real channels of two stores in turn, so that `Paired` takes one store as I and the other as Q."""

    scattered = True

    def __init__(self, name: str, first: Store, second: Store) -> None:
        if (first.channels, first.length) != (second.channels, second.length):
            raise InputError(f"the I and Q of {name} differ in shape; check --variable")
        self._stores, self.encoding = (first, second), _common_encoding(name, (first, second))
        self.channels, self.length = 2 * first.channels, first.length

    def read(self, start: int, count: int) -> Parts:
        planes = [store.read(start, count) for store in self._stores]
        return np.stack(planes, axis=1).reshape(self.channels, count, 1)


class Joined(Store):
    """Stores of the same channels, one after another."""

    def __init__(self, name: str, stores: Sequence[Store]) -> None:
        self.channels, self.encoding = stores[0].channels, _common_encoding(name, stores)
        if other := next((store for store in stores if store.channels != self.channels), None):
            raise InputError(
                f"{name} changes from {self.channels} channels to {other.channels}; replay each part alone"
            )
        self._stores = [store for store in stores if store.length]
        self._starts = [0, *accumulate(store.length for store in self._stores)]
        self.length = self._starts[-1]
        self.scattered = stores[0].scattered

    def read(self, start: int, count: int) -> Parts:
        number = bisect_right(self._starts, start) - 1
        pieces = []
        while count:
            taken = min(count, self._starts[number + 1] - start)
            pieces.append(self._stores[number].read(start - self._starts[number], taken))
            start, count, number = start + taken, count - taken, number + 1
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)


class Stacked(Store):
    """The channels of several stores side by side, as far as the shortest goes."""

    scattered = True

    def __init__(self, name: str, stores: Sequence[Store]) -> None:
        self._stores, self.encoding = stores, _common_encoding(name, stores)
        self.channels = sum(store.channels for store in stores)
        self.length = min(store.length for store in stores)

    def read(self, start: int, count: int) -> Parts:
        parts = np.empty((self.channels, count, self.encoding.parts), self.encoding.dtype)
        first = 0
        for store in self._stores:
            store.fill(start, parts[first : first + store.channels])
            first += store.channels
        return parts


class ReadAhead(Store):
    """Serves short reads of a scattered store from one long one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.channels, self.length, self.encoding = store.channels, store.length, store.encoding
        self._ahead = max(1, _READ_AHEAD_BYTES // store.snapshot_bytes)
        self._start, self._block = 0, np.empty((0, 0, 0))

    def read(self, start: int, count: int) -> Parts:
        if count * 8 > self._ahead:
            return self._store.read(start, count)
        if not self._start <= start <= self._start + self._block.shape[1] - count:
            self._block = self._store.read(start, min(self._ahead // count * count, self.length - start))
            self._start = start
        return self._block[:, start - self._start : start - self._start + count]


def _common_encoding(name: str, stores: Sequence[Store]) -> Encoding:
    first = stores[0].encoding
    if other := next((store for store in stores if store.encoding != first), None):
        raise InputError(f"{name} mixes {first} samples with {other.encoding}; save them all alike")
    return first
