"""Makes the pictures of the README and the manual: python docs/make_pictures.py [FOLDER]."""

import io
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = "offscreen"

import numpy as np
from PIL import Image
from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QDialog, QWidget

from receiver.gui.app import make_application
from receiver.gui.window import Window
from receiver.pipeline.control.client import Client
from tests.support.browser import phone

PHASER = "--subarrays 2 --elements 4 --spacing 14mm --frequency 10.525G --angle 25 --drift 0.1"
CROWDED = (
    "--circle 0.35 --frequency 433.92M --sample-rate 2.4M --snapshots 16384 --sources auto "
    "--angle -140,-65,10,55,120 --snr 0,12,-10,5,-5 --signal-offset -800k,-350k,100k,480k,850k "
    "--signal-bandwidth 200k,50k,12k,100k,25k"
)

FOLDER = (Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images").absolute()
APPLICATION = make_application()


def wait(done: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + 60
    while not done() and time.monotonic() < deadline_s:
        APPLICATION.processEvents()
        time.sleep(0.002)


@contextmanager
def simulated(options: str) -> Iterator[Window]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        QSettings.setPath(QSettings.IniFormat, QSettings.UserScope, folder)
        address = f"ipc://{folder}/receiver"
        command = [sys.executable, "-m", "receiver", "sim", *options.split(), "--slot-rate", "25"]
        receiver = subprocess.Popen(
            [*command, "--headless", "--stay", "--listen", address],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            with Client(address) as client:
                window = Window(client)
                window.resize(1280, 720)
                window.show()
                wait(lambda: window.state.record)
                yield window
                window.close()
        finally:
            receiver.terminate()
            receiver.wait()


def save(widget: QWidget, name: str, window: Window, slots: int) -> None:
    enough = window.state.history.count + slots
    wait(lambda: window.state.history.count >= enough)
    widget.grab().save(str(FOLDER / f"{name}.png"))


def dialog_of(window: Window) -> QDialog:
    wait(lambda: any(each.isVisible() for each in window.findChildren(QDialog)))
    return [each for each in window.findChildren(QDialog) if each.isVisible()][-1]


def save_hunt() -> None:
    """The map page, in Chromium."""
    options = "rehearse --http 127.0.0.1:0 --slot-rate 40"
    command = [sys.executable, "-m", "receiver", *options.split()]
    with (
        phone() as page,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as receiver,
    ):
        try:
            page.get(re.findall(r"http://[\d.:]+", receiver.stderr.readline().decode())[0])
            for _ in range(1010):
                receiver.stdout.readline()
            picture = Image.open(io.BytesIO(page.get_screenshot_as_png()))
            picture.reduce(2).save(FOLDER / "hunt.png")
        finally:
            receiver.terminate()
            receiver.communicate()


def main() -> None:
    save_hunt()
    with simulated(PHASER) as window:
        save(window, "phaser", window, 170)
    with simulated(CROWDED) as window:
        save(window, "window", window, 190)
    with simulated(CROWDED + " --heading 40") as window:
        wait(lambda: len(window.state.roster.listed()) == 5)
        window.selector.emitter(window.state.roster.listed()[3])
        save(window, "compass", window, 170)
        noise = np.random.default_rng(0).standard_normal((5, 8192)).view(complex)
        np.save("five.npy", noise)
        window.files.open_files(["five.npy"])
        dialog = dialog_of(window)
        dialog.preset.setCurrentText("Circle")
        dialog.preset.activated.emit(dialog.preset.currentIndex())
        save(dialog, "source", window, 0)


if __name__ == "__main__":
    main()
