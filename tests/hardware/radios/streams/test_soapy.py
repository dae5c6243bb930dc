"""The SoapySDR driver, through the real library and a module of our own."""

import numpy as np
import pytest

from hardware import InputError, RunError, SourceOptions
from hardware.frontend import Adjustment
from hardware.radios.options import RadioOptions
from receiver.doctor.radio import check_radio
from tests.support.senders import connect

pytestmark = pytest.mark.usefixtures("fake_soapy")

TUNED = {"frequency_hz": 915e6, "sample_rate_hz": 1e6}


def assert_tone(samples, offset_hz):
    """Each channel holds this tone and no DC offset, and the second leads by 1 rad."""
    tone = np.outer([1, np.exp(1j)], np.exp(2j * np.pi * offset_hz / 1e6 * np.arange(samples.shape[1])))
    assert np.abs(samples - tone * np.mean(samples / tone)).max() < 2e-3
    assert np.abs(samples).mean() == pytest.approx(0.1, rel=0.01)


def test_short_reads_make_whole_slots_and_an_overflow_is_a_gap():
    with connect("soapy", "driver=fake", TUNED) as radio:
        slots = [radio.read(1000) for _ in range(14)]
    # Six reads fill a block of 4096, and so four slots. The 96 left over, the next three reads of 700 and the
    # 5000 lost make eight more.
    assert [slot.lost for slot in slots] == [0] * 4 + [8] + [0] * 9
    for run in (slots[:4], slots[4:]):
        assert_tone(np.hstack([slot.samples for slot in run]), 1e5)


@pytest.mark.parametrize("frequency_hz", [915e6, 70e6], ids=["within the range", "at its bottom"])
def test_a_tone_at_the_wanted_frequency_comes_out_at_0_hz(frequency_hz):
    with connect(
        "soapy", f"driver=fake,tone={frequency_hz}", TUNED | {"frequency_hz": frequency_hz}
    ) as radio:
        assert_tone(radio.read(9000).samples, 0)
        assert (radio.info.frequency_hz, bool(radio.info.lo_offset_hz)) == (frequency_hz, True)


def test_a_retune_leaves_both_channels_of_a_limesdr_on_one_frequency():
    with connect("soapy", "driver=lime,tone=915.3e6", TUNED, antenna="lnaw") as radio:
        assert_tone(radio.read(2000).samples, 3e5)
        radio.adjust(Adjustment(frequency_hz=915.1e6))
        assert_tone(radio.read(4000).samples, 2e5)
        with pytest.raises(InputError, match="beyond the tuner"):
            radio.adjust(Adjustment(frequency_hz=9e9))
        assert_tone(radio.read(4000).samples, 2e5)


@pytest.mark.parametrize(("antenna", "port", "verdict"), [(None, "LNAL", "FAULT"), ("LNAW", "LNAW", "ok")])
def test_doctor_names_the_antenna_port(antenna, port, verdict):
    options = RadioOptions(uri="driver=lime", antenna=antenna)
    findings = list(check_radio("soapy", options, SourceOptions(**TUNED), None, None))
    assert findings[0].text.endswith(f"on antenna port {port}")
    assert [each.verdict for each in findings if each.subject == "channels"] == [verdict]


@pytest.mark.parametrize(("board", "cure"), [("soapy", "give one of LNAL, LNAW"), ("kraken", "leave it out")])
def test_a_port_that_is_not_there_is_refused(board, cure):
    with pytest.raises(InputError, match=cure):
        connect(board, "driver=fake" if board == "soapy" else None, TUNED, antenna="RX2")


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
