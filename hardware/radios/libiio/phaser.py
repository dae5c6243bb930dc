"""The ADALM-Phaser (CN0566): two subarrays of four elements, mixed down into a two-channel Pluto."""

import errno
import time
from dataclasses import replace
from typing import Any

import numpy as np

from hardware.array import Samples
from hardware.errors import InputError
from hardware.frontend import FrontEnd
from hardware.options.source import SourceOptions
from hardware.radios.libiio.ad9361 import Transceivers, two_channel_sdr
from hardware.radios.libiio.address import IIOD_PORT, endpoint
from hardware.radios.libiio.board import Board, BoardTuning, Facts, adopt, open_board
from hardware.radios.libiio.iio_libraries import load_adi
from hardware.radios.libiio.iio_radio import open_iio_radio
from hardware.radios.libiio.link import Link
from hardware.radios.options import RadioOptions
from hardware.shifters import quantise
from hardware.units import Length

CONFIRM_PERIOD_S = 0.5
_IF_HZ = 2.2e9
_PHASE_BITS = 7
_PHASE_STATES = 2**_PHASE_BITS
_STEP_DEG = 360 / _PHASE_STATES
_FORWARDED_PLUTO_PORT = 50901
# VCTRL_1 selects the board's own oscillator, and VCTRL_2 low keeps it from the transmit mixer.
_PINS = {"vctrl_1": 1, "vctrl_2": 0, "tr": 0, "rx_load": 0}


class Phaser(Board):
    """Without mirroring, element n is ADI's element n + 1. A positive `rx_phase` is taken to be a lead."""

    facts = Facts(
        name="phaser",
        example_uri="ip:phaser.local",
        default=BoardTuning(10.525e9, 30e6, 20.0),
        frequency_hz=(8.3e9, 11e9),
        sample_rate_hz=(521e3, 61.44e6),
        gain_db=(-3, 71),
        full_scale=2048,
        elements=4,
        phase_bits=_PHASE_BITS,
        spacing=Length(0.014, "m"),  # pyadi-iio's 15 mm would turn 30° into 27.8°
        mirrored=True,  # inferred from ADI's pictures; hdoa doctor checks it
        antenna_band_hz=(9.9e9, 10.7e9),
        inverted=True,  # the oscillator is above the signal
        source_band_hz=(10.0e9, 10.7e9),
    )
    channels = (1, 0)  # patches 1 to 4 feed the Pluto's second receiver

    def __init__(self, link: Link, options: RadioOptions) -> None:
        self._link = link
        self._sign = 1 if options.negate_phases else -1
        uri = str(options.uri)
        context = open_board(link, uri, self.facts.name)
        self.sdr = two_channel_sdr(link, options.sdr_uri or pluto_uri(uri, context.attrs.get("sdr_port")))
        self._pluto = Transceivers(self.sdr)
        link.uri = uri
        self._board = _receive_only(context, uri)
        self._elements = list(self._board.elements.values())[:: -1 if options.mirror else 1]
        self._states = np.full(len(self._elements), -1)  # unknown, so the first setting writes them all
        self._on = np.full(len(self._elements), -1)
        self._turn, self._confirmed_s = 0, time.monotonic()
        self._just_latched = False

    def tune(self, tuning: BoardTuning) -> BoardTuning:
        taken = self._pluto.tune(replace(tuning, frequency_hz=_IF_HZ))
        self._board.lo = tuning.frequency_hz + _IF_HZ
        self._board.enable = 0  # pyadi-iio's name for power-down; writing it loads the other registers
        return replace(taken, frequency_hz=tuning.frequency_hz)

    def steer(self, weights: Samples) -> Samples:
        held = quantise(weights, _PHASE_BITS)
        # y = wᴴ·x, so an element is shifted by minus its weight's phase. The kernel's own rounding is
        # wrong for negative phases and near 360°, so it is given whole steps in [0°, 360°).
        steps = np.rint(self._sign * np.degrees(np.angle(held)).ravel() / _STEP_DEG)
        states = steps.astype(int) % _PHASE_STATES
        on = (held.ravel() != 0).astype(int)
        # An element that is off keeps its phase, which saves a write.
        states = np.where((on == 1) | (self._states < 0), states, self._states)
        for n in np.flatnonzero(states != self._states):
            self._elements[n].rx_phase = float(states[n] * _STEP_DEG)
        for n in np.flatnonzero(on != self._on):
            self._elements[n].rx_enable = bool(on[n])
        changed = np.flatnonzero((states != self._states) | (on != self._on))
        for chip in dict.fromkeys(self._elements[n].adar1000_parent for n in changed):
            chip.latch_rx_settings()
            self._link.mark_stale()
            self._just_latched = True
        self._states, self._on = states, on
        return held

    def confirm(self) -> None:
        """The samples come by another link, and would keep coming if the board lost power or was taken over.

        Now and then one element is read back, on each chip in turn. Its power switch comes from the chip;
        the kernel only remembers its phase. After a broken link all are read, whenever a latch may have
        taken in a write that was held up on the old connection.
        """
        count, now_s = len(self._elements), time.monotonic()
        doubtful, self._just_latched = self._just_latched and self._link.has_broken, False
        if not doubtful and now_s < self._confirmed_s + CONFIRM_PERIOD_S:
            return
        self._confirmed_s, self._turn = now_s, (self._turn + count // 2 + 1) % count
        for n in range(count) if doubtful else (self._turn,):
            error_deg = (self._elements[n].rx_phase - self._states[n] * _STEP_DEG + 180) % 360 - 180
            if abs(error_deg) > 1.5 * _STEP_DEG:
                raise OSError(errno.EBUSY, "something else has changed the phases")
            if self._elements[n].rx_enable != self._on[n]:
                raise OSError(errno.EBUSY, "the phase shifters lost power, or something switched them")
        if self._board.enable:
            raise OSError(errno.EBUSY, "something has switched the oscillator off")


def pluto_uri(uri: str, announced_port: str | None) -> str:
    """The Pluto as the Phaser's Raspberry Pi forwards it: on the same host, and so at no new address."""
    server = endpoint(uri)
    if server and announced_port and announced_port.isdecimal():
        return server._replace(port=int(announced_port)).uri
    if server and server.port == IIOD_PORT:
        return server._replace(port=_FORWARDED_PLUTO_PORT).uri
    raise InputError("say where the Phaser's Pluto is with --sdr-uri; from its own Pi that is ip:192.168.2.1")


def _receive_only(context: Any, uri: str) -> Any:
    """pyadi-iio's `CN0566`, without its constructor, which routes the oscillator to the transmitter."""
    adi = load_adi()
    pins = adopt(adi.one_bit_adc_dac, context)
    pins.__init__(uri)
    for name, level in _PINS.items():
        setattr(pins, f"gpio_{name}", level)
    board = adopt(adi.CN0566, context)
    adi.adf4159.__init__(board, uri)
    patches = {1: [7, 8, 5, 6], 2: [3, 4, 1, 2]}
    adi.adar1000_array.__init__(board, uri, ["BEAM0", "BEAM1"], [[1], [2]], [list(range(1, 9))], patches)
    # ADI's radar examples leave the oscillator sweeping, and its calibration leaves attenuators in.
    board.ramp_mode = "disabled"
    board.tx_trig_en = 0
    for element in board.elements.values():
        element.rx_attenuator = False
    board.configure("rx")
    return board


def open_phaser(options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """An ADALM-Phaser."""
    return open_iio_radio(Phaser, options, source)
