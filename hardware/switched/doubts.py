"""Whether the carrier's fit leaves anything that could have moved the elements' phases."""

import numpy as np

from hardware.array import Real
from hardware.switched.carrier import TINY, UNSETTLED, Carrier, Visits, power

TOO_WIDE = (
    "the signal is too wide for the switching rate, so its phase is lost between visits; "
    "switch faster, and check --switched and the number of antennas"
)
UNSTEADY = (
    "the phase is not steady within each visit, so the carrier's offset is in doubt; raise --settle, check "
    "that the samples start with the first antenna, or switch faster if the signal is too wide"
)
AT_ZERO = "the carrier cannot be told from the receiver's DC offset at 0 Hz; tune a little beside it"

_SURE = 4.0  # standard deviations by which a misfit must exceed that of noise
# Limits of the misfit, fitted on simulated signals. The slope and the unevenness are shares of what an
# error of one turn per pass would leave within the visits.
_MAX_WANDER_RAD, _MAX_JITTER_RAD = 0.14, 0.2  # of whole visits, and within them
_MAX_SLOPE, _MAX_UNEVEN = 0.004, 0.25
_MAX_DC = 0.1  # of the carrier's amplitude
# A receiver's filter makes neighbouring samples alike, so their differences understate its noise.
_FILTERED = 2.0


class Misfit:
    """What a fit leaves. Each of the `visits` has several samples, in `shape` (passes, visits, samples)."""

    def __init__(self, visits: Visits, carrier: Carrier, shape: tuple[int, int, int]) -> None:
        self._visits, self._carrier = visits, carrier
        self._model = carrier.model.reshape(shape)
        # The real part is an error of amplitude, and the imaginary part one of phase.
        self._error = carrier.residual.reshape(shape) * np.exp(-1j * np.angle(self._model))
        self._of_visits = self._error.sum(axis=2) / np.sqrt(shape[2])
        # Within a visit, a narrow signal's modulation adds little to the noise.
        self._noise = float(self._error.var(axis=2, ddof=1).mean()) if shape[2] > 1 else power(self._error)

    def shows_modulation(self) -> bool:
        """Whether the signal changes from visit to visit."""
        return self._exceeds(self._of_visits.view(float), 0, self._noise)

    def phase_noise(self) -> float:
        """The power of white noise that would scatter the visits' phases as much as they are."""
        return 2 * power(self._of_visits.imag)

    def doubt(self, white_noise: float) -> str | None:
        """Why the response cannot be trusted. `white_noise` is the power found from sample to sample."""
        carrier, model = self._carrier, self._model
        if not self._is_clear_of_dc():
            return AT_ZERO
        noise = min(self._noise, _FILTERED * white_noise)
        if self._exceeds(self._of_visits.imag, _MAX_WANDER_RAD**2, noise):
            return TOO_WIDE
        if model.shape[2] > 1:
            # What every pass has in common does not average out.
            common = (self._error * np.abs(model)).sum(axis=0) / (np.linalg.norm(model, axis=0) + TINY)
            times = self._visits.times[: model.shape[2]] - self._visits.times[: model.shape[2]].mean()
            one_turn = power(2 * np.pi * times / self._visits.pass_time)
            slopes = common.imag @ times / np.linalg.norm(times)
            for parts, share in ((slopes, _MAX_SLOPE), (common.view(float), _MAX_UNEVEN)):
                if self._exceeds(parts, share * one_turn, self._noise):
                    return UNSTEADY
        if self._exceeds(self._error.imag, _MAX_JITTER_RAD**2, noise):
            return TOO_WIDE
        return None if carrier.is_settled(max(power(self._error), self.phase_noise())) else UNSETTLED

    def _exceeds(self, parts: Real, share: float, noise: float) -> bool:
        """Whether real parts, each with half the noise power, hold over this share of the signal's energy."""
        excess = float(np.sum(parts**2)) - parts.size * noise / 2
        return bool(excess > max(share * self._carrier.energy, _SURE * noise * np.sqrt(parts.size / 2)))

    def _is_clear_of_dc(self) -> bool:
        """At 0 Hz a DC offset shows only in the elements' amplitudes, which a wave alone leaves equal."""
        response, of_dc = self._carrier.response, self._carrier.dc_response
        if of_dc is None:
            return True
        effect = of_dc * np.exp(-1j * np.angle(response))
        effect -= effect.mean()
        offset, _, rank, singular = np.linalg.lstsq(
            np.column_stack([effect.real, effect.imag]), abs(response)
        )
        error = np.sqrt(self._noise / 2 * len(response) / self._model.size) / (singular[-1] + TINY)
        return bool(rank == 2 and np.linalg.norm(offset) + 2 * error < _MAX_DC * np.abs(response).mean())
