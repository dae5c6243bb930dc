"""A KrakenSDR, through the data and control ports of Heimdall. This is v1; kraken_v2.py has v2."""

import logging
import math
import select
import socket
import struct
import time
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from hardware.array import Layout, Samples
from hardware.errors import InputError, LinkError, RunError
from hardware.frontend import Adjustment, FrontEnd, SourceInfo
from hardware.options.source import SourceOptions
from hardware.protocols import heimdall_v2
from hardware.protocols.block import Block, StreamTuning
from hardware.protocols.heimdall import HEADER_BYTES, Frame
from hardware.radios.options import RadioOptions
from hardware.radios.streams import kraken_v2
from hardware.radios.streams.stream import Feed, NotReadyError, open_stream, tcp_address
from hardware.radios.streams.tcp import cause, receive
from hardware.units import format_hz

log = logging.getLogger(__name__)

DATA_PORT = 5000
_EXAMPLE = "tcp://krakensdr.local:5000"
_V2_SILENCE_S = 0.15  # v2 sends a packet every 7 ms
_V2_START_PATIENCE = 90  # in multiples of --timeout: its calibration can take a minute
_OLD_FRAMES = 2  # v1 keeps so many from when its last client left, and sends them first
_LAST_FRAME_S = 1.5
_MAX_USUAL_SNAPSHOTS = 1 << 16
# In multiples of --timeout. Heimdall calibrates before it gives data or takes a command.
_START_PATIENCE, _REPLY_PATIENCE = 30, 5
# Frames that were already on their way when the tuning changed.
_MAX_STALE_FRAMES = 16
_COMMAND_BYTES = 128
_TUNER_RANGE_HZ = (24e6, 1766e6)
# The steps of the R820T tuner, in tenths of a dB. Heimdall passes over any other gain in silence.
_GAIN_STEPS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)


def open_kraken(options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """Connect to Heimdall's data port, and tune it if the options ask for what it is not set to."""
    feed = _feed(options, source)
    patience = _START_PATIENCE if isinstance(feed, Heimdall) else _V2_START_PATIENCE
    stream = open_stream(feed, options, source, patience_s=patience * options.timeout_s)
    if not (source.circle or source.spacing or source.positions):
        log.warning("the array is taken to be a half-wavelength line; give --circle RADIUS or --spacing")
    return stream


def _feed(options: RadioOptions, source: SourceOptions) -> Feed:
    """v2 sends at once, and v1 only when it is asked. Without a port, v1's is tried and then v2's."""
    _gain_step(options.gain_db)
    addresses = dict.fromkeys(
        tcp_address(options.uri, _EXAMPLE, each) for each in (DATA_PORT, kraken_v2.DATA_PORT)
    )
    failures = []
    for host, port in addresses:
        link = None
        try:
            link = kraken_v2.connect(host, port, options.timeout_s)
            if not select.select([link], [], [], _V2_SILENCE_S)[0]:
                link.sendall(b"streaming")
                link.settimeout(_REPLY_PATIENCE * options.timeout_s)
            if link.recv(1, socket.MSG_PEEK) == heimdall_v2.MAGIC[:1]:
                return kraken_v2.HeimdallV2(link, host, port, options, source)
            return Heimdall(link, host, port, options, source)
        except (OSError, UnicodeError) as error:
            if link:
                link.close()
            failures.append(LinkError(f"cannot reach Heimdall at {host} port {port}: {cause(error)}"))
            failures[-1].__cause__ = error
    raise failures[0]


class Heimdall(Feed):
    """Gives the data frames that are in sync with the noise source off. The others are gaps."""

    def __init__(
        self, link: socket.socket, host: str, port: int, options: RadioOptions, source: SourceOptions
    ) -> None:
        self._host, self._port = host, port
        self._where = f"Heimdall at {self._host} port {self._port}"
        self._timeout_s, self._channels = options.timeout_s, options.channels
        self._rate_hz = source.sample_rate_hz
        self._frequency_hz, self._gain = source.frequency_hz, _gain_step(options.gain_db)
        self._socket: socket.socket | None = link
        self._old_frames = _OLD_FRAMES
        self._last: Frame | None = None
        self._skipped = 0
        self._fresh = True  # no data frame has come over this connection
        self._stale_left = 0

    def describe(self, layout: Layout, first: Block) -> SourceInfo:
        return SourceInfo(
            label="kraken",
            layout=layout,
            snapshots=min(first.samples.shape[1], _MAX_USUAL_SNAPSHOTS),
            realtime=True,
            controls=("frequency_hz", "gain_db"),
        )

    def receive(self) -> Block:
        deadline_s = time.monotonic() + self._timeout_s
        while True:
            frame, payload = self._download()
            if self._old_frames:
                self._old_frames -= 1
                continue
            if not frame.fault and self._is_as_asked(frame):
                return self._block(frame, payload)
            self._skipped += 1
            if frame.fault and time.monotonic() > deadline_s:
                raise NotReadyError(
                    f"{self._where} sends {frame.fault} frames, which give no direction; "
                    "let it finish calibrating"
                )

    def _download(self) -> tuple[Frame, NDArray[np.uint8]]:
        verb = "lost" if self._socket else "cannot reach"
        try:
            link = self._socket or self._connect()
            frame, payload = _frame(link)
        except (OSError, ValueError) as error:
            if self._socket:
                self._socket.close()
            self._socket = None
            raise LinkError(f"{verb} {self._where}: {cause(error)}") from error
        if frame.snapshots and frame.sample_rate_hz:
            link.settimeout(self._timeout_s + min(2 * frame.snapshots / frame.sample_rate_hz, 60))
        # Asking now lets the next frame travel while this one is used. A failure shows at the next read.
        with suppress(OSError):
            link.sendall(b"IQDownload")
        return frame, payload

    def _connect(self) -> socket.socket:
        self._socket = link = socket.create_connection((self._host, self._port), self._timeout_s)
        self._fresh, self._old_frames = True, _OLD_FRAMES
        link.settimeout(_REPLY_PATIENCE * self._timeout_s)
        link.sendall(b"streaming")
        return link

    def _is_as_asked(self, frame: Frame) -> bool:
        """Check a data frame against the options. A Heimdall that has restarted is tuned again."""
        if self._channels not in (None, frame.channels):
            cure = "start hdoa again" if self._last else "choose among them with --channel-order"
            raise InputError(f"{self._where} has {frame.channels} channels, not {self._channels}; {cure}")
        rate_hz = frame.sample_rate_hz
        if rate_hz and self._rate_hz and not math.isclose(rate_hz, self._rate_hz, rel_tol=1e-3):
            raise InputError(f"{self._where} runs at {format_hz(rate_hz)}; leave out --sample-rate")
        tuned = frame.frequency_hz in (None, round(self._frequency_hz or 0))
        frequency_hz = None if tuned else self._frequency_hz
        gain = None if self._gain == round(frame.gain_db * 10) else self._gain
        if frequency_hz is None and gain is None:
            self._stale_left = 0
        elif self._fresh:
            self._tune(frequency_hz, gain, frame)
        elif self._stale_left:
            self._stale_left -= 1
            if not self._stale_left:
                log.warning("%s has not taken the new frequency or gain; see its log", self._where)
        self._fresh = False
        return not self._stale_left

    def _block(self, frame: Frame, payload: NDArray[np.uint8]) -> Block:
        last, skipped = self._last, self._skipped
        self._last, self._skipped, self._channels = frame, 0, frame.channels
        missing = frame.frames_since(last) if last else 0
        gap = None if missing is None else max(missing, skipped if last else 0) * frame.snapshots
        parts = payload.view("<f4") if frame.bits == 32 else (payload - np.float32(127.5)) / np.float32(127.5)
        samples: Samples = parts.astype(np.float32, copy=False).view(np.complex64).reshape(frame.channels, -1)
        tuning = StreamTuning(
            frame.frequency_hz or self._frequency_hz, frame.sample_rate_hz or self._rate_hz, frame.gain_db
        )
        return Block(samples, tuning, gap, frame.clipped)

    def adjust(self, change: Adjustment) -> None:
        assert self._last is not None
        self._tune(change.frequency_hz, _gain_step(change.gain_db), self._last)

    def _tune(self, frequency_hz: float | None, gain: int | None, now: Frame) -> None:
        low_hz, high_hz = _TUNER_RANGE_HZ
        if frequency_hz is not None and not low_hz <= frequency_hz <= high_hz:
            raise InputError(
                f"--frequency must be from {format_hz(low_hz)} to {format_hz(high_hz)} on kraken, "
                f"not {format_hz(frequency_hz)}"
            )
        commands = [] if frequency_hz is None else [struct.pack("<4sQ", b"FREQ", round(frequency_hz))]
        if gain is not None:
            commands.append(b"GAIN" + struct.pack("<I", gain) * now.channels)
        try:
            self._command(commands)
        except (OSError, ValueError, OverflowError) as error:
            state = f"{format_hz(now.frequency_hz or 0)} and {now.gain_db:g} dB"
            # A run that has begun outlasts a Heimdall whose control port comes up after its data port.
            failure = LinkError if self._last else RunError
            raise failure(
                f"cannot tune {self._where}, as port {self._port + 1} takes no commands; "
                f"leave out --frequency and --gain to use its {state}"
            ) from error
        self._frequency_hz = frequency_hz or self._frequency_hz
        self._gain = self._gain if gain is None else gain
        self._stale_left = _MAX_STALE_FRAMES

    def _command(self, commands: list[bytes]) -> None:
        with socket.create_connection((self._host, self._port + 1), self._timeout_s) as link:
            link.settimeout(_REPLY_PATIENCE * self._timeout_s)
            for command in commands:
                link.sendall(command.ljust(_COMMAND_BYTES, b"\0"))
                if receive(link, _COMMAND_BYTES)[:4].tobytes() != b"FNSD":
                    raise ValueError("not Heimdall's reply")
            link.sendall(b"EXIT".ljust(_COMMAND_BYTES, b"\0"))

    def close(self) -> None:
        link, self._socket = self._socket, None
        if link is not None:
            with link, suppress(OSError, ValueError):
                # The server dies of SIGPIPE if its client leaves while a frame that was asked for is being
                # sent.
                link.settimeout(min(link.gettimeout() or _LAST_FRAME_S, _LAST_FRAME_S))
                with suppress(TimeoutError):
                    _frame(link)
                link.send(b"q")


def _frame(link: socket.socket) -> tuple[Frame, NDArray[np.uint8]]:
    frame = Frame.parse(receive(link, HEADER_BYTES).tobytes())
    return frame, receive(link, frame.payload_bytes)


def _gain_step(gain_db: float | None) -> int | None:
    if gain_db is None:
        return None
    if not 0 <= gain_db <= 50:
        raise InputError(f"--gain must be from 0 dB to 50 dB on kraken, not {gain_db:g} dB")
    return min(_GAIN_STEPS, key=lambda step: abs(step - 10 * gain_db))
