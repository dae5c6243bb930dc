"""A slot that starts from the last one's result must give what it gives with no history."""

import numpy as np
import pytest

from receiver.engine.methods import ml, multi_source
from tests.support.in_process import Run, simulator

ONE, OTHER, THREE = (41.0,), (-7.0,), (-30.0, 10.0, 41.0)


def angles(record):
    return sorted(each.angle_deg for each in record.sources)


@pytest.mark.parametrize("snr", [-8, 10, 40])
@pytest.mark.parametrize(("k", "m"), [(128, 8), (40, 1)])
@pytest.mark.parametrize(
    ("sources", "scenes"),
    [
        (1, [ONE, (41.02,), OTHER, ONE]),
        ("auto", [ONE, THREE, (-30.0, 10.0), THREE, (*THREE, 60.0), (-50.0, 10.0, 41.0), OTHER]),
        (3, [THREE, (-50.0, 10.0, 41.0), (-30.0, 10.0)]),
    ],
)
def test_emitters_that_come_go_and_jump(k, m, snr, sources, scenes):
    warm, cold = (Run(simulator(k=k, m=m), sources=sources).engine for _ in range(2))
    for scene in scenes:
        front_end = simulator(scene, snr, k=k, m=m)
        front_end.set_weights(warm.plan.beams(0))
        for _ in range(3):
            slot = front_end.read(100)
            cold.reset()
            got, expected = (engine.process(slot).record for engine in (warm, cold))
            assert got.status == expected.status == "ok"
            assert angles(got) == pytest.approx(angles(expected), abs=0.3 * expected.sigma_deg)
            assert angles(got) == pytest.approx(scene, abs=0.3)


@pytest.mark.parametrize(
    ("scene", "sources", "module", "name"),
    [(ONE, 1, ml, "search"), (THREE, "auto", multi_source, "fit_jointly")],
)
def test_a_steady_scene_is_searched_once(monkeypatch, scene, sources, module, name):
    calls, full = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **options: calls.append(1) or full(*args, **options))
    records = Run(simulator(scene, 10), sources=sources).records(20)
    assert np.allclose([angles(record) for record in records], scene, atol=0.01)
    assert len(calls) == 1
