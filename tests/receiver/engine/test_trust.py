"""Error bars, detection and statuses: what `ok` promises."""

import numpy as np
import pytest

from hardware import Calibration, Echo, Length, Scene, Simulator, SourceOptions
from hardware.calibration.model import complex_gains
from hardware.frontend import Adjustment
from hardware.shifters import form_subarrays
from tests.support.in_process import (
    Run,
    digital_engine,
    digital_slot,
    errors,
    gaussian,
    rms,
    simulator,
    with_status,
)

METHODS = ["ml", "max-rp", "max-rp-qi", "root-music"]


def in_sigmas(records):
    ok = with_status(records, "ok")
    return errors(ok) / [record.sigma_deg for record in ok]


def noise_only(k, m, snapshots):
    options = SourceOptions(subarrays=k, elements=m, snapshots=snapshots)
    return Simulator(Scene(snr_db=(-300.0,)), options, channel_gains=complex_gains(np.resize([3, -3], k), 0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "m"), [(16, 4), (4, 1), (2, 4)])
def test_sigma_is_the_standard_error(method, k, m):
    records = [
        record
        for seed, angle_deg in enumerate(np.linspace(-58, 61, 16))
        for record in Run(simulator(angle_deg, 10, k=k, m=m, seed=seed), method=method).records(24)
    ]
    assert len(with_status(records, "ok")) > 200
    assert 0.8 < rms(in_sigmas(records)) < 1.2


@pytest.mark.parametrize("fault", ["phases", "echo"])
@pytest.mark.parametrize(("k", "m", "plan"), [(128, 8, "spread"), (32, 4, "track"), (16, 1, None)])
def test_sigma_covers_model_error(fault, k, m, plan):
    random, records = np.random.default_rng(3), []
    for seed in range(80):
        angle_deg = random.uniform(-60, 60)
        echo = Echo(angle_deg + random.choice([-1, 1]) * random.uniform(3, 30), -6, random.uniform(-180, 180))
        scene = {"echo": (echo,)} if fault == "echo" else {"element_phase_error_deg": 10}
        records += Run(simulator(angle_deg, 10, k=k, m=m, seed=seed, **scene), plan=plan).records(2)
    sigmas = np.abs(in_sigmas(records))
    assert len(sigmas) > 0.8 * len(records)
    assert np.mean(sigmas < 3) >= 0.95
    assert rms(sigmas) > 0.2


@pytest.mark.parametrize(("k", "m"), [(128, 8), (16, 4), (8, 1), (4, 1)])
@pytest.mark.parametrize("phase_deg", [0, 90, 180, -90])
def test_an_echo_6_db_down_is_covered_or_not_ok(k, m, phase_deg):
    records = Run(simulator(10, 10, k=k, m=m, echo=(Echo(40, -6, phase_deg),))).records(10)
    assert all(record.angle_deg is not None for record in records)
    assert np.all(np.abs(in_sigmas(records)) < 3)


def test_two_channels_assume_the_stated_model_error():
    samples = np.outer([1, 1], np.exp(0.3j * np.arange(100)))
    sigma_deg = digital_engine(2, model_error_deg=10).process(digital_slot(samples)).record.sigma_deg
    # Each element's 10° makes √2·10° between them, and at broadside the phase moves π times as fast as θ.
    # The error bar is somewhat wider, since the error may be larger than assumed.
    assert 1 < sigma_deg / (10 * np.sqrt(2) / np.pi) < 1.4


@pytest.mark.parametrize("method", ["ml", "max-rp-qi", "root-music"])
@pytest.mark.parametrize(
    ("k", "m", "snapshots"), [(2, 1, 16), (2, 4, 16), (4, 1, 4096), (16, 4, 16), (128, 8, 16)]
)
def test_noise_gets_angles_no_more_often_than_stated(method, k, m, snapshots):
    records = Run(noise_only(k, m, snapshots), method=method, false_alarm=0.05).records(500)
    assert 0.002 < np.mean([record.angle_deg is not None for record in records]) <= 0.05


def test_a_false_alarm_does_not_last_where_the_gains_differ():
    random, engine = np.random.default_rng(0), digital_engine(2, false_alarm=0.1)
    slots = (digital_slot(gaussian(random, 2, 1024) * [[1], [0.2]], n) for n in range(1000))
    assert 0.01 < np.mean([engine.process(slot).record.angle_deg is not None for slot in slots]) <= 0.1


@pytest.mark.parametrize(("k", "m"), [(4, 1), (128, 8)])
def test_a_one_slot_burst_in_noise_gets_its_angle(k, m):
    front_end = noise_only(k, m, 100)
    run = Run(front_end)
    assert len(with_status(run.records(1000), "no-signal")) >= 996
    front_end.adjust(Adjustment(snr_db=10))
    (burst,) = run.records(1)
    assert burst.status == "ok"
    assert burst.angle_deg == pytest.approx(41, abs=1)


def test_no_signal_has_no_angle_but_still_has_sector_powers():
    (record,) = Run(simulator(snr=-300)).records(1)
    assert (record.angle_deg, record.sigma_deg, record.snr_db, record.sources) == (None, None, None, ())
    assert len(record.sector_deg) == 128
    assert np.mean(record.sector_power_db) == pytest.approx(-40, abs=0.2)


def test_swapped_cables_show():
    random = np.random.default_rng(0)
    steering = np.exp(1j * np.pi * np.sin(np.radians(25)) * np.arange(4))
    engines = {order: digital_engine(4) for order in ((0, 1, 2, 3), (0, 2, 1, 3))}
    outcomes = {order: [] for order in engines}
    for index in range(10):
        samples = np.outer(steering, gaussian(random, 100)) + 0.1 * gaussian(random, 4, 100)
        for order, engine in engines.items():
            outcomes[order].append(engine.process(digital_slot(samples[list(order)], index)))
    right, swapped = outcomes.values()
    assert right[-1].record.match > 0.99
    assert not any(outcome.warnings for outcome in right)
    assert swapped[-1].record.match < 0.8
    assert {outcome.record.status for outcome in swapped} == {"ambiguous"}
    assert any("cables" in warning for outcome in swapped for warning in outcome.warnings)


def test_uncalibrated_channels_are_not_ok_and_a_calibration_cures_them():
    random = np.random.default_rng(5)
    channel, element = random.uniform(-1, 1, (2, 64)), random.uniform(-1, 1, (2, 256))
    calibration = Calibration(
        channel_gain_db=tuple(2 * channel[0]),
        channel_phase_deg=tuple(180 * channel[1]),
        element_gain_db=tuple(2 * element[0]),
        element_phase_deg=tuple(40 * element[1]),
    )

    def records(calibration):
        front_end = Simulator(
            Scene(angle_deg=(-17.0,)),
            SourceOptions(subarrays=64, elements=4),
            channel_gains=complex_gains(2 * channel[0], 180 * channel[1]),
            element_gains=complex_gains(2 * element[0], 40 * element[1]),
        )
        return Run(front_end, calibration).records(100)

    assert not with_status(records(None), "ok")
    cured = records(calibration)
    assert len(with_status(cured, "ok")) == 100
    assert rms(errors(cured)) < 0.002
    assert 0.8 < rms(in_sigmas(cured)) < 1.2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "m"), [(8, 1), (8, 2)])
def test_every_method_uses_a_calibration_of_each_element(method, k, m):
    gain_db, phase_deg = np.random.default_rng(1).uniform(-1, 1, (2, k * m)) * [[1], [180]]
    calibration = Calibration(channel_gain_db=tuple(gain_db), channel_phase_deg=tuple(phase_deg))
    scene, options = Scene(angle_deg=(33.0,), snr_db=(30.0,)), SourceOptions(subarrays=k * m, elements=1)
    elements = Simulator(scene, options, channel_gains=complex_gains(gain_db, phase_deg))
    last = Run(form_subarrays(elements, SourceOptions(elements=m)), calibration, method=method).records(10)[
        -1
    ]
    assert last.status == "ok"
    assert last.angle_deg == pytest.approx(33, abs={"ml": 0.1, "root-music": 1}.get(method, 2.5 * m))


@pytest.mark.parametrize(
    ("shape", "warns"),
    [
        ({"spacing": Length(0.5)}, False),
        ({"spacing": Length(1.0)}, True),
        ({"circle": Length(0.35)}, False),
        ({"circle": Length(0.707)}, True),  # a square of side λ
    ],
)
def test_wide_spacing_is_warned_of(shape, warns):
    k = 5 if shape.get("circle") == Length(0.35) else 4
    run = Run(simulator(20, 20, k=k, m=1, source=shape))
    records = run.records(3)
    assert any("too far apart" in warning for warning in run.warnings) == warns
    if "spacing" in shape:
        assert {record.status for record in records} == {"ambiguous" if warns else "ok"}


def test_a_narrow_field_of_view_settles_wide_spacing():
    run = Run(simulator(20, 20, k=4, m=1, source={"spacing": Length(1.0)}), fov_deg=29)
    assert np.abs(errors(with_status(run.records(3), "ok"))).max() < 0.2
    assert not run.warnings
