"""What a recording stores of its setup, apart from the live classes so that these can change.

A field here is part of the file format: it may be added, with a default, but never renamed or removed.
"""

from typing import Literal

import msgspec

from hardware.calibration.model import Calibration
from hardware.frontend import SourceInfo

_Numbers = tuple[float, ...]


class _Layout(msgspec.Struct):
    positions: tuple[_Numbers, ...]
    members: tuple[tuple[int, ...], ...]
    unit: Literal["wavelength", "m"] = "wavelength"


class _Wiring(msgspec.Struct):
    channel_order: tuple[int, ...] = ()
    mirror: bool = False
    conjugate: bool = False
    negate_phases: bool = False


class _Table(msgspec.Struct):
    angle_deg: _Numbers
    gain_db: tuple[_Numbers, ...]
    phase_deg: tuple[_Numbers, ...]


class _Source(msgspec.Struct):
    label: str
    layout: _Layout
    snapshots: int
    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    realtime: bool = False
    model_error_deg: float = 10.0
    needs_calibration: bool = False
    connection: int = 0
    length_snapshots: int | None = None
    # Since 1.1.0.
    switches_elements: bool = False
    phase_bits: int | None = None
    wiring: _Wiring | None = None
    mirrored_by_default: bool = False
    # Since 1.2.0.
    lo_offset_hz: float = 0.0
    layout_assumed: bool = False


class _Calibration(msgspec.Struct):
    channel_gain_db: _Numbers
    channel_phase_deg: _Numbers
    element_gain_db: _Numbers = ()
    element_phase_deg: _Numbers = ()
    frequency_hz: float | None = None
    gain_db: float | None = None
    residual_deg: float | None = None
    connection: int = 0
    # Since 1.1.0.
    channel_lag_samples: _Numbers = ()
    table: _Table | None = None
    wiring: _Wiring | None = None


class _Setup(msgspec.Struct):
    source: _Source
    options: msgspec.Raw  # JSON, by the options' command-line names, which are never renamed
    calibration: _Calibration | None = None


class Setup(msgspec.Struct, frozen=True):
    """A source, and how its slots were estimated."""

    source: SourceInfo
    options: msgspec.Raw
    calibration: Calibration | None = None

    def encoded(self) -> bytes:
        """As JSON."""
        calibration = (
            msgspec.convert(self.calibration, _Calibration, from_attributes=True)
            if self.calibration
            else None
        )
        source = msgspec.convert(self.source, _Source, from_attributes=True)
        return msgspec.json.encode(_Setup(source, self.options, calibration))

    @classmethod
    def decode(cls, text: bytes | msgspec.Raw) -> "Setup":
        """From JSON. Raises `msgspec.DecodeError`."""
        stored = msgspec.json.decode(text, type=_Setup)
        calibration = (
            msgspec.convert(stored.calibration, Calibration, from_attributes=True)
            if stored.calibration
            else None
        )
        return cls(
            msgspec.convert(stored.source, SourceInfo, from_attributes=True), stored.options, calibration
        )
