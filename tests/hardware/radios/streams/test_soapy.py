"""The SoapySDR driver, through the real library and a module of our own."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hardware import InputError, RunError
from hardware.frontend import Adjustment
from tests.support.running import run_records
from tests.support.senders import connect

TUNED = {"frequency_hz": 915e6, "sample_rate_hz": 1e6}


@pytest.fixture(scope="module", autouse=True)
def _module(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).with_name("fake_soapy.cpp")
    subprocess.run(["g++", "-shared", "-fPIC", source, "-o", folder / "libfake.so", "-lSoapySDR"], check=True)
    # With this root, no module of the system's is loaded.
    os.environ.update(SOAPY_SDR_PLUGIN_PATH=str(folder), SOAPY_SDR_ROOT=str(folder))


def test_short_reads_make_whole_slots_and_an_overflow_is_a_gap():
    with connect("soapy", "driver=fake", TUNED) as radio:
        slots = [radio.read(1000) for _ in range(9)]
    for slot in slots:
        assert slot.samples[1] / slot.samples[0] == pytest.approx(np.full(1000, np.exp(1j)), abs=1e-4)
        assert slot.samples[0, 1:] / slot.samples[0, :-1] == pytest.approx(
            np.full(999, np.exp(0.3j)), abs=1e-4
        )
    # Nine reads of 700 fill six slots. The 300 left over and the 5000 lost make six more.
    assert [slot.lost for slot in slots] == [0] * 6 + [6, 0, 0]


def test_a_retune_makes_the_calibration_stale_and_a_refused_one_changes_nothing():
    with connect("soapy", "driver=fake", TUNED) as radio:
        assert (radio.info.needs_calibration, radio.info.connection) == (True, 0)
        radio.adjust(Adjustment(frequency_hz=868e6))
        radio.read(2000)
        assert (radio.info.frequency_hz, radio.info.connection) == (868e6, 1)
        with pytest.raises(InputError, match="beyond the tuner"):
            radio.adjust(Adjustment(frequency_hz=9e9))
        radio.read(2000)
        assert radio.info.frequency_hz == 868e6


@pytest.mark.parametrize("uri", [None, "", "serial=1", "driver="])
def test_it_never_searches(uri):
    with pytest.raises(InputError, match="none is searched for"):
        connect("soapy", uri, TUNED)


def test_a_missing_module_is_named():
    with pytest.raises(RunError, match="module is installed"):
        connect("soapy", "driver=absent", TUNED)


def test_the_command_gives_the_angle():
    records = run_records(
        "live", "soapy", "--uri", "driver=fake", "--frequency", "915M", "--assume-calibrated", "--slots", 3
    )
    assert records[-1]["angle_deg"] == pytest.approx(np.degrees(np.arcsin(1 / np.pi)), abs=0.1)
