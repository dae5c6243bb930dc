"""What our speed is measured against."""

import numpy as np
from scipy import fft


class TextbookMusic:
    """NumPy covariance, `eigh` and a precomputed 360-point grid, on a half-wavelength line.

    It works in the precision of the samples (K, L) that it is given.
    """

    def __init__(self, channels: int, emitters: int = 1) -> None:
        self._emitters = emitters
        self._grid_deg = np.linspace(-90, 90, 360)
        phase = np.pi * np.outer(np.arange(channels), np.sin(np.radians(self._grid_deg)))
        self._steering = {np.dtype(kind): np.exp(1j * phase).astype(kind) for kind in "FD"}

    def __call__(self, samples: np.ndarray) -> float:
        covariance = samples @ samples.conj().T / samples.shape[1]
        noise = np.linalg.eigh(covariance)[1][:, : -self._emitters]
        distance = (np.abs(noise.conj().T @ self._steering[samples.dtype]) ** 2).sum(axis=0)
        return float(self._grid_deg[distance.argmin()])


class TextbookTwoAngleMusic:
    """The same on a 1° grid of azimuth and elevation over ±90°, for elements at `points` (N, 3)."""

    def __init__(self, points: np.ndarray) -> None:
        azimuth, elevation = np.radians(np.mgrid[-90:91, -90:91]).reshape(2, -1)
        toward = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
        self._steering = np.exp(2j * np.pi * points @ toward)

    def __call__(self, samples: np.ndarray) -> int:
        noise = np.linalg.eigh(samples @ samples.conj().T)[1][:, :-1]
        return int((np.abs(noise.conj().T @ self._steering) ** 2).sum(axis=0).argmin())


def bare_fft(samples: np.ndarray) -> np.ndarray:
    """FFTs of blocks of 1024 samples, and nothing else."""
    return fft.fft(samples.reshape(len(samples), -1, 1024))
