"""What a calibration says: the complex gain that the hardware adds to each channel and element."""

import msgspec
import numpy as np

from hardware.array import Complex, Layout
from hardware.errors import InputError

_MAX_GAIN_DB = 100.0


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

    def __post_init__(self) -> None:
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
