"""The summary of a run's emitters."""

import pytest

from receiver.outputs.emitters import EmitterLog
from receiver.results import Record, Source


@pytest.mark.parametrize(
    ("centre_hz", "expected"),
    [
        (None, ["-310 kHz to +410 kHz, 20 kHz wide", "+500 kHz, 10 kHz wide"]),
        (868e6, ["867.69 MHz to 868.41 MHz, 20 kHz wide", "868.5 MHz, 10 kHz wide"]),
    ],
)
def test_a_hopper_shows_its_whole_range_and_a_steady_station_one_frequency(centre_hz, expected):
    log = EmitterLog()
    for slot, hop_hz in enumerate([100e3, -300e3, 400e3, 0.0]):
        hopper = Source(-20, 0.1, 10, 1, "ok", hop_hz, 20e3)
        station = Source(35, 0.1, 10, 2, "ok", 500e3 + 900 * (-1) ** slot, 10e3)
        rf_hz = centre_hz and centre_hz + hop_hz
        log.add(
            Record(
                slot=slot,
                time_s=None,
                method="ml",
                status="ok",
                sources=(hopper, station),
                frequency_hz=rf_hz,
            )
        )
    assert log.lines(5) == [
        f"emitter 1: {expected[0]}, -20.0°, SNR 10 dB, ok in 4 slots",
        f"emitter 2: {expected[1]}, +35.0°, SNR 10 dB, ok in 4 slots",
    ]
