"""Angles from emulated boards on loopback, through the real libiio and pyadi-iio."""

import itertools

import pytest

from hardware import Scene
from hardware.calibration.file import load_calibration
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions
from receiver import Estimation, estimate
from receiver.cli.entry import run
from tests.support.rig import BOARDS, connect

ANGLES_DEG = (-40.0, 7.0, 25.0)


def live(board, emulator, calibration=None, *, assume_calibrated=True, **options):
    asked = Estimation(assume_calibrated=assume_calibrated, **options)
    with connect(board, emulator) as radio:
        return list(itertools.islice(estimate(radio, asked, calibration=calibration), 16))


def worst_deg(records, angle_deg):
    """The largest error among the angles that are called ok; infinite if there is none."""
    errors = [abs(record.angle_deg - angle_deg) for record in records if record.status == "ok"]
    return max(errors, default=float("inf"))


@pytest.mark.parametrize("angle_deg", ANGLES_DEG)
@pytest.mark.parametrize("board", BOARDS)
def test_each_board_finds_the_emitter_within_a_degree_in_16_slots(board, angle_deg):
    with Emulator(board, Scene(angle_deg=(angle_deg,))) as emulator:
        records = live(board, emulator)
    assert worst_deg(records, angle_deg) < 1
    assert records[-1].track_deg == pytest.approx(angle_deg, abs=1)


# The Phaser's sectors are 15° wide: Max-RP must name the right one, and interpolation do three times better.
@pytest.mark.parametrize("angle_deg", ANGLES_DEG)
@pytest.mark.parametrize(
    ("method", "resolution_deg"), [("max-rp", 7.5), ("max-rp-qi", 2.5), ("root-music", 1)]
)
def test_the_papers_methods_on_the_phaser(method, resolution_deg, angle_deg):
    with Emulator("phaser", Scene(angle_deg=(angle_deg,))) as emulator:
        assert worst_deg(live("phaser", emulator, method=method), angle_deg) < resolution_deg


@pytest.mark.parametrize(
    ("board", "angle_deg", "seed"),
    [("phaser", -40.0, 0), ("phaser", 7.0, 1), ("phaser", 25.0, 3), ("fmcomms5", 25.0, 0)],
)
def test_a_board_with_errors_is_wrong_until_it_is_calibrated(board, angle_deg, seed, tmp_path, caplog):
    path = tmp_path / "board.json"
    with Emulator(board, Scene(angle_deg=(0.0,), seed=seed), EmulatorOptions(errors=True)) as emulator:
        radio = [board, "--uri", emulator.uris[0]]
        assert run(["calibrate", *radio, "--timeout", "20", "--angle", "0", "--output", str(path)]) == 0
        emulator.bench.scene = Scene(angle_deg=(angle_deg,), seed=seed)
        caplog.clear()
        assert (
            worst_deg(live(board, emulator, load_calibration(path), assume_calibrated=False), angle_deg) < 1
        )
        assert "calibrat" not in caplog.text
        assert worst_deg(live(board, emulator, assume_calibrated=False), angle_deg) > 2
        assert "is not calibrated" in caplog.text
