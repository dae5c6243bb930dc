"""How each board's chips are wired, from the antennas to the converters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hardware.array import HALF_WAVELENGTH, Complex
from hardware.emulator import chips
from hardware.emulator.device import DEBUG, DEVICE, Device
from hardware.emulator.options import EmulatorOptions
from hardware.units import Length


@dataclass(frozen=True, eq=False)
class Path:
    """What reaches one converter channel while a buffer is filled.

    The elements' RF signals are summed with `taps` (N,). `centre_hz` comes out at 0 Hz, conjugated
    if `inverted`. `gain_db` counts from the gain at which the scene's levels hold; None is automatic.
    """

    taps: Complex
    centre_hz: float
    rate_hz: float
    inverted: bool
    gain_db: float | None
    oscillator: tuple[int, int] = (0, 0)  # which one, and how often it has been set: each time, a new phase


class Board(ABC):
    """A board as it is just after power-on. `contexts` holds the devices behind each of its addresses."""

    elements: int
    channels: int
    spacing = HALF_WAVELENGTH
    zero_if = True
    numbered_from_the_right = False  # as seen from behind
    contexts: list[list[Device]]
    converter: Device

    @abstractmethod
    def __init__(self, options: EmulatorOptions) -> None: ...

    @abstractmethod
    def paths(self) -> list[Path]:
        """The path to each converter channel, as the chips are set now."""

    def is_capturing(self) -> bool:
        """Whether a read of the buffer is answered."""
        return True

    def _element(self, number: int) -> Complex:
        return np.asarray(np.arange(self.elements) == number, np.complex128)


def _converter(name: str, channels: int) -> Device:
    device = Device(name)
    device.add_scan((f"INPUT voltage{n}" for n in range(2 * channels)), 12)
    return device


def _above(gain_db: float | None, reference_db: float) -> float | None:
    return None if gain_db is None else gain_db - reference_db


class Pluto(Board):
    """One AD9361, with an antenna on each receiver."""

    elements = channels = 2

    def __init__(self, options: EmulatorOptions) -> None:
        self._receivers = 1 if options.has("one-channel") else 2
        self._chip = chips.Ad9361(receivers=self._receivers)
        self.converter = _converter("cf-ad9361-lpc", self._receivers)
        dac = chips.transmitter("cf-ad9361-dds-core-lpc", [f"voltage{n}" for n in range(2 * self._receivers)])
        self.converter.add("INPUT voltage0", sampling_frequency=30_720_000)
        self.tdd = chips.tdd_engine()
        self.contexts = [[self._chip, dac, self.converter, self.tdd]]

    def is_capturing(self) -> bool:
        """A TDD engine that a radar example left armed holds the receive DMA until a trigger."""
        receiving = self._chip.read(DEVICE, "ensm_mode") in ("fdd", "rx") and not self._chip.number(
            DEBUG, "loopback"
        )
        return receiving and not self.tdd.number(DEVICE, "enable")

    def paths(self) -> list[Path]:
        chip = self._chip
        return [
            Path(self._element(n), chip.lo_hz, chip.rate_hz, False, _above(chip.gain_db(n), 40))
            for n in range(self._receivers)
        ]


class Phaser(Pluto):
    """Eight patches, two ADAR1000s and two mixers, ahead of a Pluto that has an address of its own."""

    elements = 8
    spacing = Length(0.014, "m")
    numbered_from_the_right = True
    # The patch, counted from 1 as on the board, at each input of the chip that feeds each Pluto receiver.
    _PATCHES = ((7, 8, 5, 6), (3, 4, 1, 2))

    def __init__(self, options: EmulatorOptions) -> None:
        super().__init__(options)
        self._negated = options.has("negated-phases")
        self._beamformers = [chips.Adar1000("BEAM0"), chips.Adar1000("BEAM1")]
        self._synthesiser = chips.synthesiser()
        self._pins = chips.pins("VCTRL_1 VCTRL_2 DIV_MR DIV_S0 DIV_S1 DIV_S2 RX_LOAD TR TX_SW", "MUXOUT")
        self.contexts.insert(0, [self._synthesiser, *self._beamformers, self._pins, Device("ad7291")])

    def paths(self) -> list[Path]:
        lo_hz = 4 * self._synthesiser.number("OUTPUT altvoltage0", "frequency")
        running = not self._synthesiser.number("OUTPUT altvoltage0", "powerdown")
        mixing = running and self._pins.number("OUTPUT voltage0", "raw")  # VCTRL_1 selects the board's own LO
        paths = []
        for n in range(self._receivers):
            shifts = self._beamformers[n].taps()
            taps = np.zeros(self.elements, np.complex128)
            taps[np.array(self._PATCHES[n]) - 1] = (shifts.conj() if self._negated else shifts) / 2
            # cos(2π·f·t + φ)·cos(2π·LO·t) holds cos(2π·(LO − f)·t − φ): the phase changes sign.
            centre_hz = lo_hz - self._chip.lo_hz if mixing else 0.0
            paths.append(Path(taps, centre_hz, self._chip.rate_hz, True, _above(self._chip.gain_db(n), 30)))
        return paths


class FmComms5(Board):
    """Two AD9361s, each with its own oscillator, behind one converter core."""

    elements = channels = 4

    def __init__(self, options: EmulatorOptions) -> None:
        self._chips = [chips.Ad9361(), chips.Ad9361("ad9361-phy-B")]
        self.converter = _converter("cf-ad9361-A", 4)
        dacs = [
            chips.transmitter("cf-ad9361-dds-core-lpc", [f"voltage{n}" for n in range(8)]),
            chips.transmitter("cf-ad9361-dds-core-B", []),
        ]
        self.contexts = [[*self._chips, *dacs, self.converter, Device("cf-ad9361-B")]]

    def paths(self) -> list[Path]:
        paths = []
        for n in range(4):
            chip = self._chips[n // 2]
            gain_db = _above(chip.gain_db(n % 2), 40)
            paths.append(
                Path(self._element(n), chip.lo_hz, chip.rate_hz, False, gain_db, (n // 2, chip.retunes))
            )
        return paths


class QuadMxfe(Board):
    """Four AD9081s. The last one's device carries the samples of all."""

    elements = channels = 16
    zero_if = False

    def __init__(self, options: EmulatorOptions) -> None:
        self._chips = [chips.Ad9081(f"axi-ad9081-rx-{n}") for n in range(4)]
        self._attenuator = chips.Attenuator()
        scan = [f"voltage{n}_{part}" for n in range(16) for part in "iq"]
        self.converter = self._chips[3]
        self.converter.add_scan((f"INPUT {channel}" for channel in scan), 16)
        dac = chips.transmitter("axi-ad9081-tx-3", scan)
        self.contexts = [[*self._chips, dac, self._attenuator, chips.pins("CTRL_IND CTRL_RX_COMBINED")]]

    def paths(self) -> list[Path]:
        gain_db = self._attenuator.number("OUTPUT voltage0", "hardwaregain") - 10
        paths = []
        for n in range(16):
            chip = self._chips[n // 4]
            centre_hz, inverted = chip.band(n % 4)
            paths.append(
                Path(self._element(n), centre_hz, chip.RATE_HZ, inverted, gain_db, (n // 4, chip.retunes))
            )
        return paths


BOARDS: dict[str, type[Board]] = {
    "phaser": Phaser,
    "ad9361": Pluto,
    "fmcomms5": FmComms5,
    "quad-mxfe": QuadMxfe,
}
