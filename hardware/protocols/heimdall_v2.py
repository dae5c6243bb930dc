"""The packets of Heimdall v2, the KrakenSDR's current acquisition server."""

import struct
from dataclasses import dataclass

import numpy as np

from hardware.array import Samples

MAGIC = b"MCHQ"
CONVERGED = 4
SAMPLE_RATE_HZ = 2.4e6  # fixed when the server is built; its control port states it

# Magic, channels, snapshots, calibration state, noise source, the scanner's count and group, retuning.
HEADER = struct.Struct(">4s7I")
_MAX_CHANNELS, _MAX_SNAPSHOTS = 32, 1 << 22
_STALE, _INCOHERENT_MODES = 0x200, 0xC00
# Servers differ by half a step in their zero, which is only a DC offset. A missing channel is all 128.
_ZERO, _FULL_SCALE = 128, 127


@dataclass(frozen=True, slots=True)
class Packet:
    """A packet's samples (channels, L) as bytes. `fault` says why it cannot give a direction, or is empty."""

    parts: np.typing.NDArray[np.uint8]
    frequency_hz: float | None
    gain_db: float | None  # None while it is automatic
    fault: str

    @staticmethod
    def body_bytes(header: bytes) -> int:
        """The size of what follows this header. Raises ValueError."""
        magic, channels, snapshots, *_ = HEADER.unpack(header)
        if magic != MAGIC:
            raise ValueError("no Heimdall v2 packet begins here")
        if not (1 <= channels <= _MAX_CHANNELS and 1 <= snapshots <= _MAX_SNAPSHOTS):
            raise ValueError(f"a packet cannot have {channels} channels of {snapshots} snapshots")
        return int(channels * (8 + 2 * snapshots))

    @classmethod
    def parse(cls, header: bytes, body: np.typing.NDArray[np.uint8]) -> "Packet":
        _, channels, _, state, noise_source, _, _, retuning = HEADER.unpack(header)
        frequency_hz, gain_db = body[: 8 * channels].view("<f4").reshape(channels, 2).T.tolist()
        fault = ""
        if noise_source:
            fault = "noise-source"
        elif retuning or state & _INCOHERENT_MODES or len(set(frequency_hz)) > 1:
            fault = "scanning"
        elif state & 0xFF != CONVERGED or state & _STALE:
            fault = "uncalibrated"
        return cls(
            body[8 * channels :].reshape(channels, -1),
            frequency_hz[0] if 0 < frequency_hz[0] < 1e12 else None,
            round(gain_db[0], 1) if 0 <= gain_db[0] < 200 else None,
            fault,
        )

    def samples(self) -> Samples:
        """With a full scale of 1."""
        parts = (self.parts - np.float32(_ZERO)) / np.float32(_FULL_SCALE)
        return parts.astype(np.float32, copy=False).view(np.complex64)

    def clipped(self) -> tuple[int, ...]:
        """The channels that reach an end of the range."""
        return tuple(np.flatnonzero((self.parts.min(axis=1) == 0) | (self.parts.max(axis=1) == 255)).tolist())


def pack(samples: Samples, *, state: int, noise_source: bool, frequency_hz: float, gain_db: float) -> bytes:
    """A packet as the server makes it."""
    channels, snapshots = samples.shape
    parts = np.clip(np.rint(_ZERO + _FULL_SCALE * np.ascontiguousarray(samples).view(np.float32)), 0, 255)
    header = HEADER.pack(MAGIC, channels, snapshots, state, noise_source, 0, 0, 0)
    return b"".join(
        [header, struct.pack("<ff", frequency_hz, gain_db) * channels, parts.astype(np.uint8).tobytes()]
    )
