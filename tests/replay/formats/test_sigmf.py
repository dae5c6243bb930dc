"""SigMF metadata as other programs and people write it."""

import io
import json
import tarfile

import numpy as np
import pytest
import sigmf

from hardware.errors import InputError
from tests.replay.scene import (
    by_hand,
    by_library,
    collection,
    emitter,
    opened,
    samples_of,
    slots_of,
    written,
)
from tests.support.in_process import Run

X = emitter(snapshots=400)
DATA = X.T.tobytes()
START = "core:sample_start"


@pytest.mark.parametrize(("datatype", "dtype"), [("cu8", "u1"), ("ci8", "i1"), ("ci16_be", ">i2")])
def test_integers_are_scaled_as_the_library_scales_them(datatype, dtype, tmp_path):
    path = by_library(tmp_path / "x", X, datatype, dtype)
    assert np.array_equal(samples_of(path), sigmf.fromfile(path).read_samples().T)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_another_encoding_or_line_end_reads_the_same(encoding, line_end, tmp_path):
    path = by_hand(tmp_path / "x", DATA, {"core:author": "Zoë", "core:dataset": "été.bin"})
    path.with_suffix(".sigmf-data").rename(tmp_path / "été.bin")
    written(path, path.read_text("utf-8").replace("\n", line_end).encode(encoding))
    assert np.array_equal(samples_of(path), X)


@pytest.mark.parametrize(
    "overall",
    [
        {"core:num_channels": 4.0, "core:sample_rate": "48000"},
        {"core:datatype": "CF32_LE"},
        {"core:datatype": "cf32"},
        {"core:sample_rate": float("nan")},
        {"core:sample_rate": None, "core:sha512": ""},
        {"core:offset": 5000},
        {"core:extensions": {"antenna": "optional"}},
        {"core:extensions": [{"name": "other", "version": "1", "optional": True}], "other:key": [1]},
    ],
)
def test_loose_metadata_reads_the_same(overall, tmp_path):
    assert np.array_equal(samples_of(by_hand(tmp_path / "x", DATA, overall)), X)


def test_any_name_of_a_recording_opens_it(tmp_path):
    meta = by_hand(tmp_path / "run.1", DATA, suffix=".SIGMF-DATA")
    data = tmp_path / "run.1.SIGMF-DATA"
    for paths in (meta, data, [data, meta], tmp_path / "run.1"):
        assert np.array_equal(samples_of(paths), X)


@pytest.mark.parametrize(
    ("overall", "message"),
    [
        ({"core:datatype": "cf16_le"}, "core:datatype 'cf16_le'"),
        ({"core:datatype": "rf32_le"}, "real-valued"),
        ({"core:num_channels": 1}, "one channel"),
        ({"core:num_channels": 0}, "core:num_channels"),
        ({"core:num_channels": 10**12}, "past the limit"),
        ({"core:samplerate": 1e6}, "did you mean 'core:sample_rate'"),
        ({"core:trailing_bytes": 10**9}, "no samples"),
        ({"core:extensions": [{"name": "scrambled", "version": "1", "optional": False}]}, "'scrambled'"),
        ({"core:dataset": "other.bin"}, "'other.bin' is missing"),
        ({"core:dataset": "../x.sigmf-data"}, "not a file in its own folder"),
        ({"core:dataset": "link"}, "leaves its folder"),
    ],
)
def test_bad_metadata_is_named(overall, message, tmp_path):
    (folder := tmp_path / "inner").mkdir()
    (folder / "link").symlink_to(written(tmp_path / "x.sigmf-data", DATA))
    with pytest.raises(InputError, match=message):
        opened(by_hand(folder / "x", DATA, overall))


def test_metadata_cut_in_half_names_the_line(tmp_path):
    path = by_hand(tmp_path / "x", DATA)
    path.write_text("\n".join(path.read_text().splitlines()[:4]))
    with pytest.raises(InputError, match=r"x\.sigmf-meta, line 4"):
        opened(path)


def test_changed_samples_are_noticed(tmp_path, caplog):
    path = by_library(tmp_path / "x", X)
    written(path.with_suffix(".sigmf-data"), DATA[::-1])
    opened(path).close()
    assert "core:sha512" in caplog.text


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"core:global_index": 50}, {"core:global_index": 500}),
        ({}, {"core:global_index": 450}),
        ({"core:datetime": "2024-01-01T00:00:00.000Z"}, {"core:datetime": "2024-01-01T00:00:00.450Z"}),
    ],
)
def test_no_slot_spans_a_gap_and_it_is_counted(first, second, tmp_path):
    captures = [{START: 0} | first, {START: 150} | second]
    slots = slots_of(by_hand(tmp_path / "x", DATA, {"core:sample_rate": 1000}, captures))
    assert [(slot.index, slot.lost, slot.time_s) for slot in slots] == [(0, 0, 0), (4, 3, 0.45), (5, 0, 0.55)]
    assert np.array_equal(slots[1].samples, X[:, 150:250])


def test_each_capture_has_its_own_frequency(tmp_path):
    captures = [{START: 1000, "core:frequency": 1e9}, {START: 1200, "core:frequency": 2e9}, {START: 1300}]
    with opened(by_hand(tmp_path / "x", DATA, {"core:offset": 1000}, captures)) as player:
        assert [player.read(100) and player.info.frequency_hz for _ in range(4)] == [1e9, 1e9, 2e9, None]


@pytest.mark.parametrize("azimuth_deg", [20, 340, 130])
def test_spatial_geometry_has_y_to_the_left_and_azimuth_clockwise(azimuth_deg, tmp_path):
    points_m = np.array([[0.3, 0, 0], [0, 0.3, 0], [-0.3, 0, 0], [0, -0.3, 0], [0, 0, 0]])
    toward = [np.cos(np.radians(azimuth_deg)), -np.sin(np.radians(azimuth_deg)), 0]
    samples = np.exp(2j * np.pi * points_m @ toward)[:, None] * emitter(5, 400, 0)
    capture = {
        START: 0,
        "core:frequency": 299_792_458,
        "spatial:element_geometry": [{"point": point} for point in points_m.tolist()],
        "spatial:emitter_bearing": {"azimuth": azimuth_deg},
    }
    with opened(
        by_hand(tmp_path / "x", samples.T.astype("c8"), {"core:num_channels": 5}, [capture])
    ) as player:
        (record,) = Run(player).records(1)
    assert record.truth_deg == (azimuth_deg + 180) % 360 - 180
    assert record.angle_deg == pytest.approx(record.truth_deg, abs=0.5)


def test_channel_recordings_go_by_their_index_and_lose_their_phase_offsets(tmp_path):
    paths = [
        by_hand(
            tmp_path / f"x{3 - n}",
            (X[n] * 1j**n).astype("c8"),
            {"core:num_channels": 1, "spatial:channel_index": n},
            [{START: 0, "spatial:phase_offset": 90 * n}],
        )
        for n in range(4)
    ]
    assert samples_of(paths) == pytest.approx(X, abs=1e-6)


def test_a_collection_of_pairs_and_one_with_a_member_missing(tmp_path):
    path = collection(tmp_path, X)
    path.write_text(json.dumps({"collection": {"core:streams": [[name, ""] for name in "dcba"]}}))
    assert np.array_equal(samples_of(path), X)
    (tmp_path / "b.sigmf-meta").unlink()
    with pytest.raises(InputError, match=r"b\.sigmf-meta is missing"):
        opened(path)


def test_an_archive_is_read_in_place_and_its_links_are_not_followed(tmp_path):
    (folder := tmp_path / "inner").mkdir()
    meta = by_hand(tmp_path / "x", DATA)
    with tarfile.open(folder / "x.sigmf", "w") as archive:
        for name in ("../out/a", "b"):
            archive.add(meta, f"{name}.sigmf-meta")
        archive.add(tmp_path / "x.sigmf-data", "../out/a.sigmf-data")
        link = tarfile.TarInfo("b.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "x.sigmf-data")
        archive.addfile(link, io.BytesIO())
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=r"'a', 'b'.*--variable"):
        opened(folder / "x.sigmf")
    assert np.array_equal(samples_of(folder / "x.sigmf", variable="a"), X)
    with pytest.raises(InputError, match="is missing"):
        opened(folder / "x.sigmf", variable="b")
    assert set(tmp_path.rglob("*")) == before
