"""Samples that no estimator was derived for: a right answer or a named status, and the next slot works."""

import dataclasses
import json

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hardware import InputError, Length
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup
from tests.support.in_process import Run, simulator

METHODS = ["ml", "max-rp", "max-rp-qi", "root-music"]
ARRAYS = [(64, 4), (6, 1)]


def spoilt(method, k, m, spoil, **scene):
    """The outcome of a spoilt slot, having checked that the next one is right."""
    front_end = simulator(20, 20, k=k, m=m, **scene)
    engine = Engine(Setup(front_end.info, Estimation(method=method)))
    front_end.set_weights(engine.plan.beams(0))
    slot = front_end.read(100)
    outcome = engine.process(dataclasses.replace(slot, samples=spoil(slot.samples.copy())), detail=True)
    assert_finite(outcome)
    after = engine.process(front_end.read(100)).record
    assert after.status == "ok"
    assert after.angle_deg == pytest.approx(20, abs=3)
    return outcome


def assert_finite(outcome):
    json.dumps(msgspec.to_builtins(outcome), allow_nan=False)


def with_one(value, where=(1, 7)):
    def spoil(samples):
        samples[where] = value
        return samples

    return spoil


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "m"), ARRAYS)
class TestEveryMethod:
    @pytest.mark.parametrize(
        ("spoil", "reason"),
        [
            (np.zeros_like, "zero"),
            (with_one(np.nan), "NaN"),
            (with_one(np.inf), "infinity"),
            (with_one(0, slice(1, None)), "one channel"),
        ],
    )
    def test_unusable_samples_are_invalid(self, method, k, m, spoil, reason):
        record = spoilt(method, k, m, spoil).record
        assert (record.status, record.angle_deg) == ("invalid", None)
        assert reason in record.reason

    def test_a_dead_channel_is_named_and_left_out(self, method, k, m):
        outcome = spoilt(method, k, m, with_one(0, 2))
        assert outcome.record.angle_deg == pytest.approx(20, abs=0.1 if method == "ml" else 3)
        assert any("channel 2 is all zeros" in warning for warning in outcome.warnings)

    @pytest.mark.parametrize("scale", [1e-25, 1e-8, 1e6, 1e25])
    def test_the_size_of_the_samples_does_not_matter(self, method, k, m, scale):
        plain = spoilt(method, k, m, lambda samples: samples).record
        scaled = spoilt(method, k, m, lambda samples: samples * np.float32(scale)).record
        assert scaled.status == "ok"
        assert scaled.angle_deg == pytest.approx(plain.angle_deg, abs=1e-3)
        assert scaled.sigma_deg == pytest.approx(plain.sigma_deg, rel=0.05)

    @pytest.mark.parametrize("snapshots", [2, 3, 5])
    def test_fewer_snapshots_than_channels(self, method, k, m, snapshots):
        record = spoilt(method, k, m, lambda samples: samples[:, :snapshots]).record
        assert record.angle_deg == pytest.approx(20, abs=3)

    def test_one_snapshot_is_too_few_except_for_ml_on_many_channels(self, method, k, m):
        record = spoilt(method, k, m, lambda samples: samples[:, :1]).record
        if (method, k) == ("ml", 64):
            assert record.angle_deg == pytest.approx(20, abs=0.1)
        else:
            assert record.status == "invalid"
            assert "snapshot" in record.reason

    @pytest.mark.parametrize("signal", ["noise", "tone"])
    def test_no_noise_at_all(self, method, k, m, signal):
        front_end = simulator(20, 150, k=k, m=m, noise_dbfs=-170, signal=(signal,))
        for record in Run(front_end, method=method).records(5):
            assert record.status == "ok"
            assert abs(record.angle_deg - 20) < min(4 * record.sigma_deg, 3 if "max-rp" in method else 1e-4)

    def test_clipping_is_flagged(self, method, k, m):
        run = Run(simulator(20, 42, k=k, m=m, adc_bits=8), method=method)
        (record,) = run.records(1)
        assert record.clipped
        assert record.angle_deg == pytest.approx(20, abs=6)
        assert any("lower the gain" in warning for warning in run.warnings)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    shape=st.sampled_from([(2, 1), (3, 1), (5, 1), (40, 1), (2, 2), (2, 4), (3, 3), (4, 8), (17, 8)]),
    source=st.sampled_from(
        [{}, {}, {"spacing": Length(0.1)}, {"spacing": Length(2)}, {"circle": Length(0.6)}]
    ),
    asked=st.fixed_dictionaries(
        {"method": st.sampled_from(["ml", *METHODS])},
        optional={
            "plan": st.sampled_from(["sectors", "split", "spread", "sweep", "track"]),
            "fov_deg": st.sampled_from([1, 20, 90]),
            "sources": st.sampled_from([1, 2, "auto"]),
            "remove_dc": st.booleans(),
            "bandwidth_hz": st.sampled_from([1.0, 2e5]),
        },
    ),
    snapshots=st.sampled_from([1, 2, 3, 17, 100]),
    spoils=st.lists(st.sampled_from(range(7)), min_size=3, max_size=10),
)
def test_any_setup_and_samples_give_a_refusal_or_finite_records(shape, source, asked, snapshots, spoils):
    front_end = simulator([20, -40], [30, 10], k=shape[0], m=shape[1], source=source)
    try:
        engine = Engine(Setup(front_end.info, Estimation(**asked)))
    except InputError:
        return
    aim = None
    for turn, spoil in enumerate(spoils):
        front_end.set_weights(engine.plan.beams(turn, aim))
        slot = front_end.read(snapshots)
        samples = slot.samples
        samples = [
            samples,
            samples * np.float32(1e30),
            np.ones_like(samples),
            samples.real.astype(np.complex64),
            samples * (np.arange(shape[0]) % 2).astype(np.float32)[:, None],
            np.eye(*samples.shape, dtype=np.complex64),
            np.asfortranarray(samples),
        ][spoil]
        outcome = engine.process(dataclasses.replace(slot, samples=samples), detail=True)
        assert_finite(outcome)
        assert (outcome.record.angle_deg is None) == (outcome.record.status in ("invalid", "no-signal"))
        aim = outcome.aim
