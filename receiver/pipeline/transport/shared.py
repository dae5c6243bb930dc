"""Memory that a receiver shares with its own worker, so that a long slot's samples cross no socket.

It has no name, only a descriptor that the worker inherits, so it goes with the processes however they end.
A place is the number of a block. After the blocks comes a byte for each, which the worker keeps at 1 while it
has an array that starts there: an estimator may hold on to samples after it has answered.
"""

import mmap
import os
import weakref
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError
from hardware.frontend import Slot
from receiver.system import anonymous_file

BLOCK_BYTES = 1 << 17  # measured: a slot shorter than one block goes as fast in a message
BLOCKS = 256  # only those that are used take memory
_MARKS = BLOCKS * BLOCK_BYTES
_SIZE_BYTES = _MARKS + BLOCKS


class SharedSlots:
    """The receiver's side, where one thread allocates. Blocks are free once no array refers to them."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        weakref.finalize(self, os.close, descriptor)
        self._memory = mmap.mmap(descriptor, _SIZE_BYTES)
        self._address = np.frombuffer(self._memory, np.uint8).ctypes.data
        self._taken: dict[int, tuple[int, weakref.ref[Any]]] = {}  # by place: where it ends, and its array

    @classmethod
    def create(cls) -> "SharedSlots | None":
        """None where the system has no such memory."""
        descriptor = anonymous_file(_SIZE_BYTES)
        return None if descriptor is None else cls(descriptor)

    def allocate(self, size_bytes: int) -> NDArray[np.uint8] | None:
        """None if so little is not worth sharing, or there is no room."""
        if size_bytes < BLOCK_BYTES:
            return None
        self._taken = taken = {
            place: (end, array)
            for place, (end, array) in self._taken.items()
            if array() is not None or self._memory[_MARKS + place]
        }
        # The first gap that fits, which keeps the memory in use small enough for the processor's cache.
        place, blocks = 0, -(-size_bytes // BLOCK_BYTES)
        for start in sorted(taken):
            if start - place >= blocks:
                break
            place = taken[start][0]
        if place + blocks > BLOCKS:
            return None
        data = np.frombuffer(self._memory, np.uint8, size_bytes, place * BLOCK_BYTES)
        taken[place] = place + blocks, weakref.ref(data)
        return data

    def moved(self, slot: Slot) -> Slot:
        """The slot with its samples in this memory, if they are not there yet and should be."""
        samples = slot.samples
        if self.place_of(samples) is not None or (data := self.allocate(8 * samples.size)) is None:
            return slot
        copy = data.view("<c8").reshape(samples.shape, order="F" if samples.flags.fnc else "C")
        copy[...] = samples
        return replace(slot, samples=copy)

    def place_of(self, samples: NDArray[Any]) -> int | None:
        """Where the worker finds these samples; None if they are elsewhere."""
        if samples.nbytes < BLOCK_BYTES or not samples.flags.forc:
            return None
        place, into = divmod(samples.ctypes.data - self._address, BLOCK_BYTES)
        return place if place in self._taken and not into else None

    def release(self) -> None:
        """The worker has ended, and so holds nothing."""
        self._memory[_MARKS:] = bytes(BLOCKS)


class SharedView:
    """The worker's side."""

    def __init__(self, descriptor: int) -> None:
        self._memory = mmap.mmap(descriptor, _SIZE_BYTES)
        self._arrays = [0] * BLOCKS  # a slot that is sent again may be taken twice

    def take(self, place: int, size_bytes: int) -> memoryview:
        """The bytes at a place. They stay as they are for as long as anything refers to them."""
        if place * BLOCK_BYTES + size_bytes > _MARKS:
            raise InputError("a slot lies outside the shared memory")
        data = np.frombuffer(self._memory, np.uint8, size_bytes, place * BLOCK_BYTES)
        self._count(place, 1)
        weakref.finalize(data, self._count, place, -1)
        return data.data

    def _count(self, place: int, change: int) -> None:
        self._arrays[place] += change
        self._memory[_MARKS + place] = self._arrays[place] > 0
