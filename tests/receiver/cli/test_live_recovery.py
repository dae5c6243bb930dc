"""`hdoa live` with its worker, on every board and stream, while the radio is restarted and retuned."""

import itertools
import struct
import time
from contextlib import closing

import numpy as np
import pytest

from hardware import Length
from hardware.emulator.emulator import Emulator
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions
from hardware.frontend import Adjustment
from receiver.pipeline.control import commands
from tests.support.rig import BOARDS, scene, wave
from tests.support.running import Operator
from tests.support.senders import FakeFlowgraph

ABOVE_HZ = 1e5  # where the tone is, from the first tuning


class Bench:
    """A radio that hears a tone from `angle_deg`. `arguments` tell `hdoa live` where it is."""

    frequency_hz, gain_db = 915e6, 19.7

    def retune(self, operator, frequency_hz):
        operator.do(commands.Adjust(Adjustment(frequency_hz=frequency_hz)))

    def set_gain(self, operator):
        operator.do(commands.Adjust(Adjustment(gain_db=self.gain_db)))
        operator.until(lambda status: status.source.controls.gain_db == self.gain_db)


class Emulated(Bench):
    def __init__(self, name, folder):
        self._board, _, heimdall = name.partition(" v")
        self._bench = {"heimdall": int(heimdall), "circle": Length(0.1, "m")} if heimdall else {}
        self.frequency_hz = 10.4e9 if name == "phaser" else 915e6
        self.gain_db = 19.7 if heimdall else -3.0 if name == "quad-mxfe" else 26.0
        self._port = 0

    def start(self, angle_deg):
        emitters = scene(angle_deg, signal=("tone",), signal_offset_hz=(ABOVE_HZ,))
        bench = EmulatorOptions(port=self._port, frequency_hz=self.frequency_hz, **self._bench)
        self._emulator = (
            KrakenEmulator(emitters, bench) if self._bench else Emulator(self._board, emitters, bench)
        )
        uri = self._emulator.uris[0]
        self._port = int(uri.rpartition(":")[2])
        self.arguments = [self._board, "--uri", uri, "--frequency", self.frequency_hz]
        self.arguments += ["--circle", "0.1m"] if self._bench else []
        self.arguments += ["--sample-rate", "2M"] if self._board == "phaser" else []

    def close(self):
        self._emulator.close()


class Soapy(Bench):
    def __init__(self, name, folder):
        self._file = folder / "bench"
        uri = f"driver=fake,tone={self.frequency_hz + ABOVE_HZ},bench={self._file}"
        self.arguments = ["soapy", "--uri", uri, "--frequency", self.frequency_hz, "--sample-rate", "1M"]

    def start(self, angle_deg):
        (new := self._file.with_suffix(".new")).write_text(str(np.angle(wave(angle_deg, 2)[1])))
        new.rename(self._file)

    def close(self):
        self._file.unlink(missing_ok=True)


class Flowgraph(Bench):
    """It has no controls: the tuning and the gain change in the flowgraph, which tags the stream."""

    def __init__(self, name, folder):
        self._tuned_hz, self._level, self._sender = self.frequency_hz, 0.1, None

    def _messages(self):
        random = np.random.default_rng(0)
        for first in itertools.count(0, 4096):
            tuned_hz = self._tuned_hz
            tone = np.exp(2j * np.pi * (self.frequency_hz + ABOVE_HZ - tuned_hz) / 1e6 * np.arange(4096))
            samples = np.outer(tone, wave(self._angle_deg, 4)) + random.normal(0, 0.1, (4096, 8)).view(
                complex
            )
            tag = struct.pack("<Q", first) + struct.pack(">BH7sBdB", 2, 7, b"rx_freq", 4, tuned_hz, 1)
            yield (
                struct.pack("<HBQQ", 0x5FF0, 1, first, 1)
                + tag
                + (self._level * samples).astype("<c8").tobytes()
            )
            time.sleep(0.01)

    def start(self, angle_deg):
        self._angle_deg = angle_deg
        if self._sender:
            self._sender.start()
        self._sender = self._sender or FakeFlowgraph(self._messages(), self._messages())
        self.arguments = ["gnuradio", "--uri", self._sender.uri, "--channels", 4, "--sample-rate", "1M"]

    def retune(self, operator, frequency_hz):
        self._tuned_hz = frequency_hz

    def set_gain(self, operator):
        self._level = 0.01
        operator.until(lambda status: operator.detail and max(operator.detail.channel_level_db) < -39)

    def close(self):
        self._sender.stop()


BENCHES = dict.fromkeys((*BOARDS, "kraken v1", "kraken v2"), Emulated) | {
    "soapy": Soapy,
    "gnuradio": Flowgraph,
}


@pytest.mark.parametrize("name", BENCHES)
def test_right_results_follow_a_restart_a_retune_and_a_new_gain(name, start_receiver, tmp_path, request):
    def assert_right(angle_deg, tuned_hz):
        operator.until(lambda status: status.source.controls.frequency_hz == pytest.approx(tuned_hz, abs=50))
        found = [record for record in operator.fresh(10) if record.status == "ok"]
        assert len(found) >= 5
        assert [record.angle_deg for record in found] == pytest.approx([angle_deg] * len(found), abs=1)
        setup, tone_hz = operator.client.setup, bench.frequency_hz + ABOVE_HZ
        bin_hz = setup.info.sample_rate_hz / setup.info.snapshots
        assert found[-1].track_deg == pytest.approx(angle_deg, abs=1)
        assert found[-1].frequency_hz == pytest.approx(tone_hz, abs=4 * bin_hz)
        assert found[-1].sources[0].offset_hz == pytest.approx(tone_hz - tuned_hz, abs=4 * bin_hz)

    if name == "soapy":
        request.getfixturevalue("fake_soapy")
    bench = BENCHES[name](name, tmp_path)
    bench.start(25.0)
    with closing(bench):
        running = start_receiver("live", *bench.arguments, "--assume-calibrated", "--timeout", 20)
        operator = Operator(running.client())
        assert_right(25, bench.frequency_hz)

        bench.close()
        operator.until(lambda status: status.source.link == "down")
        bench.start(-40.0)
        running.wait_to_say("the link is back")
        assert_right(-40, bench.frequency_hz)

        retuned_hz = bench.frequency_hz + (2e6 if name == "quad-mxfe" else 3e5)
        bench.retune(operator, retuned_hz)
        assert_right(-40, retuned_hz)
        bench.set_gain(operator)
        assert_right(-40, retuned_hz)

        operator.do(commands.Stop())
        assert running.wait() == 0
    records = running.records()
    assert "invalid" not in {record["status"] for record in records}
    assert {round(record["angle_deg"] / 5) * 5 for record in records if record["status"] == "ok"} == {25, -40}
    assert [record["slot"] - record["dropped"] for record in records] == list(range(len(records)))
    assert "Traceback" not in running.stderr
