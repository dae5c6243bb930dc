"""The emitters, the antennas and their errors: what turns a board's settings into converter counts."""

from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from hardware.array import Samples
from hardware.calibration.model import complex_gains
from hardware.emulator.boards import Board, Path
from hardware.emulator.options import EmulatorOptions
from hardware.errors import InputError
from hardware.options.source import SourceOptions
from hardware.radios.offset_tuning import lo_offset_hz
from hardware.simulation.scene import Scene
from hardware.simulation.simulator import Simulator
from hardware.units import Length, wrap_deg

_AUTOMATIC_LEVEL = 0.2  # the rms level to which automatic gain brings a channel
_SILENT_DB = -300.0


class Antennas:
    """The RF signal at each of `count` elements, from the simulator.

    `scene` may be replaced while running.
    """

    def __init__(
        self,
        count: int,
        scene: Scene,
        options: EmulatorOptions,
        *,
        spacing: Length | None = None,
        circle: Length | None = None,
    ) -> None:
        if scene.phase_bits is not None or scene.adc_bits is not None:
            raise InputError("an emulated board has its own bits; leave out --phase-bits and --adc-bits")
        self.scene = scene
        self._options = options
        if options.spacing or options.circle:
            spacing, circle = options.spacing, options.circle
        self._array = SourceOptions(subarrays=count, elements=1, spacing=spacing, circle=circle)
        self._random = np.random.default_rng(scene.seed)
        element = self._random.standard_normal((2, count))
        self.element_gains = complex_gains(
            scene.element_gain_error_db * element[0], scene.element_phase_error_deg * element[1]
        )
        self._from_the_right = False  # whether the board numbers its elements so
        self._air: tuple[tuple[Scene, float, float], Simulator] | None = None
        self.buffers = 0

    def waves(self, centre_hz: float, rate_hz: float, snapshots: int) -> Samples:
        """The band around `centre_hz` at each element (N, L)."""
        scene = self.scene
        if self._air is None or self._air[0] != (scene, centre_hz, rate_hz):
            self._air = (scene, centre_hz, rate_hz), self._simulator(scene, centre_hz, rate_hz)
        self.buffers += 1
        return self._air[1].read(snapshots).samples[:: -1 if self._from_the_right else 1]

    def _wanted_hz(self, centre_hz: float, rate_hz: float) -> float:
        """Where the client means to listen, for emitters that follow the tuning."""
        return centre_hz

    def _simulator(self, scene: Scene, centre_hz: float, rate_hz: float) -> Simulator:
        emitters = scene.emitters()
        detuning_hz = (self._options.frequency_hz or self._wanted_hz(centre_hz, rate_hz)) - centre_hz
        offsets_hz = np.array([emitter.offset_hz + detuning_hz for emitter in emitters])
        heard = (np.abs(offsets_hz) <= rate_hz / 2) & (centre_hz > rate_hz / 2)
        in_band = msgspec.structs.replace(
            scene,
            angle_deg=tuple(wrap_deg(each.angle_deg + each.drift_deg * self.buffers) for each in emitters),
            snr_db=tuple(np.where(heard, [each.snr_db for each in emitters], _SILENT_DB).tolist()),
            signal_offset_hz=tuple((offsets_hz * heard).tolist()),
            dc_dbfs=None,
            seed=int(self._random.integers(2**62)),
        )
        array = msgspec.structs.replace(
            self._array, frequency_hz=max(centre_hz, rate_hz), sample_rate_hz=rate_hz
        )
        plain = np.ones(len(self.element_gains), np.complex128)
        return Simulator(
            in_band,
            array,
            element_gains=self.element_gains[:: -1 if self._from_the_right else 1],
            channel_gains=plain,
        )


class Bench(Antennas):
    """What a libiio board's converters give. The errors stay as they were drawn."""

    def __init__(self, board: type[Board], scene: Scene, options: EmulatorOptions) -> None:
        super().__init__(board.elements, scene, options, spacing=board.spacing)
        self._from_the_right = board.numbered_from_the_right != options.has("mirrored")
        self._zero_if = board.zero_if
        random = self._random
        channel = random.standard_normal((2, board.channels))
        self.channel_gains = complex_gains(
            scene.channel_gain_error_db * channel[0], scene.channel_phase_error_deg * channel[1]
        )
        if options.errors:
            self.element_gains *= complex_gains(
                random.uniform(-2, 2, board.elements), random.uniform(-40, 40, board.elements)
            )
            self.channel_gains *= complex_gains(0, random.uniform(-180, 180, board.channels))

    def _wanted_hz(self, centre_hz: float, rate_hz: float) -> float:
        """hdoa tunes a zero-IF board beside the signal, which other clients' whole kilohertz tell apart."""
        offset_hz = lo_offset_hz(rate_hz) * self._zero_if
        choices_hz = (centre_hz + offset_hz, centre_hz, centre_hz - offset_hz)
        return next((each for each in choices_hz if each % 1000 == 0), choices_hz[0])

    def counts(self, paths: Sequence[Path], snapshots: int, bits: int) -> NDArray[np.int16]:
        """One buffer (L, 2·channels): I and Q of each channel in turn."""
        options, first = self._options, paths[0]
        waves = self.waves(first.centre_hz, first.rate_hz, snapshots)
        samples = np.array([path.taps for path in paths], np.complex64) @ waves
        for n, path in enumerate(paths):
            elsewhere = (path.centre_hz, path.rate_hz) != (first.centre_hz, first.rate_hz)
            if elsewhere or (n == 1 and options.has("dead-channel")):
                noise = self._random.standard_normal(2 * snapshots).view(np.complex128)
                samples[n] = noise * 10 ** (self.scene.noise_dbfs / 20) / np.sqrt(2)
            samples[n] *= self._gain(n, path, samples[n])
            if path.inverted != options.has("inverted"):
                samples[n] = samples[n].conj()
        if self.scene.dc_dbfs is not None:
            samples += np.float32(10 ** (self.scene.dc_dbfs / 20))
        if options.has("swapped-channels"):
            samples[:2] = samples[1::-1].copy()
        full_scale = 2 ** (bits - 1)
        parts = np.ascontiguousarray(samples.T).view(np.float32) * full_scale
        return np.asarray(np.clip(np.rint(parts), -full_scale, full_scale - 1), "<i2")

    def _gain(self, channel: int, path: Path, signal: Samples) -> complex:
        gain = complex(self.channel_gains[channel])
        if self._options.errors:
            turns = np.random.default_rng([self.scene.seed, *path.oscillator]).random()
            gain *= np.exp(2j * np.pi * turns)
        if path.gain_db is None:
            return gain * _AUTOMATIC_LEVEL / max(abs(gain) * float(signal.std()), 1e-9)
        return complex(gain * 10 ** (path.gain_db / 20))
