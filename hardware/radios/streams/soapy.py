"""A coherent multi-channel radio through SoapySDR: all channels in one stream, started at one time."""

import ctypes
from typing import Any

import numpy as np

from hardware.array import Layout
from hardware.errors import InputError, LinkError, RunError
from hardware.files.text import printable
from hardware.frontend import Adjustment, FrontEnd, SourceInfo
from hardware.options.source import SourceOptions
from hardware.protocols.block import Block, StreamTuning
from hardware.radios.options import RadioOptions
from hardware.radios.streams.soapy_library import HAS_TIME, OVERFLOW, RECEIVE, TIMEOUT, Keywords, load_soapy
from hardware.radios.streams.stream import Feed, open_stream

_SNAPSHOTS, _READ_SNAPSHOTS = 16384, 16384
_SAMPLE_RATE_HZ = 2e6
_START_DELAY_NS = 200_000_000  # long enough for the command to reach every channel
_CLIPPING = 0.999
# Without it, a bladeRF with two channels marks no overflow and gives no true times.
_STREAM_ARGUMENTS = {"bladerf": {"meta": "meta"}}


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
        self._channels, self._timeout_s = options.channels, options.timeout_s
        self._asked = StreamTuning(
            source.frequency_hz, source.sample_rate_hz or _SAMPLE_RATE_HZ, options.gain_db
        )
        self._tuning = self._asked
        self._device: int | None = None
        self._stream: int | None = None
        self._began = False
        self._gap: int | None = 0
        self._next_ns: float | None = None

    def describe(self, layout: Layout, first: Block) -> SourceInfo:
        return SourceInfo(
            label="soapy",
            layout=layout,
            snapshots=_SNAPSHOTS,
            realtime=True,
            needs_calibration=True,
            controls=("frequency_hz", "gain_db"),
        )

    def _call(self, name: str, *arguments: object) -> Any:
        return getattr(self._library, f"SoapySDRDevice_{name}")(self._device, *arguments)

    def _failure(self, doing: str) -> str:
        return printable(
            f"cannot {doing} {self._uri}: {self._library.SoapySDRDevice_lastError().decode(errors='replace')}"
        )

    def _open(self) -> None:
        self._device = self._library.SoapySDRDevice_makeStrArgs(self._uri.encode())
        if not self._device:
            text = (
                f"{self._failure('open')}; check that its SoapySDR module is installed and it is plugged in"
            )
            raise LinkError(text) if self._began else RunError(text)
        count = self._call("getNumChannels", RECEIVE)
        self._channels = self._channels or count
        if not 2 <= self._channels <= count:
            raise InputError(
                f"{self._uri} has {count} receive channels, and {max(self._channels, 2)} are needed"
            )
        self._tune(self._asked)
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

    def _tune(self, asked: StreamTuning) -> None:
        for n in range(self._channels or 0):
            self._call("setGainMode", RECEIVE, n, False)  # automatic gain would change the phases
            if (
                self._call("setSampleRate", RECEIVE, n, asked.sample_rate_hz)
                or self._call("setFrequency", RECEIVE, n, asked.frequency_hz, None)
                or (asked.gain_db is not None and self._call("setGain", RECEIVE, n, asked.gain_db))
            ):
                raise InputError(self._failure("tune"))
        taken = [self._call(name, RECEIVE, 0) for name in ("getFrequency", "getSampleRate", "getGain")]
        self._asked, self._tuning = (
            asked,
            StreamTuning(taken[0] or asked.frequency_hz, taken[1] or asked.sample_rate_hz, taken[2]),
        )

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
        self._gap, self._next_ns = None if self._began else 0, None

    def receive(self) -> Block:
        if self._stream is None:
            try:
                self._open()
            except BaseException:
                self.close()
                raise
        channels, rate_hz = self._channels or 0, self._tuning.sample_rate_hz or _SAMPLE_RATE_HZ
        samples = np.empty((channels, _READ_SNAPSHOTS), np.complex64)
        rows = (ctypes.c_void_p * channels)(*(row.ctypes.data for row in samples))
        flags, time_ns, overflows = ctypes.c_int(), ctypes.c_longlong(), 0
        timeout_us = round(1e6 * (self._timeout_s + _READ_SNAPSHOTS / rate_hz) + _START_DELAY_NS / 1e3)
        for _ in range(1000):
            flags.value = 0
            count = self._call("readStream", self._stream, rows, _READ_SNAPSHOTS, flags, time_ns, timeout_us)
            overflows += count == OVERFLOW
            if count not in (0, OVERFLOW):
                break
        if count <= 0:
            self.close()
            why = (
                "it sends nothing"
                if count == TIMEOUT
                else self._library.SoapySDR_errToStr(count).decode().lower()
            )
            raise LinkError(f"lost {self._uri}: {why}; check its cable, or lower --sample-rate")

        gap = self._gap
        if gap is not None:
            # The radio's clock gives the size of a gap, even of one that its driver does not report.
            timed = flags.value & HAS_TIME and self._next_ns is not None
            gap = round((time_ns.value - (self._next_ns or 0)) * 1e-9 * rate_hz) if timed else 0
            gap = max(gap, int(overflows > 0 and self._began))
        self._next_ns = (
            time_ns.value + 1e9 * count / rate_hz if flags.value & HAS_TIME and time_ns.value else None
        )
        self._gap, self._began = 0, True
        samples = np.ascontiguousarray(samples[:, :count])
        clipped = np.flatnonzero(np.abs(samples.view(np.float32)).max(axis=1) >= _CLIPPING)
        return Block(samples, self._tuning, gap, tuple(clipped.tolist()))

    def adjust(self, change: Adjustment) -> None:
        if self._stream is None:
            raise RunError(f"{self._uri} is not connected")
        before = self._asked
        gain_db = before.gain_db if change.gain_db is None else change.gain_db
        self._call("deactivateStream", self._stream, 0, 0)
        try:
            self._tune(
                StreamTuning(change.frequency_hz or before.frequency_hz, before.sample_rate_hz, gain_db)
            )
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
