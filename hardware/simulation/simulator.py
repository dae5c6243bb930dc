"""Simulated hardware: waves meet elements, phase shifters, sums, receivers and ADCs, in that order."""

import logging
from dataclasses import replace

import msgspec
import numpy as np

from hardware.array import Array, Complex, Layout, Samples
from hardware.calibration.model import complex_gains
from hardware.errors import InputError
from hardware.frontend import Adjustment, Beams, FrontEnd, Slot, SourceInfo, Truth
from hardware.limits import check_slot_size
from hardware.options.source import SourceOptions
from hardware.shifters import quantise
from hardware.simulation.modulation import Modulator
from hardware.simulation.scene import Emitter, Scene
from hardware.switched.front_end import Switch
from hardware.units import format_hz, in_front_deg, wrap_deg

log = logging.getLogger(__name__)

PAPER_SUBARRAYS, PAPER_ELEMENTS, PAPER_SNAPSHOTS = 128, 8, 100
_SAMPLE_RATE_HZ = 1e6
_SWITCHED_ELEMENTS = 4


class Simulator(FrontEnd):
    """A seeded front-end. By default it is the paper's array, with an emitter at 41°.

    `element_gains` (N,) and `channel_gains` (K,) replace the random errors that the scene asks for.
    Element gains act on the signal alone, and channel gains on the noise too. With `options.switched`, one
    receiver visits the elements, and stays on the last one for `options.settle` samples after each switch.
    """

    def __init__(
        self,
        scene: Scene | None = None,
        options: SourceOptions | None = None,
        *,
        element_gains: Complex | None = None,
        channel_gains: Complex | None = None,
    ) -> None:
        self._scene = scene = scene or Scene()
        options = options or SourceOptions()
        layout = _default_layout(options)
        self._rate_hz = options.sample_rate_hz or _SAMPLE_RATE_HZ
        self._switch, self._settle = Switch(options, layout) if options.switched else None, options.settle
        snapshots = options.snapshots or PAPER_SNAPSHOTS
        if switch := self._switch:
            snapshots = switch.snapshots_in(switch.samples_for(options.snapshots or switch.usual_snapshots()))
        self.info = SourceInfo(
            label="simulator",
            layout=layout,
            snapshots=snapshots,
            frequency_hz=options.frequency_hz,
            sample_rate_hz=self._rate_hz,
            model_error_deg=0.0,
            controls=("angle_deg", "snr_db"),
            switches_elements=True,
            phase_bits=scene.phase_bits,
        )
        check_slot_size(layout.subarrays, self.info.snapshots)
        self._emitters = scene.emitters()
        self._arrays = [self._array_for(emitter) for emitter in self._emitters]

        # Separate streams, so that asking for an error does not change the signal or the noise.
        errors, self._random, messages = np.random.default_rng(scene.seed).spawn(3)
        self._modulators = {
            number: Modulator(each.signal, each.offset_hz, each.bandwidth_hz, self._rate_hz, random)
            for number, each in enumerate(self._emitters)
            for random in messages.spawn(1)
            if each.signal != "noise" and each.signal != "tone"
        }
        element = errors.standard_normal((2, len(layout.positions)))
        channel = errors.standard_normal((2, layout.subarrays))
        if element_gains is None:
            element_gains = complex_gains(
                scene.element_gain_error_db * element[0], scene.element_phase_error_deg * element[1]
            )
        if channel_gains is None:
            channel_gains = complex_gains(
                scene.channel_gain_error_db * channel[0], scene.channel_phase_error_deg * channel[1]
            )
        self._element_gains = element_gains[np.array(layout.members)]
        self._channel_scale = (channel_gains * 10 ** (scene.noise_dbfs / 20)).astype(np.complex64)

        self._beams = self._asked = Beams.broadside(layout)
        self._fields: dict[int, tuple[float, Complex]] = {}
        self._index = self._elapsed_snapshots = 0

    def _array_for(self, emitter: Emitter) -> Array:
        if abs(emitter.offset_hz) > self._rate_hz / 2:
            raise InputError(
                f"an emitter {format_hz(emitter.offset_hz)} from the centre is outside the sampled band of "
                f"±{format_hz(self._rate_hz / 2)}; raise --sample-rate"
            )
        centre_hz = self.info.frequency_hz
        array = self.info.layout.at(None if centre_hz is None else centre_hz + emitter.offset_hz)
        emitter.field(array, emitter.angle_deg, centre_hz)  # refuses a range without a frequency now
        if self._switch and emitter.signal == "noise" and not 0 < emitter.bandwidth_hz < self._rate_hz:
            log.warning(
                "behind a switch, noise that fills the band is like the receiver's own; try --signal fm"
            )
        if array.is_line and abs(wrap_deg(emitter.angle_deg)) > 90:
            log.warning(
                "a line cannot tell front from back: the emitter at %g° will show as its mirror, %g°",
                emitter.angle_deg,
                in_front_deg(emitter.angle_deg),
            )
        return array

    def set_weights(self, beams: Beams) -> None:
        if beams is not self._asked and self.info.layout.elements > 1:
            bits = self._scene.phase_bits
            self._asked = beams
            self._beams = beams if bits is None else replace(beams, weights=quantise(beams.weights, bits))

    def read(self, snapshots: int) -> Slot:
        check_slot_size(self.info.layout.subarrays, snapshots)
        # The channel that each sample comes from.
        channels = np.arange(self.info.layout.subarrays)[:, None]
        if switch := self._switch:
            snapshots = switch.samples_for(snapshots)
            visits = (np.arange(snapshots)[None] - self._settle) // switch.dwell
            channels = np.take(switch.order, visits % len(switch.order))
        # Unit-norm weights sum the elements' independent noise into noise of the same power.
        samples = self._gaussian(len(channels), snapshots)
        for number, emitter in enumerate(self._emitters):
            response = (self._beams.weights.conj() * self._field(number)).sum(axis=1)
            response *= 10 ** (emitter.snr_db / 20)
            samples += response.astype(np.complex64)[channels] * self._waveform(number, snapshots)
        samples *= self._channel_scale[channels]
        clipped = self._convert(samples)
        slot = Slot(
            self._index,
            samples,
            self._beams,
            time_s=self._elapsed_snapshots / self._rate_hz,
            truth_deg=self._angle_deg(self._emitters[0]),
            clipped=clipped,
            truths=tuple(
                Truth(self._angle_deg(each), each.offset_hz, each.elevation_deg, each.range_m)
                for each in self._emitters
            ),
        )
        self._index += 1
        self._elapsed_snapshots += snapshots
        return switch.sorted(replace(slot, tick=0)) if switch else slot

    def _angle_deg(self, emitter: Emitter) -> float:
        return wrap_deg(emitter.angle_deg + emitter.drift_deg * self._index)

    def _field(self, number: int) -> Complex:
        """What each element (K, M) receives of one emitter, kept while the emitter stands still."""
        emitter, array = self._emitters[number], self._arrays[number]
        angle_deg = self._angle_deg(emitter)
        if number not in self._fields or self._fields[number][0] != angle_deg:
            centre_hz = self.info.frequency_hz
            field = emitter.field(array, angle_deg, centre_hz and centre_hz + emitter.offset_hz)
            for echo in emitter.echoes:
                field += complex_gains(echo.gain_db, echo.phase_deg) * array.steering(echo.angle_deg)
            self._fields[number] = (angle_deg, field * self._element_gains)
        return self._fields[number][1]

    def _gaussian(self, rows: int, snapshots: int) -> Samples:
        """Circular white noise of unit power."""
        parts = self._random.standard_normal((rows, 2 * snapshots), np.float32)
        parts *= np.float32(0.5**0.5)
        return parts.view(np.complex64)

    def _waveform(self, number: int, snapshots: int) -> Samples:
        """One slot (L,) of an emitter's signal, of unit power."""
        if number in self._modulators:
            return self._modulators[number].take(snapshots).astype(np.complex64)
        emitter = self._emitters[number]
        tone = emitter.signal == "tone"
        wave = np.ones(snapshots, np.complex64) if tone else self._gaussian(1, snapshots)[0]
        if not tone and 0 < emitter.bandwidth_hz < self._rate_hz:
            inside = np.abs(np.fft.fftfreq(snapshots, 1 / self._rate_hz)) <= emitter.bandwidth_hz / 2
            wave = np.fft.ifft(np.fft.fft(wave) * inside / np.sqrt(inside.mean()))
        if emitter.offset_hz:
            ticks = self._elapsed_snapshots + np.arange(snapshots)
            wave = wave * np.exp(2j * np.pi * (ticks * (emitter.offset_hz / self._rate_hz) % 1))
        return np.asarray(wave, np.complex64)

    def _convert(self, samples: Samples) -> tuple[int, ...]:
        """Add the DC offset and apply the ADCs, in place. Returns the channels that clipped."""
        if self._scene.dc_dbfs is not None:
            samples += np.float32(10 ** (self._scene.dc_dbfs / 20))
        if self._scene.adc_bits is None:
            return ()
        parts = samples.view(np.float32)
        clipped = np.flatnonzero(np.abs(parts).max(axis=1) >= 1)
        # Mid-rise steps, so that even a one-bit converter adds no DC of its own.
        steps = 2 ** (self._scene.adc_bits - 1)
        parts[:] = (np.clip(np.floor(parts * steps), -steps, steps - 1) + 0.5) / steps
        return tuple(clipped.tolist())

    def _apply(self, change: Adjustment) -> None:
        """Move the first emitter, or change its strength."""
        first = self._emitters[0]
        asked = Scene(
            angle_deg=(self._angle_deg(first) if change.angle_deg is None else change.angle_deg,),
            snr_db=(first.snr_db if change.snr_db is None else change.snr_db,),
        )
        start_deg = asked.angle_deg[0] - first.drift_deg * self._index
        self._emitters[0] = msgspec.structs.replace(first, angle_deg=start_deg, snr_db=asked.snr_db[0])


def _default_layout(options: SourceOptions) -> Layout:
    """The paper's line; a circle defaults to the common five fully digital elements."""
    if options.switched:
        return options.switched_layout(usual=_SWITCHED_ELEMENTS)
    options.check_unswitched()
    if options.circle is not None:
        if options.subarrays is None and (options.elements or 1) > 1:
            log.warning(
                "this is 5 subarrays of %d elements each; for %d antennas, did you mean --subarrays %d?",
                *[options.elements] * 3,
            )
        return options.layout(subarrays=5, elements=1)
    return options.layout(subarrays=PAPER_SUBARRAYS, elements=PAPER_ELEMENTS)
