"""Files as people save them. Each holds the same wave from −20° on four channels."""

import json
import wave
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from hardware import InputError, SourceOptions
from hardware.units import Length
from receiver import estimate
from receiver.cli.entry import run
from replay import ReplayOptions, open_replay
from tests.replay.saved import COLUMNS, HEADER, PARTS, STEERING, Close, X, read, table
from tests.support.in_process import gaussian

pytestmark = pytest.mark.usefixtures("in_tmp_path")

_RANDOM = np.random.default_rng(1)


def matlab(value):
    return f"{value.real}{value.imag:+}i"


TEXTS = {
    "i and q": table(COLUMNS, header=HEADER),
    "matlab": table(X.T, cell=matlab),
    "matlab with spaces": table(X.T, "   ", cell=lambda v: f"{v.real} {'+-'[v.imag < 0]} {abs(v.imag)}i"),
    "numpy": table(X.T, " "),
    "a row for each channel": table(X, " "),
    "decimal commas": "Messung 3\n\n" + table(COLUMNS, ";", HEADER).replace(".", ","),
    "quoted decimal commas": table(COLUMNS, ",", HEADER, lambda v: f'"{v}"'.replace(".", ",")),
    "all i before all q": table(
        COLUMNS[:, [0, 2, 4, 6, 1, 3, 5, 7]], "\t", [f"ch{n}_{p}" for p in ("re", "im") for n in range(4)]
    ),
    "columns out of order": table(COLUMNS[:, ::-1], "|", HEADER[::-1]),
    "comments": "# " + table(COLUMNS, " ", HEADER) + "% end\n",
    "pandas": ",0,1,2,3\n" + "".join(f"{n},{line}\n" for n, line in enumerate(table(X.T).splitlines())),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_text(name, encoding, line_end):
    Path("capture.dat").write_bytes(TEXTS[name].replace("\n", line_end).encode(encoding))
    assert read("capture.dat")[0] == Close(X)


@pytest.mark.parametrize(("header", "step"), [(["time (µs)", *HEADER], 0.5), ((), 5e-7)])
def test_a_time_column_gives_the_sample_rate(header, step):
    Path("a.csv").write_text(table(np.column_stack([np.arange(600) * step, COLUMNS]), header=header))
    samples, _, info = read("a.csv", iq_pairs=not header)
    assert (samples, info.sample_rate_hz) == (Close(X), 2e6)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (TEXTS["i and q"], {"format": "ci16", "channels": 4}, "is text"),
        (table(COLUMNS), {}, "--iq-pairs"),
        (TEXTS["i and q"] + "1,2,3\n", {}, "line 602: this row has 3 values"),
        (TEXTS["i and q"] + "#VALUE!,2,3,4,5,6,7,8\n", {}, "line 602: '#VALUE!' is not a number"),
        (table(COLUMNS[:, :7], header=HEADER[:7]), {}, "not every I column"),
        ("I0\tQ0\tI1\tQ1\n" + "1,234\t12\t-2,001\t7\n" * 20, {}, "thousands"),
        ("Dear Ann,\nhere are the samples.\n", {}, "not a table"),
    ],
    ids=range(7),
)
def test_text_that_is_in_doubt_is_refused(text, options, cause):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read("a.csv", **options)


def save(name, array):
    if name.endswith(".npy"):
        np.save(name, array)
    elif name.endswith(".mat"):
        scipy.io.savemat(name, {"x": array})
    else:
        with h5py.File(name, "w") as file:
            file["x"] = array


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.h5"])
@pytest.mark.parametrize("order", [(1, 0, 2), (1, 2, 0)])
def test_no_slot_spans_two_frames(name, order):
    save(name, X.reshape(4, 20, 30).transpose(order))
    samples, lengths, _ = read(name)
    assert (samples, lengths) == (Close(X), [30] * 20)


def test_axes_in_doubt_are_refused_with_the_option_that_settles_them():
    np.save("frames.npy", X.reshape(4, 3, 200).transpose(1, 0, 2))
    np.save("two.npy", np.stack([X[:2].T.real, X[:2].T.imag]))
    for name in ("frames.npy", "two.npy"):
        with pytest.raises(InputError, match="--axes"):
            read(name)
    assert read("frames.npy", channels=4)[0] == Close(X)
    assert read("two.npy", axes=("iq", "samples", "channels"))[0] == Close(X[:2])


def cells():
    array = np.empty((1, 4), object)
    array[0] = [row[:, None] for row in X]
    return array


@pytest.mark.parametrize(
    ("variables", "version"),
    [
        ({"rx": cells(), "t": np.arange(600.0), "fs": 2e6}, "5"),
        ({"ch": np.array([(row, 2e6) for row in X], [("iq", "O"), ("fs", "O")])}, "5"),
        ({"cap": {"data": X, "fs": 2e6}}, "5"),
        ({"x": X, "fs": 2e6}, "4"),
    ],
    ids=["cell", "struct array", "struct", "version 4"],
)
def test_matlab_containers(variables, version):
    scipy.io.savemat("a.mat", variables, format=version)
    samples, _, info = read("a.mat")
    assert (samples, info.sample_rate_hz) == (Close(X), 2e6)


def test_a_scalars_name_may_give_its_unit():
    scipy.io.savemat("a.mat", {"x": X, "fs_MHz": 2, "fc_GHz": 2.4})
    np.savez("a.npz", x=X, sample_rate_mhz=2, centerFreqKHz=2.4e6)
    for name in ("a.mat", "a.npz"):
        info = read(name)[2]
        assert (info.sample_rate_hz, info.frequency_hz) == (2e6, 2.4e9)


def test_hdf5_attributes_give_the_tuning():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("run/iq", data=X).attrs["sample_rate"] = 2e6
        file.attrs["center_frequency"] = 2_400_000_000
    info = read("a.h5")[2]
    assert (info.sample_rate_hz, info.frequency_hz) == (2e6, 2.4e9)


def test_a_steering_matrix_is_not_taken_for_the_samples():
    scipy.io.savemat("a.mat", {f"rx{n}": row for n, row in enumerate(X)} | {"A": np.ones((4, 181), complex)})
    with pytest.raises(InputError, match="the matrix A, and the longer 'rx0'"):
        read("a.mat")


@pytest.mark.parametrize("zero", [2048, 32768])
def test_unsigned_samples_have_their_zero_at_mid_scale(zero):
    np.save("a.npy", np.rint(zero + zero * PARTS).astype(np.uint16))
    assert read("a.npy")[0] == Close(X, 5e-4)


@pytest.mark.parametrize(
    ("names", "typed"),
    [
        (["cap_1759_ch0", "cap_1756_ch1", "cap_1757_ch2", "cap_1758_ch3"], [0, 1, 2, 3]),
        (["cap_1759_ch0", "cap_1756_ch1", "cap_1757_ch2", "cap_1758_ch3"], [1, 2, 3, 0]),
        (["t1759", "t1756", "t1757", "t1758"], [0, 1, 2, 3]),
    ],
)
def test_files_keep_the_order_typed_unless_their_names_number_the_channels(names, typed):
    for name, row in zip(names, X, strict=True):
        row.astype(np.complex64).tofile(f"{name}.cf32")
    assert read(*(f"{names[n]}.cf32" for n in typed))[0] == Close(X)


def test_audio_channels_are_said_to_be_paired(caplog):
    with wave.open("mics.wav", "wb") as file:
        file.setparams((4, 2, 48000, 0, "NONE", ""))
        file.writeframes((X.real.T * 30000).astype("<i2").tobytes())
    caplog.set_level("INFO")
    read("mics.wav")
    assert "4 audio channels are read as the I and Q of 2 antennas" in caplog.text


@pytest.mark.parametrize("stray", [0.003 * gaussian(_RANDOM, 600), np.arange(600) * 5e-7])
def test_a_channel_that_is_noise_or_a_clock_is_named(stray, caplog):
    np.save("a.npy", np.vstack([stray, X]))
    with open_replay([Path("a.npy")], source=SourceOptions(snapshots=X.shape[1] // 10)) as player:
        assert [each.angle_deg for each in estimate(player)][:10] == pytest.approx([-20] * 10, abs=0.5)
    assert "channel 0 hears almost none" in caplog.text


def write_sigmf(stem, samples, encoding="utf-8", **meta):
    overall = {
        "core:datatype": "cf32_le",
        "core:num_channels": len(samples),
        "core:sample_rate": 1e6,
        "core:description": "電波表",
    }
    captures = [{"core:sample_start": 0, "core:frequency": 1e8, "core:datetime": "2026-01-01T12:00:00Z"}]
    Path(f"{stem}.sigmf-meta").write_bytes(
        json.dumps({"global": overall, "captures": captures} | meta, ensure_ascii=False).encode(encoding)
    )
    samples.T.astype(np.complex64).tofile(f"{stem}.sigmf-data")


def test_shift_jis_metadata_is_read_and_named(caplog):
    write_sigmf("a", X, "cp932")
    assert read("a.sigmf-meta")[0] == Close(X)
    assert "Shift-JIS" in caplog.text


def test_an_annotation_is_listed_and_selects_its_time_and_band(capsys):
    ticks = np.arange(8000)
    samples = np.outer(STEERING, np.exp(0.2j * np.pi * ticks)) + np.outer(
        STEERING.conj(), 5 * np.exp(-0.4j * np.pi * ticks)
    )
    marked = {
        "core:sample_start": 3000,
        "core:sample_count": 2048,
        "core:label": "tag",
        "core:freq_lower_edge": 100.09e6,
        "core:freq_upper_edge": 100.11e6,
    }
    write_sigmf(
        "a", (samples + 0.1 * gaussian(_RANDOM, 4, 8000)) / 10, annotations=[{"core:label": 3}, marked]
    )
    assert run(["info", "a.sigmf-meta"]) == 0
    assert "1: from snapshot 3000, 2048 long, 100.09 MHz to 100.11 MHz, tag" in capsys.readouterr().out
    with open_replay([Path("a.sigmf-meta")], ReplayOptions(annotation="tag")) as player:
        records = list(estimate(player))
    assert [record.angle_deg for record in records] == pytest.approx([-20, -20], abs=0.2)
    assert (records[0].frequency_hz, records[0].time_utc) == (100.1e6, "2026-01-01T12:00:00.003000Z")


@pytest.mark.parametrize(
    ("source", "assumed"),
    [({}, True), ({"subarrays": 2, "elements": 2}, True), ({"spacing": Length(0.5)}, False)],
)
def test_a_shape_that_nobody_stated_is_marked_as_assumed(source, assumed):
    np.save("a.npy", X)
    with open_replay([Path("a.npy")], None, SourceOptions(**source)) as player:
        assert player.info.layout_assumed is assumed
