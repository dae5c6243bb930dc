"""One scene, and writers of it that share no code with the readers."""

import json
import struct
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile
import sigmf

from hardware.options.source import SourceOptions
from replay.options import ReplayOptions
from replay.player import open_replay

FIXTURES = Path(__file__).parent / "fixtures"
ANGLE_DEG, RATE_HZ, FREQUENCY_HZ = 23.0, 48_000, 433e6


def emitter(channels=4, snapshots=3000, angle_deg=ANGLE_DEG):
    """Noise from one side of a half-wavelength line at 20 dB: (channels, snapshots) of complex64."""
    draws = np.random.default_rng(5).standard_normal((channels + 1, snapshots, 2)) @ [1, 1j]
    steering = np.exp(1j * np.pi * np.arange(channels) * np.sin(np.radians(angle_deg)))
    return (0.15 * (steering[:, None] * draws[0] + 0.1 * draws[1:])).astype(np.complex64)


def chirp():
    """What GNU Radio was given when it wrote the fixtures."""
    steering = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(20)))
    return (0.5 * steering[:, None] * np.exp(1e-3j * np.arange(300) ** 2)).astype(np.complex64)


def parts(samples, dtype):
    """(snapshots, channels, 2) numbers that fill the type's range."""
    dtype, values = np.dtype(dtype), np.stack([samples.real.T, samples.imag.T], axis=-1).astype(float)
    if dtype.kind != "f":
        half = 2 ** (8 * dtype.itemsize - 1)
        values = np.round(values * half) + (half if dtype.kind == "u" else 0)
    return np.ascontiguousarray(values, dtype)


def paths_of(paths):
    return paths if isinstance(paths, list) else [paths]


def opened(paths, source=None, **options):
    return open_replay(paths_of(paths), ReplayOptions(**options), SourceOptions(**source or {}))


def slots_of(paths, snapshots=100, source=None, **options):
    with opened(paths, source, **options) as player:
        return list(iter(lambda: player.read(snapshots or player.info.snapshots), None))


def samples_of(paths, snapshots=100, source=None, **options):
    return np.concatenate([slot.samples for slot in slots_of(paths, snapshots, source, **options)], axis=1)


def written(path, data):
    path.write_bytes(data if isinstance(data, bytes) else data.tobytes())
    return path


def by_hand(stem, data, overall=None, captures=None, suffix=".sigmf-data"):
    """A SigMF pair of four cf32 channels, unless `overall` says otherwise."""
    usual = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:num_channels": 4}
    meta = {"global": usual | (overall or {}), "captures": captures or [{"core:sample_start": 0}]}
    written(Path(f"{stem}{suffix}"), data)
    return written(Path(f"{stem}.sigmf-meta"), json.dumps(meta, indent=2, ensure_ascii=False).encode())


def by_library(stem, samples, datatype="cf32_le", dtype="<f4"):
    """A SigMF pair, written by the sigmf library."""
    data = written(Path(f"{stem}.sigmf-data"), parts(samples, dtype))
    overall = {"core:datatype": datatype, "core:num_channels": len(samples), "core:sample_rate": RATE_HZ}
    recording = sigmf.SigMFFile(data_file=data, global_info=overall)
    recording.add_capture(0, {"core:frequency": FREQUENCY_HZ})
    recording.tofile(f"{stem}.sigmf-meta", skip_validate=True)
    return Path(f"{stem}.sigmf-meta")


def library_archive(folder, samples):
    sigmf.fromfile(by_library(folder / "pair", samples)).archive(str(folder / "x.sigmf"))
    return folder / "x.sigmf"


def collection(folder, samples):
    # Against the alphabet, so that only the collection gives the order.
    names = [by_library(folder / name, row[None]).name for name, row in zip("dcba", samples, strict=True)]
    sigmf.SigMFCollection(names, base_path=folder).tofile(folder / "x.sigmf-collection")
    return folder / "x.sigmf-collection"


def packed_collection(folder, samples, name):
    (inner := folder / "inner").mkdir()
    collection(inner, samples)
    if name.endswith(".zip"):
        with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(inner.iterdir()):
                archive.write(path, path.name)
    else:
        with tarfile.open(folder / name, "w:gz" if name.endswith(".gz") else "w") as archive:
            archive.add(inner, "inner")
    return folder / name


def with_headers(folder, samples, size=1024):
    data = parts(samples, "<f4")
    cut = len(data) // 3 + 1
    captures = [{"core:sample_start": at, "core:header_bytes": size} for at in (0, cut)]
    whole = b"\x7f" * size + data[:cut].tobytes() + b"\x7f" * size + data[cut:].tobytes() + b"end"
    return by_hand(folder / "x", whole, {"core:dataset": "x.bin", "core:trailing_bytes": 3}, captures, ".bin")


def npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)
    return path


def npz(path, save=np.savez, **arrays):
    save(path, **arrays)
    return path


def mat(path, compress=False, **variables):
    scipy.io.savemat(path, variables, do_compression=compress)
    return path


def mat73(path, **variables):
    """As MATLAB lays it out: a text header, the axes reversed, and complex values as a compound type."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = np.ascontiguousarray(np.atleast_2d(value).T)
            if np.iscomplexobj(stored):
                stored = stored.view([("real", stored.real.dtype), ("imag", stored.real.dtype)])
            file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def hdf5(path, samples):
    with h5py.File(path, "w") as file:
        file["run/iq"] = samples
    return path


def wav(path, samples, dtype):
    scipy.io.wavfile.write(path, RATE_HZ, parts(samples, dtype).reshape(samples.shape[1], -1))
    return path


def riff(data, *, bits=16, channels=8, size=None, before=b"", after=b"", rf64=False):
    """A WAVE_FORMAT_EXTENSIBLE file whose data chunk claims `size` bytes."""
    block = channels * bits // 8
    form = struct.pack(
        "<HHIIHHHHII12x", 0xFFFE, channels, RATE_HZ, RATE_HZ * block, block, bits, 22, bits, 0, 1
    )
    body = b"fmt " + struct.pack("<I", len(form)) + form + before
    size = len(data) if size is None else size
    if rf64:
        body, size = struct.pack("<4sIQQQI", b"ds64", 28, 0, size, size // block, 0) + body, 0xFFFFFFFF
    body = b"WAVE" + body + b"data" + struct.pack("<I", size) + data + after
    return (b"RF64" + b"\xff" * 4 if rf64 else b"RIFF" + struct.pack("<I", len(body))) + body


def frame(samples, counter=0, *, kind=0, sync=(1, 1), noise=0, overdrive=0, bits=32, **tuning):
    """A Heimdall frame."""
    channels, count = samples.shape
    hz, rate, gain = tuning.get("hz", FREQUENCY_HZ), tuning.get("rate", RATE_HZ), tuning.get("gain", 157)
    header = struct.pack(
        "<II16sIII4xQQQI4xQIIQIII32I4I192II",
        *(0x2BF7B95A, kind, b"kraken5", 0, channels, 0, int(hz), 2_400_000, rate, count, 1_700_000_000_000),
        *(counter, counter, 0, 3, bits, overdrive, *[gain] * 32, *sync, 6, noise, *[0] * 192, 7),
    )
    values = np.ascontiguousarray(samples).view(np.float32)
    return header + (values if bits == 32 else np.round(values * 127.5 + 127.5).astype("u1")).tobytes()


def frames(samples, **options):
    return [frame(piece, number, **options) for number, piece in enumerate(np.split(samples, 10, axis=1))]


def meta_file(samples):
    """One segment of GNU Radio's meta file sink."""
    fields = {
        "version": struct.pack(">Bi", 3, 0),
        "rx_rate": struct.pack(">Bd", 4, RATE_HZ),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        "size": struct.pack(">Bi", 3, 8 * len(samples)),
        "type": struct.pack(">Bi", 3, 5),
        "cplx": b"\0",
        "strt": struct.pack(">BQ", 11, 150),
        "bytes": struct.pack(">BQ", 11, samples.nbytes),
    }
    items = (b"\x09\x07\x02" + struct.pack(">H", len(key)) + key.encode() + fields[key] for key in fields)
    return b"".join(items) + b"\x06\x06" + samples.T.tobytes()


def _raw(suffix, dtype):
    return lambda folder, x: written(folder / f"x.{suffix}", parts(x, dtype))


def _sigmf(datatype):
    dtype = f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{int(datatype[2:].split('_')[0]) // 8}"
    return lambda folder, x: by_library(folder / "x", x, datatype, dtype)


def _tolerance(datatype):
    return 0 if "f" in datatype else 1e-7 + 2.0 ** -int(datatype[2:].split("_")[0])


FOUR = {"channels": 4}
STEP8, STEP16 = 2.0**-8 + 1e-7, 2.0**-16 + 1e-7
_DATATYPES = [f"c{kind}_{end}" for kind in ("f32", "f64", "i32", "u32", "i16", "u16") for end in ("le", "be")]
# Each way of saving: its writer, the options that it needs, and the largest error in I or Q.
WAYS = {
    "cf32": (_raw("cf32", "<f4"), FOUR, 0),
    "cf64": (_raw("cf64", "<f8"), FOUR, 0),
    "sc16": (_raw("SC16", "<i2"), FOUR, STEP16),
    "cs8": (_raw("cs8", "i1"), FOUR, STEP8),
    "cu8": (
        lambda f, x: written(f / "x.cu8", np.round(parts(x, "f8") * 127.5 + 127.5).astype("u1")),
        FOUR,
        4e-3,
    ),
    "raw by --format": (_raw("dat", ">i2"), FOUR | {"format": "ci16_be"}, STEP16),
    "raw rows": (lambda f, x: written(f / "x.cfile", x), FOUR | {"channels_in": "rows"}, 0),
    "raw channels": (lambda f, x: [written(f / f"ch{n}.fc32", row) for n, row in enumerate(x)], {}, 0),
    **{f"sigmf {each}": (_sigmf(each), {}, _tolerance(each)) for each in (*_DATATYPES, "ci8", "cu8")},
    "sigmf by its data": (lambda f, x: by_library(f / "é 1.5", x).with_suffix(".sigmf-data"), {}, 0),
    "sigmf headers": (with_headers, {}, 0),
    "sigmf odd headers by its data": (lambda f, x: with_headers(f, x, 13).with_suffix(".bin"), {}, 0),
    "sigmf archive": (library_archive, {}, 0),
    "sigmf collection": (collection, {}, 0),
    "sigmf collection in tar": (lambda f, x: packed_collection(f, x, "x.sigmf"), {}, 0),
    "sigmf collection in gz": (lambda f, x: packed_collection(f, x, "x.sigmf.gz"), {}, 0),
    "sigmf collection in zip": (lambda f, x: packed_collection(f, x, "x.sigmf.zip"), {}, 0),
    "npy rows": (lambda f, x: npy(f / "x.npy", x), {}, 0),
    "npy transposed": (lambda f, x: npy(f / "Mesure été.NPY", x.T), {}, 0),
    "npy columns": (lambda f, x: npy(f / "x.npy", np.ascontiguousarray(x.T, ">c16")), {}, 0),
    "npy I and Q last": (lambda f, x: npy(f / "x.npy", parts(x, "f4")), {}, 0),
    "npy int16 I and Q last": (lambda f, x: npy(f / "x.npy", parts(x, "i2").swapaxes(0, 1)), {}, STEP16),
    "npy fields": (lambda f, x: npy(f / "x.npy", x.view([("re", "f4"), ("im", "f4")])), {}, 0),
    "npy spare axis": (lambda f, x: npy(f / "x.npy", x[None]), {}, 0),
    "npy real pairs": (lambda f, x: npy(f / "x.npy", parts(x, "f4").reshape(-1, 8)), {"iq_pairs": True}, 0),
    "npy flat": (lambda f, x: npy(f / "x.npy", x.T.ravel()), FOUR, 0),
    "npy channels": (lambda f, x: [npy(f / f"rx{n}.npy", row) for n, row in enumerate(x)], {}, 0),
    "npz": (lambda f, x: npz(f / "x.npz", iq=x, t=np.arange(x.shape[1]), note="a", extra={"a": 1}), {}, 0),
    "npz compressed": (lambda f, x: npz(f / "x.npz", np.savez_compressed, iq=x.T), {}, 0),
    "npz channels": (
        lambda f, x: npz(f / "x.npz", **dict(zip("dcba", x, strict=True))),
        {"variable": "d,c,b,a"},
        0,
    ),
    "mat": (lambda f, x: mat(f / "x.mat", iq=x, gain=3, name="run", cell=np.array([1, "a"], object)), {}, 0),
    "mat compressed": (lambda f, x: mat(f / "x.MAT", True, iq=x.T.astype(complex), s=x[0]), {}, 0),
    "mat structure": (lambda f, x: mat(f / "x.mat", True, run={"gain": 3, "rx": {"iq": x}}), {}, 0),
    "mat I and Q last": (lambda f, x: mat(f / "x.mat", iq=parts(x, "i2")), {}, STEP16),
    "mat I and Q apart": (
        lambda f, x: mat(f / "x.mat", Q=x.imag, I=x.real),
        {"variable": "I,Q", "iq_pairs": True},
        0,
    ),
    "mat 7.3 rows": (lambda f, x: mat73(f / "x.mat", iq=x, gain=3.0), {}, 0),
    "mat 7.3 columns": (lambda f, x: mat73(f / "x.mat", iq=x.T.astype(complex)), {}, 0),
    "mat 7.3 I and Q last": (lambda f, x: mat73(f / "x.mat", iq=parts(x, "f4")), {}, 0),
    "hdf5": (lambda f, x: hdf5(f / "x.h5", x), {}, 0),
    "wav 8": (lambda f, x: wav(f / "x.wav", x, "u1"), {}, STEP8),
    "wav 16": (lambda f, x: wav(f / "x.WAV", x, "i2"), {}, STEP16),
    "wav 24": (
        lambda f, x: written(
            f / "x.wav", riff(parts(x, "<i4")[..., None].view("u1")[..., 1:].tobytes(), bits=24)
        ),
        {},
        3e-7,
    ),
    "wav float": (lambda f, x: wav(f / "x.wav", x, "f4"), {}, 0),
    "wav channels": (lambda f, x: [wav(f / f"{n}.wav", row[None], "f4") for n, row in enumerate(x)], {}, 0),
    "rf64": (lambda f, x: written(f / "x.wav", riff(parts(x, "<i2").tobytes(), rf64=True)), {}, STEP16),
    "gnuradio": (lambda f, x: written(f / "x.dat", meta_file(x)), {}, 0),
    "heimdall": (lambda f, x: written(f / "x.bin", b"".join(frames(x))), {}, 0),
    "heimdall 8": (lambda f, x: written(f / "x.iqf", b"".join(frames(x, bits=8))), {}, 4e-3),
    "heimdall series": (
        lambda f, x: sorted(
            written(f / f"x_{n + 5}.iqf", each + bytes(4096)) for n, each in enumerate(frames(x))
        ),
        {},
        0,
    ),
}
