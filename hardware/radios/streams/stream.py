"""A front-end for samples that another program sends, in blocks of its own choosing."""

import logging
import time
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace
from urllib.parse import urlsplit

import msgspec
import numpy as np

from hardware.array import Layout, Samples
from hardware.errors import InputError, LinkError, RunError
from hardware.frontend import Adjustment, Beams, FrontEnd, Slot, SourceInfo
from hardware.limits import MAX_SLOT_BYTES, check_slot_size
from hardware.options.source import SourceOptions
from hardware.protocols.block import Block
from hardware.radios.options import RadioOptions
from hardware.shifters import form_subarrays

log = logging.getLogger(__name__)


class Feed(ABC):
    """One sender's protocol."""

    @abstractmethod
    def describe(self, layout: Layout, first: Block) -> SourceInfo:
        """What this source is, but for its tuning."""

    @abstractmethod
    def receive(self) -> Block:
        """The next samples. After a `LinkError`, calling again reconnects."""

    def adjust(self, change: Adjustment) -> None:  # noqa: B027 (a sender need have no controls)
        """Ask the sender to retune."""

    @abstractmethod
    def close(self) -> None:
        """Safe to call twice."""


class Stream(FrontEnd):
    """Cuts blocks into slots. No slot spans a gap or a change of tuning."""

    def __init__(self, feed: Feed, first: Block, options: RadioOptions, source: SourceOptions) -> None:
        channels = len(first.samples)
        order = (0,) if source.switched else options.order(channels)
        self._order = [] if order == tuple(range(channels)) else list(order)
        self._feed, self._options, self._closed = feed, options, False
        info = feed.describe(source.switched_layout() if source.switched else Layout.line(len(order)), first)
        snapshots = source.snapshots or min(info.snapshots, MAX_SLOT_BYTES // (8 * channels))
        check_slot_size(channels, snapshots)
        self._tuning = first.tuning
        self.info = msgspec.structs.replace(info, snapshots=snapshots, wiring=options.wiring())
        self._describe(reconnected=False)
        self._beams = Beams.broadside(info.layout)
        self._blocks = deque([first])
        self._held = first.samples.shape[1]
        self._index = self._gap = 0
        self._restart = False
        self._time_s = 0.0  # of the first snapshot held
        self._heard_s = time.monotonic()

    def _describe(self, *, reconnected: bool) -> None:
        self.info = msgspec.structs.replace(
            self.info,
            frequency_hz=self._tuning.frequency_hz,
            sample_rate_hz=self._tuning.sample_rate_hz,
            gain_db=self._tuning.gain_db,
            lo_offset_hz=self._tuning.lo_offset_hz,
            connection=self.info.connection + (reconnected and self.info.needs_calibration),
        )

    def set_weights(self, beams: Beams) -> None:
        """A stream has a channel for each element."""

    def read(self, snapshots: int) -> Slot:
        if self._closed:
            raise RunError(f"{self.info.label} has been closed")
        check_slot_size(self.info.layout.subarrays, snapshots)
        started_s, breaks = time.monotonic(), 0
        while self._held < snapshots:
            block = self._feed.receive()
            if block.stands_alone and block.samples.shape[1] < snapshots:
                raise InputError(
                    f"{self.info.label} sends {block.samples.shape[1]} snapshots at a time; lower --snapshots"
                )
            if block.gap != 0 or block.tuning != self._tuning or (block.stands_alone and self._held):
                self._break_before(block)
                breaks += 1
            self._blocks.append(block)
            self._held += block.samples.shape[1]
            self._heard_s = time.monotonic()
            starved = breaks >= 8 and self._heard_s - started_s > self._options.timeout_s
            if starved and self._held < snapshots:
                raise LinkError(
                    f"{self.info.label} loses samples before a slot of {snapshots} snapshots is full; "
                    "lower --snapshots or the sample rate"
                )
        # Whole slots are lost, so that `index` stays in step with what was captured.
        lost = max(-(-self._gap // snapshots), int(self._restart))
        time_s = self._time_s if self._tuning.sample_rate_hz else None
        index, tick = self._index + lost, None if self._blocks[-1].tick is None else self._blocks[0].tick
        samples, clipped = self._take(snapshots)
        slot = Slot(index, samples, self._beams, time_s, None, lost, self._restart, clipped, tick=tick)
        self._index, self._gap, self._restart = slot.index + 1, 0, False
        return slot

    def _break_before(self, block: Block) -> None:
        """What is held can no longer fill a slot."""
        self._drop(block.gap or 0)
        if block.gap is None:
            self._restart = True
            self._time_s += time.monotonic() - self._heard_s
        if block.gap is None or block.tuning != self._tuning:
            self._tuning = block.tuning
            self._describe(reconnected=block.gap is None)

    def _drop(self, more: int = 0) -> None:
        """Count what is held, and so many more snapshots, as lost."""
        lost = self._held + more
        self._gap += lost
        self._pass(lost)
        self._blocks.clear()
        self._held = 0

    def _pass(self, snapshots: int) -> None:
        if rate_hz := self._tuning.sample_rate_hz:
            self._time_s += snapshots / rate_hz

    def _take(self, count: int) -> tuple[Samples, tuple[int, ...]]:
        self._held -= count
        self._pass(count)
        pieces: list[Samples] = []
        clipped: set[int] = set()
        while count:
            block = self._blocks.popleft()
            if block.samples.shape[1] > count:
                tick = None if block.tick is None else block.tick + count
                self._blocks.appendleft(replace(block, samples=block.samples[:, count:], tick=tick))
            pieces.append(block.samples[:, :count])
            clipped.update(block.clipped)
            count -= pieces[-1].shape[1]
        samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        if self._order:
            samples = samples[self._order]
            clipped = {place for place, channel in enumerate(self._order) if channel in clipped}
        if self._options.conjugate:
            samples = samples.conj()
        return samples if samples.flags.forc else np.ascontiguousarray(samples), tuple(sorted(clipped))

    def _apply(self, change: Adjustment) -> None:
        self._feed.adjust(change)
        self._drop()

    def close(self) -> None:
        self._closed = True
        self._feed.close()


class NotReadyError(LinkError):
    """The sender may be starting up."""


def open_stream(feed: Feed, options: RadioOptions, source: SourceOptions, *, patience_s: float) -> FrontEnd:
    """Wait for a feed's first samples, and form the subarrays that were asked for."""
    try:
        if options.sdr_uri or options.negate_phases or options.find:
            raise InputError("--sdr-uri, --negate-phases and --find are for libiio boards; leave them out")
        return form_subarrays(Stream(feed, _first_block(feed, patience_s), options, source), source)
    except BaseException:
        feed.close()
        raise


def _first_block(feed: Feed, patience_s: float) -> Block:
    deadline_s, said = time.monotonic() + patience_s, False
    while True:
        try:
            return feed.receive()
        except NotReadyError as error:
            if time.monotonic() > deadline_s:
                raise
            if not said:
                log.info("%s (waiting up to %g s)", error, patience_s)
            said = True
            time.sleep(0.05)


def tcp_address(uri: str | None, example: str, default_port: int | None = None) -> tuple[str, int]:
    """The host and port of `tcp://HOST:PORT`, `HOST:PORT`, or libiio's spelling `ip:HOST:PORT`."""
    text = (uri or "").strip()
    if not text:
        raise InputError(f"say where the sender is, like --uri {example}; none is assumed or searched for")
    try:
        parts = urlsplit("//" + text.removeprefix("tcp://").removeprefix("ip:"))
        host, port = parts.hostname, default_port if parts.port is None else parts.port
        plain = text.isascii() and text.isprintable() and not any(char in text for char in " *@;?#")
        if plain and host and port and parts.path in ("", "/"):
            return host, port
    except ValueError:
        pass
    raise InputError(f"--uri {text!r} is not the sender's host and port; write it like {example}")
