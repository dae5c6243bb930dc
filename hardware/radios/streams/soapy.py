"""A coherent multi-channel radio through SoapySDR: all channels in one stream, started at one time."""

import ctypes
from typing import Any, NoReturn

import numpy as np

from hardware.array import Layout, Samples
from hardware.errors import InputError, LinkError, RunError
from hardware.files.text import printable
from hardware.frontend import Adjustment, FrontEnd, SourceInfo
from hardware.options.source import SourceOptions
from hardware.protocols.block import Block, StreamTuning
from hardware.radios.offset_tuning import lo_offset_hz, recentre
from hardware.radios.options import RadioOptions
from hardware.radios.streams.soapy_library import (
    HAS_TIME,
    OVERFLOW,
    RECEIVE,
    TIMEOUT,
    Keywords,
    load_soapy,
    take_text,
    take_texts,
)
from hardware.radios.streams.stream import Feed, open_stream

_SNAPSHOTS = 16384
_BLOCK_SNAPSHOTS = 4096  # drivers give reads of any length, but the DC offset is estimated from this many
_MAX_READS = 4096
_SAMPLE_RATE_HZ = 2e6
_START_DELAY_NS = 200_000_000  # long enough for the command to reach every channel
_CLIPPING = 0.999
# Without it, a bladeRF with two channels marks no overflow and gives no true times.
_STREAM_ARGUMENTS = {"bladerf": {"meta": "meta"}}
# LimeSuite takes channels that are retuned in turn to be meant apart, and leaves the first one's NCO running.
_REOPENED_TO_RETUNE = {"lime"}


def open_soapy(options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """Open the one driver that `--uri` names."""
    return open_stream(Soapy(options, source), options, source, patience_s=0)


class Soapy(Feed):
    """Each start of the stream may change the channels' phases, and so counts as a new connection."""

    def __init__(self, options: RadioOptions, source: SourceOptions) -> None:
        self._uri = (options.uri or "").strip()
        pairs = {
            key.strip(): value.strip()
            for key, _, value in (each.partition("=") for each in self._uri.split(","))
        }
        # With no driver named, SoapySDR would ask every driver to search, some of them on the network.
        if not pairs.get("driver") or not self._uri.isprintable():
            raise InputError(
                "name the radio's SoapySDR driver, like --uri driver=uhd,serial=31F92AB; none is searched for"
            )
        if source.frequency_hz is None:
            raise InputError("say where to tune with --frequency")
        self._library = load_soapy()
        self._stream_arguments = _STREAM_ARGUMENTS.get(pairs["driver"].lower(), {})
        drivers = {pairs[key].lower() for key in ("driver", "remote:driver") if key in pairs}
        self._reopens = bool(drivers & _REOPENED_TO_RETUNE)
        self._antenna, self._conjugate = options.antenna, options.conjugate
        self._least_channels, self._timeout_s = 1 if source.switched else 2, options.timeout_s
        self._channels = 1 if source.switched else options.channels
        self._asked = StreamTuning(
            source.frequency_hz, source.sample_rate_hz or _SAMPLE_RATE_HZ, options.gain_db
        )
        self._tuning = self._asked
        self._device: int | None = None
        self._stream: int | None = None
        self._began = self._restarted = False
        self._position = 0  # in snapshots, lost ones included
        self._start: int | None = 0  # where the stream was started; None after a gap of unknown length
        self._next_ns: float | None = None

    def describe(self, layout: Layout, first: Block) -> SourceInfo:
        return SourceInfo(
            label="soapy",
            layout=layout,
            snapshots=_SNAPSHOTS,
            realtime=True,
            needs_calibration=True,
            controls=("frequency_hz", "gain_db"),
            antenna=self._antenna_of(0) or None,
        )

    def _call(self, name: str, *arguments: object) -> Any:
        return getattr(self._library, f"SoapySDRDevice_{name}")(self._device, *arguments)

    def _failure(self, doing: str) -> str:
        return printable(
            f"cannot {doing} {self._uri}: {self._library.SoapySDRDevice_lastError().decode(errors='replace')}"
        )

    def _reopen(self, asked: StreamTuning) -> None:
        self.close()
        try:
            self._open(asked)
        except BaseException:
            self.close()
            raise

    def _open(self, asked: StreamTuning) -> None:
        self._device = self._library.SoapySDRDevice_makeStrArgs(self._uri.encode())
        if not self._device:
            text = (
                f"{self._failure('open')}; check that its SoapySDR module is installed and it is plugged in"
            )
            raise LinkError(text) if self._began else RunError(text)
        count = self._call("getNumChannels", RECEIVE)
        self._channels = self._channels or count
        if not self._least_channels <= self._channels <= count:
            raise InputError(
                f"{self._uri} has {count} receive channels, and {max(self._channels, 2)} are needed"
            )
        if self._antenna is not None:
            self._choose_antenna(self._antenna)
        self._tune(asked)
        numbers = (ctypes.c_size_t * self._channels)(*range(self._channels))
        keywords = Keywords.of(self._stream_arguments)
        self._stream = self._call(
            "setupStream", RECEIVE, b"CF32", numbers, self._channels, ctypes.byref(keywords)
        )
        if not self._stream:
            raise RunError(
                f"{self._failure('make one stream of all the channels of')}; they cannot be kept in step"
            )
        self._activate()

    def _antenna_of(self, channel: int) -> str:
        return take_text(self._call("getAntenna", RECEIVE, channel))

    def _choose_antenna(self, name: str) -> None:
        """Some drivers pass over a name that they do not know, so it is looked up, and then read back."""
        for n in range(self._channels or 0):
            count = ctypes.c_size_t()
            ports = take_texts(self._call("listAntennas", RECEIVE, n, count), count.value)
            port = next((each for each in ports if each.lower() == name.strip().lower()), None)
            if port is None:
                cure = f"give one of {', '.join(ports)}" if ports else "leave out --antenna"
                raise InputError(
                    printable(f"channel {n} of {self._uri} has no antenna port {name!r}; {cure}")
                )
            if self._call("setAntenna", RECEIVE, n, port.encode()) or self._antenna_of(n) != port:
                raise InputError(
                    printable(f"channel {n} of {self._uri} refuses the port {port}; try another")
                )

    def _tune(self, asked: StreamTuning) -> None:
        wanted_hz, offset_hz = (
            asked.frequency_hz or 0.0,
            lo_offset_hz(asked.sample_rate_hz or _SAMPLE_RATE_HZ),
        )
        try:
            self._set(asked, wanted_hz - offset_hz)
        except InputError:  # perhaps only because the oscillator is below the radio's range
            offset_hz = -offset_hz
            self._set(asked, wanted_hz - offset_hz)
        lo_hz, rate_hz, gain_db = (
            self._call(name, RECEIVE, 0) for name in ("getFrequency", "getSampleRate", "getGain")
        )
        # A radio may round the frequency, or without a word take the end of its range.
        centre_hz = lo_hz + offset_hz if lo_hz else wanted_hz
        rate_hz = rate_hz or asked.sample_rate_hz
        if 0.5 < (wanted_hz - lo_hz) / offset_hz < 1.5:
            centre_hz, offset_hz = wanted_hz, wanted_hz - lo_hz
        self._asked, self._tuning = asked, StreamTuning(centre_hz, rate_hz, gain_db, offset_hz)

    def _set(self, asked: StreamTuning, lo_hz: float) -> None:
        for n in range(self._channels or 0):
            self._call("setGainMode", RECEIVE, n, False)  # automatic gain would change the phases
            if (
                self._call("setSampleRate", RECEIVE, n, asked.sample_rate_hz)
                or self._call("setFrequency", RECEIVE, n, lo_hz, None)
                or (asked.gain_db is not None and self._call("setGain", RECEIVE, n, asked.gain_db))
            ):
                raise InputError(self._failure("tune"))

    def _activate(self) -> None:
        """A timed start where the radio has a clock.

        Otherwise its one stream must keep the channels in step.
        """
        timed = self._call("hasHardwareTime", b"")
        start_ns = self._call("getHardwareTime", b"") + _START_DELAY_NS if timed else 0
        if (not timed or self._call("activateStream", self._stream, HAS_TIME, start_ns, 0)) and self._call(
            "activateStream", self._stream, 0, 0, 0
        ):
            raise LinkError(self._failure("start"))
        self._restarted, self._start, self._next_ns = self._began, self._position, None

    def receive(self) -> Block:
        if self._stream is None:
            self._reopen(self._asked)
        samples = np.empty((self._channels or 0, _BLOCK_SNAPSHOTS), np.complex64)
        filled = lost = 0
        for _ in range(_MAX_READS):
            count, gap = self._read_into(samples[:, filled:])
            if gap:  # a block has no gap within it
                samples[:, :count] = samples[:, filled : filled + count]
                filled, lost = 0, lost + filled + gap
            if (filled := filled + count) == _BLOCK_SNAPSHOTS:
                break
        else:
            self._lose("it overflows all the time")
        clipped = np.flatnonzero(np.abs(samples.view(np.float32)).max(axis=1) >= _CLIPPING)
        # `Stream` conjugates afterwards, so here the wanted frequency is on the other side.
        offset = self._tuning.lo_offset_hz / (self._tuning.sample_rate_hz or _SAMPLE_RATE_HZ)
        recentre(samples, -offset if self._conjugate else offset, self._position + lost)
        block = Block(
            samples,
            self._tuning,
            None if self._restarted else lost * self._began,
            tuple(clipped.tolist()),
            tick=None if self._start is None else self._position + lost - self._start,
        )
        self._position += lost + _BLOCK_SNAPSHOTS
        self._restarted, self._began = False, True
        return block

    def _read_into(self, rows: Samples) -> tuple[int, int]:
        """How many snapshots came, and how many were lost just before them."""
        room, rate_hz = rows.shape[1], self._tuning.sample_rate_hz or _SAMPLE_RATE_HZ
        pointers = (ctypes.c_void_p * len(rows))(*(row.ctypes.data for row in rows))
        flags, time_ns, overflows = ctypes.c_int(), ctypes.c_longlong(), 0
        timeout_us = round(1e6 * (self._timeout_s + room / rate_hz) + _START_DELAY_NS / 1e3)
        for _ in range(_MAX_READS):
            flags.value = 0
            count = self._call("readStream", self._stream, pointers, room, flags, time_ns, timeout_us)
            overflows += count == OVERFLOW
            if count not in (0, OVERFLOW):
                break
        if count <= 0:
            self._lose(
                "it sends nothing"
                if count == TIMEOUT
                else self._library.SoapySDR_errToStr(count).decode().lower()
            )
        # The radio's clock gives the size of a gap, even of one that its driver does not report.
        expected_ns, timed = self._next_ns, flags.value & HAS_TIME
        gap = round((time_ns.value - expected_ns) * 1e-9 * rate_hz) if timed and expected_ns else 0
        self._next_ns = time_ns.value + 1e9 * count / rate_hz if timed and time_ns.value else None
        if gap < (overflows > 0):
            self._start = None
        return count, max(gap, int(overflows > 0))

    def _lose(self, why: str) -> NoReturn:
        self.close()
        raise LinkError(f"lost {self._uri}: {why}; check its cable, or lower --sample-rate")

    def adjust(self, change: Adjustment) -> None:
        if self._stream is None:
            raise RunError(f"{self._uri} is not connected")
        before = self._asked
        gain_db = before.gain_db if change.gain_db is None else change.gain_db
        asked = StreamTuning(change.frequency_hz or before.frequency_hz, before.sample_rate_hz, gain_db)
        if self._reopens and asked.frequency_hz != before.frequency_hz:
            self._reopen(asked)  # if this fails, the next read opens it as it was
            return
        self._call("deactivateStream", self._stream, 0, 0)
        try:
            self._tune(asked)
        except InputError:
            self._tune(before)
            raise
        finally:
            self._activate()

    def close(self) -> None:
        if self._stream:
            self._call("deactivateStream", self._stream, 0, 0)
            self._call("closeStream", self._stream)
        if self._device:
            self._call("unmake")
        self._stream = self._device = None
