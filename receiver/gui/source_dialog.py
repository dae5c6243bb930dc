"""Choosing the simulator, files or a radio, with its tuning and its array."""

from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QHBoxLayout,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from hardware.errors import InputError
from hardware.files.text import printable
from hardware.options.source import SourceOptions
from hardware.radios import BOARDS
from receiver.gui import remembered, theme
from receiver.gui.remote import Remote
from receiver.gui.widgets import array_editor, dialogs
from receiver.gui.widgets.labels import plain_label
from receiver.gui.widgets.option_form import OptionForm
from receiver.pipeline.capture.sources import ALL_GROUPS
from receiver.pipeline.control.commands import FILES, SIMULATOR, OpenSource
from receiver.pipeline.control.messages import Reply
from receiver.settings.file import format_settings, parse_settings
from receiver.settings.given import Settings

_KINDS = {SIMULATOR: "Simulator", FILES: "Files"} | {board: f"Radio: {board}" for board in BOARDS}
_SCENE = {
    "angle": "Angles, °|41",
    "snr": "SNR, dB|10",
    "signal-offset": "Offsets|100k,-200k",
    "signal-bandwidth": "Widths|whole band",
    "elevation": "Elevations, °|0",
}
_FILE = {
    "format": "Format|from the file, or ci16",
    "channels": "Channels|from the file",
    "variable": "Variable|from the file",
    "channels-in": "Channels in|rows or columns",
    "axes": "Axes|frames,channels,samples",
    "iq-pairs": "Columns are I, Q",
}
_RADIO = {
    "uri": "Address|such as ip:phaser.local",
    "gain": "Gain, dB|the radio's own",
    "find": "Find signal",
    "assume-calibrated": "Assume calibrated",
}
_TUNING = {
    "frequency": "Frequency|such as 433.92 MHz",
    "sample-rate": "Sample rate|such as 2.4 MHz",
    "snapshots": "Snapshots|the source's own",
    "heading": "Heading, °|unknown",
    "calibration": "Calibration|none",
}
_ARRAY = {
    "subarrays": "Channels|the source's own",
    "elements": "Elements in each|1",
    "spacing": "Line spacing|0.5, or 62 mm",
    "circle": "Circle radius|0.35, or 17.5 cm",
    "panel": "Panel|4x8/2x4",
}


class SourceDialog(QDialog):
    """It starts from `source`. If the receiver cannot open the choice, it stays and shows the reason."""

    def __init__(self, parent: QWidget, remote: Remote, source: OpenSource, problem: str = "") -> None:
        super().__init__(parent)
        self._remote, self._recent = remote, remembered.recent_sources() if remote.client.shares_files else []
        self._start, self._others, self._offered = source, Settings(), ""
        self.kind, self.recent, self.paths = QComboBox(), QComboBox(), QPlainTextEdit()
        self.kind.addItems(_KINDS.values())
        self.recent.addItems(["", *map(_title, self._recent)])
        self.paths.setPlaceholderText("One file on each line")
        self.paths.setTabChangesFocus(True)
        self.paths.setFixedHeight(54)
        self._browse = QPushButton("Choose files…")
        self._browse.setAutoDefault(False)
        self.scene, self.file, self.radio, self.tuning, self.array = map(
            OptionForm, (_SCENE, _FILE, _RADIO, _TUNING, _ARRAY)
        )
        self.preset, self.drawing = (
            array_editor.preset_box(self.array, self.tuning),
            array_editor.ArrayDrawing(),
        )
        self.problem = plain_label(wrap=True)
        self.problem.setStyleSheet(f"color: {theme.ORANGE}")
        self._buttons = QDialogButtonBox(QDialogButtonBox.Cancel)
        self._buttons.addButton("Open", QDialogButtonBox.AcceptRole)
        self._lay_out()

        self._fill(source)
        self._say(problem)
        self.kind.activated.connect(self._change_kind)
        self.recent.activated.connect(lambda index: self._fill(self._recent[index - 1]) if index else None)
        self._browse.clicked.connect(
            lambda: dialogs.choose_to_read(self, "IQ files", self._take_paths, several=True)
        )
        self.radio.changed.connect(self._offer_calibration)
        for form in (self.tuning, self.array):
            form.changed.connect(self._draw)
        self._buttons.accepted.connect(self._open)
        self._buttons.rejected.connect(self.reject)
        self.setWindowTitle("Source")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(860, 0)

    def _lay_out(self) -> None:
        left, right = QVBoxLayout(), QVBoxLayout()
        for column, title, box in (
            (left, "Source", self.kind),
            (left, "Recent", self.recent),
            (right, "Array", self.preset),
        ):
            label = plain_label(title)
            label.setMinimumWidth(132)
            box.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLengthWithIcon)
            row = QHBoxLayout()
            row.addWidget(label)
            row.addWidget(box, 1)
            column.addLayout(row)
        for widget in (self.paths, self._browse, self.scene, self.file, self.radio, self.tuning):
            left.addWidget(widget)
        left.addStretch(1)
        right.addWidget(self.array)
        right.addWidget(self.drawing, 1)
        columns, page = QHBoxLayout(), QVBoxLayout(self)
        columns.setSpacing(24)
        columns.addLayout(left, 1)
        columns.addLayout(right, 1)
        page.addLayout(columns)
        page.addWidget(self.problem)
        page.addWidget(self._buttons)

    def _kind(self) -> str:
        return list(_KINDS)[self.kind.currentIndex()]

    def _forms(self) -> list[OptionForm]:
        return [
            {SIMULATOR: self.scene, FILES: self.file}.get(self._kind(), self.radio),
            self.tuning,
            self.array,
        ]

    def _fill(self, source: OpenSource) -> None:
        try:
            settings = parse_settings(source.settings_toml, ALL_GROUPS)
        except InputError:
            settings = Settings()
        self.kind.setCurrentIndex(list(_KINDS).index(source.kind) if source.kind in _KINDS else 0)
        self.paths.setPlainText("\n".join(source.paths))
        self.preset.setCurrentIndex(0)
        for form in (self.scene, self.file, self.radio, self.tuning, self.array):
            form.fill(settings)
            form.setVisible(form in self._forms())
        # The options that have no field here stay as they were.
        self._others = settings.without(*(name for form in self._forms() for name in form.fields))
        self.paths.setVisible(source.kind == FILES)
        self._browse.setVisible(source.kind == FILES and self._remote.client.shares_files)
        self._offer_calibration()
        self._draw()

    def _change_kind(self) -> None:
        """Another kind of source starts from its own last use. The last one's array would seldom suit it."""
        known = (each for each in (self._start, *self._recent) if each.kind == self._kind())
        self._fill(next(known, OpenSource(self._kind())))

    def _take_paths(self, paths: list[str]) -> None:
        self.paths.setPlainText("\n".join(sorted(paths)))

    def _offer_calibration(self) -> None:
        if (
            self._kind() in BOARDS
            and self._remote.client.shares_files
            and self.tuning.text("calibration") in ("", self._offered)
        ):
            saved = remembered.calibration_path(self._kind(), self.radio.text("uri"))
            self._offered = str(saved) if saved.is_file() else ""
            self.tuning.set_text("calibration", self._offered)

    def _settings(self) -> Settings:
        settings = self._others
        for form in self._forms():
            settings |= form.settings()
        return settings

    def _draw(self) -> None:
        try:
            self.drawing.show_array(
                (self._others | self.tuning.settings() | self.array.settings()).get(SourceOptions)
            )
        except InputError as error:
            self.drawing.show_array(printable(str(error)))

    def _say(self, text: str) -> None:
        self.problem.setText("\n".join(map(printable, text[:1500].split("\n"))))
        self.problem.setVisible(bool(text))

    def _open(self) -> None:
        paths = tuple(filter(None, self.paths.toPlainText().splitlines())) if self._kind() == FILES else ()
        try:
            source = OpenSource(self._kind(), paths, format_settings(self._settings()))
        except InputError as error:
            self._say(str(error))
            return
        self._say("Opening…")
        closed: list[object] = []
        self.destroyed.connect(lambda: closed.append(None))

        def answered(reply: Reply) -> None:
            if reply.accepted and self._remote.client.shares_files:
                remembered.remember_source(source)
            if closed:
                return
            if reply.accepted:
                self.accept()
            else:
                self._say(reply.text)

        self._remote.send(source, answered)


def _title(source: OpenSource) -> str:
    try:
        uri = dict(parse_settings(source.settings_toml, ALL_GROUPS)).get("uri", "")
    except InputError:
        uri = ""
    return printable(f"{source.kind} {uri or ', '.join(Path(each).name for each in source.paths[:2])}")
