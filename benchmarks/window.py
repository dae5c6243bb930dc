"""The window with 128 sectors at 1000 slots a second: frame rate, how soon a step shows, and memory.

It opens at 1280×720 on the display, or off screen if there is none. `xvfb-run` gives it a real X server,
and QT_SCALE_FACTOR=2 a high-DPI screen.
"""

import gc
import os
import statistics
import subprocess
import sys
import tempfile
import time

import psutil
from PyQt5.QtCore import QEvent, QEventLoop, QObject, QTimer

from hardware.frontend import Adjustment
from receiver.gui.app import SIZE, make_application
from receiver.gui.history import CAPACITY
from receiver.gui.window import Window
from receiver.pipeline.control.client import Client
from receiver.pipeline.control.commands import Adjust
from receiver.system import has_display

SLOT_RATE_HZ = 1000
# The window's work does not depend on L. Short slots leave it room on two cores beside the simulator.
SNAPSHOTS = 16
FILL_S = 60
STEPS = 16
STEP_PERIOD_S = 0.61  # no multiple of the frame period


class Watcher(QObject):
    """Notes when the window is really painted, and when the digits first show the angle awaited."""

    def __init__(self, window: Window) -> None:
        super().__init__()
        self.frames_s: list[float] = []
        self.delays_s: list[float] = []
        self._window = window
        self._fresh = False
        self._awaited: tuple[float, float] | None = None
        window.framed.connect(self._note_frame)
        window.installEventFilter(self)

    def step(self, angle_deg: float) -> None:
        if self._awaited:
            self.delays_s.append(float("inf"))
        self._awaited = (angle_deg, time.perf_counter())
        self._window.remote.send(Adjust(Adjustment(angle_deg=angle_deg)))

    def _note_frame(self) -> None:
        self._fresh = True

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.UpdateRequest:
            return False
        watched.event(event)  # paints, and hands the pixels to the screen
        now_s = time.perf_counter()
        if self._fresh:
            self._fresh = False
            self.frames_s.append(now_s)
        if self._awaited:
            text = self._window.panes.readout.digits.angle
            if text.endswith("°") and abs(float(text[:-1].replace("−", "-")) - self._awaited[0]) < 0.1:
                self.delays_s.append(now_s - self._awaited[1])
                self._awaited = None
        return True


def run_for(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(window: Window, watcher: Watcher, name: str) -> None:
    watcher.frames_s.clear()
    watcher.delays_s.clear()
    count, start_s, busy_s = window.state.history.count, time.perf_counter(), time.process_time()
    for step in range(STEPS):
        watcher.step(-20.0 if step % 2 else 35.0)
        run_for(STEP_PERIOD_S)
    took_s, delays_s = time.perf_counter() - start_s, watcher.delays_s
    delays_s += [float("inf")] * (STEPS - len(delays_s))
    print(
        f"{name:30}{(window.state.history.count - count) / took_s:8.0f}{len(watcher.frames_s) / took_s:10.1f}"
        f"{1000 * statistics.median(delays_s):12.0f}{1000 * max(delays_s):8.0f}"
        f"{(time.process_time() - busy_s) / took_s:8.0%}{psutil.Process().memory_info().rss / 2**20:7.0f}"
    )


def main() -> None:
    if not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    app = make_application()
    with tempfile.TemporaryDirectory() as folder:
        address = f"ipc://{folder}/receiver"
        command = ["sim", "--headless", "--slot-rate", str(SLOT_RATE_HZ), "--listen", address]
        command += ["--snapshots", str(SNAPSHOTS)]
        receiver = subprocess.Popen(
            [sys.executable, "-m", "receiver", *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        try:
            with Client(address) as client:
                window = Window(client)
                watcher, panes = Watcher(window), window.panes
                window.resize(SIZE)
                window.show()
                gc.freeze()
                # Memory is only comparable once the history has been round its whole buffer.
                deadline_s = time.monotonic() + FILL_S
                while window.state.history.count < 2.1 * CAPACITY and time.monotonic() < deadline_s:
                    run_for(0.5)
                if not window.state.history.count:
                    raise RuntimeError(f"hdoa {' '.join(command)} gave no results")
                print(
                    f"Qt platform {app.platformName()}, scale {window.devicePixelRatioF():g}, L = {SNAPSHOTS}"
                )
                print(f"{'views':30} slots/s  frames/s  step ms: median, worst   CPU    MiB")
                for upper, lower, spectrum in (
                    (panes.sectors, panes.angles, False),
                    (panes.compass, panes.levels, False),
                    (panes.compass, panes.angles, True),
                ):
                    panes.bring_forward(upper)
                    panes.bring_forward(lower)
                    panes.show_spectrum(spectrum)
                    name = f"{upper.accessibleName()}, {lower.accessibleName()}" + ", Spectrum" * spectrum
                    measure(window, watcher, name)
                print(f"{'target':30}{SLOT_RATE_HZ:8}{'≥ 30':>10}{'≤ 250':>20}{'flat':>15}")
                window.close()
        finally:
            receiver.terminate()
            receiver.wait()
            gc.unfreeze()


if __name__ == "__main__":
    main()
