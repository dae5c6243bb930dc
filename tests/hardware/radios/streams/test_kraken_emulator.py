"""Both versions of Heimdall, against the emulator and against packets written out here."""

import itertools
import socket
import struct
import threading
import time

import numpy as np
import pytest

from hardware import InputError, Length, Scene
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions
from hardware.radios.streams import kraken_v2
from receiver import estimate
from tests.support.senders import FakeHeimdall, connect

CIRCLE = {"circle": Length(0.35)}


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(kraken_v2, "RETUNE_HOLD_S", 0.8)
    monkeypatch.setattr(kraken_v2, "_SETTLING_S", 0.05)


def kraken(version, angle_deg=-110.0):
    return KrakenEmulator(Scene(angle_deg=(angle_deg,)), EmulatorOptions(heimdall=version))


def angles(radio, slots):
    return [record.angle_deg for record in itertools.islice(estimate(radio), slots) if record.status == "ok"]


@pytest.mark.parametrize("version", [1, 2])
def test_either_version_is_recognised_and_retuned_without_showing_its_noise_source(version):
    with (
        kraken(version) as emulator,
        connect("kraken", emulator.uris[0], CIRCLE | {"frequency_hz": 446e6}) as radio,
    ):
        assert angles(radio, 5) == pytest.approx([-110] * 5, abs=0.5)
        assert (radio.info.frequency_hz, radio.info.sample_rate_hz) == (446e6, 2.4e6)


def test_v2_samples_from_before_a_retune_are_not_used_although_they_state_the_new_frequency():
    bench = EmulatorOptions(frequency_hz=446e6)
    with KrakenEmulator(Scene(angle_deg=(20.0,), snr_db=(20.0,)), bench) as emulator:
        emulator.frequency_hz = 433e6  # where there is only noise, at −40 dBFS
        started_s = time.monotonic()
        with connect("kraken", emulator.uris[0], CIRCLE | {"frequency_hz": 446e6}) as radio:
            assert 10 * np.log10(radio.read(4096).samples.var()) == pytest.approx(-20, abs=1.5)
        # The noise source came and went meanwhile, and its shorter wait did not end the longer one.
        assert time.monotonic() - started_s > kraken_v2.RETUNE_HOLD_S


def test_v2_is_sent_a_gain_that_is_near_its_own():
    with kraken(2) as emulator, connect("kraken", emulator.uris[0], CIRCLE, gain_db=16.6) as radio:
        assert emulator.gain_db == radio.info.gain_db == 16.6


def test_v1_frames_from_before_the_connection_are_not_used():
    with kraken(1, 20.0) as emulator:
        emulator.bench.scene = Scene(angle_deg=(-40.0,))
        with connect("kraken", emulator.uris[0], CIRCLE) as radio:
            assert angles(radio, 3) == pytest.approx([-40] * 3, abs=0.5)


def test_leaving_v1_never_breaks_its_pipe():
    with kraken(1) as emulator:
        for _ in range(3):
            with connect("kraken", emulator.uris[0], CIRCLE) as radio:
                radio.read(100)
    assert emulator.broken_pipes == 0


def packet(level, *, state=4, retuning=0, frequencies=(433.92e6,) * 3):
    header = b"MCHQ" + struct.pack(">7I", 3, 8, state, 0, 0, 0, retuning)
    return (
        header
        + b"".join(struct.pack("<ff", each, -1) for each in frequencies)
        + bytes([128 + level, 128]) * 24
    )


def test_only_converged_v2_packets_are_used_and_no_slot_spans_two():
    unusable = [packet(1, state=state) for state in (0, 3, 5, 6, 0x304, 0x404, 0x804)]
    unusable += [packet(1, retuning=1), packet(1, frequencies=(1e8, 1e8, 2e8))]
    sent = b"".join([*unusable, packet(127), packet(-64, state=0x104), packet(10), packet(20)])
    done = threading.Event()

    def serve():
        with server.accept()[0] as client:
            for start in range(0, len(sent), 37):
                client.sendall(sent[start : start + 37])
                time.sleep(0.001)
            done.wait(60)

    # The next port is ours too, and refuses connections.
    with FakeHeimdall([]) as reserved:
        pass
    with socket.create_server(("127.0.0.1", reserved.port)) as server, socket.socket() as control:
        control.bind(("127.0.0.1", reserved.port + 1))
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            with connect("kraken", reserved.uri) as radio:
                first, second, third = radio.read(8), radio.read(5), radio.read(5)
                with pytest.raises(InputError, match="lower --snapshots"):
                    radio.read(9)
        finally:
            done.set()
            thread.join()
    assert (first.samples == 1).all()
    assert (first.clipped, radio.info.gain_db) == ((0, 1, 2), None)
    assert second.samples == pytest.approx(np.full((3, 5), -64 / 127))
    assert third.samples == pytest.approx(np.full((3, 5), 10 / 127))
