"""Options and scenes that meet: each runs through the one chain, in the simulator."""

import numpy as np
import pytest

from hardware import Length
from hardware.array import parse_panel
from tests.support.in_process import Run, simulator, with_status


def panel(shape):
    return {"source": {"panel": parse_panel(shape)}}


def ok_angles(record):
    return sorted(source.angle_deg for source in with_status(record.sources, "ok"))


def test_a_channel_that_is_left_out_is_no_second_emitter():
    records = Run(simulator(-20, source={"circle": Length(0.35)}), sources=2, leave_out=(2,)).records(30)
    assert all(ok_angles(record) == pytest.approx([-20], abs=2) for record in records)


@pytest.mark.parametrize(
    ("shape", "angles_deg", "elevations_deg", "sources"),
    [("4x4", (10, 25), (10.0, 10.0), 2), ("8x8/2x2", (-30, 25), (10.0, -20.0), "auto")],
)
def test_a_panel_separates_emitters_on_one_frequency(shape, angles_deg, elevations_deg, sources):
    front_end = simulator(angles_deg, 15, elevation_deg=elevations_deg, **panel(shape))
    for record in Run(front_end, sources=sources).records(8):
        found = sorted((each.angle_deg, each.elevation_deg) for each in with_status(record.sources, "ok"))
        assert np.array(found) == pytest.approx(np.column_stack([angles_deg, elevations_deg]), abs=0.7)


def test_a_panel_too_large_for_a_table_gives_both_angles():
    (record,) = Run(simulator(-20, elevation_deg=(15.0,), **panel("48x48/4x4"))).records(1)
    assert (record.status, record.angle_deg, record.elevation_deg) == (
        "ok",
        pytest.approx(-20, abs=0.02),
        pytest.approx(15, abs=0.02),
    )


@pytest.mark.parametrize(
    ("k", "m", "angle_deg", "method"),
    [(8, 1, 44, "ml"), (4, 4, 60, "ml"), (8, 1, 44, "max-rp-qi"), (8, 8, 60, "max-rp")],
)
def test_an_emitter_outside_the_field_of_view_is_never_ok(k, m, angle_deg, method):
    assert not with_status(
        Run(simulator(angle_deg, 20, k=k, m=m), fov_deg=40, method=method).records(30), "ok"
    )


def test_sector_powers_on_a_panel_are_not_ok_for_an_elevated_emitter():
    records = Run(simulator(50, 20, elevation_deg=(35.0,), **panel("8x8/2x2")), method="max-rp-qi").records(6)
    assert all(abs(record.angle_deg - 50) < 3 * record.sigma_deg for record in with_status(records, "ok"))
    assert all(record.angle_deg is not None for record in records)


def test_two_emitters_on_a_small_hybrid_array_settle():
    records = Run(simulator([-35, 20], k=4, m=4, element_phase_error_deg=10), sources=2).records(24)[6:]
    assert np.mean([ok_angles(record) == pytest.approx([-35, 20], abs=2) for record in records]) > 0.9
    assert {source.id for record in records for source in record.sources} == {1, 2}


def test_a_small_hybrid_array_gives_a_near_source_its_range():
    front_end = simulator(20, 20, k=4, m=2, range_m=(0.6,), source={"frequency_hz": 1.24e9})
    for record in Run(front_end).records(20)[2:]:
        assert (record.status, record.angle_deg) == ("ok", pytest.approx(20, abs=0.5))
        assert record.range_m == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize(
    ("method", "plan"),
    [
        *(("ml", plan) for plan in ("designed", "track", "sweep", "spread", "sectors", "split")),
        ("max-rp-qi", None),
        ("root-music", None),
    ],
)
def test_the_track_stays_on_a_still_source_with_element_errors(method, plan):
    k, m = (16, 4) if plan in ("spread", "split", "sectors", None) else (2, 4)
    front_end = simulator(22, 15, k=k, m=m, snapshots=32, seed=5, element_phase_error_deg=8)
    records = Run(front_end, method=method, plan=plan, model_error_deg=10).records(5000)[200:]
    tracks, sigmas = np.transpose([(record.track_deg, record.track_sigma_deg) for record in records])
    assert np.abs(tracks - 22).max() < 3
    assert sigmas.max() < 4
    assert np.mean(np.abs(tracks - 22) < 3 * sigmas) > 0.99
