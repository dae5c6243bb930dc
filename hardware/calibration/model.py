"""What a calibration says: the complex gain that the hardware adds to each channel and element."""

import msgspec
import numpy as np

from hardware.array import Complex, Layout, Real
from hardware.errors import InputError

_MAX_GAIN_DB = 100.0
_MAX_LAG_SNAPSHOTS = 1e6


class Wiring(msgspec.Struct, frozen=True, kw_only=True):
    """The options that decide which samples belong to which antenna, and their sign."""

    channel_order: tuple[int, ...] = ()
    mirror: bool = False
    conjugate: bool = False
    negate_phases: bool = False


class ResponseTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What each channel adds to its constant gain at each of the rising `angle_deg`: a row for each angle."""

    angle_deg: tuple[float, ...]
    gain_db: tuple[tuple[float, ...], ...]
    phase_deg: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        rows = (*self.gain_db, *self.phase_deg)
        if len({len(row) for row in rows}) != 1 or not len(self.gain_db) == len(self.phase_deg) == len(
            self.angle_deg
        ):
            raise InputError(
                "the table needs a row of gains and a row of phases for each angle, all of one length"
            )
        if not ((np.diff(self.angle_deg) > 0).all() and (np.abs(self.angle_deg) <= 180).all()):
            raise InputError("the table's angles must rise, from -180 to 180")
        if not (np.isfinite(self.phase_deg).all() and (np.abs(self.gain_db) <= _MAX_GAIN_DB).all()):
            raise InputError(f"the table's phases must be finite and its gains within ±{_MAX_GAIN_DB:g} dB")

    def at(self, angle_deg: Real, *, wraps: bool) -> Complex:
        """The gains (n, K), interpolated linearly.

        Unless the angles wrap, the end rows hold beyond the ends.
        """
        columns = complex_gains(self.gain_db, self.phase_deg).T
        period = 360 if wraps else None
        return np.array([np.interp(angle_deg, self.angle_deg, each, period=period) for each in columns]).T


class Calibration(msgspec.Struct, frozen=True, kw_only=True):
    """Measured errors, not corrections: channel k gives c_k·w_kᴴ·(g ⊙ a_k)·s.

    The channel lists have K entries. The element lists have N, by element number, or none where
    each channel has one element. The frequency and gain are those at which it was measured.
    """

    channel_gain_db: tuple[float, ...]
    channel_phase_deg: tuple[float, ...]
    element_gain_db: tuple[float, ...] = ()
    element_phase_deg: tuple[float, ...] = ()
    frequency_hz: float | None = None
    gain_db: float | None = None
    residual_deg: float | None = None
    connection: int = 0  # `SourceInfo.connection` when it was measured; never stored in a file
    channel_lag_samples: tuple[float, ...] = ()  # how late each channel is; empty where none is
    table: ResponseTable | None = None
    wiring: Wiring | None = None  # None in version 1, which did not store it

    def __post_init__(self) -> None:
        channels = len(self.channel_gain_db)
        if len(self.channel_lag_samples) not in (0, channels):
            raise InputError(
                f"the calibration has {channels} channels but {len(self.channel_lag_samples)} lags"
            )
        if not (np.abs(self.channel_lag_samples) <= _MAX_LAG_SNAPSHOTS).all():
            raise InputError(f"lags must be within ±{_MAX_LAG_SNAPSHOTS:g} samples")
        if self.table and len(self.table.gain_db[0]) != channels:
            raise InputError(f"the calibration has {channels} channels, and its table must too")
        for part, gains, phases in (
            ("channel", self.channel_gain_db, self.channel_phase_deg),
            ("element", self.element_gain_db, self.element_phase_deg),
        ):
            if len(gains) != len(phases):
                raise InputError(f"the calibration has {len(gains)} {part} gains but {len(phases)} phases")
            if not (np.isfinite(phases).all() and (np.abs(gains) <= _MAX_GAIN_DB).all()):
                raise InputError(f"{part} phases must be finite and gains within ±{_MAX_GAIN_DB:g} dB")

    def gains(self, layout: Layout) -> tuple[Complex, Complex]:
        """Channel gains c (K,) and element gains g (K, M) for an array.

        One that was measured with a channel for each element also serves subarrays formed from them.
        """
        channel, element = self._as_measured(layout)
        # With no phase shifter to undo it, an element's error is its channel's.
        return (
            (channel * element[:, 0], np.ones_like(element)) if layout.elements == 1 else (channel, element)
        )

    def reversed(self) -> "Calibration":
        """The same errors, for the array numbered from its other end."""
        lists = {
            name: getattr(self, name)[::-1]
            for name in self.__struct_fields__
            if name.startswith(("channel_", "element_"))
        }
        return msgspec.structs.replace(self, **lists, table=None)

    def _as_measured(self, layout: Layout) -> tuple[Complex, Complex]:
        members = np.array(layout.members)
        channel = complex_gains(self.channel_gain_db, self.channel_phase_deg)
        element = complex_gains(self.element_gain_db, self.element_phase_deg)
        if (channel.size, element.size) == (layout.subarrays, members.size):
            return channel, element[members]
        if element.size == 0 and channel.size >= members.size:
            level = np.sqrt(np.mean(np.abs(channel[members]) ** 2, axis=1))
            return level.astype(np.complex128), channel[members] / level[:, None]
        raise InputError(
            f"the calibration is for {channel.size} channels and {element.size or channel.size} elements; "
            f"the array has {layout.subarrays} and {members.size}: run hdoa calibrate on this array"
        )


def complex_gains(gain_db: np.typing.ArrayLike, phase_deg: np.typing.ArrayLike) -> Complex:
    """Amplitude and phase as complex factors."""
    return np.asarray(10 ** (np.asarray(gain_db, float) / 20) * np.exp(1j * np.radians(phase_deg)))
