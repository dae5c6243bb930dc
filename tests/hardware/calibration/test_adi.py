"""ADI's pickles, written here as its Phaser examples write them."""

import os
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hardware import InputError, Layout
from hardware.calibration.file import load_calibration

PHASES = [0, 11.25, -22.5, 45.0, 120.9375, 90.0, 151.875, -174.375]
GAINS = [1.0, 0.5, 0.75, 0.875, 1.0, 0.625, 0.5, 0.25]


def write(folder, protocol=4, **files):
    for name, value in files.items():
        (folder / f"{name}_val.pkl").write_bytes(pickle.dumps(value, protocol))


@pytest.mark.parametrize("protocol", range(6))
@pytest.mark.parametrize(
    "form",
    [list, tuple, np.array, lambda values: list(np.array(values)), lambda values: list(np.float32(values))],
)
def test_lists_arrays_and_scalars_of_every_protocol(tmp_path, protocol, form):
    write(tmp_path, protocol, phase_cal=form(PHASES), gain_cal=form(GAINS), hb100_freq=np.float64(10.4e9))
    calibration = load_calibration(tmp_path / "phase_cal_val.pkl")
    assert calibration.element_phase_deg == tuple(-phase for phase in PHASES)
    assert calibration.element_gain_db == pytest.approx(-20 * np.log10(GAINS))
    assert calibration.frequency_hz == 10.4e9


def test_the_errors_are_those_that_adis_corrections_would_cancel(tmp_path):
    write(tmp_path, phase_cal=PHASES, gain_cal=GAINS, channel_cal=[2.7, 0.0])
    channels, elements = load_calibration(tmp_path).gains(Layout.line(2, 4))
    # ADI adds the phase, multiplies the gain, and gives Pluto receiver 0 (patches 5 to 8) int(6 + 2.7) dB.
    corrections = GAINS * np.exp(1j * np.radians(PHASES)) * np.repeat([1, 10 ** (2 / 20)], 4)
    assert (channels[:, None] * elements).ravel() * corrections == pytest.approx(np.ones(8))


def test_no_code_is_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    write(tmp_path, phase_cal=[MakesAFolder()] * 8)
    with pytest.raises(InputError, match="not one of ADI's calibration files"):
        load_calibration(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"gain_cal": GAINS}, "has no phase_cal_val.pkl"),
        ({"phase_cal": PHASES[:7]}, "8 finite numbers"),
        ({"phase_cal": [float("nan")] * 8}, "8 finite numbers"),
        ({"phase_cal": {"a": 1}}, "more than numbers"),
        ({"phase_cal": np.zeros(100_000)}, "far too long"),
        ({"phase_cal": PHASES, "gain_cal": [0.0] * 8}, "not above zero"),
    ],
)
def test_a_wrong_set_is_explained(tmp_path, files, message):
    write(tmp_path, **files)
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path)


WHOLE = pickle.dumps(list(np.array(PHASES)), 4)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.integers(0, len(WHOLE) - 1), st.binary(max_size=3))
def test_a_damaged_pickle_is_read_or_refused(tmp_path_factory, place, patch):
    (folder := tmp_path_factory.getbasetemp() / "pickles").mkdir(exist_ok=True)
    (folder / "phase_cal_val.pkl").write_bytes(WHOLE[:place] + patch + WHOLE[place + 1 :])
    try:
        outcome = len(load_calibration(folder).element_phase_deg)
    except InputError as error:
        outcome = "phase_cal_val.pkl" in str(error)
    assert outcome in (8, True)
