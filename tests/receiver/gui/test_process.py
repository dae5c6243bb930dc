"""The window as its own process: screenshots, and a real window on a real X server."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from PyQt5.QtGui import QColor, QImage

from receiver.gui import theme
from tests.support.running import run_hdoa, wait_for


def share_of(image, colour):
    image = image.convertToFormat(QImage.Format_RGB32)
    words = np.frombuffer(image.constBits().asstring(image.byteCount()), np.uint32)
    return np.mean(words[::7] & 0xFFFFFF == QColor(colour).rgb() & 0xFFFFFF)


def test_a_screenshot_needs_no_display_and_can_be_doubled(tmp_path):
    done = run_hdoa("sim", "--slots", 20, "--screenshot", "w.png", cwd=tmp_path, QT_SCALE_FACTOR="2")
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("hdoa:") for line in done.stderr.splitlines())
    image = QImage(str(tmp_path / "w.png"))
    assert (image.width(), image.height()) == (2560, 1440)
    assert share_of(image, theme.BAR) > 0.03
    assert share_of(image, theme.GREEN) > 0.001


@pytest.fixture
def x_server(tmp_path):
    """The display of a new Xvfb, and a function that gives what is on its screen."""
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen(
        [*command, "-fbdir", tmp_path], pass_fds=[writer], stderr=subprocess.DEVNULL
    ) as server:
        os.close(writer)

        def screen():
            data = (tmp_path / "Xvfb_screen0").read_bytes()[-1280 * 720 * 4 :]
            return QImage(data, 1280, 720, QImage.Format_RGB32).copy()

        try:
            with os.fdopen(reader) as told:
                display = f":{int(told.readline())}"
            yield display, screen
        finally:
            server.terminate()


def test_a_real_window_under_xvfb(x_server, start_hdoa, start_receiver):
    display, screen = x_server
    receiver = start_receiver("sim", "--subarrays", 16, "--elements", 4, "--slot-rate", 60)
    view = start_hdoa("view", receiver.address, DISPLAY=display)

    def shows(colour, share):
        time.sleep(0.05)
        assert view.process.poll() is None, view.stderr
        return share_of(screen(), colour) > share

    wait_for(lambda: shows(theme.GREEN, 0.001) and shows(theme.BAR, 0.03), "the bars and the OK badge")
    receiver.close()
    wait_for(lambda: shows(theme.RED, 0.001) and not shows(theme.BAR, 0), "the stale look")
    assert view.stderr == ""
