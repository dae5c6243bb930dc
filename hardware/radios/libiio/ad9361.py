"""AD9361 boards: a two-channel Pluto or an FMComms2/3, and the FMComms5 with its two chips."""

import logging
import sys
from dataclasses import replace
from typing import Any

from hardware.errors import InputError
from hardware.frontend import FrontEnd
from hardware.options.source import SourceOptions
from hardware.radios.libiio.board import Board, BoardTuning, Facts, adopt, open_board
from hardware.radios.libiio.iio_libraries import load_adi
from hardware.radios.libiio.iio_radio import open_iio_radio
from hardware.radios.libiio.link import Link
from hardware.radios.options import RadioOptions

log = logging.getLogger(__name__)

_MUTED_DB = -89
# The synthesisers read back a few hertz from what they were given.
_SAME_HZ = 10
_BANDWIDTH_HZ = (200_000, 56_000_000)


class Transceivers:
    """The AD9361 chips of one pyadi-iio object, each known by the suffix of its properties."""

    def __init__(self, sdr: Any, suffixes: tuple[str, ...] = ("",)) -> None:
        self._sdr, self._suffixes = sdr, suffixes
        self.retunes = 0
        self._chips = [device for device in sdr.ctx.devices if (device.name or "").startswith("ad9361-phy")]
        _stop_tdd(sdr.ctx)
        for chip in self._chips:
            # Another program may have left the chip looping back, or asleep.
            _ensure(chip.debug_attrs, "loopback", "0")
            if "ensm_mode" in chip.attrs and chip.attrs["ensm_mode"].value in ("sleep", "wait", "alert"):
                chip.attrs["ensm_mode"].value = "fdd"
            for channel in chip.channels:
                if channel.output and "hardwaregain" in channel.attrs:
                    channel.attrs["hardwaregain"].value = str(_MUTED_DB)
        # Automatic gain would flatten the beams, and pyadi-iio silently skips a gain written under it.
        self._set("gain_control_mode{}_chan0", "manual")
        self._set("gain_control_mode{}_chan1", "manual")

    def _set(self, name: str, value: object) -> None:
        for suffix in self._suffixes:
            setattr(self._sdr, name.format(suffix), value)

    def _runs_at(self, rate_hz: int) -> bool:
        """Setting the rate takes several writes to each chip, and a lost link can leave it half done."""
        read = self._sdr._get_iio_attr
        return all(
            abs(read("voltage0", "sampling_frequency", False, chip) - rate_hz) <= _SAME_HZ
            and read("out", "voltage_filter_fir_en", False, chip)
            for chip in self._chips
        )

    def tune(self, tuning: BoardTuning) -> BoardTuning:
        """Clocks that are already right are left alone, so that a calibration outlives the program."""
        sdr = self._sdr
        # pyadi-iio takes Python's own int and float, and no others.
        lo_hz, rate_hz = round(float(tuning.frequency_hz)), round(float(tuning.sample_rate_hz))
        if not self._runs_at(rate_hz):
            self.retunes += 1
            sdr.sample_rate = rate_hz
        # The FPGA may have been left dividing the rate by eight.
        converter = sdr._rxadc.find_channel("voltage0")
        if (
            "sampling_frequency" in converter.attrs
            and float(converter.attrs["sampling_frequency"].value) < rate_hz / 2
        ):
            converter.attrs["sampling_frequency"].value = str(sdr.sample_rate)
        bandwidth_hz = min(max(rate_hz, _BANDWIDTH_HZ[0]), _BANDWIDTH_HZ[1])
        for name, value in (("rx_rf_bandwidth{}", bandwidth_hz), ("rx_lo{}", lo_hz)):
            if any(abs(getattr(sdr, name.format(suffix)) - value) > _SAME_HZ for suffix in self._suffixes):
                self.retunes += 1
                self._set(name, value)
        self._set("rx_hardwaregain{}_chan0", float(round(tuning.gain_db)))
        self._set("rx_hardwaregain{}_chan1", float(round(tuning.gain_db)))
        return BoardTuning(tuning.frequency_hz, float(sdr.sample_rate), float(sdr.rx_hardwaregain_chan0))


def _ensure(attributes: Any, name: str, text: str) -> None:
    if name in attributes and attributes[name].value != text:
        attributes[name].value = text


def _stop_tdd(context: Any) -> None:
    """ADI's radar examples leave the Pluto's TDD engine gating the receive DMA, so that no capture ends."""
    engine = context.find_device("iio-axi-tdd-0")
    gates = [] if engine is None else [engine.find_channel(f"channel{n}", True) for n in (1, 2)]
    if (
        not gates
        or None in gates
        or (engine.attrs["enable"].value == "0" and gates[0].attrs["enable"].value == "0")
    ):
        return
    pins = context.find_device("one-bit-adc-dac")
    for pin in pins.channels if pins else ():
        if "label" in pin.attrs and pin.attrs["label"].value.upper() == "PHASER_ENABLE":
            pin.attrs["raw"].value = "0"
    engine.attrs["enable"].value = "0"
    for gate, polarity in zip(gates, "10", strict=True):
        gate.attrs["polarity"].value = polarity
    # The polarities reach the outputs only when the engine starts.
    engine.attrs["enable"].value = "1"
    engine.attrs["enable"].value = "0"


def two_channel_sdr(link: Link, uri: str) -> Any:
    """pyadi-iio's `ad9361` at an address, once both of its receivers are known to be there."""
    context = open_board(link, uri, "ad9361")
    if context.find_device("cf-ad9361-lpc").find_channel("voltage2") is None:
        raise InputError(
            f"the radio at {uri} is in one-channel mode; on the Pluto (rev C or later) run: "
            "fw_setenv attr_name compatible; fw_setenv attr_val ad9361; fw_setenv compatible ad9361; "
            "fw_setenv mode 2r2t; reboot"
        )
    return load_adi().ad9361(uri_ctx=context)


class Ad9361(Board):
    """Two receivers on one oscillator."""

    facts = Facts(
        name="ad9361",
        example_uri="ip:192.168.2.1",
        default=BoardTuning(2.4e9, 4e6, 30.0),
        frequency_hz=(70e6, 6e9),
        sample_rate_hz=(521e3, 61.44e6),
        gain_db=(-10, 73),
        full_scale=2048,
    )
    channels = (0, 1)

    def __init__(self, link: Link, options: RadioOptions) -> None:
        self.sdr = two_channel_sdr(link, str(options.uri))
        self._chips = Transceivers(self.sdr)

    def tune(self, tuning: BoardTuning) -> BoardTuning:
        return self._chips.tune(tuning)


class FmComms5(Board):
    """Two chips, whose oscillators take a new relative phase whenever they are set."""

    facts = replace(Ad9361.facts, name="fmcomms5", example_uri="ip:analog.local")
    channels = (0, 1, 2, 3)

    def __init__(self, link: Link, options: RadioOptions) -> None:
        self.sdr = adopt(load_adi().FMComms5, open_board(link, str(options.uri), self.facts.name))
        self.sdr.__init__(options.uri)
        self._chips = Transceivers(self.sdr, ("", "_chip_b"))

    def tune(self, tuning: BoardTuning) -> BoardTuning:
        taken = self._chips.tune(tuning)
        # With libad9361, opening the board synchronises the chips again, which may move their phases.
        self.phase_jumps = self._chips.retunes + (sys.modules["adi.fmcomms5"].libad9361 is not None)
        return taken


def open_ad9361(options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """A two-channel Pluto, an FMComms2 or an FMComms3."""
    return open_iio_radio(Ad9361, options, source)


def open_fmcomms5(options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """An FMComms5."""
    radio = open_iio_radio(FmComms5, options, source)
    if sys.modules["adi.fmcomms5"].libad9361 is None:
        log.warning(
            "the two chips' sample clocks are not aligned, which blurs wide signals; "
            "sudo apt install libad9361-0 and pip install pylibad9361"
        )
    return radio
