"""One connection to a board: its libiio contexts and its buffer, freed in an order that cannot crash."""

import errno
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from hardware.array import Samples
from hardware.radios.libiio.address import knock
from hardware.radios.libiio.iio_libraries import load_iio

# Loading a filter or locking an oscillator takes a board far longer than a read.
_TUNING_PATIENCE = 4
_SLOWEST_LINK_BYTES_S = 10e6


class Link:
    """After any error it must be closed and opened afresh: a late reply would answer the next question."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._contexts: list[Any] = []
        self._sdr: Any = None
        self._buffer: Any = None
        self._stale = True
        self.in_use = threading.RLock()  # held by whoever may be inside libiio
        self.has_broken = False  # so a command from an earlier connection may yet arrive
        self.uri = ""  # the address last opened

    def open(self, uri: str) -> Any:
        """A libiio context that lives as long as this link."""
        self.uri = uri
        iio = load_iio()
        knock(uri, self._timeout_s)
        # Kept before it is initialised: one that fails half-way is connected too, and must be freed.
        self._contexts.append(context := iio.Context.__new__(iio.Context))
        context.__init__(uri)
        context.set_timeout(round(1000 * _TUNING_PATIENCE * self._timeout_s))
        return context

    def attach(self, sdr: Any, channels: Sequence[int]) -> None:
        """Capture these channels, in rising order, from a pyadi-iio object."""
        self._sdr = sdr
        sdr.rx_enabled_channels = list(channels)
        # The kernel would queue four blocks, all taken before the next change of weights.
        sdr._rxadc.set_kernel_buffers_count(1)

    def begin_tuning(self) -> None:
        """Stop capturing, and allow for slow replies."""
        self._free_buffer()
        self._wait(_TUNING_PATIENCE * self._timeout_s)

    def mark_stale(self) -> None:
        """Say that the block now in the kernel was taken with settings that no longer hold."""
        self._stale = True

    def capture(self, snapshots: int, rate_hz: float) -> Samples:
        """Fresh samples (channels, L) in converter counts."""
        sdr = self._sdr
        if self._buffer is None or sdr.rx_buffer_size != snapshots:
            # A buffer keeps the size that it was made with.
            self._free_buffer()
            size_bytes = 4 * snapshots * len(sdr.rx_enabled_channels)
            self._wait(self._timeout_s + 2 * snapshots / rate_hz + size_bytes / _SLOWEST_LINK_BYTES_S)
            sdr.rx_buffer_size = snapshots
            sdr._rx_init_channels()
            self._buffer, self._stale = sdr._rxbuf, True
        if self._stale:
            self._buffer.refill()
            self._stale = False
        counts = np.array(sdr.rx(), np.complex64)
        if counts.shape != (len(sdr.rx_enabled_channels), snapshots):
            raise OSError(errno.EIO, "a buffer came back short")
        return counts

    def _wait(self, timeout_s: float) -> None:
        for context in self._contexts:
            context.set_timeout(round(1000 * timeout_s))

    def close(self, *, broken: bool = False) -> None:
        """Free everything now. A broken link is not asked to say goodbye, which would take a time-out."""
        self.has_broken |= broken
        if broken and self._buffer is not None:
            self._buffer.cancel()
        self._free_buffer()
        while self._contexts:
            _free(self._contexts.pop(), "_context")

    def close_at_exit(self) -> None:
        """Close and keep other threads out for good, unless one is inside libiio and needs what it holds."""
        if self.in_use.acquire(blocking=False):
            self.close()

    def _free_buffer(self) -> None:
        if self._buffer is not None:
            buffer, self._buffer = self._buffer, None
            self._sdr.rx_destroy_buffer()
            _free(buffer, "_buffer")


def _free(handle: Any, pointer: str) -> None:
    """Free a libiio object although a traceback or a cycle may still refer to it.

    Left to the collector, a context can go before its buffer, which is a segmentation fault.
    """
    try:
        handle.__del__()
    finally:
        setattr(handle, pointer, None)
