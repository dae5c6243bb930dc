"""Transmitters that modulate, key, sweep and hop. Each runs on from slot to slot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hardware.array import Complex, Real

Modulated = Literal["fm", "ook", "fsk", "chirp", "hopper"]

_HOP_CHANNELS = 40
_MOST_OF_BAND = 0.8  # the share of the sampled band that a usual width is cut down to


@dataclass(frozen=True)
class _Modulation:
    """`frequency` is in bandwidths from the emitter's offset. It is given the symbol in force, the next
    one, and how much of the symbol has passed, all from 0 to 1."""

    usual_bandwidth_hz: float
    symbol_length: float  # a symbol's duration times the bandwidth
    frequency: Callable[[Real, Real, Real], Real]
    keyed: bool = False


_MODULATIONS: dict[str, _Modulation] = {
    # Narrow-band voice: 2.5 kHz of deviation, by a random message.
    "fm": _Modulation(6.25e3, 4, lambda now, then, part: 0.8 * (now + (then - now) * part - 0.5)),
    # A remote control at 4 kbit/s. The bandwidth is the main lobe's.
    "ook": _Modulation(8e3, 2, lambda now, then, part: 0 * now, keyed=True),
    # With a whole modulation index, each tone would keep its phase and two emitters would be coherent.
    "fsk": _Modulation(120e3, 60.5, lambda now, then, part: np.floor(2 * now) - 0.5),
    # LoRa at spreading factor 12: each sweep starts at its symbol's frequency, and wraps round.
    "chirp": _Modulation(125e3, 4096, lambda now, then, part: (now + part) % 1 - 0.5),
    # 5 ms on each channel when it spans 2 MHz.
    "hopper": _Modulation(
        np.inf, 10_000, lambda now, then, part: (np.floor(_HOP_CHANNELS * now) + 0.5) / _HOP_CHANNELS - 0.5
    ),
}


class Modulator:
    """One emitter's signal, of unit power while it is on. A bandwidth of 0 is the kind's usual one.

    The samples depend on `random` alone, not on how they are cut into slots.
    """

    def __init__(
        self,
        kind: Modulated,
        offset_hz: float,
        bandwidth_hz: float,
        rate_hz: float,
        random: np.random.Generator,
    ) -> None:
        self._modulation = _MODULATIONS[kind]
        usual = min(self._modulation.usual_bandwidth_hz / rate_hz, _MOST_OF_BAND)
        self._offset, self._width = offset_hz / rate_hz, bandwidth_hz / rate_hz or usual
        self._random = random
        # Emitters share neither the carrier's phase nor the symbol clock.
        self._turns, self._clock_start = random.random(2)
        self._symbols = random.random(2)
        self._symbol_number = 0.0
        self._elapsed = 0

    def take(self, snapshots: int) -> Complex:
        """The next samples (L,)."""
        modulation = self._modulation
        ticks = self._elapsed + np.arange(snapshots)
        number, part = np.divmod(self._clock_start + ticks * (self._width / modulation.symbol_length), 1)
        begins = np.diff(number, prepend=self._symbol_number) > 0
        which = np.cumsum(begins)
        symbols = np.append(self._symbols, self._random.random(which[-1]))
        now = symbols[which]
        frequency = self._offset + self._width * modulation.frequency(now, symbols[which + 1], part)
        # The receiver's filter removes what leaves the sampled band.
        on = np.abs(frequency) <= 0.5
        if modulation.keyed:
            on &= now >= 0.5
            # The oscillator stops between pulses, so each pulse has a phase of its own.
            frequency += 2 * now * (begins & (now < 0.5))
        turns = (self._turns + np.cumsum(frequency)) % 1
        self._turns, self._symbols, self._symbol_number = turns[-1], symbols[-2:], number[-1]
        self._elapsed += snapshots
        return np.asarray(on * np.exp(2j * np.pi * turns))
