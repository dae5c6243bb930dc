"""Shapes, types and variables of .npy, .npz and .mat files, and bare samples."""

import os
import pickle

import h5py
import numpy as np
import pytest

from hardware.errors import InputError
from replay.storage import disk
from tests.replay.scene import by_hand, emitter, mat, mat73, npy, npz, opened, parts, samples_of, written

X = emitter(snapshots=400)
SQUARE = X[:, :4]

# A file, the options that it was opened with, and what the error must say.
REFUSED = {
    "square": (lambda f: npy(f / "x.npy", SQUARE), {}, "either could be the channels.*--channels-in"),
    "nearly square": (lambda f: npy(f / "x.npy", X[:, :6]), {}, "--channels N"),
    "real": (lambda f: npy(f / "x.npy", X.real), {}, "real-valued.*--iq-pairs"),
    "one channel": (lambda f: npy(f / "x.npy", X[0]), {}, "one channel"),
    "frames": (lambda f: npy(f / "x.npy", X.reshape(4, 10, 40)), {}, r"axes of \[4, 10, 40\].*--axes"),
    "no samples": (lambda f: npy(f / "x.npy", X[:, :0]), {}, "no samples"),
    "words": (lambda f: npy(f / "x.npy", np.array([["a", "b"]] * 9)), {}, "not samples"),
    "other channels": (lambda f: npy(f / "x.npy", X), {"channels": 5}, "no 5 channels"),
    "rows cut short": (lambda f: written(f / "x.npy", npy(f / "y", X).read_bytes()[:-9]), {}, "cut short"),
    "two matrices": (lambda f: mat(f / "x.mat", a=X, b=X), {}, "'a', 'b'.*--variable"),
    "two in 7.3": (lambda f: mat73(f / "x.mat", a=X, b=X), {}, "'a', 'b'.*--variable"),
    "vectors": (lambda f: npz(f / "x.npz", rx0=X[0], rx1=X[1]), {}, "'rx0', 'rx1'.*--variable A,B"),
    "I and Q": (lambda f: npz(f / "x.npz", i=X.real, q=X.imag), {}, "--variable I,Q --iq-pairs"),
    "no such variable": (lambda f: mat(f / "x.mat", iq=X), {"variable": "IQ"}, "no 'IQ'.*can be 'iq'"),
    "only scalars": (lambda f: mat(f / "x.mat", a=1), {}, "no array"),
    "no MATLAB file": (lambda f: written(f / "x.mat", X), {}, "save -v7"),
    "raw with no type": (lambda f: written(f / "x.bin", X), {}, "--format cf32"),
    "raw with no channels": (lambda f: written(f / "x.cf32", X), {}, "one channel.*--channels"),
    "integers as floats": (lambda f: written(f / "x.cf32", parts(X, "i2")), {"channels": 4}, "--format"),
    "doubles as singles": (lambda f: written(f / "x.cf32", parts(X, "f8")), {"channels": 4}, "--format"),
    "header as samples": (lambda f: npy(f / "x.npy", X), {"format": "cf32"}, "npy header"),
    "misspelt format": (lambda f: written(f / "x", X), {"format": "cf23"}, "did you mean 'cf32'"),
    "empty": (lambda f: written(f / "x.npy", b""), {}, "is empty"),
    "missing": (lambda f: f / "x.npy", {}, "No such file"),
    "folder": (lambda f: f, {}, "is a folder"),
    "pipe": (lambda f: os.mkfifo(f / "x.cf32") or f / "x.cf32", {}, "not an ordinary file"),
    "mixed types": (lambda f: [written(f / "0.cf32", X[0]), written(f / "1.cs8", X[1])], {}, "mixes"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_give_a_direction_is_refused_with_the_cure(case, tmp_path):
    write, options, message = REFUSED[case]
    with pytest.raises(InputError, match=message):
        opened(write(tmp_path), **options)


def test_the_named_option_settles_it(tmp_path):
    square = npy(tmp_path / "square.npy", SQUARE)
    assert np.array_equal(samples_of(square, 4, channels_in="rows"), SQUARE)
    assert np.array_equal(samples_of(square, 4, channels_in="columns"), SQUARE.T)
    # More channels than snapshots, as on the paper's array.
    wide = npy(tmp_path / "wide.npy", X[:, :6])
    assert np.array_equal(samples_of(wide, 4, channels=6), X[:, :6].T)
    assert np.array_equal(samples_of(wide, 4, {"subarrays": 6}), X[:, :6].T)
    assert np.array_equal(samples_of(mat(tmp_path / "x.mat", a=X, b=2 * X), variable="b"), 2 * X)


@pytest.mark.parametrize(("name", "save"), [("x.mat", mat), ("x.npz", npz), ("y.mat", mat73)])
def test_scalars_give_the_tuning_only_if_they_must_be_in_hertz(name, save, tmp_path):
    with opened(save(tmp_path / name, iq=X, Fs=2.4e6, fc=915e6)) as player:
        assert (player.info.sample_rate_hz, player.info.frequency_hz) == (2.4e6, 915e6)
    with opened(save(tmp_path / name, iq=X, fs=2.4, fc=915)) as player:
        assert (player.info.sample_rate_hz, player.info.frequency_hz) == (None, None)


def test_the_format_goes_by_contents_before_the_name(tmp_path):
    assert np.array_equal(samples_of(npy(tmp_path / "x.cf32", X)), X)


@pytest.mark.parametrize(
    "write",
    [
        lambda f: written(f / "x.cf32", X.T.tobytes()[:-5]),
        lambda f: written(f / "x.npy", npy(f / "y", X.T.copy()).read_bytes()[:-5]),
        lambda f: by_hand(f / "x", X.T.tobytes()[:-5]),
    ],
)
def test_a_last_sample_cut_short_is_left_out_with_a_warning(write, tmp_path, caplog):
    assert np.array_equal(samples_of(write(tmp_path), 399, channels=4), X[:, :399])
    assert "cut short" in caplog.text


@pytest.mark.parametrize("angle_deg", [-40, 10, 23])
@pytest.mark.parametrize("cycles", [None, 0, 0.01, 0.3], ids=lambda cycles: f"tone {cycles}")
def test_bare_rows_read_as_interleaved_draw_a_warning(cycles, angle_deg, tmp_path, caplog):
    scene = emitter(4, 3000, angle_deg)
    if cycles is not None:
        phase = np.pi * np.arange(4)[:, None] * np.sin(
            np.radians(angle_deg)
        ) + 2 * np.pi * cycles * np.arange(3000)
        noise = np.random.default_rng(2).standard_normal((4, 6000)).view(complex)
        scene = (np.exp(1j * phase) + 0.1 * noise).astype("c8")
    opened(written(tmp_path / "x.cf32", scene.T), channels=4).close()
    assert not caplog.messages
    opened(written(tmp_path / "x.cf32", scene), channels=4).close()
    assert "--channels-in rows" in caplog.text


def test_channel_files_go_in_natural_order_as_far_as_the_shortest(tmp_path, caplog):
    scene = emitter(12, 400)
    paths = [written(tmp_path / f"ch{n}.cf32", row[: 400 - 100 * (n == 7)]) for n, row in enumerate(scene)]
    assert np.array_equal(samples_of(sorted(paths)), scene[:, :300])
    (warning,) = caplog.messages
    assert "ch7.cf32 has 300" in warning


def test_more_channel_files_than_can_be_open_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_MAX_OPEN_FILES", 2)
    assert np.array_equal(samples_of([written(tmp_path / f"{n}.cf32", x) for n, x in enumerate(X)]), X)


@pytest.mark.parametrize("scale", [1e-30, 1e200])
def test_values_beyond_single_precision_are_scaled(scale, tmp_path, caplog):
    read = samples_of(npy(tmp_path / "x.npy", X.astype(complex) * scale))
    assert 0.01 < np.abs(read).mean() < 10
    assert read / read[0, 0] == pytest.approx(X / X[0, 0], rel=1e-5)
    assert "--full-scale" in caplog.text


class MakesFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_pickles_are_never_loaded(tmp_path):
    objects = np.array([MakesFolder(tmp_path / "made")] * 2)
    for path in (
        npy(tmp_path / "x.npy", objects),
        npz(tmp_path / "x.npz", iq=objects),
        written(tmp_path / "y.npy", pickle.dumps(objects)),
    ):
        with pytest.raises(InputError):
            opened(path)
    assert not (tmp_path / "made").exists()


def test_hdf5_cannot_reach_other_files(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["iq"] = X
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["iq"] = h5py.ExternalLink(tmp_path / "other.h5", "iq")
    with h5py.File(tmp_path / "external.h5", "w") as file:
        file.create_dataset("iq", X.shape, X.dtype, external=[(written(tmp_path / "raw", X), 0, X.nbytes)])
    with pytest.raises(InputError, match="no array"):
        opened(tmp_path / "link.h5")
    with pytest.raises(InputError, match="other files"):
        opened(tmp_path / "external.h5")


def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "MAX_UNPACKED_BYTES", X.nbytes - 1)
    for path in (npz(tmp_path / "x.npz", np.savez_compressed, iq=X), mat(tmp_path / "x.mat", True, iq=X)):
        with pytest.raises(InputError, match="without compression"):
            opened(path)
