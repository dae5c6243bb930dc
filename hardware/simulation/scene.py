"""What the simulator is asked to simulate: emitters, echoes and the faults of the hardware."""

from typing import Annotated, Literal

import msgspec
from msgspec import field

from hardware.array import Array, Complex, toward
from hardware.errors import InputError
from hardware.options.declaration import Option, Options
from hardware.simulation.modulation import Modulated
from hardware.units import SPEED_OF_LIGHT_M_S, parse_hz

MAX_EMITTERS = 32

Signal = Literal["noise", "tone", Modulated]


class Echo(msgspec.Struct, frozen=True):
    """A coherent copy of the first emitter, with its gain and phase relative to the direct path."""

    angle_deg: float
    gain_db: float = -6.0
    phase_deg: float = 0.0

    def __post_init__(self) -> None:
        if not (abs(self.angle_deg) <= 360 and abs(self.gain_db) <= 100 and abs(self.phase_deg) <= 360):
            raise InputError("an echo's angle and phase must be within ±360°, and its gain within ±100 dB")

    def __str__(self) -> str:
        return f"{self.angle_deg!r}:{self.gain_db!r}:{self.phase_deg!r}"


def parse_echo(text: str) -> Echo:
    """Read `DEG`, `DEG:DB` or `DEG:DB:PHASE`."""
    try:
        values = [float(part) for part in text.split(":", 2)]
    except ValueError:
        raise InputError(f"{text!r} is not an echo; write DEG:DB or DEG:DB:PHASE, like 40:-6") from None
    return Echo(*values)


class Scene(Options, frozen=True, kw_only=True):
    """There is one emitter for each angle. The other lists hold one value for all, or one for each."""

    angle_deg: Annotated[
        tuple[float, ...], Option("Direction of each emitter.", "DEG", low=-360, high=360)
    ] = field(default=(41.0,), name="angle")
    snr_db: Annotated[tuple[float, ...], Option("SNR at each element.", "DB", low=-300, high=150)] = field(
        default=(10.0,), name="snr"
    )
    drift_deg: Annotated[
        tuple[float, ...], Option("How far the emitter moves in each slot.", "DEG", low=-180, high=180)
    ] = field(default=(0.0,), name="drift")
    signal: Annotated[tuple[Signal, ...], Option("What the emitter sends.")] = ("noise",)
    signal_offset_hz: Annotated[
        tuple[float, ...], Option("The emitter's offset from the centre frequency.", "HZ", parse_hz)
    ] = field(default=(0.0,), name="signal-offset")
    signal_bandwidth_hz: Annotated[
        tuple[float, ...],
        Option("Width of the signal; 0 is its usual one, and noise fills the band.", "HZ", parse_hz, low=0),
    ] = field(default=(0.0,), name="signal-bandwidth")
    echo: Annotated[
        tuple[Echo, ...], Option("A coherent copy of the first emitter.", "DEG:DB[:PHASE]", parse_echo)
    ] = ()
    seed: Annotated[
        int, Option("Seed of the signals, the noise and the errors.", "N", low=0, high=2**63 - 1)
    ] = 0
    phase_bits: Annotated[int | None, Option("Bits of the phase shifters.", "N", low=1, high=24)] = None
    element_phase_error_deg: Annotated[
        float, Option("Rms phase error of elements.", "DEG", low=0, high=360)
    ] = field(default=0.0, name="element-phase-error")
    element_gain_error_db: Annotated[float, Option("Rms gain error of elements.", "DB", low=0, high=20)] = (
        field(default=0.0, name="element-gain-error")
    )
    channel_phase_error_deg: Annotated[
        float, Option("Rms phase error of channels.", "DEG", low=0, high=360)
    ] = field(default=0.0, name="channel-phase-error")
    channel_gain_error_db: Annotated[float, Option("Rms gain error of channels.", "DB", low=0, high=20)] = (
        field(default=0.0, name="channel-gain-error")
    )
    noise_dbfs: Annotated[float, Option("Noise power in each channel.", "DBFS", low=-200, high=20)] = field(
        default=-40.0, name="noise-floor"
    )
    adc_bits: Annotated[
        int | None, Option("Bits of the ADCs, which then clip at 0 dBFS.", "N", low=1, high=24)
    ] = None
    dc_dbfs: Annotated[
        float | None, Option("DC offset common to all channels.", "DBFS", low=-200, high=0)
    ] = field(default=None, name="dc-offset")
    elevation_deg: Annotated[
        tuple[float, ...], Option("Angle of each emitter above the horizon.", "DEG", low=-90, high=90)
    ] = field(default=(0.0,), name="elevation")
    range_m: Annotated[
        tuple[float, ...], Option("Distance of each emitter; 0 is far away.", "METRES", low=0, high=1e12)
    ] = field(default=(0.0,), name="range")

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.angle_deg)
        if not 1 <= count <= MAX_EMITTERS or len(self.echo) > MAX_EMITTERS:
            raise InputError(f"a scene holds 1 to {MAX_EMITTERS} emitters, and as many echoes at most")
        for name, values in (
            ("snr", self.snr_db),
            ("drift", self.drift_deg),
            ("signal", self.signal),
            ("signal-offset", self.signal_offset_hz),
            ("signal-bandwidth", self.signal_bandwidth_hz),
            ("elevation", self.elevation_deg),
            ("range", self.range_m),
        ):
            if len(values) not in (1, count):
                raise InputError(
                    f"--{name} has {len(values)} values for {count} angles; give one, or one each"
                )

    def emitters(self) -> list["Emitter"]:
        """The lists, one emitter at a time."""
        return [
            Emitter(
                angle_deg,
                self.snr_db[i % len(self.snr_db)],
                self.drift_deg[i % len(self.drift_deg)],
                self.signal[i % len(self.signal)],
                self.signal_offset_hz[i % len(self.signal_offset_hz)],
                self.signal_bandwidth_hz[i % len(self.signal_bandwidth_hz)],
                self.echo if i == 0 else (),
                self.elevation_deg[i % len(self.elevation_deg)],
                self.range_m[i % len(self.range_m)] or None,
            )
            for i, angle_deg in enumerate(self.angle_deg)
        ]


class Emitter(msgspec.Struct, frozen=True):
    """One emitter of a scene, at `angle_deg + drift_deg · slot`."""

    angle_deg: float
    snr_db: float
    drift_deg: float
    signal: Signal
    offset_hz: float
    bandwidth_hz: float
    echoes: tuple[Echo, ...]
    elevation_deg: float = 0.0
    range_m: float | None = None

    def field(self, array: Array, angle_deg: float, frequency_hz: float | None) -> Complex:
        """What each element (K, M) receives of the direct path."""
        if not (self.elevation_deg or self.range_m):
            return array.steering(angle_deg)
        if self.range_m and not frequency_hz:
            raise InputError("--range needs the wavelength; give --frequency")
        curvature = (
            SPEED_OF_LIGHT_M_S / (self.range_m * frequency_hz) if self.range_m and frequency_hz else 0.0
        )
        return array.wave(toward(angle_deg, self.elevation_deg), curvature)
