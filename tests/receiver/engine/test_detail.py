import numpy as np
import pytest

from hardware import Length
from receiver.engine.engine import Engine
from receiver.estimation import Setup
from tests.support.in_process import digital_engine, digital_slot, simulator


@pytest.mark.parametrize(
    ("shape", "angle_deg"), [({}, -20), ({"k": 4, "m": 1}, 20), ({"source": {"circle": Length(0.35)}}, -140)]
)
def test_the_likelihood_peaks_at_the_emitter(shape, angle_deg):
    front_end = simulator(angle_deg, 30, **shape)
    engine = Engine(Setup(front_end.info))
    front_end.set_weights(engine.plan.beams(0))
    detail = engine.process(front_end.read(100), detail=True).detail
    assert np.all(np.diff(detail.likelihood_deg) > 0)
    assert detail.likelihood_deg[np.argmax(detail.likelihood)] == pytest.approx(angle_deg, abs=0.1)
    assert 0.93 < max(detail.likelihood) <= 1


def test_a_tone_shows_at_its_frequency_and_level():
    samples = np.outer([0.1, 0.1], np.exp(-2j * np.pi * np.arange(4096) / 8))
    detail = (
        digital_engine(2, info={"sample_rate_hz": 8e3}).process(digital_slot(samples), detail=True).detail
    )
    assert detail.rf_offset_hz[np.argmax(detail.rf_power_db)] == -1e3
    assert max(detail.rf_power_db) == pytest.approx(-20, abs=0.01)
    assert detail.channel_level_db == (-20, -20)
