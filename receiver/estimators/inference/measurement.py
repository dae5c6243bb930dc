"""What one emitter gave in one slot."""

from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Vectors
from receiver.estimators.arrays.beamformer import Beamformer


@dataclass(slots=True, eq=False)
class Measurement:
    """The channels' response W·z lies in the span of `heard` and `nulls`, whose columns are orthonormal.

    `heard` (K, 1) is the emitter's own direction in that span. It has more columns only while several
    emitters are not yet told apart. `nulls` (K, q) span the other emitters' responses. Noise turns the
    response by the variance `scatter` toward each other dimension. `power` is the signal's along `heard`, and
    `noise` one channel's. `scale` is the signal's frequency over that of the beamformer's array.
    """

    beamformer: Beamformer
    heard: Complex
    nulls: Complex
    scatter: float
    power: float
    noise: float
    snapshots: int
    scale: float = 1.0

    @property
    def freedom(self) -> int:
        """How many complex values test a wave: the dimension of the noise subspace."""
        return int(self.beamformer.channels - self.heard.shape[1] - self.nulls.shape[1])

    @property
    def is_mixed(self) -> bool:
        """Whether another emitter was in its cells."""
        return self.nulls.size > 0

    def responses(self, waves: Vectors) -> Vectors:
        """b (..., K) for the waves (..., N), less what the other emitters could give."""
        responses = self.beamformer.responses(waves)
        if self.nulls.size:
            responses = responses - responses @ self.nulls.conj() @ self.nulls.T
        return responses

    def match(self, response: Vectors) -> float:
        """The share of a `response` (K,) that was heard, with what noise takes from it put back."""
        heard = response @ self.heard.conj()
        share = np.vdot(heard, heard).real / (np.vdot(response, response).real + 1e-30)
        return min(float(share * (1 + self.scatter * self.freedom)), 1.0)

    def rows(self) -> Complex:
        """The beam hᴴW, and then C = Qᴴ·W as (freedom, N), where Q spans the noise subspace."""
        unused = np.eye(len(self.heard))[:, ~self.beamformer.weights.any(axis=1)]
        taken = np.hstack([self.heard, self.nulls, unused])
        noise = np.linalg.qr(taken, "complete").Q[:, taken.shape[1] :]
        return self.beamformer.rows(np.hstack([self.heard, noise]))
