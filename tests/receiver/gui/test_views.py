"""What is drawn, checked in its pixels where the sign matters."""

import numpy as np
import pytest
from PyQt5.QtCore import QPoint, QPointF, Qt
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtWidgets import QApplication, QPlainTextEdit

from receiver.gui import theme
from tests.receiver.gui.bench import DIGITAL, SMALL, number, pixels, plane_wave, where


def needle_deg(bench, colour=theme.YELLOW):
    """Where the needle of the polar view points, clockwise from up."""
    centre, radius = bench.panes.compass.dial()
    right, down = (where(bench.panes.compass, colour) - (centre.x(), centre.y())).T
    outer = np.abs(np.hypot(right, down) / radius - 0.9) < 0.05
    return np.degrees(np.arctan2(right[outer].mean(), -down[outer].mean()))


def lines_deg(plot, colour, fov_deg=90):
    """The angles of the upright lines of a colour, by their place between the plot's edges."""
    area, (x, y) = plot.area(), where(plot, colour).T
    return (np.unique(x[y > area.center().y()]) - area.center().x()) / area.width() * 2 * fov_deg


@pytest.mark.parametrize("angle_deg", [20, -20])
def test_every_view_agrees_with_the_record_in_sign(open_bench, angle_deg):
    bench = open_bench("sim", slot_rate=100, angle=angle_deg)
    panes = bench.panes
    bench.press("Z")
    bench.wait(lambda: bench.state.history.count > 20)
    bench.pause()
    last = bench.state.record
    assert last.angle_deg == pytest.approx(angle_deg, abs=0.01)
    assert bench.angle == pytest.approx(last.angle_deg, abs=1e-3)
    assert number(bench.readout.digits.sigma) == pytest.approx(last.sigma_deg, abs=1e-3)
    assert bench.readout.reason.text.startswith("OK at slot")
    assert f"Simulated {angle_deg:+.2f}°".replace("-", "−") in bench.readout.facts.text
    # A hybrid line opens on sector power, and has no elevation to show.
    assert [view for view in (*panes.tabs, panes.spectrum, panes.emitters) if view.isVisible()] == [
        panes.sectors,
        panes.angles,
    ]
    upper = panes.tabs[panes.sky][0]
    assert not upper.isTabVisible(upper.indexOf(panes.sky))

    assert lines_deg(panes.sectors, theme.YELLOW).mean() == pytest.approx(angle_deg, abs=1)
    x, y = where(panes.sectors, theme.BAR).T
    tallest = (x[y < y.min() + 8].mean() - panes.sectors.area().center().x()) / panes.sectors.area().width()
    assert 180 * tallest == pytest.approx(angle_deg, abs=3)

    area, y = panes.angles.area(), where(panes.angles, theme.YELLOW)[:, 1]
    up = (area.center().y() - np.median(y[y > area.top()])) / area.height()
    assert 180 * up == pytest.approx(angle_deg, abs=2)

    bench.press("2")
    assert needle_deg(bench) == pytest.approx(angle_deg, abs=1)
    outline = panes.compass.pattern(bench.state.detail).toFillPolygon()
    right, down = np.array([(at.x(), at.y()) for at in outline.translated(-panes.compass.dial()[0])]).T
    furthest = np.hypot(right, down).argmax()
    assert np.degrees(np.arctan2(right[furthest], -down[furthest])) == pytest.approx(angle_deg, abs=0.3)

    status = bench.window.status_bar
    assert status.source.text.startswith("simulator  ·  1024 antennas in 128 groups on a line")
    assert "The method is ml" in status.source.toolTip()
    assert status.drops.text == f"{bench.state.status.dropped} dropped"
    bench.press("Space")
    bench.wait(lambda: status.latency.text.endswith(" ms") and number(status.rate.text.split()[2]) > 0)


def test_statuses_in_words_with_rivals_and_clipping(open_bench):
    # At this spacing sin θ and sin θ − 1 look alike.
    bench = open_bench("sim", **DIGITAL, spacing=1, angle=30, adc_bits=12)
    bench.results(6)
    bench.wait_for_badge("AMBIGUOUS")
    assert bench.readout.reason.text
    bench.press("1")
    bench.pause()
    guess_deg, (mark,) = bench.angle, [each for each in bench.panes.sectors.marks if each.emitter]
    assert abs(guess_deg) == pytest.approx(30, abs=1)
    assert (mark.style.shape, mark.label[0][-1]) == ("dashes", "?")
    assert lines_deg(bench.panes.sectors, theme.YELLOW).mean() == pytest.approx(guess_deg, abs=1)
    assert lines_deg(bench.panes.sectors, theme.ORANGE).mean() == pytest.approx(-guess_deg, abs=1)
    assert len(bench.panes.angles.guesses)
    bench.press("Space")

    bench.press("4")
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
    assert bench.angle is None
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
    bench = open_bench("files", tmp_path / "bad.npy", snapshots=256, loop=True, slot_rate=30, spacing=0.5)
    bench.press("W")
    bench.pause()
    seen = []
    for slot in range(6):
        bench.press("." if slot else "Home")
        bench.wait(lambda slot=slot: bench.state.record.slot == slot)
        seen.append(bench.readout.reason.text)
        for view in bench.panes.tabs:
            bench.panes.bring_forward(view)
            bench.panes.refresh()
            view.grab()
    assert seen[0].startswith("INVALID at slot 0")
    assert seen[0].endswith("all samples are zero")
    assert "NaN" in seen[1]
    assert seen[5].startswith(("OK", "AMBIGUOUS"))
    assert bench.angle == pytest.approx(25, abs=0.3)


def test_emitters_that_share_a_band_keep_their_colours_in_every_view(open_bench):
    bench = open_bench("sim", **SMALL, angle="33,-12,60", snr="10,4,7", sources=3)
    panes = bench.panes

    def colours():
        return {round(each.source.angle_deg): each.colour for each in bench.state.roster.listed()}

    bench.wait(lambda: set(colours()) == {-12, 33, 60})
    before = colours()
    assert len(set(before.values())) == 3
    bench.enter("fov", 80)  # the receiver numbers its emitters afresh
    bench.results()
    bench.pause()
    assert colours() == before
    assert panes.emitters.isVisible()
    for row, (angle_deg, colour) in enumerate(before.items()):
        assert lines_deg(panes.sectors, theme.EMITTERS[colour], 80).mean() == pytest.approx(angle_deg, abs=1)
        assert set(panes.angles.estimates[panes.angles.estimates[:, 2] == colour, 1].round()) == {angle_deg}
        assert panes.emitters.item(row, 1).foreground().color().name() == theme.EMITTERS[colour]
        assert number(bench.column(1)[row]) == pytest.approx(angle_deg, abs=0.3)
    bench.click_at(panes.sectors, QPointF(panes.sectors.pixel_of(-12).x() + 5, 300))
    assert bench.angle == pytest.approx(-12, abs=0.3)


def test_the_waterfall_fills_while_hidden_and_zooms(open_bench):
    tone = {"signal": "tone", "signal_offset": "200k", "frequency": "915M", "snapshots": 2048}
    bench = open_bench("sim", **SMALL | {"subarrays": 4, "slot_rate": 40}, **tone)
    spectrum = bench.panes.spectrum
    bench.frames(20)
    bench.pause()
    assert not spectrum.isVisible()
    bench.click(bench.window.show_spectrum)

    def trace():
        """The frequency of the waterfall's brightest column, and how many rows are filled."""
        area, (left, right) = spectrum.area(), spectrum.box.viewRange()[0]
        top, first = int(area.top() + 0.4 * area.height()) + 1, int(area.left()) + 2
        red = pixels(spectrum)[top : int(area.bottom()), first : int(area.right()) - 2, 0]
        x = first + np.flatnonzero(red.sum(axis=0) == red.sum(axis=0).max()).mean()
        return left + (x - area.left()) / area.width() * (right - left), (red.max(axis=1) > 150).sum()

    assert trace()[0] == pytest.approx(915.2, abs=0.006)
    assert trace()[1] > 40
    at = QPointF(spectrum.pixel_of(915.2).x(), 300)
    wheel = (QPoint(), QPoint(0, 720), Qt.NoButton, Qt.NoModifier, Qt.NoScrollPhase, False)
    QApplication.sendEvent(spectrum.viewport(), QWheelEvent(at, at, *wheel))
    assert np.ptp(spectrum.box.viewRange()[0]) == pytest.approx(0.7**6)
    assert spectrum.pixel_of(915.2).x() == pytest.approx(at.x(), abs=1)
    assert trace()[0] == pytest.approx(915.2, abs=0.001)


def test_a_panel_shows_its_elevation(open_bench):
    bench = open_bench("sim", panel="4x4", angle=-30, elevation=45, slot_rate=30)
    sky = bench.panes.sky
    bench.wait(lambda: sky.isVisible() and len(sky.points) > 3)
    centre, ring = sky.pixel_of(-30, 45), where(sky, theme.YELLOW)
    assert ring.mean(axis=0) == pytest.approx((centre.x(), centre.y()), abs=4)
    assert "Elevation +4" in bench.readout.facts.text
    bench.picture("panel")


def test_a_circle_gets_a_compass_and_a_track_that_crosses_180(start_bench):
    bench = start_bench("sim", "--circle", 0.35, "--angle", 150, "--drift", 0.5, "--slots", 100)
    bench.wait(lambda: bench.window.client.finished)
    bench.frames()
    angles, compass = bench.panes.angles, bench.panes.compass
    assert compass.isVisible()
    assert bench.angle == pytest.approx(150 + 49.5 - 360, abs=2)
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
