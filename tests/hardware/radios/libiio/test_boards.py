"""What every libiio board does, and what those with a channel for each element do."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from hardware import Beams, InputError, RunError, SourceOptions
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions
from hardware.frontend import Adjustment
from hardware.radios import open_radio
from hardware.radios.libiio import iio_radio
from hardware.radios.options import RadioOptions
from tests.support.rig import BOARDS, DIGITAL_BOARDS, connect, faulty, pattern, rig, scene, wave


@pytest.mark.parametrize(
    ("board", "channels", "frequency_hz"),
    [("ad9361", 2, 915e6), ("fmcomms5", 4, 5.8e9), ("quad-mxfe", 16, 1.2e9), ("quad-mxfe", 16, 3.3e9)],
)
def test_the_wave_and_the_spectrum_come_out_upright(board, channels, frequency_hz):
    emitters = scene(-40.0, signal=("tone",), signal_offset_hz=(1e6,))
    bench, source = EmulatorOptions(frequency_hz=frequency_hz), SourceOptions(frequency_hz=frequency_hz)
    with rig(board, emitters, bench, source) as (_, radio):
        slot = radio.read(2000)
        rate_hz = radio.info.sample_rate_hz
    assert slot.samples.dtype == np.complex64
    assert pattern(slot.samples) == pytest.approx(wave(-40, channels), abs=0.02)
    assert np.abs(np.fft.fft(slot.samples[0])).argmax() * rate_hz / 2000 == 1e6
    assert 10 * np.log10(slot.samples.var()) == pytest.approx(-50 + 20, abs=0.2)


def test_subarrays_are_formed_digitally():
    weights = (wave(10, 16).reshape(4, 4) * np.exp(1j * np.arange(4))[:, None] / 2).astype(np.complex64)
    with rig("quad-mxfe", source=SourceOptions(elements=4)) as (_, radio):
        radio.set_weights(Beams(weights, np.zeros(4)))
        samples = radio.read(2000).samples
    response = (weights.conj() * wave(25, 16).reshape(4, 4)).sum(axis=1)
    assert pattern(samples) == pytest.approx(response / response[0], abs=0.02)


@pytest.mark.parametrize(
    ("options", "elements"),
    [
        ({"channel_order": (2, 0, 3)}, [2, 0, 3]),
        ({"mirror": True}, [3, 2, 1, 0]),
        ({"conjugate": True}, [3, 2, 1, 0]),
    ],
)
def test_channels_can_be_chosen_reordered_and_conjugated(options, elements):
    expected = wave(25, 4)[elements]
    with rig("fmcomms5", **options) as (_, radio):
        assert pattern(radio.read(2000).samples) == pytest.approx(expected / expected[0], abs=0.02)


@pytest.mark.parametrize("board", BOARDS)
def test_a_new_length_and_a_new_gain_hold_from_the_next_slot(board):
    with rig(board, scene(0.0)) as (_, radio):
        before = radio.read(1024)
        assert radio.read(100).samples.shape[1] == 100
        radio.read(1024)
        gain_db = radio.info.gain_db - 6
        radio.adjust(Adjustment(gain_db=gain_db - 0.1))
        after = radio.read(1024)
        assert radio.info.gain_db == gain_db
    assert 10 * np.log10(after.samples.var(axis=1) / before.samples.var(axis=1)) == pytest.approx(-6, abs=0.7)
    assert (before.index, before.time_s, after.index, after.lost) == (0, 0, 3, 0)
    assert after.time_s > 0


@pytest.mark.parametrize(
    ("board", "frequency_hz"), list(zip(BOARDS, (10.2e9, 433e6, 433e6, 2.9e9), strict=True))
)
def test_a_retune_holds_from_the_next_slot(board, frequency_hz):
    with rig(
        board,
        scene(0.0),
        EmulatorOptions(frequency_hz=frequency_hz),
        SourceOptions(frequency_hz=frequency_hz + 4e8),
    ) as (_, radio):
        silent = radio.read(512).samples.var()
        radio.adjust(Adjustment(frequency_hz=np.float64(frequency_hz)))
        assert radio.read(512).samples.var() > 50 * silent
        assert radio.info.frequency_hz == frequency_hz


@pytest.mark.parametrize("board", BOARDS)
def test_clipping_is_flagged_on_the_channels_that_clip(board):
    with rig(board, scene(0.0, 55.0), faulty("dead-channel")) as (_, radio):
        slot = radio.read(256)
    assert slot.clipped == tuple(n for n in range(len(slot.samples)) if n != 1)
    assert np.abs(slot.samples).max() == pytest.approx(2**0.5, abs=0.1)  # I and Q both at a rail


@pytest.mark.parametrize("board", BOARDS)
def test_nothing_turns_a_transmitter_on(board):
    with rig(board, find=board == "ad9361") as (emulator, radio):
        radio.read(64)
        radio.adjust(Adjustment(frequency_hz=radio.info.frequency_hz + 1e6))
    for write in emulator.writes:
        assert "dds" not in write.device
        assert "-tx-" not in write.device
        if write.name in ("tx_en", "tr_spi"):
            assert write.text == "0"
        if write.device == "one-bit-adc-dac" and write.scope != "OUTPUT voltage0":
            assert write.text == "0"
    muted = [w.text for w in emulator.writes if w.scope.startswith("OUTPUT voltage") and "phy" in w.device]
    assert muted == ["-89"] * {"phaser": 2, "ad9361": 2, "fmcomms5": 4, "quad-mxfe": 0}[board]


@pytest.mark.parametrize("board", DIGITAL_BOARDS[1:])
def test_phases_between_chips_outlive_the_program_but_not_a_retune(board):
    with Emulator(board, scene(), EmulatorOptions(errors=True)) as emulator:
        with connect(board, emulator) as radio:
            first = pattern(radio.read(2000).samples)
            assert radio.info.connection > 0
        with connect(board, emulator) as radio:
            radio.adjust(Adjustment(gain_db=radio.info.gain_db - 1))
            assert pattern(radio.read(2000).samples) == pytest.approx(first, abs=0.03)
            assert radio.info.connection == 0
            radio.adjust(Adjustment(frequency_hz=radio.info.frequency_hz + 1e3))
            assert pattern(radio.read(2000).samples) != pytest.approx(first, abs=0.1)
            assert radio.info.connection > 0


def test_an_fmcomms5_that_is_synchronised_on_opening_counts_as_having_new_phases(monkeypatch):
    syncs = []
    library = SimpleNamespace(fmcomms5_multichip_sync=lambda context, flags: syncs.append(flags))
    with Emulator("fmcomms5", scene()) as emulator:
        connect("fmcomms5", emulator).close()  # tunes it, so that the next opening sets no oscillator
        monkeypatch.setattr("adi.fmcomms5.libad9361", library)
        with connect("fmcomms5", emulator) as radio:
            assert len(syncs) == 1
            assert radio.info.connection == 1


def test_a_low_sample_rate_goes_through_the_filter_tables():
    with rig("ad9361", source=SourceOptions(sample_rate_hz=600e3)) as (emulator, radio):
        assert radio.info.sample_rate_hz == emulator.board.paths()[0].rate_hz == 600e3


@pytest.mark.parametrize(
    ("board", "radio", "source", "message"),
    [
        ("ad9361", {}, {"frequency_hz": 10e9}, "--frequency must be from 70 MHz to 6 GHz"),
        ("ad9361", {}, {"sample_rate_hz": 250e3}, "--sample-rate must be from 521 kHz"),
        ("phaser", {"gain_db": 90}, {}, "--gain must be from -3 dB to 71 dB"),
        ("quad-mxfe", {}, {"sample_rate_hz": 1e6}, "runs at 250 MHz"),
        ("ad9361", {"channel_order": (0, 2)}, {}, "channels 0 to 1"),
        ("ad9361", {"channels": 4}, {}, "has 2 channels"),
        ("ad9361", {"negate_phases": True}, {}, "for the phaser"),
        ("fmcomms5", {}, {"subarrays": 4, "elements": 2}, "need 8 channels"),
    ],
)
def test_what_a_board_cannot_do_is_refused_and_leaves_it_free(board, radio, source, message):
    with Emulator(board) as emulator:
        with pytest.raises(InputError, match=message):
            connect(board, emulator, SourceOptions(**source), **radio)
        with connect(board, emulator) as again:
            assert again.read(16).index == 0


@pytest.mark.parametrize("board", ["phaser", "ad9361"])
def test_a_pluto_in_one_channel_mode_is_told_the_cure(board):
    with (
        Emulator(board, options=faulty("one-channel")) as emulator,
        pytest.raises(InputError, match="mode 2r2t"),
    ):
        connect(board, emulator)


@pytest.mark.parametrize(
    ("there", "asked"), [("ad9361", "phaser"), ("fmcomms5", "ad9361"), ("phaser", "quad-mxfe")]
)
def test_the_wrong_board_is_named_and_left_untouched(there, asked):
    with Emulator(there) as emulator, pytest.raises(InputError, match=f"is {there}, not {asked}"):
        connect(asked, emulator)
    assert not emulator.writes


def test_a_misspelt_board_is_put_right():
    with pytest.raises(InputError, match="did you mean 'phaser'"):
        open_radio("phasor", RadioOptions(), SourceOptions())


def test_a_board_in_use_says_so_and_a_closed_one_does_not_reconnect(monkeypatch):
    monkeypatch.setattr(iio_radio, "OPENING_PATIENCE_S", 0.2)
    with rig("ad9361") as (emulator, radio):
        radio.read(16)
        with pytest.raises(RunError, match="busy; close other programs"):
            connect("ad9361", emulator)
        radio.close()
        with pytest.raises(RunError, match="closed"):
            radio.read(16)


def python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=100)


def test_radios_left_open_crash_neither_the_collector_nor_the_exit():
    script = """
import gc, sys
from hardware import SourceOptions
from hardware.radios import open_radio
from hardware.radios.options import RadioOptions
def opened():
    radio = open_radio("phaser", RadioOptions(uri=sys.argv[1], timeout_s=20), SourceOptions())
    radio.cycle = radio
    print(radio.read(64).samples.shape)
    return radio
opened()
gc.collect()
kept = opened()
"""
    with Emulator("phaser") as emulator:
        done = python(script, emulator.uris[0])
    assert (done.returncode, done.stdout, done.stderr) == (0, "(2, 64)\n(2, 64)\n", "")


@pytest.mark.parametrize(
    ("breakage", "message"),
    [
        ("import ctypes.util; ctypes.util.find_library = lambda name: None", "libiio is missing"),
        ("import sys; sys.modules['iio'] = None", "libiio is missing"),
        ("import iio; iio.version = (1, 0, 'v1.0')", "libiio 1.0 cannot"),
    ],
)
def test_a_missing_or_mismatched_libiio_is_told_the_cure(breakage, message):
    done = python(f"{breakage}\nfrom hardware.radios.libiio.iio_libraries import load_adi\nload_adi()")
    last = done.stderr.splitlines()[-1]
    assert last.startswith(f"hardware.errors.RunError: {message}")
    assert "apt install libiio0" in last
