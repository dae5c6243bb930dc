"""What is said of the hardware, with each signal written out. A false diagnosis is worse than none."""

import numpy as np
import pytest

from benchmarks.crowded_band import LAYOUT, band_limited, wave
from receiver.engine.clocks import beat_cycles
from tests.support.in_process import digital_engine, digital_slot, gaussian, with_status

LENGTH = 512


def line(angle_deg, count=4):
    return np.exp(1j * np.pi * np.arange(count) * np.sin(np.radians(angle_deg)))[:, None]


def run(response, slots, *, gains=1, **setup):
    """Records and warnings, where `response(ticks)` (K, 1 or L) is the wavefront at 14 dB."""
    random, ticks = np.random.default_rng(1), np.arange(slots * LENGTH).reshape(slots, -1)
    engine, outcomes = digital_engine(len(response(ticks[0])), **setup), []
    for index, each in enumerate(ticks):
        samples = 5 * response(each) * gaussian(random, LENGTH)
        outcomes.append(
            engine.process(digital_slot(gains * (samples + gaussian(random, *samples.shape)), index))
        )
    return [each.record for each in outcomes], [text for each in outcomes for text in each.warnings]


@pytest.mark.parametrize("where", ["receivers", "antennas"])
def test_unequal_gains_cost_no_accuracy(where):
    gains = 10 ** (np.array([[0], [-11], [2], [-8]]) / 20)
    antennas, receivers = (gains, 1) if where == "antennas" else (1, gains)
    records, warnings = run(lambda ticks: antennas * line(-33), 12, gains=receivers)
    assert all(record.status == "ok" and abs(record.angle_deg + 33) < 1 for record in records)
    assert max(record.sigma_deg for record in records) < 1.6  # what the assumed 10° would give
    assert not warnings


def test_large_errors_on_four_elements_are_not_taken_for_a_near_source():
    errors = np.array([[1], [0.75], [1.25], [1.1]]) * np.exp(1j * np.radians([[0], [-35], [-70], [12]]))
    (record,), _ = run(lambda ticks: errors * line(48), 1)
    assert (record.status, record.range_m) == ("ambiguous", None)
    assert record.angle_deg == pytest.approx(48, abs=4)


@pytest.mark.parametrize("cycles_a_slot", [0.015, 0.3, 0.55, 1.0, 1.3, 4.0, 40.0])
@pytest.mark.parametrize("moving", [[0, 0, 1, 1], [0, 1, -0.4, 2.3]])
def test_clocks_that_are_not_shared_are_named_and_stop_the_ok(moving, cycles_a_slot):
    turns = np.array(moving)[:, None] * cycles_a_slot / LENGTH
    records, warnings = run(lambda ticks: line(20) * np.exp(2j * np.pi * turns * ticks), 40)
    assert not with_status(records[15:], "ok")
    assert len(warnings) == 1
    assert "clocks are not shared" in warnings[0]


def test_two_receivers_that_drift_further_than_a_source_could_move_are_named():
    records, warnings = run(lambda ticks: np.exp(2j * np.pi * np.array([[0], [0.05]]) * ticks / LENGTH), 60)
    assert not with_status(records[40:], "ok")
    assert any("clocks are not shared" in text for text in warnings)


@pytest.mark.parametrize("cycles_a_slot", [0.06, 12.0])
def test_unshared_clocks_are_named_from_a_signal_that_is_keyed(cycles_a_slot):
    turns = np.array([[0], [1], [-0.4], [2.3]]) * cycles_a_slot / LENGTH
    records, warnings = run(lambda t: line(20) * np.exp(2j * np.pi * turns * t) * (t % 900 < 500), 40)
    assert not with_status(records[15:], "ok")
    assert ["clocks are not shared" in text for text in warnings] == [True]


@pytest.mark.parametrize("samples", [100, 400, 1300])
def test_emitters_that_take_turns_are_neither_clocks_nor_lags(samples):
    turns = np.hstack([line(angle_deg, 6) for angle_deg in (-40, 10, -15, 45)])
    _, warnings = run(lambda ticks: turns[:, ticks // samples % 4], 40)
    assert not [text for text in warnings if text.startswith(("channel", "the phases"))]


def test_two_steady_emitters_of_equal_power_are_not_taken_for_clocks():
    random, engine = np.random.default_rng(0), digital_engine(4, sources=2)
    for index in range(150):
        samples = 5 * np.hstack([line(5), line(-37)]) @ gaussian(random, 2, 200) + gaussian(random, 4, 200)
        outcome = engine.process(digital_slot(samples * (1 + index % 2), index))
        assert (outcome.record.status, outcome.warnings) == ("ok", ())


@pytest.mark.parametrize("bandwidth_hz", [2.4e6, 1e5])
def test_noise_has_no_beat(bandwidth_hz):
    random = np.random.default_rng(0)
    assert not any(beat_cycles(band_limited(random, 16384, 0, bandwidth_hz, rows=4)) for _ in range(60))


@pytest.mark.parametrize("seed", range(4))
def test_bursts_from_several_directions_are_not_clocks(seed):
    random, ticks = np.random.default_rng(seed), 40 * LENGTH
    response = np.zeros((5, ticks), complex)
    for start in random.integers(0, ticks, 160):
        response[:, start : start + 30] += wave(random.choice([-150, -50, 30, 120]))
    _, warnings = run(lambda each: response[:, each], 40, layout=LAYOUT, sources="auto")
    assert not [text for text in warnings if text.startswith(("channel", "the phases"))]


def test_a_moving_source_is_not_taken_for_clocks():
    errors = np.exp(0.15j * np.random.default_rng(0).standard_normal((5, 1)))
    records, warnings = run(lambda ticks: errors * wave(3 * ticks[0] / LENGTH), 130, layout=LAYOUT)
    assert len(with_status(records, "ok")) > 110
    assert not warnings


def test_two_coherent_transmitters_blame_no_channel_and_give_no_angle_between_them():
    records, warnings = run(
        lambda ticks: wave(-20) + wave(45) * np.exp(0.1j * ticks[0] / LENGTH), 64, layout=LAYOUT
    )
    assert not [text for text in warnings if text.startswith(("channel", "the phases"))]
    assert all(
        min(abs(each.angle_deg + 20), abs(each.angle_deg - 45)) < 10 for each in with_status(records, "ok")
    )


def test_an_assumed_shape_is_doubted_before_any_cable():
    records, warnings = run(lambda ticks: wave(20), 16, info={"layout_assumed": True})
    assert not with_status(records, "ok")
    assert len(warnings) == 1
    assert "--circle" in warnings[0]


@pytest.mark.parametrize(
    ("faulty_slots", "said"), [(5, []), (12, ["seems to be inverted", "no longer shows"])]
)
def test_a_fault_is_named_only_if_it_lasts_and_is_withdrawn(faulty_slots, said):
    def response(ticks):
        return line(10, 7) * np.where((np.arange(7) == 2)[:, None] & (ticks < faulty_slots * LENGTH), -1, 1)

    _, warnings = run(response, 30)
    assert len(warnings) == len(said)
    assert all("channel 2" in text and words in text for text, words in zip(warnings, said, strict=True))


def test_squelch_changes_no_diagnosis():
    def response(ticks):
        return line(10, 7) * (np.arange(7) != 4)[:, None]

    (_, plain), (records, squelched) = run(response, 12), run(response, 12, squelch_db=30)
    assert {record.status for record in records} == {"no-signal"}
    assert squelched == plain != []
