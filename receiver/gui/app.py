"""The window's process."""

import gc
import os
import sys
import time
from pathlib import Path
from types import TracebackType

from PyQt5.QtCore import QMessageLogContext, QSize, Qt, QtMsgType, qInstallMessageHandler
from PyQt5.QtWidgets import QApplication

from hardware.errors import RunError
from receiver.gui.exports import write_picture
from receiver.gui.theme import apply_theme
from receiver.gui.window import Window
from receiver.pipeline.control.client import Client

SIZE = QSize(1280, 720)

_SETTLING_FRAMES = 3  # for the layout to follow the last change
_PATIENCE_S = 10.0
# What Qt says where there is no desktop, and nobody can act on.
_CHATTER = ("This plugin does not support", "QStandardPaths:")


def make_application() -> QApplication:
    """The application, scaled for the screen and themed."""
    app = QApplication.instance()
    if not isinstance(app, QApplication):
        if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
            os.environ.setdefault("QT_FONT_DPI", "96")  # it claims 100, which would scale a screenshot by 4%
        qInstallMessageHandler(_pass_on)
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
        QApplication.setHighDpiScaleFactorRoundingPolicy(Qt.HighDpiScaleFactorRoundingPolicy.PassThrough)
        app = QApplication(["hdoa"])
    apply_theme(app)
    return app


def _pass_on(kind: QtMsgType, context: QMessageLogContext, text: str | None) -> None:
    if text and not text.startswith(_CHATTER):
        print(text, file=sys.stderr, flush=True)


def run_window(client: Client, *, screenshot: Path | None = None) -> int:
    """Show a receiver until the window is closed or, with `screenshot`, until its source ends."""
    app = make_application()
    window = Window(client)
    screen = app.primaryScreen()
    window.resize(SIZE if screenshot or screen is None else SIZE.boundedTo(screen.availableSize()))
    failures: list[BaseException] = []

    def fail(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        failures.append(error)
        app.exit(1)

    if screenshot:
        _quit_when_finished(window)
    window.show()
    # A full collection walks every object that Qt and NumPy made, and would cost a frame or two.
    gc.freeze()
    before, sys.excepthook = sys.excepthook, fail  # PyQt would abort the process
    try:
        app.exec()
    finally:
        sys.excepthook = before
        window.exports.close()
    if failures:
        raise failures[0]
    if screenshot:
        write_picture(window.grab().toImage(), screenshot)
    window.close()
    return 0


def _quit_when_finished(window: Window) -> None:
    frames, heard_s = 0, time.monotonic()

    def check() -> None:
        nonlocal frames, heard_s
        if window.client.connected:
            heard_s = time.monotonic()
        elif time.monotonic() - heard_s > _PATIENCE_S:
            raise RunError(f"no receiver answers at {window.client.address}; start one with --listen")
        frames = frames + 1 if window.client.finished else 0
        if frames >= _SETTLING_FRAMES:
            QApplication.quit()

    window.framed.connect(check)
