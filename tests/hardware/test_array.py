import numpy as np
import pytest

from hardware import Calibration, InputError, Layout, Length, SourceOptions


def test_a_wave_from_the_right_reaches_higher_numbers_with_more_phase():
    np.testing.assert_allclose(Layout.line(2, 2).at().steering(30), [[1, 1j], [-1, -1j]], atol=1e-12)


def test_a_circle_starts_forward_and_is_numbered_clockwise():
    array = Layout.circle(4, 1, Length(0.25)).at()
    np.testing.assert_allclose(array.steering(0)[:, 0], [1j, 1, -1j, 1], atol=1e-12)
    np.testing.assert_allclose(array.steering(90)[:, 0], [1, 1j, 1, -1j], atol=1e-12)


def test_a_steered_subarray_has_gain_m_and_its_nulls():
    array = Layout.line(2, 8).at()
    gain = np.abs(array.response(array.weights([30, 0]), 30)) ** 2
    np.testing.assert_allclose(gain, [8, 0], atol=1e-5)


def test_metres_become_wavelengths_of_the_signal():
    layout = Layout.line(2, 4, Length(0.014, "m"))
    assert layout.at(10.525e9).spacing == pytest.approx(0.014 * 10.525e9 / 299_792_458)
    with pytest.raises(InputError, match="--frequency"):
        layout.at()


def test_positions_and_members_make_any_array():
    options = SourceOptions(positions=((0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)), members=((0, 2), (1, 3)))
    array = options.layout(subarrays=128, elements=8).at()
    np.testing.assert_array_equal(array.positions, [[[0, 0], [0.5, 0]], [[0, 0.5], [0.5, 0.5]]])
    assert not array.is_line


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Layout.line(1), "2 to 4096 subarrays"),
        (lambda: Layout.line(10**9, 10**9), "2 to 4096 subarrays"),
        (lambda: Layout.line(4096, 256), "limit of 65536 elements"),
        (lambda: Layout.of([(0, 0), (0, 0)]), "share one position"),
        (lambda: Layout.of([(0, 0), (0, np.nan)]), "finite"),
        (lambda: Layout(((0, 0), (0, 1), (0, 2)), ((0, 1), (2,))), "same number"),
        (lambda: Layout(((0, 0), (0, 1)), ((0,), (0,))), "once"),
        (lambda: SourceOptions(spacing=Length(0.5), circle=Length(1)), "keep one"),
        (lambda: SourceOptions(subarrays=3, elements=4).layout_within(Layout.line(9)), "need 12 channels"),
        (lambda: SourceOptions(subarrays=4).layout_within(Layout.line(2, 4)), "already summed"),
        (lambda: SourceOptions(snapshots=0), "--snapshots must be from 1"),
        (lambda: SourceOptions(frequency_hz=np.inf), "finite"),
    ],
)
def test_impossible_arrays_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_calibration_of_elements_serves_subarrays_formed_from_them():
    calibration = Calibration(channel_gain_db=(0, 0, 20, 20), channel_phase_deg=(0, 90, 180, 0))
    channel, element = calibration.gains(Layout.line(2, 2))
    np.testing.assert_allclose(channel[:, None] * element, [[1, 1j], [-10, 10]], atol=1e-12)
    with pytest.raises(InputError, match="hdoa calibrate"):
        calibration.gains(Layout.line(5))
