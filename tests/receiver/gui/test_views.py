"""What is drawn, checked in its pixels where the sign matters."""

import numpy as np
import pytest
from PyQt5.QtWidgets import QPlainTextEdit

from receiver.gui import theme
from tests.receiver.gui.bench import DIGITAL, SMALL, number, pixels, plane_wave, where


def needle_deg(bench, colour=theme.YELLOW):
    """Where the needle of the polar view points, clockwise from up."""
    centre, radius = bench.panes.polar.dial()
    right, down = (where(bench.panes.polar, colour) - (centre.x(), centre.y())).T
    outer = np.abs(np.hypot(right, down) / radius - 0.9) < 0.05
    return np.degrees(np.arctan2(right[outer].mean(), -down[outer].mean()))


def lines_deg(plot, colour, fov_deg=90):
    """The angles of the upright lines of a colour, by their place between the plot's edges."""
    area, (x, y) = plot.area(), where(plot, colour).T
    return (np.unique(x[y > area.center().y()]) - area.center().x()) / area.width() * 2 * fov_deg


def hold(bench):
    bench.press("Space")
    bench.wait(lambda: bench.state.record.slot == bench.state.status.captured - 1)
    bench.frames()


@pytest.mark.parametrize("angle_deg", [20, -20])
def test_every_view_agrees_with_the_json_in_sign(open_bench, angle_deg):
    bench = open_bench("sim", "--slot-rate", 60, "--angle", angle_deg)
    panes = bench.panes
    bench.press("Z")
    bench.wait(lambda: bench.state.history.count > 20)
    hold(bench)
    last = bench.receiver.records(bench.state.status.captured)[-1]
    assert last["angle_deg"] == pytest.approx(angle_deg, abs=0.01)
    (row,) = bench.readout.digits.rows
    assert number(row.angle) == pytest.approx(last["angle_deg"], abs=1e-4)
    assert number(row.sigma) == pytest.approx(last["sigma_deg"], abs=1e-4)
    assert bench.readout.badge.text == "✔ OK"
    assert f"Truth {angle_deg:+.2f}°".replace("-", "−") in bench.readout.facts.text

    assert lines_deg(panes.sectors, theme.YELLOW).mean() == pytest.approx(angle_deg, abs=1)
    x, y = where(panes.sectors, theme.BAR).T
    tallest = (x[y < y.min() + 8].mean() - panes.sectors.area().center().x()) / panes.sectors.area().width()
    assert 180 * tallest == pytest.approx(angle_deg, abs=3)

    area, y = panes.angles.area(), where(panes.angles, theme.YELLOW)[:, 1]
    up = (area.center().y() - np.median(y[y > area.top()])) / area.height()
    assert 180 * up == pytest.approx(angle_deg, abs=2)

    bench.press("2")
    assert needle_deg(bench) == pytest.approx(angle_deg, abs=1)
    centre = panes.polar.dial()[0]
    right, down = (where(panes.polar, theme.BAR) - (centre.x(), centre.y())).T
    furthest = np.hypot(right, down).argmax()
    assert np.degrees(np.arctan2(right[furthest], -down[furthest])) == pytest.approx(angle_deg, abs=4)

    bench.press("3")
    x_deg, percent = panes.likelihood.curve.getData()
    assert x_deg[percent.argmax()] == pytest.approx(angle_deg, abs=0.2)
    assert lines_deg(panes.likelihood, theme.YELLOW).mean() == pytest.approx(angle_deg, abs=1)

    bench.press("5")
    area = panes.waterfall.area()
    strip = pixels(panes.waterfall)[int(area.top()) : int(area.bottom()), int(area.right()) - 4, 1]
    brightest = np.flatnonzero(strip >= strip.max() - 3).mean()
    assert 90 - 180 * brightest / len(strip) == pytest.approx(angle_deg, abs=4)

    status = bench.window.status_bar
    assert status.source.text.startswith("simulator  ·  128 × 8 hybrid  ·  ml, spread  ·  L = 100")
    assert status.drops.text == "0 dropped"
    bench.press("Space")
    bench.wait(lambda: status.latency.text.endswith(" ms") and number(status.rate.text.split()[0]) > 0)


def test_statuses_in_words_with_rivals_and_clipping(open_bench):
    # At this spacing sin θ and sin θ − 1 look alike.
    bench = open_bench("sim", *DIGITAL, "--spacing", 1, "--angle", 30, "--adc-bits", 12)
    bench.wait_for_badge("AMBIGUOUS")
    assert "direction" in bench.readout.reason.text
    hold(bench)
    (guess_deg,) = bench.angles
    assert abs(guess_deg) == pytest.approx(30, abs=1)
    assert lines_deg(bench.panes.sectors, theme.ORANGE).mean() == pytest.approx(guess_deg, abs=1)
    assert lines_deg(bench.panes.sectors, theme.PURPLE).mean() == pytest.approx(-guess_deg, abs=1)
    assert not len(where(bench.panes.sectors, theme.YELLOW))
    assert len(bench.panes.angles.guesses)
    bench.press("Space")

    bench.press("7")
    levels = bench.panes.levels
    # 10 dB over noise at −40 dBFS.
    assert levels.bars.opts["y1"] == pytest.approx([-29.6] * 4, abs=2)
    assert not len(where(levels, theme.RED))
    bench.enter("snr_db", 45)
    bench.wait(lambda: len(levels.clipping.opts["x0"]) == 4)
    assert len(where(levels, theme.RED)) > 1000
    assert bench.readout.reason.text.startswith("Clipping")

    bench.enter("snr_db", -100)
    bench.wait_for_badge("NO SIGNAL")
    assert bench.angles == []
    bench.wait(lambda: not len(levels.clipping.opts["x0"]))

    bench.press("F11")
    assert bench.window.isFullScreen()
    bench.press("F1")
    assert "Space\tPause" in bench.dialog().findChild(QPlainTextEdit).toPlainText()
    bench.dialog().reject()


def test_degenerate_slots_are_named_and_every_view_survives(open_bench, tmp_path):
    samples = plane_wave(25, 6 * 256)
    samples[:, :256] = 0
    samples[1, 300] = np.nan
    samples[2, 512:768] = 0
    samples[:, 768:1024] = 1e30
    np.save(tmp_path / "bad.npy", samples)
    bench = open_bench("replay", "bad.npy", "--snapshots", 256, "--loop", "--slot-rate", 30)
    hold(bench)
    seen = []
    for slot in range(6):
        bench.press("." if slot else "Home")
        bench.wait(lambda slot=slot: bench.state.record.slot == slot)
        seen.append((bench.readout.badge.text, bench.readout.reason.text))
        for view in bench.panes.views:
            bench.panes.bring_forward(view)
            bench.panes.show_state(bench.state)
            view.grab()
    assert seen[0] == ("✖ INVALID", "Paused at slot 0: all samples are zero")
    assert seen[1][0] == "✖ INVALID"
    assert "NaN" in seen[1][1]
    assert seen[5][0] == "✔ OK"
    assert bench.angles == pytest.approx([25], abs=0.3)


def test_several_emitters_are_listed_and_marked(open_bench):
    bench = open_bench("sim", *SMALL, "--angle", "33,-12,60", "--snr", "10,4,7", "--sources", 3)
    bench.wait_to_read(-12, 33, 60, within=0.2)
    hold(bench)
    assert [number(row.snr) for row in bench.readout.digits.rows] == pytest.approx([4, 10, 7], abs=2)
    assert sorted(set(np.round(lines_deg(bench.panes.sectors, theme.YELLOW) / 3) * 3)) == [-12, 33, 60]
    assert set(bench.panes.angles.estimates[:, 1].round()) == {-12, 33, 60}


def test_a_circle_gets_a_compass_and_a_track_that_crosses_180(open_bench):
    bench = open_bench("sim", "--circle", 0.35, "--angle", 150, "--drift", 0.5, "--slots", 100)
    bench.wait(lambda: bench.window.client.finished)
    bench.frames()
    angles, compass = bench.panes.angles, bench.panes.polar
    assert compass.isVisible()
    assert bench.angles == pytest.approx([150 + 49.5 - 360], abs=2)
    assert needle_deg(bench) == pytest.approx(-160.5, abs=2)
    assert bench.control("angle_deg").value() == -160.5

    assert np.isfinite(angles.truth).all()
    assert np.diff(angles.truth[:, 1]) == pytest.approx([0.5] * 99)
    track_deg = angles.track[5:, 1]
    assert np.abs(np.diff(track_deg)).max() < 3
    assert track_deg[-1] - track_deg[0] == pytest.approx(47, abs=4)
    low, high = angles.box.viewRange()[1]
    assert low < track_deg[0] < track_deg[-1] < high < low + 90
    assert angles.up.tickStrings([-195, -180, -165, 195], 1, 15) == ["+165°", "+180°", "−165°", "−165°"]
    assert np.abs(np.diff(compass.trail_deg)).max() < 4
    assert np.ptp(compass.trail_deg) > 25
