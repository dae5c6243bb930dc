"""From records to lines and positions in a file."""

import pathlib

import pytest

from benchmarks.hunt import Drive, ellipse_radii
from hardware.errors import RunError
from hardware.files import atomic
from receiver.outputs import geojson
from receiver.outputs.geojson import GeoJson
from receiver.outputs.logbook import Logbook
from receiver.outputs.writers import check_only_results
from tests.support.maps import drive_records, features, fix_of, heard
from tests.support.running import wait_for


def test_foxes_that_share_a_frequency_and_an_id_each_get_their_lines_and_ellipse(tmp_path):
    records, foxes = drive_records(Drive(seconds=300, mounting_deg=4))
    output = GeoJson(path := tmp_path / "map.geojson", "car")
    for record in records:
        output.write(record, b"")
    output.close()
    check_only_results(path)
    lines, points, rings = (features(path, kind) for kind in ("bearing", "emitter", "ellipse"))
    assert lines[0]["geometry"]["coordinates"][0] == pytest.approx(
        [records[0].longitude_deg, records[0].latitude_deg]
    )
    assert (len(lines), len(points), len(rings)) == (300, 3, 3)
    for turn, fox in enumerate(foxes):
        point, ring = min(
            zip(points, rings, strict=True), key=lambda pair: ellipse_radii(fix_of(pair[0]), fox)
        )
        assert ellipse_radii(fix_of(point), fox) < 1
        assert point["properties"]["mounting_error_deg"] == pytest.approx(4, abs=2)
        owners = [each["properties"]["emitter"] for each in lines[30 * turn : 30 * turn + 30]]
        assert owners.count(point["properties"]["emitter"]) >= 18
        for east, north in ring["geometry"]["coordinates"][0]:
            assert ellipse_radii(fix_of(point), (north, east)) == pytest.approx(1, abs=0.01)


def test_positions_keep_their_numbers_and_new_lines_do_not_wait_for_a_fit():
    records, foxes = drive_records(Drive(seconds=400))
    logbook, numbers = Logbook(), []
    for part in (records[:300], records[300:]):
        for record in part:
            logbook.add(record)
        assert not logbook.fit(0)
        assert logbook.signals[0].plot.lines[-1].slot == part[-1].slot
        assert logbook.fit()
        plot = logbook.signals[0].plot
        named = list(zip(plot.solution.fixes, plot.numbers, strict=True))
        numbers.append([min(named, key=lambda each: ellipse_radii(each[0], fox))[1] for fox in foxes])
    assert numbers[0] == numbers[1]
    assert sorted(numbers[0]) == [1, 2, 3]


def test_a_long_stop_does_not_push_out_the_drive():
    logbook = Logbook()
    for slot in range(4000):
        logbook.add(heard(slot, (48 + min(slot, 100) * 2e-4, 11.0)))
    lines = logbook.signals[0].lines
    assert len(lines) <= 1000
    assert [each.slot for each in lines[:100]] == list(range(100))


def test_the_surest_bearing_of_each_second_is_kept():
    logbook = Logbook()
    for slot, sigma_deg in enumerate([7, 8, 2, 4] * 3):
        logbook.add(heard(slot, sigma_deg=sigma_deg, time_s=slot / 4))
    assert [each.slot for each in logbook.signals[0].lines] == [2, 6, 10]


def test_a_file_that_another_program_holds_is_saved_later(tmp_path, monkeypatch, caplog):
    refusals, replace = [2], pathlib.Path.replace

    def as_on_windows(draft, target):
        if refusals[0]:
            refusals[0] -= 1
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(pathlib.Path, "replace", as_on_windows)
    monkeypatch.setattr(atomic, "_RETRY_PAUSES_S", (0, 0))
    monkeypatch.setattr(geojson, "_REWRITE_S", 0.01)
    output = GeoJson(path := tmp_path / "map.geojson", "car")
    refusals[0] = 10
    output.write(heard(0), b"")
    wait_for(lambda: features(path, "bearing"))
    assert ["Access is denied; trying again" in each for each in caplog.messages] == [True]
    refusals[0] = 10
    with pytest.raises(RunError, match="Access is denied"):
        output.close()
    assert [each.name for each in tmp_path.iterdir()] == ["map.geojson"]
