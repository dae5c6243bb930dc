"""Files inside other files, files of other programs, and bare bytes of another type than was said."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from hardware import InputError
from receiver import estimate
from replay import ReplayOptions, open_replay
from replay.formats.evidence import likelier_type
from replay.storage import disk
from replay.storage.encoding import Encoding
from tests.replay.saved import COLUMNS, HEADER, STEERING, Close, X, read, table

pytestmark = pytest.mark.usefixtures("in_tmp_path")

CF32 = X.T.astype(np.complex64).tobytes()


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def hdf5(file):
    with h5py.File(file, "w") as opened:
        opened["x"] = X


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(members):
    with tarfile.open(None, "w", file := io.BytesIO()) as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return file.getvalue()


CONTENTS = {
    "a.csv": table(COLUMNS, header=HEADER).encode(),
    "a.cf32": CF32,
    "a.npy": saved(lambda file: np.save(file, X)),
    "a.npz": saved(lambda file: np.savez(file, x=X)),
    "a.h5": saved(hdf5),
}
PACKERS = {
    ".gz": lambda name, data: gzip.compress(data),
    ".bz2": lambda name, data: bz2.compress(data),
    ".xz": lambda name, data: lzma.compress(data, preset=0),
    ".zip": lambda name, data: zipped(
        {f"run/{name}": data, "README.txt": "hello", f"__MACOSX/._{name}": "x"}
    ),
    ".tgz": lambda name, data: gzip.compress(tarred({f"./{name}": data})),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_packed_file_is_read_as_what_it_holds(suffix):
    for name, data in CONTENTS.items():
        Path(name + suffix).write_bytes(whole := PACKERS[suffix](name, data))
        assert read(name + suffix, channels=4)[0] == Close(X)
        Path(name + suffix).write_bytes(whole[: len(whole) // 2])
        with pytest.raises(InputError, match="damaged"):
            read(name + suffix, channels=4)


def test_a_format_that_is_given_is_that_of_the_member():
    Path("a.zip").write_bytes(zipped({"a.bin": CF32}))
    assert read("a.zip", format="cf32", channels=4)[0] == Close(X)


def test_numbered_members_are_channels_and_others_need_choosing():
    channels = {f"../ch{n + 8}.cf32": X[n].astype(np.complex64).tobytes() for n in (2, 0, 3, 1)}
    Path("a.zip").write_bytes(zipped(channels))
    assert read("a.zip")[0] == Close(X)
    Path("b.zip").write_bytes(zipped({"noise.cf32": bytes(6400), "signal.cf32": CF32}))
    with pytest.raises(InputError, match="choose one with --variable"):
        read("b.zip", channels=4)
    assert read("b.zip", channels=4, variable="signal.cf32")[0] == Close(X)


@pytest.mark.parametrize("suffix", [".gz", ".zip"])
def test_unpacking_stops_at_the_limit(suffix, monkeypatch):
    monkeypatch.setattr(disk, "MAX_UNPACKED_BYTES", 1 << 20)
    Path("a" + suffix).write_bytes(PACKERS[suffix]("a.cf32", bytes(3 << 20)))
    with pytest.raises(InputError, match="limit"):
        read("a" + suffix, format="cf32", channels=4)


@pytest.mark.parametrize(
    ("form", "kind", "values", "tolerance"),
    [
        ("complex", "float32", COLUMNS, 1e-6),
        ("complex", "int16", np.rint(COLUMNS * 32768), 3e-5),
        ("polar", "float64", np.stack([np.abs(X.T), np.angle(X.T)], axis=2), 1e-6),
    ],
    ids=["float32", "int16", "polar"],
)
def test_iq_tar(form, kind, values, tolerance):
    name = f"File.{form}.4ch.{kind}"
    xml = f"""<?xml version="1.0" encoding="UTF-8"?><RS_IQ_TAR_FileFormat fileFormatVersion="1">
    <Samples>600</Samples><Clock unit="Hz">2e+006</Clock><Format>{form}</Format><DataType>{kind}</DataType>
    <NumberOfChannels>4</NumberOfChannels><DataFilename>{name}</DataFilename><UserData><RohdeSchwarz>
    <SpectrumAnalyzer><CenterFrequency unit="Hz">2400000000.0</CenterFrequency></SpectrumAnalyzer>
    </RohdeSchwarz></UserData></RS_IQ_TAR_FileFormat>"""
    members = {"File.xml": xml.encode(), "view.xslt": b"<x/>", name: values.astype(kind).tobytes()}
    Path("a.iq.tar").write_bytes(tarred(members))
    samples, _, info = read("a.iq.tar")
    assert (samples, info.sample_rate_hz, info.frequency_hz) == (Close(X, tolerance), 2e6, 2.4e9)
    Path("a.iq.tar").write_bytes(tarred(members | {"File.xml": xml.encode()[:-9]}))
    with pytest.raises(InputError, match="damaged"):
        read("a.iq.tar")


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        (b"\x28\xb5\x2f\xfd", "unpack it first$"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (b"Octave-1-L", "save -v7"),
        (b"TDSm", "TDMS"),
        (b"\x0f\x0f:WFM#003", "waveform"),
        (b"\x89PNG\r\n", "picture"),
    ],
    ids=range(6),
)
def test_a_file_with_a_known_signature_is_never_bare_samples(head, cause):
    for name, options in (("a.cf32", {}), ("a.bin", {"format": "ci16"})):
        Path(name).write_bytes(head + CF32)
        with pytest.raises(InputError, match=cause):
            read(name, channels=4, **options)


TYPES = {
    "cf32": "<f4",
    "cf64": "<f8",
    "ci16": "<i2",
    "ci16_be": ">i2",
    "ci8": "i1",
    "cu8": "u1",
    "ci32": "<i4",
}


def stored(samples, dtype, level):
    values, encoding = samples.T.copy().view(float) * level, Encoding.of(dtype)
    if encoding.rails:
        values = np.rint(values * encoding.full_scale + encoding.zero).clip(*encoding.rails)
    return disk.Blob.of("a", values.astype(dtype).tobytes())


@pytest.mark.parametrize("name", TYPES)
def test_the_bytes_never_contradict_their_own_type_and_show_it_against_others(name):
    noisy, tone = X / 0.1, np.outer(STEERING, np.exp(0.37j * np.arange(600)))
    for samples in (noisy, tone, tone / tone[0] + 0.01 * noisy[:, ::-1], noisy * (np.arange(600) % 200 < 20)):
        for level in (3e-4, 0.01, 0.1, 0.9, 3):
            assert likelier_type(stored(samples, TYPES[name], level), Encoding.of(TYPES[name])) is None
    for other in TYPES.keys() - {name, "cf32", "cf64"}:  # other bytes are refused as floats
        assert likelier_type(stored(noisy, TYPES[name], 0.03), Encoding.of(TYPES[other])) == name


def test_a_type_that_the_bytes_contradict_gets_a_warning_and_no_ok(caplog):
    Path("a.bin").write_bytes(CF32)
    with pytest.raises(InputError, match="--format cf32, which it looks like"):
        read("a.bin")
    with open_replay([Path("a.bin")], ReplayOptions(format="ci16", channels=4)) as player:
        assert "ok" not in {record.status for record in estimate(player)}
    assert "looks like cf32" in caplog.text
