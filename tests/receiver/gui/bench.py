"""A real window on a real receiver, worked by keyboard and mouse."""

import os
import time

import msgspec
import numpy as np
from PyQt5.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt5.QtGui import QColor, QDragEnterEvent, QDropEvent, QImage, QKeySequence, QMouseEvent
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication, QDialog, QDialogButtonBox, QFileDialog, QLineEdit

from receiver.gui.app import SIZE
from receiver.gui.widgets.advice_button import AdviceButton
from receiver.gui.window import Window
from tests.support.running import PATIENCE_S

SMALL = {"subarrays": 16, "elements": 4, "slot_rate": 100}
DIGITAL = {"subarrays": 4, "elements": 1, "slot_rate": 100}
DIGITAL_FLAGS = ("--subarrays", 4, "--elements", 1, "--slot-rate", 60)


def plane_wave(angle_deg, snapshots, channels=4):
    """Samples (K, L) at 30 dB on a half-wavelength line. `angle_deg` may differ for each snapshot."""
    noise = np.random.default_rng(1).standard_normal((channels + 1, 2 * snapshots)).view(complex)
    phases = np.pi * np.arange(channels)[:, None] * np.sin(np.radians(angle_deg))
    return (0.1 * np.exp(1j * phases) * noise[0] + 0.003 * noise[1:]).astype(np.complex64)


def number(text):
    return float(text.strip("±°? dBtrue").replace("−", "-"))


def pixels(widget):
    """What a widget looks like: (height, width, 3)."""
    image = widget.grab().toImage().convertToFormat(QImage.Format_RGBX8888)
    data = image.constBits().asstring(image.byteCount())
    return np.frombuffer(data, np.uint8).reshape(image.height(), image.width(), 4)[..., :3].astype(int)


def where(widget, colour):
    """The (x, y) of each pixel of this colour."""
    return np.argwhere(np.abs(pixels(widget) - QColor(colour).getRgb()[:3]).max(axis=2) < 12)[:, ::-1]


class Bench:
    def __init__(self, qtbot, receiver, client):
        self.qtbot, self.receiver = qtbot, receiver
        self.window = window = Window(client)
        self.state, self.panes, self.readout = window.state, window.panes, window.panes.readout
        qtbot.addWidget(window, before_close_func=lambda window: window.exports.close())
        window.resize(SIZE)
        window.show()

    def wait(self, condition):
        try:
            self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE_S)
        except self.qtbot.TimeoutError as error:
            shown = (self.badge, self.angle, self.readout.reason.text, self.window.banner.text)
            raise AssertionError(f"timed out, with the window showing {shown}") from error

    def frames(self, count=2):
        for _ in range(count):
            self.qtbot.waitSignal(self.window.framed, timeout=1000 * PATIENCE_S).wait()

    def settle(self):
        self.wait(lambda: self.window.remote.idle)
        self.frames(1)

    def results(self, count=5):
        """Records as dictionaries, all captured after the commands so far."""
        self.settle()
        since_s = time.monotonic()
        self.wait(lambda: self.state.captured_s > since_s)
        history, first = self.state.history, self.state.history.count
        self.wait(lambda: history.count >= first + count)
        fresh = list(history.encoded)[first - history.count :]
        return [
            msgspec.json.decode(msgspec.json.encode(msgspec.msgpack.decode(each))) for each in fresh[:count]
        ]

    def median(self, key="angle_deg", count=5):
        return np.median([record[key] for record in self.results(count)])

    @property
    def angle(self):
        """The large number."""
        return number(self.readout.digits.angle) if self.readout.digits.sigma else None

    @property
    def badge(self):
        return self.readout.badge.text().lstrip("✔?○✖❚ ")

    def column(self, index):
        """The texts in a column of the list of emitters."""
        table = self.panes.emitters
        return [table.item(row, index).text().lstrip("● ") for row in range(table.rowCount())]

    def wait_to_read(self, angle_deg, within=0.5):
        self.wait(lambda: self.angle is not None and abs(self.angle - angle_deg) <= within)

    def wait_for_badge(self, word):
        self.wait(lambda: self.badge == word)

    def picture(self, name):
        """With HDOA_PICTURES=FOLDER, save the window and any dialog at two sizes, for a person to look at."""
        if folder := os.environ.get("HDOA_PICTURES"):
            for size in ((1920, 1080), (1280, 720)):
                self.window.resize(*size)
                self.frames(8)
                self.window.grab().save(f"{folder}/{name}-{size[0]}.png")
            for dialog in filter(QDialog.isVisible, self.window.findChildren(QDialog)):
                dialog.grab().save(f"{folder}/{name}-dialog.png")

    def take_advice(self, text):
        """Click the button with this text beside a message."""

        def offered():
            return [
                each
                for each in self.window.findChildren(AdviceButton)
                if each.isVisible() and each.text() == text
            ]

        self.wait(offered)
        QTest.mouseClick(offered()[0], Qt.LeftButton)
        self.settle()

    def click_at(self, view, point):
        QTest.mouseClick(
            view.viewport() if hasattr(view, "viewport") else view,
            Qt.LeftButton,
            pos=QPointF(point).toPoint(),
        )
        self.settle()

    def pause(self):
        self.press("Space")
        self.wait_for_every_slot()

    def wait_for_every_slot(self):
        state = self.state
        self.wait(lambda: state.status.captured == state.status.reported + state.status.dropped)
        self.frames()

    def wait_to_say(self, text):
        self.wait(lambda: text in self.window.banner.text)

    def press(self, keys):
        self.window.activateWindow()
        self.wait(self.window.isActiveWindow)
        QTest.keySequence(self.window, QKeySequence(keys))
        self.settle()

    def click(self, action):
        button = self.window.toolbar.buttons[action]
        assert button.isVisible()
        QTest.mouseClick(button, Qt.LeftButton)
        self.settle()

    def control(self, name):
        """The widget for a flag or for a source's control."""
        window = self.window
        if name in window.toolbar.editors:
            return window.toolbar.editors[name].widget
        if not window.settings.isVisible():
            self.click(window.show_settings)
        return window.settings.editors[name].widget

    def enter(self, name, text, *, settle=True):
        widget = self.control(name)
        assert widget.isVisible()
        widget.setFocus()
        widget.selectAll()
        QTest.keyClick(widget, Qt.Key_Delete)
        QTest.keyClicks(widget, str(text))
        QTest.keyClick(widget, Qt.Key_Return)
        if settle:
            self.settle()

    def choose(self, name, word):
        box = self.control(name)
        assert box.isVisible()
        box.showPopup()
        box.view().setCurrentIndex(box.model().index(box.findText(word, Qt.MatchStartsWith), 0))
        QTest.keyClick(box.view(), Qt.Key_Return)
        self.settle()

    def click_along(self, slider, share):
        QTest.mouseClick(
            slider, Qt.LeftButton, pos=QPoint(round(share * slider.width()), slider.height() // 2)
        )
        self.settle()

    def dialog(self):
        def shown():
            return [each for each in self.window.findChildren(QDialog) if each.isVisible()]

        self.wait(shown)
        return shown()[-1]

    def agree(self):
        buttons = self.dialog().findChild(QDialogButtonBox)
        button = next(each for each in buttons.buttons() if buttons.buttonRole(each) == buttons.AcceptRole)
        QTest.mouseClick(button, Qt.LeftButton)
        self.settle()

    def fill_in(self, kind=None, preset=None, **fields):
        """Work the Source dialog, opening it first if a `kind` of source is to be chosen."""
        if kind:
            self.press("Ctrl+N")
        dialog = self.dialog()
        for box, text in ((dialog.kind, kind), (dialog.preset, preset)):
            if text:
                box.setCurrentIndex(box.findText(text, Qt.MatchEndsWith | Qt.MatchCaseSensitive))
                box.activated.emit(box.currentIndex())
        for name, text in fields.items():
            dialog.findChild(QLineEdit, name.replace("_", "-")).setText(text)
        return dialog

    def name_file(self, path):
        dialog = self.dialog()
        assert isinstance(dialog, QFileDialog)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        self.agree()

    def drop(self, *paths):
        """Drop files on a plot. It goes through the native window, as a real drop does."""
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        for kind in (QDragEnterEvent, QDropEvent):
            event = kind(QPoint(300, 300), Qt.CopyAction | Qt.MoveAction, data, Qt.LeftButton, Qt.NoModifier)
            QApplication.sendEvent(self.window.windowHandle(), event)
        assert event.dropAction() == Qt.CopyAction
        self.settle()

    def drag(self, plot, start, end):
        """Drag across a plot, between two values on its horizontal axis."""
        y = plot.area().center().y()
        xs = np.linspace(plot.pixel_of(start).x(), plot.pixel_of(end).x(), 5)
        none, left = Qt.NoButton, Qt.LeftButton
        steps = [(QEvent.MouseMove, xs[0], none, none), (QEvent.MouseButtonPress, xs[0], left, left)]
        steps += [(QEvent.MouseMove, x, none, left) for x in xs[1:]]
        for kind, x, button, held in [*steps, (QEvent.MouseButtonRelease, xs[-1], left, none)]:
            at = QPointF(x, y)
            on_screen = QPointF(plot.viewport().mapToGlobal(at.toPoint()))
            QApplication.sendEvent(
                plot.viewport(), QMouseEvent(kind, at, on_screen, button, held, Qt.NoModifier)
            )
            self.frames(1)  # the window must not pull the selection out of the hand
        self.settle()
