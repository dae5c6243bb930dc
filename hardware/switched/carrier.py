"""The least-squares fit of one carrier to samples that were taken on one element at a time.

The model is x(t) = a[element(t)]·r(t)·exp(jωt) + dc, where r is a known modulation. An error in ω is a phase
slope in switching order, which looks like another angle. Values of ω that are one turn per pass apart fit
equally well from pass to pass, so only the rotation within a visit tells them apart.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Real, Samples

UNSETTLED = (
    "the carrier's offset cannot be settled, and another offset would give another angle; "
    "it needs a stronger signal, or more samples on each antenna"
)

_OVERSAMPLING = 4
_RIVAL_TURNS = 0.05  # in each pass: an offset this much further away gives another angle
# The log-likelihood ratio by which the best offset must lead. A wrong one does in at most Q(√12) = 3e-4.
_MARGIN = 6.0
_DC_OVERLAP = 0.5  # beyond this share of a constant, fitting a DC offset would double the variance
TINY = 1e-150


@dataclass(frozen=True)
class Visits:
    """Samples (n,), with the time and the element of each. Time counts the receiver's samples.

    `cells` are the times on the grid of the search, which has `pass_cells` of them in each `pass_time`.
    If `mean` was subtracted from the receiver's samples, `constant` is what a constant of 1 looks like here.
    """

    samples: Complex
    times: Real
    elements: NDArray[np.intp]
    cells: NDArray[np.intp]
    pass_cells: int
    pass_time: int
    constant: Complex | None = None
    mean: complex = 0j

    def sums(self, values: Complex | Real) -> Complex:
        """Of each element's values (K,)."""
        return np.bincount(self.elements, values.real) + 1j * np.bincount(self.elements, values.imag)


@dataclass(frozen=True)
class Carrier:
    """A fit. `rate` is ω in radians a sample, and `response` (K,) is a."""

    rate: float
    response: Complex
    model: Complex
    residual: Complex
    lead: float  # how much more energy it explains than any rival offset does
    restored: complex  # the part of the subtracted mean that was signal
    dc_response: Complex | None  # what a DC offset of 1 would add to `response`, if it could not be fitted

    @property
    def energy(self) -> float:
        """What it explains."""
        return power(self.model) * self.model.size

    def is_settled(self, noise: float) -> bool:
        """Whether no other offset fits nearly as well, with this noise power in each sample."""
        return self.lead > max(_MARGIN * noise, 1e-6 * self.energy)

    def stands_out(self) -> bool:
        """Whether noise alone would explain this much in under one slot of 1000 (Laurent and Massart)."""
        count, surprise = len(self.response), np.log(1e3 * self.model.size)
        level = count + np.sqrt(2 * count * surprise) + surprise
        return bool(self.energy > level * power(self.residual))


def fit_carrier(visits: Visits, modulation: Complex | None = None) -> Carrier:
    """The best fit over all offsets. `modulation` (n,) is r, and 1 if left out."""
    wave = np.ones(len(visits.times), complex) if modulation is None else modulation
    weights = visits.sums(np.abs(wave) ** 2).real + TINY
    rate, lead = _search(visits, wave, weights)
    centred = visits.times - (visits.sums(visits.times * np.abs(wave) ** 2).real / weights)[visits.elements]
    carrier = _fit_at(visits, wave, weights, rate, lead)
    for _ in range(2):  # Gauss-Newton
        slope = carrier.model * centred
        rate += np.vdot(slope, carrier.residual).imag / (np.vdot(slope, slope).real + TINY)
        carrier = _fit_at(visits, wave, weights, rate, lead)
    return carrier


def _search(visits: Visits, wave: Complex, weights: Real) -> tuple[float, float]:
    """The peak of the elements' summed periodograms, and its lead over every rival."""
    # A whole number of passes, so that all offsets one turn per pass apart lie alike on the grid.
    per_turn = _OVERSAMPLING * (int(visits.cells[-1]) // visits.pass_cells + 1)
    size = per_turn * visits.pass_cells

    def spectrum(values: Complex, own: NDArray[np.bool_]) -> Complex:
        grid = np.zeros(size, complex)
        grid[visits.cells[own]] = values[own] * wave[own].conj()
        return np.fft.fft(grid)

    energy, overlap, cross = np.zeros(size), np.zeros(size), np.zeros(size, complex)
    for element, weight in enumerate(weights):
        own = visits.elements == element
        heard = spectrum(visits.samples, own)
        energy += np.abs(heard) ** 2 / weight
        if visits.constant is not None:
            constant = spectrum(visits.constant, own)
            cross += constant.conj() * heard / weight
            overlap += np.abs(constant) ** 2 / weight
    # What was lost with the mean. At 0 Hz that is unbounded, so it is limited to a tenfold gain.
    energy += np.abs(cross) ** 2 / np.maximum(wave.size - overlap, wave.size / 10)
    best = int(energy.argmax())
    apart = np.abs((np.arange(size) - best + size // 2) % size - size // 2)
    rival = energy[apart > max(_RIVAL_TURNS * per_turn, _OVERSAMPLING / 2)].max(initial=0)
    turns = ((best + size // 2) % size - size // 2) / per_turn
    return 2 * np.pi * turns / visits.pass_time, float(energy[best] - rival)


def _fit_at(visits: Visits, wave: Complex, weights: Real, rate: float, lead: float) -> Carrier:
    wave = wave * phasor(rate * visits.times)
    samples, restored, unknown = visits.samples, 0j, None
    response = visits.sums(samples * wave.conj()) / weights
    if visits.constant is not None:
        of_constant = visits.sums(visits.constant * wave.conj()) / weights
        overlap = float(weights @ np.abs(of_constant) ** 2) / wave.size
        if overlap < _DC_OVERLAP:
            restored = complex(np.vdot(of_constant * weights, response)) / wave.size / (1 - overlap)
        else:
            restored, unknown = visits.mean, of_constant
        samples, response = samples + restored * visits.constant, response + restored * of_constant
    model = response[visits.elements] * wave
    return Carrier(rate, response, model, samples - model, lead, restored, unknown)


def phasor(phase_rad: Real) -> Complex:
    """exp(j·phase), with sines of single precision, which are several times faster."""
    small = (phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi))).astype(np.float32)
    values = np.empty(phase_rad.shape, complex)
    values.real, values.imag = np.cos(small), np.sin(small)
    return values


def power(values: Complex | Real | Samples) -> float:
    """The mean square."""
    return float(np.vdot(values, values).real) / values.size


def as_channels(response: Complex, wave: Complex, residual: Complex) -> Samples:
    """Snapshots (K, L) as if each element had its own receiver: `response` times `wave`, and the residual.

    Any other signal in the residual has turned between visits at its own rate, and would show at a wrong
    angle. So the residual is shuffled, which makes it white noise of the same power.
    """
    rest = residual.ravel()[_shuffle(residual.size)[: response.size * wave.size]].reshape(response.size, -1)
    # The response holds its noise already, and must not get any more.
    along = rest @ wave.conj() / (np.vdot(wave, wave).real + TINY)
    return np.asarray(rest + np.outer(response - along, wave), np.complex64)


@lru_cache(maxsize=4)
def _shuffle(size: int) -> NDArray[np.intp]:
    return np.random.default_rng(0).permutation(size)
