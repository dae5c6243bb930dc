"""The frames of Heimdall, the KrakenSDR's acquisition chain, as it sends them and as it saves them."""

import struct
import time
from dataclasses import dataclass

import numpy as np

from hardware.array import Samples

SYNC_WORD = b"\x5a\xb9\xf7\x2b"
HEADER_BYTES = 1024
MAX_FRAME_BYTES = 1 << 29

# Only the fields that are used. The header has C alignment, and so two holes.
_HEADER = struct.Struct("<4sI20xI8xQ8xQI4xQ4xI12xIIi124xII4xI772x")
_KINDS = ("data", "dummy", "ramp", "calibration", "trigger-wait")
_MAX_CHANNELS = 32


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame's header. Its samples follow, one whole channel after another."""

    channels: int
    snapshots: int
    bits: int  # of each of I and Q: 8 is unsigned, 32 is float
    frequency_hz: float | None
    sample_rate_hz: float | None
    gain_db: float
    counter: int
    time_ms: int  # Unix time at the frame's end
    clipped: tuple[int, ...]
    fault: str  # why it cannot give a direction; empty if it can

    @classmethod
    def parse(cls, header: bytes) -> "Frame":
        """Read `HEADER_BYTES` bytes, or raise ValueError."""
        sync, kind, channels, frequency, rate, snapshots, time_ms, counter, bits, *rest = _HEADER.unpack(
            header
        )
        overdrive, gain, delay_sync, iq_sync, noise_source = rest
        if sync != SYNC_WORD:
            raise ValueError("no Heimdall frame begins here")
        if snapshots and (bits not in (8, 32) or not 1 <= channels <= _MAX_CHANNELS):
            raise ValueError(f"a frame cannot have {channels} channels of {bits} bits")
        if snapshots * channels * bits // 4 > MAX_FRAME_BYTES:
            raise ValueError(f"a frame is past the limit of {MAX_FRAME_BYTES >> 20} MiB")
        if kind:
            fault = _KINDS[kind] if kind < len(_KINDS) else "unknown"
        elif noise_source or not (delay_sync and iq_sync):
            fault = "noise-source" if noise_source else "out-of-sync"
        else:
            fault = "" if snapshots else "empty"
        clipped = tuple(n for n in range(min(channels, _MAX_CHANNELS)) if overdrive >> n & 1)
        tuning = float(frequency) or None, float(rate) or None, gain / 10
        return cls(channels, snapshots, bits, *tuning, counter, time_ms, clipped, fault)

    @property
    def payload_bytes(self) -> int:
        """The size of the samples."""
        return self.snapshots * self.channels * self.bits // 4

    def frames_since(self, earlier: "Frame") -> int | None:
        """How many frames lie between the two; None if the counter has started again."""
        step = (self.counter - earlier.counter) % (1 << 32)
        return max(step - 1, 0) if step < 1 << 24 else None


def pack(
    samples: Samples,
    *,
    counter: int,
    noise_source: bool,
    frequency_hz: float,
    sample_rate_hz: float,
    gain_db: float,
) -> bytes:
    """A frame of float samples as the server sends it, with only the fields that `Frame` reads."""
    kind = _KINDS.index("calibration" if noise_source else "data")
    tuning = round(frequency_hz), round(sample_rate_hz)
    header = _HEADER.pack(
        *(SYNC_WORD, kind, len(samples), *tuning, samples.shape[1], round(1000 * time.time()), counter),
        *(32, 0, round(10 * gain_db), 1, 1, noise_source),
    )
    return header + np.ascontiguousarray(samples, "<c8").tobytes()
