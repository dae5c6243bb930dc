"""From whole passes over the elements to snapshots."""

from dataclasses import dataclass, replace

import numpy as np

from hardware.array import Complex, Real, Samples
from hardware.switched.carrier import (
    TINY,
    UNSETTLED,
    Carrier,
    Visits,
    as_channels,
    fit_carrier,
    phasor,
    power,
)
from hardware.switched.doubts import TOO_WIDE, Misfit

_BLOCKS = 8  # the fit works on about this many averages of each visit
_RIPPLE = 1.25  # of a receiver's noise across its passband
# Following the modulation of mere noise explains about twice its power in each pass.
_LEAST_PASS_SNR = 5.0
_LEAST_PASSES = 1.5  # a shorter burst visits no element twice


@dataclass(frozen=True)
class _Modulation:
    """The signal's phase and amplitude at each visit, and at one more beyond each end."""

    times: Real
    phase_rad: Real
    amplitude: Real

    def at(self, times: Real, rate: float = 0.0) -> Complex:
        phase_rad = np.interp(times, self.times, self.phase_rad + rate * self.times)
        return np.asarray(np.interp(times, self.times, self.amplitude) * phasor(phase_rad))


def demultiplex(
    samples: Samples, order: tuple[int, ...], dwell: int, *, has_dc: bool = True
) -> tuple[Samples, str | None]:
    """Snapshots (K, L) of the strongest signal, at its own offset, and any reason to doubt their phases.

    `samples` (passes, visits, n) holds the last n of the `dwell` samples of each visit.
    """
    passes, count, kept = samples.shape
    mean = complex(samples.mean(dtype=complex)) if has_dc else 0j
    centred = samples - np.complex128(mean)
    coarse_rate, is_coloured = _strongest(centred)
    starts = dwell * np.arange(passes * count).reshape(passes, count, 1)
    mixer = np.exp(-1j * coarse_rate * starts) * np.exp(-1j * coarse_rate * np.arange(kept))
    mixed, times = centred * mixer, (starts + np.arange(kept)).astype(float)

    visits = _averaged(mixed, mixer, times, order, dwell, mean)
    visits = visits if has_dc else replace(visits, constant=None)
    carrier = fit_carrier(visits)
    if not (is_coloured or carrier.stands_out()):
        silence = np.zeros_like(carrier.response), np.zeros(passes * kept, complex)
        return as_channels(*silence, centred), UNSETTLED

    knots = dwell * np.arange(-1.0, passes * count + 1) + (kept - 1) / 2
    modulation = _Modulation(knots, np.zeros_like(knots), np.ones_like(knots))
    shape = (passes, count, visits.times.size // (passes * count))
    misfit, doubt = Misfit(visits, carrier, shape), None
    if misfit.shows_modulation() or not carrier.stands_out():
        modulation, carrier = _follow(visits, carrier, knots, shape)
        misfit = Misfit(visits, carrier, shape)
        if carrier.energy < _LEAST_PASS_SNR * passes * power(carrier.residual):
            doubt = TOO_WIDE
        elif np.sum(modulation.amplitude**2) < _LEAST_PASSES * count:
            doubt = UNSETTLED

    model = carrier.response[list(order), None] * modulation.at(times, carrier.rate)
    residual = mixed + carrier.restored * mixer - model
    averaged = kept // shape[2]
    white_noise = power(np.diff(residual)) / 2 / averaged if kept > 1 else np.inf
    # Phase that was not followed counts as noise, so that the angle's error bar includes it.
    residual *= np.sqrt(max(misfit.phase_noise() * averaged / (_RIPPLE * power(residual) + TINY), 1))
    # The slot is shorter than the time that it took. Its frequency follows the signal's all the same.
    instants = np.linspace(0, times.max(), passes * kept)
    rate = coarse_rate + carrier.rate + np.interp(instants, knots, np.gradient(modulation.phase_rad, dwell))
    wave = np.interp(instants, knots, modulation.amplitude) * phasor(np.cumsum(rate))
    return as_channels(carrier.response, wave, residual), doubt or misfit.doubt(white_noise)


def _strongest(samples: Complex) -> tuple[float, bool]:
    """The peak of the visits' spectrum in radians a sample, and whether it is more than noise."""
    visits = samples.reshape(-1, samples.shape[2]).astype(np.complex64)
    spectrum = (np.abs(np.fft.fft(visits, 2 ** visits.shape[1].bit_length())) ** 2).sum(axis=0, dtype=float)
    chance = 1 + 6 / np.sqrt(len(visits)) + 16 / len(visits)
    # Below the median, so that a signal may fill over half of the band; but above a filter's skirts.
    floor = np.quantile(spectrum, 0.3)
    rate = 2 * np.pi * np.fft.fftfreq(len(spectrum))[spectrum.argmax()]
    return float(rate), bool(spectrum.max() > _RIPPLE * chance * floor)


def _averaged(
    mixed: Complex, mixer: Complex, times: Real, order: tuple[int, ...], dwell: int, mean: complex
) -> Visits:
    passes, count, kept = mixed.shape
    length = max(kept // _BLOCKS, 1)
    blocks, cells = kept // length, round(dwell / length)

    def averages(values: Complex | Real) -> Complex:
        return np.asarray(values[..., kept % length :].reshape(-1, length).mean(axis=1))

    return Visits(
        averages(mixed),
        averages(times).real,
        np.tile(np.repeat(order, blocks), passes),
        (cells * np.arange(passes * count)[:, None] + np.arange(blocks)).ravel(),
        cells * count,
        dwell * count,
        averages(mixer),
        mean,
    )


def _follow(
    visits: Visits, carrier: Carrier, knots: Real, shape: tuple[int, int, int]
) -> tuple[_Modulation, Carrier]:
    """Measure the modulation from visit to visit, and fit the carrier again with it."""
    count, phase_rad = shape[1], np.zeros_like(knots)
    for attempt in range(2):
        unwound = _Modulation(knots, phase_rad, np.ones_like(knots)).at(visits.times).conj()
        heard = ((carrier.model + carrier.residual) * unwound).reshape(shape).mean(axis=2).ravel()
        if attempt:
            response = carrier.response[visits.elements.reshape(shape)[0, :, 0]]
        else:
            response = _response_from_neighbours(heard, count)
        heard *= np.tile(response.conj(), shape[0])
        # First the frequency and then what is left of the phase, since an average of phasors that turn fades.
        steps = np.angle(_pass_average(heard[1:] * heard[:-1].conj(), count))
        rough_rad = np.append(0, np.cumsum(steps))
        level = _pass_average(heard * np.exp(-1j * rough_rad), count)
        phase_rad = phase_rad + np.pad(
            rough_rad + np.unwrap(np.angle(level)), 1, "reflect", reflect_type="odd"
        )
        amplitude = np.pad(np.abs(level) / (np.abs(level).max() + TINY), 1, "edge")
        modulation = _Modulation(knots, phase_rad, amplitude)
        carrier = fit_carrier(visits, modulation.at(visits.times))
        phase_rad = phase_rad + carrier.rate * knots
    return modulation, carrier


def _response_from_neighbours(heard: Complex, count: int) -> Complex:
    """A first response of each visit in a pass. The signal changes least between neighbouring visits."""
    links = np.append(heard[1:] * heard[:-1].conj(), 0).reshape(-1, count).sum(axis=0)
    # Round a whole pass the elements' phases cancel, and the carrier's rotation is left.
    rotation_rad = np.angle(np.exp(1j * np.angle(links).sum())) / count
    return np.asarray(np.exp(1j * np.append(0, np.cumsum(np.angle(links[:-1]) - rotation_rad))))


def _pass_average(values: Complex, count: int) -> Complex:
    """A centred average over one pass. It holds nothing that repeats with the passes, as a response does."""
    window = np.ones(count) if count % 2 else np.convolve(np.ones(count), [0.5, 0.5])
    return np.pad(np.convolve(values, window / count, "valid"), len(window) // 2, "edge")
