"""The Phaser's driver: its signs, wiring, latching and stale buffers."""

import itertools

import msgspec
import numpy as np
import pytest

from hardware import Beams, InputError, LinkError, SourceOptions
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions
from hardware.radios.libiio import phaser
from hardware.radios.libiio.phaser import pluto_uri
from receiver import Estimation, estimate
from receiver.calibration.measure import measure_calibration
from tests.support.rig import (
    PHASER_SPACING,
    assert_taken_with_its_weights,
    connect,
    faulty,
    phaser_beams,
    read_again,
    rig,
    scene,
)


def steer_and_check(radio, slots=6):
    random = np.random.default_rng(1)
    for _ in range(slots):
        radio.set_weights(phaser_beams(random))
        assert_taken_with_its_weights(radio.read(500))


def test_every_slot_was_taken_with_the_weights_that_it_names():
    with rig("phaser", bench=EmulatorOptions(frequency_hz=10.525e9)) as (_, radio):
        steer_and_check(radio, slots=20)


def test_it_describes_itself():
    with rig("phaser") as (_, radio):
        info = radio.info
    assert info.layout.members == ((0, 1, 2, 3), (4, 5, 6, 7))
    assert (info.layout.unit, info.layout.positions[1]) == ("m", (0, 0.014))
    assert (info.frequency_hz, info.sample_rate_hz, info.gain_db) == (10.525e9, 30e6, 20)
    assert (info.realtime, info.needs_calibration, info.connection) == (True, True, 0)


def test_a_tone_above_the_centre_comes_out_above_it():
    emitters = scene(0.0, signal=("tone",), signal_offset_hz=(3e6,))
    with rig(
        "phaser", emitters, EmulatorOptions(frequency_hz=10.3e9), SourceOptions(frequency_hz=10.3e9)
    ) as (_, radio):
        samples = radio.read(1000).samples
    assert np.abs(np.fft.fft(samples)).argmax(axis=1).tolist() == [100, 100]


def test_the_first_channel_is_the_first_subarray():
    null = np.array([[1, -1, 1, -1], [1, 1, 1, 1]], np.complex64) / 2
    with rig("phaser", scene(0.0)) as (_, radio):
        radio.set_weights(Beams(null, np.zeros(2)))
        power_db = 10 * np.log10(radio.read(4096).samples.var(axis=1))
    assert power_db == pytest.approx([-50, -50 + 20 + 6], abs=0.5)


def test_weights_are_rounded_to_seven_bits_across_zero_and_say_so():
    asked_deg = np.array([[0.1, -0.1, 1.5, -1.5], [179.9, -179.9, 44, -100]])
    held_deg = np.array([[0, 0, 2.8125, -2.8125], [180, 180, 45, -101.25]])
    with rig("phaser") as (emulator, radio):
        radio.set_weights(
            Beams(np.exp(1j * np.radians(asked_deg)).astype(np.complex64) / 2, np.ones(2), "sweep")
        )
        beams = radio.read(16).beams
        taps = sum(path.taps for path in emulator.board.paths())
    assert beams.weights == pytest.approx(np.exp(1j * np.radians(held_deg)) / 2, abs=1e-6)
    assert taps == pytest.approx(beams.weights.conj().ravel()[::-1], abs=1e-6)
    assert (beams.plan, beams.look_deg.tolist()) == ("sweep", [1, 1])


def test_only_changed_phases_are_written_and_only_then_is_a_buffer_thrown_away():
    weights = np.full((2, 4), 0.5, np.complex64)
    with rig("phaser") as (emulator, radio):
        radio.read(64)
        emulator.writes.clear()
        before = emulator.buffers
        radio.set_weights(Beams(weights.copy(), np.zeros(2)))
        radio.read(64)
        assert (list(emulator.writes), emulator.buffers - before) == ([], 1)
        weights[0, 0] = 0.5j
        radio.set_weights(Beams(weights, np.zeros(2)))
        radio.read(64)
        assert emulator.buffers - before == 3
    assert list(emulator.writes) == [
        ("BEAM0", "INPUT voltage1", "phase", "270.0"),
        ("BEAM0", "", "rx_load_spi", "1"),
    ]


def test_what_another_program_left_behind_is_put_right():
    with Emulator("phaser", scene()) as emulator:
        synthesiser, beam0, _, pins, _ = emulator.board.contexts[0]
        beam0.write("INPUT voltage1", "attenuation", "0")
        synthesiser.write("OUTPUT altvoltage0", "ramp_mode", "continuous_triangular")
        pins.write("OUTPUT voltage1", "raw", "1")
        with connect("phaser", emulator) as radio:
            steer_and_check(radio)
        assert synthesiser.read("OUTPUT altvoltage0", "ramp_mode") == "disabled"
        assert pins.read("OUTPUT voltage1", "raw") == "0"


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ("swapped-channels", {"channel_order": (1, 0)}),
        ("inverted", {"conjugate": True}),
        ("negated-phases", {"negate_phases": True}),
        ("mirrored", {"mirror": False}),
    ],
)
def test_each_doubt_about_the_real_board_has_an_option_that_cures_it(fault, cure):
    with rig("phaser", bench=faulty(fault)) as (_, radio), pytest.raises(AssertionError):
        steer_and_check(radio)
    with rig("phaser", bench=faulty(fault), **cure) as (_, radio):
        steer_and_check(radio)


def test_a_zero_weight_switches_its_element_off_and_on_again():
    inner = np.array([[0, 0, 0, 1], [1, 0, 0, 0]], np.complex64)
    with rig("phaser", scene(40.0)) as (_, radio):
        radio.set_weights(Beams(inner, np.zeros(2)))
        slot = radio.read(4096)
        assert slot.beams.weights.tolist() == inner.tolist()
        assert_taken_with_its_weights(slot, 40.0)
        assert 10 * np.log10(slot.samples.var(axis=1)) == pytest.approx([-30, -30], abs=0.5)
    with rig("phaser") as (_, radio):
        radio.set_weights(Beams(inner, np.zeros(2)))
        radio.read(64)
        steer_and_check(radio)


@pytest.mark.parametrize(("name", "value"), [("phase", "90"), ("powerdown", "1")])
def test_settings_changed_by_another_program_are_noticed_and_restored(name, value, monkeypatch):
    monkeypatch.setattr(phaser, "CONFIRM_PERIOD_S", 0)
    with rig("phaser") as (emulator, radio):
        radio.read(64)
        emulator.board.contexts[0][1].write("INPUT voltage0", name, value)
        with pytest.raises(LinkError, match="other programs"):
            [radio.read(64) for _ in range(16)]
        read_again(radio)
        steer_and_check(radio)


def test_a_write_held_up_on_a_broken_connection_spoils_no_slot():
    weights = np.full((2, 4), 0.5, np.complex64)
    with rig("phaser") as (emulator, radio):
        emulator.inject("unplug")
        emulator.repair()
        read_again(radio)
        emulator.board.contexts[0][2].write("INPUT voltage3", "phase", "90")
        weights[0, 0] = 0.5j
        radio.set_weights(Beams(weights, np.zeros(2)))
        with pytest.raises(LinkError):
            radio.read(64)


def test_the_pluto_may_be_given_its_own_address():
    with Emulator("phaser", scene()) as emulator:
        with connect("phaser", emulator, sdr_uri=emulator.uris[1]) as radio:
            steer_and_check(radio, slots=2)
        with pytest.raises(InputError, match="is phaser, not ad9361"):
            connect("phaser", emulator, sdr_uri=emulator.uris[0])


def test_the_pluto_is_looked_for_on_the_same_host_and_nowhere_else():
    assert pluto_uri("ip:phaser.local", None) == "ip:phaser.local:50901"
    assert pluto_uri("ip:fe80::1", None) == "ip:[fe80::1]:50901"
    assert pluto_uri("ip:127.0.0.1:4000", "4001") == "ip:127.0.0.1:4001"
    for uri, announced in (("local:", None), ("ip:127.0.0.1:4000", None), ("ip:127.0.0.1:4000", "other:1")):
        with pytest.raises(InputError, match="--sdr-uri"):
            pluto_uri(uri, announced)


def test_its_subarrays_cannot_be_regrouped():
    with Emulator("phaser") as emulator, pytest.raises(InputError, match="already summed"):
        connect("phaser", emulator, SourceOptions(subarrays=4, elements=2))


def test_a_source_to_the_right_reaches_adis_element_1_first():
    """ADI's element 1 is on the right, so at a positive angle it leads element 2."""
    with rig("phaser", scene(20.0)) as (emulator, radio):
        waves = emulator.bench.waves(10.525e9, 30e6, 4096)
        assert np.angle(np.vdot(waves[1], waves[0])) == pytest.approx(
            2 * np.pi * PHASER_SPACING * np.sin(np.radians(20)), abs=0.02
        )
        records = list(itertools.islice(estimate(radio, Estimation(assume_calibrated=True)), 4))
    assert records[-1].angle_deg == pytest.approx(20, abs=1)


def test_a_version_1_calibration_keeps_the_numbering_that_it_was_made_with():
    with Emulator("phaser", scene(0.0), EmulatorOptions(errors=True)) as emulator:
        with connect("phaser", emulator, mirror=False) as radio:
            old = msgspec.structs.replace(measure_calibration(radio, angle_deg=0), wiring=None)
        emulator.bench.scene = scene(30.0)
        for asked, angle_deg in (({}, 30), ({"mirror": False}, -30)):
            with connect("phaser", emulator, **asked) as radio:
                record = list(itertools.islice(estimate(radio, calibration=old), 6))[-1]
            assert (record.status, record.angle_deg) == ("ok", pytest.approx(angle_deg, abs=1))


def test_a_pluto_that_was_left_waiting_for_a_trigger_or_looping_back_is_put_right():
    with Emulator("phaser", scene()) as emulator:
        chip, _, converter, tdd = emulator.board.contexts[1]
        tdd.write("", "enable", "1")
        chip.write("DEBUG", "loopback", "1")
        chip.write("", "ensm_mode", "alert")
        converter.write("INPUT voltage0", "sampling_frequency", "3750000")
        with connect("phaser", emulator) as radio:
            steer_and_check(radio)
        assert [tdd.read(f"OUTPUT channel{n}", "polarity") for n in (1, 2)] == ["1", "0"]
        assert converter.number("INPUT voltage0", "sampling_frequency") == 30e6


def test_tuning_beyond_the_antennas_is_warned_of(caplog):
    with rig("phaser", source=SourceOptions(frequency_hz=9e9)):
        assert "outside 9.9 GHz to 10.7 GHz" in caplog.text


def test_a_held_slot_takes_one_round_trip_and_following_an_emitter_under_four(monkeypatch):
    monkeypatch.setattr(phaser, "CONFIRM_PERIOD_S", 1e9)
    with rig("phaser") as (emulator, radio):
        radio.read(256)
        before = emulator.commands
        radio.read(256)
        assert emulator.commands - before == 1
        records = estimate(radio, Estimation(assume_calibrated=True))
        list(itertools.islice(records, 10))
        before = emulator.commands
        list(itertools.islice(records, 200))
        assert emulator.commands - before < 4 * 200
