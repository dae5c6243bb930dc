"""A slot as cells of time and frequency, and the noise floor under them.

The cells come from a critically sampled filter bank: a window of two blocks is folded into one before the
FFT. The window is power-complementary, so every sample counts alike and white noise stays white. The fold
favours a carrier at a bin's centre, so in odd blocks the bins lie half a bin higher.

Noise is what the channels do not share. So the floor is the part of each channel that the others cannot
predict, which works under a wide signal and follows the shape of a channel filter.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hardware.array import Complex, Samples, Vectors
from receiver.band.selection import rising_taper
from receiver.estimators.samples.covariance import Covariance

Levels = NDArray[np.float32]
Indices = NDArray[np.intp]

OVERLAP_LOSS = 1.15  # neighbouring blocks share samples, so this many cells are worth one independent one
_MAX_BINS, _MIN_BLOCKS = 1024, 3
_CACHE_CELLS = 3 << 14
_FLOOR_BLOCKS, _FLOOR_BINS, _FLOOR_CHANNELS = 8, 32, 8
_DYNAMIC_RANGE = 2e-6  # of a segment: single precision cannot measure a floor further under its signal
_STOP_BAND = 1e-4  # of the highest floor: what lies further under it is leakage, and not independent noise
_STEP_RATIO = 4.0
_FLAT_RATIO = 1.25  # noise whose floor varies by less than this, beyond its error, is white
_DC_BINS = 8  # on either side: further off, a DC offset leaks less than single precision shows


@dataclass(slots=True)
class Spectrogram:
    """`cells` (T, K, B) in rising frequency with 0 Hz at B/2, of the `samples` (K, L) times `whitening` (K,).

    `power` (T, B) is their mean over the channels, and `floor` (B,) that of noise, with the relative standard
    error `floor_error`. `level` (B,) is the power over the floor, for the whole slot. `mean` (K,) lay at
    exactly 0 Hz, and is taken out. Empty channels are left out: `restoring` holds, for every channel of the
    array, what undoes its whitening and its calibrated gain, and zero for those.
    """

    samples: Samples
    cells: Samples
    power: Levels
    floor: Levels
    floor_error: float
    level: Levels
    whitening: Levels
    restoring: Complex
    mean: Complex
    unit: float  # the power that a floor of 1 has in a channel as it was received

    @property
    def is_white(self) -> bool:
        """Whether the floor is flat."""
        return float(self.floor.max() / self.floor.min()) < _FLAT_RATIO * math.exp(7 * self.floor_error)

    def received(self, values: Vectors) -> Complex:
        """The `values` (K, …) of the whitened channels, for all the channels as they were received."""
        restored = np.zeros((len(self.restoring), *values.shape[1:]), np.complex128)
        restored[self.restoring != 0] = values
        return np.asarray((restored.T * self.restoring).T)

    def covariance(self, factor: Vectors, cells: int) -> Covariance:
        """The received covariance of cells whose products sum to F·Fᴴ, with their power in the slot."""
        factor, scale = self.received(factor), 1 / self.power.size
        power = np.vecdot(factor, factor).real * scale
        return Covariance(factor, scale, independent(cells), power, float(power.sum()))

    def zero_hertz(self) -> tuple[Complex, float, float]:
        """The received mean, a channel's noise, and the mean's power over that of the band beside it."""
        beside = (self.level * self.floor)[len(self.floor) // 2 - 4 : len(self.floor) // 2 + 5]
        density = float(np.sort(beside)[4]) + 1e-30
        ratio = float(np.vdot(self.mean, self.mean).real) / len(self.mean) * self.samples.shape[1] / density
        noise = min(self.floor.mean(), self.level @ self.floor / len(self.floor))  # steps raise the floor
        return self.received(self.mean), float(noise) * self.unit, ratio

    def unwindowed(self, samples: Samples, *, has_dc: bool) -> "Spectrogram":
        """With the `power` and `level` of other samples, from plain FFTs, which leak but cost less."""
        size, blocks = len(self.floor), _blocks(samples.astype(np.complex64, copy=False), len(self.floor))
        weights, step = np.square(self.whitening) / (len(samples) * size), -(-_CACHE_CELLS // blocks[0].size)
        parts = (fft.fft(blocks[n : n + step]).view(np.float32) for n in range(0, len(blocks), step))
        squares = np.vstack([weights @ np.square(each, out=each) for each in parts])
        power: NDArray[Any] = np.roll(squares[:, ::2] + squares[:, 1::2], size // 2, axis=1)
        power[:, size // 2] *= not has_dc
        return replace(self, power=power, level=power.mean(axis=0) / self.floor)

    def beam_spectra(self, response: Complex, start: int, length: int, most: int) -> Samples:
        """Hann-windowed FFTs (n, length) of a beam along `response`, for up to `most` blocks from `start`."""
        samples = self.samples[:, start : start + most * length]
        output = (response.conj() * self.whitening).astype(np.complex64) @ samples
        output, length = output - np.vdot(response, self.mean).item(), min(length, len(output))
        return np.asarray(fft.fft(_blocks(output[None], length)[:, 0] * _hann(length)))


def independent(cells: int, share: float = 1.0) -> int:
    """How many independent snapshots this `share` of so many cells is worth."""
    return max(round(share * cells / OVERLAP_LOSS), min(cells, 2))


def effective_share(power: Levels, degrees: float) -> float:
    """Kish's effective share of the samples of noise whose `power`s have so many degrees of freedom."""
    total, squares = float(power.sum(dtype=np.float64)), float(np.square(power, dtype=np.float64).sum())
    return min(total**2 / (power.size * squares + 1e-300) * (1 + 1 / degrees), 1.0)


def taken(values: NDArray[Any], rows: Indices, bins: Indices) -> NDArray[Any]:
    """`values` (T, …, B) at these rising rows and bins, as a view where they have no gaps."""
    values = values if len(rows) == len(values) else values[rows]
    first, last = bins.item(0), bins.item(-1)
    return values[..., first : last + 1] if last - first + 1 == len(bins) else values.take(bins, axis=-1)


@np.errstate(all="ignore")
def analyse(samples: Samples, gains: Complex | None, *, has_offset: bool) -> Spectrogram | None:
    """From samples (K, L) and the calibrated `gains`. None unless two channels hold finite samples.

    Without `has_offset`, the driver has dealt with the DC offset, and the mean is left in as a signal.
    """
    if not (live := np.any(samples[:, :: max(samples.shape[1] // 64, 1)], axis=1)).all():
        samples = samples[live := np.any(samples, axis=1)]
    channels, length = samples.shape
    if channels < 2:
        return None
    size = min(_MAX_BINS, 16 * fft.prev_fast_len(length // (16 * (_MIN_BLOCKS + 1))))
    blocks = _blocks(samples, size)
    window, dc_shape = _design(size)
    parity = np.arange(count := len(blocks) - 1) % 2

    some = np.linspace(0, count - 1, min(count, _FLOOR_BLOCKS)).astype(int)
    peak = float(np.abs(blocks[some, :, ::16]).max()) or float(np.abs(samples).max())
    if not 0 < peak < math.inf:
        return None
    unit = np.float32(2.0 ** -min(max(round(math.log2(peak)), -100), 100))
    halves = window[:, parity[some], None] * unit
    noise, floor, floor_error = _noise(fft.fft(blocks[some] * halves[0] + blocks[some + 1] * halves[1]))
    whitening = (noise**-0.5).astype(np.float32) * unit

    # A few blocks at a time stay in the cache from the window to the power.
    step = 2 * max(_CACHE_CELLS // (2 * channels * size), 1)
    halves = window[:, parity[:step], None] * whitening[:, None]
    cells, power = np.empty((count, channels, size), np.complex64), np.empty((count, size), np.float32)
    later, shares = np.empty_like(halves[1]), np.full(channels, 1 / channels, np.float32)
    np.setbufsize(size)  # or NumPy copies the blocks to make its loops longer; `errstate` puts this back
    for start in range(0, count, step):
        part, source = cells[start : start + step], blocks[start : start + step + 1]
        np.multiply(source[:-1], halves[0, : len(part)], out=part)
        part += np.multiply(source[1:], halves[1, : len(part)], out=later[: len(part)])
        part[:] = fft.fft(part, overwrite_x=True)  # no copy is made where it has worked in place
        squares = shares @ np.square(part.view(np.float32), out=later[: len(part)].view(np.float32))
        np.add(squares[:, ::2], squares[:, 1::2], out=power[start : start + step])

    # Hann weights keep a strong carrier at another offset out of the mean.
    shapes, reach = dc_shape[parity], dc_shape.shape[1] // 2
    taper = np.hanning(count + 2)[1:-1] * shapes[:, reach].conj()
    near = slice(size // 2 - reach, size // 2 + reach + 1)
    mean = has_offset * taper @ cells[:, :, size // 2] / (taper @ shapes[:, reach])
    cells[:, :, near] -= mean.astype(np.complex64)[:, None] * shapes[:, None]
    power[:, near] = np.square(np.abs(cells[:, :, near])).mean(axis=1)
    level = np.full(count, 1 / count, np.float32) @ power / floor
    restoring = np.zeros(len(live), np.complex128)
    restoring[live] = 1 / whitening.astype(np.float64) / (1 if gains is None else gains[live])
    if not (math.isfinite(level.sum()) and np.isfinite(samples[:, length - length % size :]).all()):
        return None
    of_floor = float(np.vdot(restoring, restoring).real) / channels
    return Spectrogram(samples, cells, power, floor, floor_error, level, whitening, restoring, mean, of_floor)


def _blocks(samples: Samples, size: int) -> Samples:
    return samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size).swapaxes(0, 1)


def _noise(cells: Samples) -> tuple[NDArray[np.float64], Levels, float]:
    """From cells (T, K, B): each channel's noise (K,), the floor (B,) in those units, and its error."""
    blocks, channels, size = cells.shape
    width = next(n for n in range(min(_FLOOR_BINS, size // 4), 0, -1) if size % n == 0)
    segments = cells.reshape(blocks, channels, -1, width).swapaxes(0, 2).reshape(-1, channels, blocks * width)
    # Many channels are regressed in groups, the last of which may overlap the one before.
    group = min(channels, _FLOOR_CHANNELS)
    members = np.minimum(np.arange(0, channels, group), channels - group)[:, None] + np.arange(group)
    grouped = segments[:, members] if channels > group else segments[:, None]
    products = np.vecdot(grouped[:, :, None], grouped[:, :, :, None]).astype(np.complex128)
    diagonal = np.einsum("...kk->...k", products)
    diagonal += _DYNAMIC_RANGE * diagonal.real + 1e-20
    # 1/[R⁻¹]ₖₖ is what is left of channel k after regression on the others.
    degrees = blocks * width - group + 1
    unshared = np.empty(segments.shape[:2])
    unshared[:, members] = 1 / (np.einsum("...kk->...k", np.linalg.inv(products)).real.clip(1e-300) * degrees)
    noise = np.sort(unshared / unshared.mean(axis=1, keepdims=True), axis=0)[len(unshared) // 2]
    # A lagging channel shares nothing with the others, so its signal would pass for a floor.
    floors = unshared / noise
    floor = np.minimum(floors, _STEP_RATIO * np.sort(floors)[:, (channels - 1) // 2, None]).mean(axis=1)
    # Each signal in a segment raises its floor a little, so the median of three segments is taken.
    sides = np.array([np.roll(floor, -1), floor, np.roll(floor, 1)])
    is_step = (np.abs(np.log(sides / floor)) > math.log(_STEP_RATIO)).any(axis=0).repeat(width)
    lowest, floor, highest = np.sort(sides, axis=0).repeat(width, axis=1)
    if (bins := np.flatnonzero(is_step)).size:
        # A step is a filter's edge, or as many signals as channels. In three bins those have one response.
        near = (bins[:, None] + (-1, 0, 1)) % size
        tiles = cells[:, :group, near].transpose(2, 1, 0, 3).reshape(len(bins), group, -1)
        beside = np.square(np.linalg.svdvals(tiles * noise[:group, None] ** -0.5)[:, 1:]).mean(axis=1)
        floor[bins] = np.clip(_STEP_RATIO * beside / (3 * blocks - 1), lowest[bins], width * highest[bins])
        for choose in (np.min, np.max):  # where two signals meet, it is high in only a bin or two
            floor[bins] = choose(floor[near], axis=1)
    floor = np.maximum(floor, _STOP_BAND * highest.max())
    typical, error = np.sort(floor)[size // 2] + 1e-30, math.sqrt(OVERLAP_LOSS / (channels * degrees))
    return noise * typical, (floor / typical + 1e-30).astype(np.float32), error


@lru_cache(maxsize=4)
def _design(size: int) -> tuple[Samples, Samples]:
    """The window's halves for even and odd blocks (2, 2, B), and a unit DC offset's cells in each (2, n).

    The window also scales the FFT, and moves 0 Hz to its middle.
    """
    taper, ticks = np.concatenate([rising_taper(size), rising_taper(size)[::-1]]), np.arange(2 * size)
    window = taper * np.exp(1j * np.pi * np.outer([1, 1 - 1 / size], ticks)) / math.sqrt(size)
    halves, reach = window.reshape(2, 2, size).swapaxes(0, 1), min(_DC_BINS, size // 2 - 1)
    dc_shape = np.fft.fft(halves.sum(axis=0))[:, size // 2 - reach : size // 2 + reach + 1]
    return halves.astype(np.complex64), dc_shape.astype(np.complex64)


@lru_cache(maxsize=4)
def _hann(length: int) -> Levels:
    """Scaled so that an FFT keeps the power of noise."""
    return np.asarray(np.hanning(length) * (0.375 * length) ** -0.5, np.float32)
