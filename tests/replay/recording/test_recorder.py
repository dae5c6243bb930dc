"""Recording, and playing back what was recorded. The command line's tests compare whole runs."""

import errno
import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest
import sigmf

from hardware.array import Layout
from hardware.calibration.model import Calibration
from hardware.errors import InputError, RunError
from hardware.frontend import Adjustment, Beams, Slot, SourceInfo
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup
from replay.recording import journal, recorder
from replay.recording.recorder import Recorder
from tests.replay.formats.test_every_format import try_damaged
from tests.replay.scene import FIXTURES, opened, samples_of, slots_of
from tests.support.in_process import Run, simulator

LAYOUT = Layout.line(3, 2)
INFO = SourceInfo(label="bench", layout=LAYOUT, snapshots=10, frequency_hz=299_792_458.0, sample_rate_hz=1e3)
CALIBRATION = Calibration(channel_gain_db=(0, 1, 2) * 2, channel_phase_deg=(0, 10, 20) * 2)


def made_up(count):
    """Slots whose weights change every other slot, with two lost before every fifth."""
    slots = []
    for n in range(count):
        if n % 2 == 0:
            look_deg = np.array([-30.0, 0, 30]) + n % 50
            beams = Beams(LAYOUT.at().weights(look_deg), look_deg, "track")
        samples = (np.arange(30).reshape(3, 10) / 64 + 1j * n).astype(np.complex64)
        index, lost = n + n // 5 * 2, 2 * (n > 0 and n % 5 == 0)
        slots.append(Slot(index, samples, beams, index / 100, -20.0, lost, n == 7, (1,) * (n == 3)))
    return slots


def record(path, slots, info=INFO, **options):
    with Recorder(path, **options) as writer:
        writer.begin(info, '{"method":"ml"}', CALIBRATION)
        for slot in slots:
            writer.write(slot)
    return writer.path


def facts(slots):
    return [
        (
            *(s.index, s.time_s, s.truth_deg, s.lost, s.restart, s.clipped, s.beams.plan),
            *(s.samples.tolist(), s.beams.weights.tolist(), s.beams.look_deg.tolist()),
        )
        for s in slots
    ]


def test_every_slot_comes_back_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_PAGE_SLOTS", 3)
    slots = made_up(23)
    path = record(tmp_path / "run 1.5", slots)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["run 1.5.sigmf-data", "run 1.5.sigmf-meta"]
    assert facts(slots_of(path, None)) == facts(slots)
    with opened(path) as player:
        assert (player.info.layout, player.info.recorded_plan) == (LAYOUT, "track")
        assert player.info.recorded_calibration == CALIBRATION
        player.adjust(Adjustment(position=13.5 / 23))
        assert facts([replace(player.read(10), restart=False)]) == facts(slots[13:14])


def test_the_library_finds_it_valid_and_sees_the_samples_gaps_and_geometry(tmp_path):
    slots = made_up(12)
    recording = sigmf.fromfile(record(tmp_path / "x", slots))
    recording.validate()
    assert np.array_equal(recording.read_samples().T, np.hstack([slot.samples for slot in slots]))
    captures = recording.get_captures()
    starts = [(each["core:sample_start"], each["core:global_index"]) for each in captures]
    assert starts == [(0, 0), (50, 70), (70, 90), (100, 140)]
    # At a wavelength of one metre, with +y to the left.
    assert captures[0]["spatial:element_geometry"] == [{"point": [0, y, 0]} for y in (-0.25, -1.25, -2.25)]
    assert captures[0]["spatial:emitter_bearing"] == {"azimuth": -20}


@pytest.mark.parametrize(
    ("array", "estimation"),
    [
        ({"k": 16, "m": 4}, {"method": "root-music"}),
        ({"k": 16, "m": 4}, {"method": "ml"}),
        ({"k": 2, "m": 4}, {"plan": "track"}),
        ({"k": 5, "m": 1}, {"method": "max-rp-qi"}),
    ],
)
def test_a_replay_gives_the_records_of_the_run(array, estimation, tmp_path):
    source = simulator(25, 5, **array)
    read = source.read
    with Recorder(tmp_path / "x") as writer:
        writer.begin(source.info, json.dumps(estimation))
        source.read = lambda snapshots: (slot := read(snapshots), writer.write(slot))[0]
        records = Run(source, **estimation).records(30)
    with opened(writer.path) as player:
        stored = msgspec.json.decode(player.info.recorded_options, type=Estimation)
        engine = Engine(Setup(player.info, stored, None))
        slots = iter(lambda: player.read(player.info.snapshots), None)
        assert [engine.process(slot).record for slot in slots] == records


def test_settings_that_change_in_the_run_change_in_the_replay(tmp_path):
    slots = made_up(4)
    with Recorder(tmp_path / "x") as writer:
        writer.begin(INFO, "{}")
        writer.write(slots[0])
        writer.begin(msgspec.structs.replace(INFO, snapshots=4, frequency_hz=2e9), '{"fov":60}')
        writer.write(replace(slots[1], samples=slots[1].samples[:, :4]))
    with opened(writer.path) as player:
        seen = [(player.read(player.info.snapshots).samples.shape[1], player.info) for _ in range(2)]
    assert [(count, info.frequency_hz, info.recorded_options) for count, info in seen] == [
        (10, INFO.frequency_hz, "{}"),
        (4, 2e9, '{"fov":60}'),
    ]


def test_slots_are_cut_anew_only_where_the_weights_allow(tmp_path):
    slots = made_up(4)
    path = record(tmp_path / "x", slots)
    for snapshots in (4, 20):
        cut = slots_of(path, snapshots, {"snapshots": snapshots})
        assert np.array_equal(np.hstack([s.samples for s in cut]), np.hstack([s.samples for s in slots]))
        assert [s.beams.look_deg[1] for s in cut] == [0] * (20 // snapshots) + [2] * (20 // snapshots)
    with pytest.raises(InputError, match="change after 20 snapshots"):
        opened(path, {"snapshots": 30})


def test_nothing_is_overwritten_unasked_or_by_a_run_with_no_slots(tmp_path):
    path = record(tmp_path / "x", made_up(2))
    for name in ("x", "x.sigmf-data", "x.sigmf-meta"):
        with pytest.raises(InputError, match="--overwrite"):
            Recorder(tmp_path / name)
    record(path, [], overwrite=True)
    assert len(slots_of(path, None)) == 2
    record(path, made_up(3), overwrite=True)
    assert len(slots_of(path, None)) == 3
    with pytest.raises(InputError, match="cannot record in"):
        Recorder(tmp_path / "nowhere" / "x")


ENDLESS = """
import sys
from tests.replay.recording.test_recorder import INFO, Recorder, made_up
writer = Recorder(sys.argv[1])
writer.begin(INFO, "{}")
for count, slot in enumerate(made_up(5000), 1):
    writer.write(slot)
    print(count, flush=True)
sys.stdin.read()
"""


def test_every_slot_reported_before_a_kill_replays(tmp_path):
    command = [sys.executable, "-c", ENDLESS, tmp_path / "x"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=FIXTURES.parents[3]
    ) as child:
        while int(child.stdout.readline()) < 1500:
            pass
        child.send_signal(signal.SIGKILL)
        reported = max(map(int, [1500, *child.stdout.read().split()]))
    slots = slots_of(tmp_path / "x.sigmf-meta", None)
    assert len(slots) >= reported
    assert facts(slots) == facts(made_up(len(slots)))
    sigmf.fromfile(tmp_path / "x.sigmf-meta").validate()


@pytest.mark.parametrize("room", range(100, 2500, 97))
def test_every_slot_reported_before_the_disk_filled_replays(room, tmp_path, monkeypatch):
    write_at, reported = recorder._write_at, []

    def nearly_full(file, offset, data):
        nonlocal room
        write_at(file, offset, data[: max(room, 0)])
        if (room := room - len(data)) < 0:
            monkeypatch.setattr(
                "replay.recording.recorder.write_atomically", lambda *_: nearly_full(file, 0, b".")
            )
            raise OSError(errno.ENOSPC, "No space left on device")

    def slots():
        for slot in made_up(20):
            yield slot
            reported.append(slot)

    monkeypatch.setattr(recorder, "_write_at", nearly_full)
    with pytest.raises(RunError, match="No space left"):
        record(tmp_path / "x", slots())
    if reported:
        assert facts(slots_of(tmp_path / "x", None)) == facts(reported)
    else:
        assert not list(tmp_path.iterdir())


def test_a_journal_too_long_for_the_metadata_stays_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_MAX_EMBEDDED_BYTES", 100)
    path = record(tmp_path / "x", made_up(9))
    assert facts(slots_of(path, None)) == facts(made_up(9))
    (tmp_path / "x.hdoa-journal").unlink()
    with pytest.raises(InputError, match=r"x\.hdoa-journal; put that file beside it"):
        opened(path)


def test_metadata_grows_in_step_with_the_slots(tmp_path):
    sizes = [record(tmp_path / str(count), made_up(count)).stat().st_size for count in (1100, 4400)]
    assert sizes[1] < 4.2 * sizes[0]


@pytest.mark.parametrize("embedded_bytes", [0, 1 << 20])
def test_a_damaged_recording_gives_a_result_or_a_clear_error(embedded_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_MAX_EMBEDDED_BYTES", embedded_bytes)
    assert try_damaged(tmp_path, record(tmp_path / "x", made_up(12)), {}, 300, 1) > 50


def test_a_recording_of_version_1_still_opens(tmp_path):
    """Made by `hdoa sim --subarrays 4 --elements 2 --snapshots 16 --angle 25 --snr 20 --slots 8`."""
    for suffix in (".sigmf-meta", ".sigmf-data"):
        shutil.copy(FIXTURES / f"recording-v1{suffix}", tmp_path)
    path = tmp_path / "recording-v1.sigmf-meta"
    stored = np.fromfile(path.with_suffix(".sigmf-data"), "<c8").reshape(128, 4).T
    assert np.array_equal(samples_of(path, None), stored)
    with opened(path) as player:
        options = msgspec.json.decode(player.info.recorded_options, type=Estimation)
        records = Run(player, **msgspec.structs.asdict(options)).records(9)
    assert [record.truth_deg for record in records] == [25] * 8
    assert records[-1].track_deg == pytest.approx(25, abs=0.3)
    path.write_text(path.read_text().replace('"1.0.0"', '"2.0.0"'))
    with pytest.raises(InputError, match="upgrade hybrid-doa"):
        opened(path)
