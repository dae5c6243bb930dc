"""Files with headers among their samples: WAV, Heimdall frames and GNU Radio's meta files."""

import struct

import numpy as np
import pytest

from hardware.errors import InputError
from tests.replay.scene import (
    FIXTURES,
    RATE_HZ,
    chirp,
    emitter,
    frame,
    meta_file,
    opened,
    parts,
    riff,
    samples_of,
    slots_of,
    wav,
    written,
)

X = emitter(snapshots=400)
PCM = parts(X, "<i2").tobytes()


@pytest.mark.parametrize(
    "layout",
    [
        {"size": 0},
        {"size": 0xFFFFFFFF},
        {"size": 10**8},
        {"size": 1600},
        {"size": 0, "rf64": True},
        {"before": b"JUNK\3\0\0\0abc\0"},
        {"after": b"LIST\x20\0\0\0" + bytes(32)},
        {"size": 1600, "split": True},
    ],
)
def test_a_wav_has_one_duration_whatever_its_header_claims(layout, tmp_path):
    layout, data = dict(layout), PCM
    if layout.pop("split", False):
        data = PCM[:1600] + b"kiwi\2\0\0\0ab" + struct.pack("<4sI", b"data", len(PCM) - 1600) + PCM[1600:]
    path = written(tmp_path / "x.wav", riff(data, **layout))
    assert samples_of(path) == pytest.approx(X, abs=3e-5)
    with opened(path) as player:
        assert (player.info.length_snapshots, player.info.sample_rate_hz) == (400, RATE_HZ)


def test_a_wav_past_4_gb_whose_length_has_wrapped(tmp_path):
    path = written(tmp_path / "x.wav", riff(PCM))
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size + (1 << 32))
    with opened(path) as player:
        assert player.info.length_snapshots == 400 + (1 << 28)


def test_a_wav_gives_its_frequency_by_name_or_by_chunk(tmp_path):
    auxi = struct.pack("<4sI32xI128x", b"auxi", 164, 868_000_000)
    for name, frequency_hz in (("x.wav", 868e6), ("HackRF_1200Z_10525000kHz_IQ.wav", 10.525e9)):
        with opened(written(tmp_path / name, riff(PCM, before=auxi))) as player:
            assert player.info.frequency_hz == frequency_hz


def test_wavs_that_cannot_give_a_direction(tmp_path):
    with pytest.raises(InputError, match=r"one channel.*stereo"):
        opened(wav(tmp_path / "x.wav", X[:1], "i2"))
    with pytest.raises(InputError, match="real-valued"):
        opened(written(tmp_path / "x.wav", riff(PCM[:600], channels=3)))


def test_only_data_frames_in_sync_with_the_noise_source_off_are_used(tmp_path, caplog):
    other = X[::-1, :100]
    data = [
        frame(other, 0, kind=3),
        frame(X[:, :100], 1),
        frame(other[:, :0], 2, kind=1),
        frame(other, 3, sync=(1, 0)),
        frame(other, 4, sync=(0, 1)),
        frame(other, 5, noise=1),
        frame(X[:, 100:200], 6, overdrive=0b100),
        frame(X[:, 200:300], 9),
        frame(X[:, 300:], 10)[:-1],
    ]
    slots = slots_of(written(tmp_path / "x.iqf", b"".join(data)))
    assert np.array_equal(np.hstack([slot.samples for slot in slots]), X[:, :300])
    assert [(slot.index, slot.lost, slot.clipped) for slot in slots] == [(0, 0, ()), (5, 4, (2,)), (8, 2, ())]
    assert "1 calibration, 1 dummy, 2 out-of-sync, 1 noise-source" in caplog.text
    assert "part of the way through a frame" in caplog.text


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (["vector.dat"], {}),
        (["detached.dat"], {}),
        (["detached.dat.hdr"], {}),
        (["interleaved.dat"], {"channels": 4}),
        (["ch0.dat", "ch1.dat"], {}),
    ],
)
def test_files_that_gnu_radio_wrote(names, options):
    with opened([FIXTURES / "gnuradio" / name for name in names], **options) as player:
        slots = [(slot, player.info) for slot in iter(lambda: player.read(100), None)]
    samples = np.hstack([slot.samples for slot, _ in slots])
    assert samples == pytest.approx(chirp()[: 4 // len(names)], abs=1e-7)
    facts = [(slot.lost, slot.restart, slot.time_s, info.frequency_hz) for slot, info in slots]
    assert facts == [(0, False, 0, 433e6), (0, False, 1e-4, 433e6), (10, False, 12e-4, 434e6)]


def test_a_meta_file_whose_flowgraph_was_killed(tmp_path):
    unfinished = meta_file(X[:, :0]) + X.T.tobytes()
    assert np.array_equal(samples_of(written(tmp_path / "x", unfinished)), X)


def test_interleaved_channels_run_on_from_segment_to_segment(tmp_path):
    flat = X[:3].T.reshape(1, -1)
    path = written(tmp_path / "x", meta_file(flat[:, :500]) + meta_file(flat[:, 500:]))
    assert np.array_equal(samples_of(path, channels=3), X[:3])
