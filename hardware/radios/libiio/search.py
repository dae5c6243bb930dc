"""Finding the signal: what is coherent across the channels, and where in frequency it is."""

import logging
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hardware.array import Complex, Real
from hardware.frontend import Beams, Slot, SourceInfo
from hardware.radios.libiio.board import BoardTuning, Facts
from hardware.units import format_hz

log = logging.getLogger(__name__)

_BINS, _SEGMENTS = 256, 32
# Noise alone passes each of these less than once in 1e9 tries.
_BIN_COHERENCE, _BAND_SIGNIFICANCE = 0.5, 50.0
_USABLE = 0.4  # of the sample rate, each side of the centre
_STEP = 0.35  # so that a signal hidden at one step's 0 Hz shows at the next
_SEARCH_RATE_HZ = 20e6
_SPAN_HZ = 50e6
_PARKED = 0.1  # of the sample rate: where a narrow signal is put, clear of the oscillator as it drifts
# A Barker code: four elements with these signs hear every direction, within 7 dB of one element.
_WIDE_BEAM = (1, 1, -1, 1)


class Tunable(Protocol):
    """What the search needs of a radio."""

    facts: Facts
    tuning: BoardTuning
    info: SourceInfo

    def retune(self, tuning: BoardTuning) -> None: ...
    def set_weights(self, beams: Beams) -> None: ...
    def read(self, snapshots: int) -> Slot: ...


@dataclass(frozen=True)
class FoundSignal:
    """A signal's RF frequency, its width, and its power in the strongest bin."""

    frequency_hz: float
    width_hz: float
    power: float


def seek_signal(radio: Tunable, *, search: bool, frequency_given: bool) -> None:
    """Search if asked to. A board with a usual source is also checked, and searched if left to choose."""
    if not search:
        if radio.facts.source_band_hz is None or listen(radio):
            return
        if frequency_given:
            log.warning(
                "no signal at %s; the source may be tens of MHz from its nominal frequency, so try --find",
                format_hz(radio.tuning.frequency_hz),
            )
            return
    start = radio.tuning
    low_hz, high_hz = _band_hz(radio)
    log.info("searching from %s to %s", format_hz(low_hz), format_hz(high_hz))
    heard = _sweep(radio, low_hz, high_hz)
    if heard is None:
        radio.retune(start)
        log.warning(
            "no signal from %s to %s, so the radio stays at %s; check the source's power, or raise --gain",
            *map(format_hz, (low_hz, high_hz, start.frequency_hz)),
        )
        return
    narrow = heard.width_hz < 4 * _PARKED * start.sample_rate_hz
    found_hz = round(heard.frequency_hz, -4)
    centre_hz = float(np.clip(found_hz - narrow * _PARKED * start.sample_rate_hz, *radio.facts.frequency_hz))
    radio.retune(replace(start, frequency_hz=centre_hz))
    log.warning(
        "found a signal at %s; to skip the search, give --frequency %.10gG --offset %.10gM",
        *(format_hz(found_hz), centre_hz / 1e9, (found_hz - centre_hz) / 1e6),
    )


def _band_hz(radio: Tunable) -> tuple[float, float]:
    centre_hz, facts = radio.tuning.frequency_hz, radio.facts
    span_hz = max(_SPAN_HZ, _USABLE * radio.tuning.sample_rate_hz)
    edges_hz = (centre_hz - span_hz, centre_hz + span_hz, *(facts.source_band_hz or ()))
    return max(min(edges_hz), facts.frequency_hz[0]), min(max(edges_hz), facts.frequency_hz[1])


def _sweep(radio: Tunable, low_hz: float, high_hz: float) -> FoundSignal | None:
    """The strongest signal; of those within 3 dB of it, the one nearest to where the radio was."""
    start = radio.tuning
    rate_hz = max(start.sample_rate_hz, _SEARCH_RATE_HZ)
    step_hz = _STEP * rate_hz
    first, last = np.trunc((np.array([low_hz, high_hz]) - start.frequency_hz) / step_hz).astype(int)
    found = []
    for step in range(first, last + 1):
        radio.retune(replace(start, frequency_hz=start.frequency_hz + step * step_hz, sample_rate_hz=rate_hz))
        if heard := listen(radio):
            found.append(heard)
    strong = [heard for heard in found if heard.power >= max(each.power for each in found) / 2]
    return min(strong, key=lambda heard: abs(heard.frequency_hz - start.frequency_hz), default=None)


def listen(radio: Tunable) -> FoundSignal | None:
    """The strongest signal that the first two channels share, in the band that the radio is tuned to."""
    layout, rate_hz = radio.info.layout, radio.tuning.sample_rate_hz
    offsets = np.fft.fftfreq(_BINS)
    usable = np.abs(offsets) <= _USABLE
    plain = Beams.broadside(layout)
    if layout.elements == 1:
        cross, powers = _spectra(radio.read(_BINS * _SEGMENTS))
        if not radio.info.lo_offset_hz:
            usable &= np.abs(offsets) > 1.5 / _BINS  # the receivers' DC offsets are coherent too
    else:
        # Reversing one subarray reverses what came through the antennas, and not the receiver's spurs.
        cross, powers = np.zeros(_BINS, np.complex128), np.zeros((2, _BINS))
        for sign in (1, -1):
            signs = np.outer([sign, 1], _WIDE_BEAM).astype(np.float32)
            radio.set_weights(replace(plain, weights=plain.weights * signs))
            more_cross, more_powers = _spectra(radio.read(_BINS * _SEGMENTS // 2))
            cross, powers = cross + sign * more_cross, powers + more_powers
        radio.set_weights(plain)
    coherence = (cross / np.sqrt(powers.prod(axis=0) + 1e-60))[usable]
    strength = np.abs(cross[usable]) * (np.abs(coherence) ** 2 > _BIN_COHERENCE)
    if strength.any():
        inside = strength > strength.max() / 10
        offset = float(np.average(offsets[usable][inside], weights=strength[inside]))
        return FoundSignal(
            radio.tuning.frequency_hz + offset * rate_hz, inside.sum() * rate_hz / _BINS, strength.max()
        )
    if abs(coherence.mean()) ** 2 * _SEGMENTS * usable.sum() > _BAND_SIGNIFICANCE:  # weak and wide
        return FoundSignal(radio.tuning.frequency_hz, rate_hz, abs(cross[usable].mean()))
    return None


def _spectra(slot: Slot) -> tuple[Complex, Real]:
    """The cross-spectrum (bins,) and power spectra (2, bins) of the first two channels."""
    spectra = np.fft.fft(slot.samples[:2].reshape(2, -1, _BINS) * np.hanning(_BINS + 1)[:-1])
    return (spectra[0] * spectra[1].conj()).sum(axis=0), (np.abs(spectra) ** 2).sum(axis=1)
