"""The three earlier methods."""

import pytest

from hardware.errors import InputError
from hardware.units import Length
from tests.receiver.evaluation.measuring import measure, point

SLOTS = {"m-plus-1": 5, "two-slot": 2, "two-layer": 1}


@pytest.mark.parametrize("angle", [-67.0, -9.0, 0.0, 41.0])
@pytest.mark.parametrize("method", SLOTS)
def test_each_finds_the_right_alias_and_reaches_its_bound(method, angle):
    # 18 subarrays do not split evenly among 4 aliases.
    found = measure(150, method=method, subarrays=18, elements=4, snapshots=40, angle=angle)
    assert (found.slots_needed, found.wrong_lobe_rate, found.ok_rate) == (SLOTS[method], 0, None)
    assert found.rmse_deg == pytest.approx(found.bound_deg, rel=0.2)


def test_a_narrower_view_has_fewer_aliases_to_try():
    found = measure(5, method="m-plus-1", subarrays=8, elements=8, fov=30.0, angle=-20.0)
    assert (found.slots_needed, found.wrong_lobe_rate) == (5, 0)


def test_in_a_null_only_two_layer_can_fall_back_on_digital_elements():
    deaf, layered = (
        measure(60, method=method, subarrays=16, elements=4, angle=30.0)
        for method in ("two-slot", "two-layer")
    )
    assert deaf.wrong_lobe_rate > 0.5
    assert layered.rmse_deg == pytest.approx(layered.bound_deg, rel=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "m-plus-1", "elements": 1}, "2 or more --elements"),
        ({"method": "two-layer", "circle": Length(2.0), "subarrays": 8, "elements": 2}, "uniform line"),
        ({"method": "two-slot", "subarrays": 4}, "each of its 8 aliases"),
        ({"method": "two-layer", "subarrays": 2}, "at least 2 hybrid subarrays"),
        ({"method": "two-layer", "subarrays": 1024, "digital_share": 0.75}, "at most 4096 digital"),
        ({"method": "two-slot", "bandwidth": 1e5}, "no --bandwidth"),
    ],
)
def test_arrays_and_options_that_they_cannot_use_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        point(**options)
