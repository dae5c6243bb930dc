"""Makes the pictures of the README and the manual: python docs/make_pictures.py [FOLDER]."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QDialog, QWidget

from receiver.gui.app import make_application
from receiver.gui.window import Window
from receiver.pipeline.control.client import Client

PHASER = "--subarrays 2 --elements 4 --spacing 14mm --frequency 10.525G --angle 25 --drift 0.1"
CROWDED = (
    "--circle 0.35 --frequency 433.92M --sample-rate 2.4M --snapshots 16384 --sources auto "
    "--angle -140,-65,10,55,120 --snr 0,12,-10,5,-5 --signal-offset -800k,-350k,100k,480k,850k "
    "--signal-bandwidth 200k,50k,12k,100k,25k"
)
PANEL = "--panel 4x8/2x4 --angle -30 --elevation 35 --snr -5 --drift 0.4"

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images"
APPLICATION = make_application()


def wait(done: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + 60
    while not done() and time.monotonic() < deadline_s:
        APPLICATION.processEvents()
        time.sleep(0.002)


@contextmanager
def simulated(options: str) -> Iterator[Window]:
    with tempfile.TemporaryDirectory() as folder:
        QSettings.setPath(QSettings.IniFormat, QSettings.UserScope, folder)
        address = f"ipc://{folder}/receiver"
        command = [sys.executable, "-m", "receiver", "sim", *options.split(), "--slot-rate", "25"]
        receiver = subprocess.Popen(
            [*command, "--headless", "--stay", "--listen", address], stdout=subprocess.DEVNULL
        )
        try:
            with Client(address) as client:
                window = Window(client)
                window.resize(1366, 768)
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
    wait(lambda: window.findChild(QDialog))
    return [each for each in window.findChildren(QDialog) if each.isVisible()][-1]


def main() -> None:
    with simulated(PHASER) as window:
        save(window, "phaser", window, 100)
        window.files.source.trigger()
        dialog = dialog_of(window)
        for box, text in ((dialog.kind, "Radio: kraken"), (dialog.preset, "Kraken circle")):
            box.setCurrentText(text)
            box.activated.emit(box.currentIndex())
        dialog.radio.set_text("uri", "krakensdr.local")
        save(dialog, "source", window, 5)
        dialog.reject()
        window.files.calibrate.trigger()
        save(dialog_of(window), "calibrate", window, 5)
    with simulated(CROWDED) as window:
        window.panes.bring_forward(window.panes.rf_waterfall)
        save(window, "window", window, 220)
    with simulated(CROWDED + " --heading 40") as window:
        save(window, "compass", window, 30)
    with simulated(PANEL) as window:
        save(window, "elevation", window, 100)


if __name__ == "__main__":
    main()
