"""The messages of GNU Radio's ZMQ sinks: complex floats, after a header of tags where those are passed."""

import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hardware.errors import InputError
from hardware.protocols import pmt
from hardware.protocols.block import Block, StreamTuning

log = logging.getLogger(__name__)

# After the magic number and version: the number of the first item, and the count of tags.
_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3xQQ")
_MAX_TAGS = 1 << 16
_SAMPLE_BYTES = 8
# Loss makes items look shorter than they are, so it takes a run of messages to show that they really are.
_TELLING_MESSAGES = 16


@dataclass(frozen=True, slots=True)
class _Tag:
    item: int
    key: pmt.Value
    value: pmt.Value


class Decoder:
    """Turns one connection's messages into blocks.

    An item is a vector with a sample of each channel, or one sample of an interleaved stream. What the
    options state (`stated`) overrides the rx_freq and rx_rate tags.
    """

    def __init__(self, channels: int, stated: StreamTuning) -> None:
        self._channels, self._snapshot_bytes = channels, channels * _SAMPLE_BYTES
        self._stated = self._tuning = stated
        self._begun = False
        # What the radio has lost that the items' numbers leave out; None if that is unknown.
        self._slip: int | None = 0
        self._newest = 0  # the last message's first item, on any connection
        self._said: set[str] = set()
        self.start_again()

    def start_again(self) -> None:
        """The messages from here on are of a new connection."""
        self._gap: int | None = None if self._begun else 0
        # The number of the next snapshot. With no headers it can only be counted from the first connection.
        self._count: int | None = None if self._begun else 0
        self._slip = None if self._slip else self._slip
        self._spare = b""  # the beginning of a snapshot whose end is in the next message
        self._skip = 0  # the end of a snapshot whose beginning was lost
        self._item_bytes, self._item_known = self._snapshot_bytes, False
        self._odd_items: list[float] = []
        self._last: tuple[int, int] | None = None  # the last message's first item, and its bytes
        self._clock: tuple[tuple[int, float], int] | None = None  # the last rx_time, and its snapshot

    def decode(self, message: bytes) -> Iterator[Block]:
        """The whole snapshots of a message."""
        try:
            first, tags, payload = _parse(message)
        except ValueError as error:
            # Samples can begin like a header by chance.
            if self._last is not None or len(message) % _SAMPLE_BYTES:
                self._warn("bad", f"messages with a damaged header are left out ({error})")
                return
            first, tags, payload = None, [], memoryview(message)
        if first is None:
            if self._channels == 1:
                self._warn(
                    "count",
                    "the stream has no headers, so its first sample is taken to begin the first antenna's "
                    "visit, and lost samples would go unnoticed; turn on the sink's Pass Tags",
                )
            if len(payload) % self._snapshot_bytes:
                self._warn(
                    "split",
                    f"a message of {len(payload)} bytes is not whole vectors of {self._channels} complex "
                    "floats; check --channels, and the sink's type and vector length",
                )
        elif payload:
            self._place(first, len(payload))
        at = 0
        for tag in sorted(tags, key=lambda tag: tag.item):
            end = min(max((tag.item - (first or 0)) * self._item_bytes, at), len(payload))
            yield from self._samples(payload[at:end])
            self._obey(tag)
            at = end
        yield from self._samples(payload[at:])

    def _place(self, first: int, size: int) -> None:
        """Find the gap before a message from the number of its first item."""
        if self._last is not None and first > self._last[0]:
            self._learn_item(self._last[1] / (first - self._last[0]))
        if size % self._snapshot_bytes and not self._item_known:
            self._item_bytes = _SAMPLE_BYTES
        at = first * self._item_bytes
        due = None if self._last is None else self._last[0] * self._item_bytes + self._last[1]
        self._slip = 0 if first < self._newest or not first else self._slip
        self._last, self._newest = (first, size), first
        if at == due:
            return
        self._spare, self._skip = b"", -at % self._snapshot_bytes
        self._count = (at + self._skip) // self._snapshot_bytes
        if due is not None and at < due:
            self._gap = self._clock = None
        elif due is not None and self._gap is not None:
            self._gap += (at + self._skip) // self._snapshot_bytes - due // self._snapshot_bytes

    def _learn_item(self, item_bytes: float) -> None:
        """Two messages with no gap between them show the size of an item."""
        if item_bytes == self._snapshot_bytes:
            self._item_bytes, self._item_known = self._snapshot_bytes, True
        if self._item_known:
            return
        if item_bytes == _SAMPLE_BYTES:
            self._item_bytes = _SAMPLE_BYTES
            return
        self._odd_items = [*self._odd_items[1 - _TELLING_MESSAGES :], item_bytes]
        if item_bytes > self._snapshot_bytes or self._odd_items.count(item_bytes) == _TELLING_MESSAGES:
            count = item_bytes / _SAMPLE_BYTES
            cure = f"give --channels {count:g}" if count.is_integer() else "set the sink's type to complex"
            raise InputError(
                f"the stream's items are {item_bytes:g} bytes, not vectors of {self._channels} complex "
                f"floats; {cure}"
            )

    def _obey(self, tag: _Tag) -> None:
        value = pmt.positive(tag.value)
        if tag.key == "rx_freq" and value and not self._stated.frequency_hz:
            self._tuning = replace(self._tuning, frequency_hz=value)
        elif tag.key == "rx_rate" and value and not self._stated.sample_rate_hz:
            if value != self._tuning.sample_rate_hz and self._tuning.sample_rate_hz:
                self._clock = None
            self._tuning = replace(self._tuning, sample_rate_hz=value)
        elif tag.key == "rx_time" and (now := pmt.rx_time(tag.value)):
            # A radio that overflows goes on counting items, and tags the next one with its true time.
            snapshot = tag.item * self._item_bytes // self._snapshot_bytes
            clock, self._clock = self._clock, (now, snapshot)
            if clock and (rate_hz := self._tuning.sample_rate_hz):
                jump = pmt.samples_between(clock[0], now, rate_hz) - (snapshot - clock[1])
                if abs(jump) > 1 and self._slip is not None:
                    self._slip = self._slip + jump if 0 < jump < 1 << 40 else None
                if abs(jump) > 1 and self._gap is not None:
                    self._gap = self._gap + jump if 0 < jump < 1 << 40 else None
            elif snapshot:
                self._slip = None

    def _samples(self, data: memoryview) -> Iterator[Block]:
        data, self._skip = data[self._skip :], max(0, self._skip - len(data))
        if self._spare:
            data = memoryview(self._spare + data)
        whole = len(data) - len(data) % self._snapshot_bytes
        self._spare = bytes(data[whole:])
        if whole:
            # The header's 19 bytes leave samples unaligned, which BLAS will not take.
            samples = np.require(np.frombuffer(data[:whole], "<c8"), np.complex64, "A")
            gap, self._gap, self._begun = self._gap, 0, True
            tick = None if self._count is None or self._slip is None else self._count + self._slip
            self._count = None if self._count is None else self._count + whole // self._snapshot_bytes
            yield Block(samples.reshape(-1, self._channels).T, self._tuning, gap, tick=tick)

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            log.warning("%s", text)


def _parse(message: bytes) -> tuple[int | None, list[_Tag], memoryview]:
    """The number of the first item where there is a header, the tags that matter, and the samples."""
    if not message.startswith(_MAGIC):
        return None, [], memoryview(message)
    reader = pmt.PmtReader(message)
    first, count = _HEADER.unpack(reader.take(_HEADER.size))
    if count > _MAX_TAGS or first >> 56:
        raise ValueError("its counts are out of range")
    tags = []
    for _ in range(count):
        tag = _Tag(int.from_bytes(reader.take(8), "little"), reader.value(), reader.value())
        reader.value()  # the block that made it
        if tag.key in ("rx_time", "rx_freq", "rx_rate"):
            tags.append(tag)
    return first, tags, memoryview(message)[reader.at :]
