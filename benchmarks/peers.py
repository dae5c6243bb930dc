"""What our speed is measured against."""

import numpy as np


class TextbookMusic:
    """NumPy covariance, `eigh` and a precomputed 360-point grid, for one emitter on a half-wavelength line.

    It works in the precision of the samples (K, L) that it is given.
    """

    def __init__(self, channels: int) -> None:
        self._grid_deg = np.linspace(-90, 90, 360)
        phase = np.pi * np.outer(np.arange(channels), np.sin(np.radians(self._grid_deg)))
        self._steering = {np.dtype(kind): np.exp(1j * phase).astype(kind) for kind in "FD"}

    def __call__(self, samples: np.ndarray) -> float:
        covariance = samples @ samples.conj().T / samples.shape[1]
        noise = np.linalg.eigh(covariance)[1][:, :-1]
        distance = (np.abs(noise.conj().T @ self._steering[samples.dtype]) ** 2).sum(axis=0)
        return float(self._grid_deg[distance.argmin()])
