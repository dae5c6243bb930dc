"""One packet's constant tone extension (Bluetooth 5.1) as snapshots.

Eight reference samples, 1 µs apart on the first antenna of the pattern, are followed by one sample in each
sample slot. The reference keeps a phase of its own in the fit, since radios differ in when they take the
first sample after it.
"""

from collections import deque

import numpy as np

from hardware.array import Complex, Samples
from hardware.errors import InputError
from hardware.switched.carrier import TINY, UNSETTLED, Carrier, Visits, as_channels, fit_carrier, power

RATE_HZ = 1e6
REFERENCE = 8
_SWITCHING_US = 148  # in the longest packet

MISFIT = "the packet does not repeat with the switching pattern; check --switch-order and --bluetooth"
INVERTED = "the tone is below the channel's centre, so I and Q are swapped; give --conjugate"
CONSTANT = "the packet's samples do not turn, like the receiver's DC offset and unlike a tone"

# The tone is at +250 kHz or ±500 kHz, and crystals may move it by 150 kHz.
_INVERTED_HZ, _LEAST_HZ = (-350e3, -150e3), 2e3
# Limits of the log of how much less noise another period leaves, fitted on packets with the right one.
_USUAL_EXCESS, _EXCESS_SPREAD = 0.25, 0.65
_POOLED_PACKETS = 16
_MAX_MISFIT = 0.02  # of the tone's power


def check_width(name: str, width: int, slot_us: int, visits: int) -> None:
    """Refuse rows that cannot be packets with these slots."""
    least, most = REFERENCE + visits + 1, REFERENCE + _SWITCHING_US // (2 * slot_us)
    # A packet is a multiple of 8 µs long, which makes 45 samples impossible with slots of 1 µs.
    if slot_us == 1 and width == REFERENCE + _SWITCHING_US // 4:
        raise InputError(f"{name} has {width} samples in each row, as slots of 2 µs give; give --bluetooth 2")
    if not least <= width <= most:
        raise InputError(
            f"{name} has {width} samples in each row, but a packet with slots of {slot_us} µs needs "
            f"{least} to {most} here; keep one packet in each row, with only its reference and sample slots"
        )


class Pattern:
    """The element of each visit, and the length of a slot. It keeps how well recent packets fitted."""

    def __init__(self, order: tuple[int, ...], slot_us: int) -> None:
        self._order, self._spacing_us = np.array(order), 2 * slot_us
        self._excess: deque[float] = deque(maxlen=_POOLED_PACKETS)

    def snapshots(self, packet: Complex) -> tuple[Samples, str | None]:
        """Snapshots (K, L), 1 µs apart, and any reason to doubt them. NaN marks a sample that is missing."""
        elements, slots = int(self._order.max()) + 1, np.arange(1, len(packet) - REFERENCE + 1)
        valid = np.isfinite(packet)
        times = np.append(np.arange(REFERENCE), REFERENCE - 1 + self._spacing_us * slots)[valid]
        antennas = np.append(np.full(REFERENCE, elements), self._order[slots % len(self._order)])[valid]
        counts = np.bincount(antennas, minlength=elements + 1)
        if not counts.all():
            return np.zeros((elements, 2), np.complex64), None  # the estimator names it as `invalid`
        period = self._spacing_us * len(self._order)
        carrier = fit_carrier(Visits(packet[valid], times.astype(float), antennas, times, period, period))
        wave = np.exp(1j * carrier.rate * np.arange(counts[:-1].sum() // elements))
        if not carrier.stands_out():
            return as_channels(np.zeros(elements, complex), 0 * wave, packet[valid]), UNSETTLED
        # The fit has taken the offset, and one complex value for each element and for the reference.
        rest = carrier.residual * np.sqrt(len(times) / max(len(times) - elements - 1.5, 0.5))
        return as_channels(carrier.response[:-1], wave, rest), self._doubt(packet, carrier, power(rest))

    def _doubt(self, packet: Complex, carrier: Carrier, noise: float) -> str | None:
        if np.isfinite(least := _least_noise(packet[REFERENCE:])):
            self._excess.append(np.log((noise + TINY) / max(least, TINY)))
            chance = _USUAL_EXCESS + _EXCESS_SPREAD / np.sqrt(len(self._excess))
            if np.median(self._excess) > chance and noise > _MAX_MISFIT * power(carrier.model):
                return MISFIT
        if not carrier.is_settled(noise):
            return UNSETTLED
        offset_hz = carrier.rate / (2 * np.pi) * RATE_HZ
        if _INVERTED_HZ[0] < offset_hz < _INVERTED_HZ[1]:
            return INVERTED
        return CONSTANT if abs(offset_hz) < _LEAST_HZ else None


def _least_noise(slots: Complex) -> float:
    """The noise power that the best of all periods would leave in the sample slots."""
    least = np.inf
    for period in range(1, len(slots) // 2):
        both = np.isfinite(slots[period:] + slots[:-period])
        if both.sum() >= 2 * REFERENCE:
            later, earlier = slots[period:][both], slots[:-period][both]
            least = min(
                least, (power(later) + power(earlier)) / 2 - abs(np.vdot(earlier, later)) / both.sum()
            )
    return least
