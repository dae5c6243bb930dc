"""Choosing the simulator, files or a radio, with its tuning and its array."""

from pathlib import Path

from PyQt5 import QtWidgets, sip
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QCheckBox, QComboBox, QDialog, QDialogButtonBox, QHBoxLayout, QVBoxLayout, QWidget

from hardware.array import Layout
from hardware.errors import InputError
from hardware.files.text import printable
from hardware.options.declaration import declared
from hardware.options.source import SourceOptions
from hardware.radios import BOARDS
from hardware.radios.options import RadioOptions
from hardware.simulation.scene import Scene
from receiver.advice import Setting
from receiver.gui import remembered, theme
from receiver.gui.remote import Remote
from receiver.gui.widgets import array_editor, dialogs
from receiver.gui.widgets.labels import plain_label, stacked
from receiver.gui.widgets.option_form import OptionForm
from receiver.gui.wording import OPTIONS, in_window_words
from receiver.pipeline.capture.sources import ALL_GROUPS
from receiver.pipeline.control.commands import FILES, SIMULATOR, OpenSource
from receiver.pipeline.control.messages import Reply
from receiver.settings.file import format_settings, parse_settings
from receiver.settings.given import Settings
from replay.options import ReplayOptions

_KINDS = {SIMULATOR: "Simulator", FILES: "Files"} | {board: f"Radio: {board}" for board in BOARDS}
# Each field's example. The source's other options are under "More options".
_SCENE = {"angle": "41", "snr": "10", "signal-offset": "100k,-200k", "signal-bandwidth": "whole band"}
_FILE = {"format": "from the file, or ci16", "channels": "from the file", "variable": "from the file"}
_RADIO = {"uri": "such as ip:phaser.local", "gain": "the radio's own", "find": "", "assume-calibrated": ""}
_OWN = {SIMULATOR: (Scene, _SCENE), FILES: (ReplayOptions, _FILE)}
_TUNING = {
    "frequency": "in MHz, such as 433.92",
    "sample-rate": "in MHz, such as 2.4",
    "snapshots": "the source's own",
    "sources": "1, or auto for all",
    "heading": "unknown",
    "position": "latitude, longitude",
    "calibration": "none",
}
_ARRAY = {
    "subarrays": "the source's own",
    "elements": "1",
    "spacing": "0.5 wavelengths, or 62 mm",
    "circle": "0.35 wavelengths, or 17.5 cm",
    "panel": "4x8/2x4",
}


def settings_of(toml: str) -> Settings:
    """Those that cannot be read count as none."""
    try:
        return parse_settings(toml, ALL_GROUPS)
    except InputError:
        return Settings()


class SourceDialog(QDialog):
    """It starts from `source`. If the receiver cannot open the choice, it stays and shows the reason.

    `assumed` is the array that the files were taken to have. Then it insists on being told the real one.
    """

    def __init__(
        self, parent: QWidget, remote: Remote, source: OpenSource, problem: str, assumed: Layout | None = None
    ) -> None:
        super().__init__(parent)
        self._remote, self._recent = remote, remembered.recent_sources() if remote.client.shares_files else []
        self._start, self._others, self._offered, self._assumed = source, Settings(), "", assumed
        self.kind, self.recent, self.preset = QComboBox(), QComboBox(), QComboBox()
        self.kind.addItems(_KINDS.values())
        self.recent.addItems(["", *map(_title, self._recent)])
        self.recent.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLengthWithIcon)
        self.preset.addItems(array_editor.PRESETS)
        self.paths, self._browse = QtWidgets.QPlainTextEdit(), QtWidgets.QPushButton("Choose files…")
        self.paths.setPlaceholderText("One file on each line")
        self.paths.setTabChangesFocus(True)
        self.paths.setFixedHeight(54)
        self._browse.setAutoDefault(False)
        self.main = OptionForm(
            ("Source", self.kind), ("Recent", self.recent), ("", self.paths), ("", self._browse)
        )
        self.array, self.rest = OptionForm(("Array", self.preset)), OptionForm()
        self.drawing, self._scroll = array_editor.ArrayDrawing(), QtWidgets.QScrollArea()
        self.main.setMinimumWidth(400)
        self._scroll.setWidget(self.rest)
        self._scroll.setWidgetResizable(True)
        self._scroll.setMinimumWidth(330)
        self.problem, self.more = plain_label(wrap=True), QCheckBox("More options")
        self.problem.setStyleSheet(f"color: {theme.ORANGE}")
        buttons = QDialogButtonBox(QDialogButtonBox.Cancel)
        buttons.addButton("Open", QDialogButtonBox.AcceptRole)
        right = stacked(QVBoxLayout(), self.array, self.drawing, grows=self.drawing)
        columns = stacked(QHBoxLayout(), self.main, right, self._scroll, gap=24)
        foot = stacked(QHBoxLayout(), self.more, buttons)
        stacked(QVBoxLayout(self), self.problem, columns, foot, gap=12).setContentsMargins(12, 12, 12, 12)

        self._fill(source)
        self._say(problem)
        self.kind.activated.connect(self._change_kind)
        self.recent.activated.connect(lambda index: self._fill(self._recent[index - 1]) if index else None)
        self.preset.activated.connect(self._take_preset)
        self._browse.clicked.connect(self._choose_paths)
        self.more.toggled.connect(self._scroll.setVisible)
        for changed in (self.main.changed, self.array.changed, self.paths.textChanged):
            changed.connect(self._follow)
        buttons.accepted.connect(self._open)
        buttons.rejected.connect(self.reject)
        self.setWindowTitle("Which array?" if assumed else "Source")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(860, 0)

    def go_to(self, setting: Setting) -> None:
        """Put the keyboard in an option's field, with the advised value if there is one."""
        for form in (self.main, self.array, self.rest):
            if field := form.fields.get(setting.option):
                self.more.setChecked(self.more.isChecked() or form is self.rest)
                if setting.value or isinstance(field, QCheckBox):
                    form.set_text(setting.option, setting.value or "True")
                field.setFocus()

    def _kind(self) -> str:
        return list(_KINDS)[self.kind.currentIndex()]

    def _paths(self) -> tuple[str, ...]:
        return tuple(filter(None, self.paths.toPlainText().splitlines())) if self._kind() == FILES else ()

    def _unstated(self) -> Layout | None:
        return self._assumed if self._paths() == self._start.paths else None

    def _fill(self, source: OpenSource) -> None:
        settings = settings_of(source.settings_toml)
        self.kind.setCurrentIndex(list(_KINDS).index(source.kind) if source.kind in _KINDS else 0)
        self.preset.setCurrentIndex(0)
        self._offered = ""
        group, first = _OWN.get(source.kind, (RadioOptions, _RADIO))
        every = [each.name for each in (*declared(group), *declared(SourceOptions)) if each.name in OPTIONS]
        rest = {name: "" for name in every if name not in first | _TUNING | _ARRAY}
        for form, examples in ((self.main, first | _TUNING), (self.array, _ARRAY), (self.rest, rest)):
            form.fill(examples, settings)
        self.more.setChecked(any(name in settings for name in rest))  # what has been set stays in sight
        self._scroll.setVisible(self.more.isChecked())
        # The options that have no field here stay as they were.
        self._others = settings.without(*first, *rest, *_TUNING, *_ARRAY)
        self.paths.setPlainText("\n".join(source.paths))
        self.paths.setVisible(source.kind == FILES)
        self._browse.setVisible(source.kind == FILES and self._remote.client.shares_files)
        self._follow()

    def _change_kind(self) -> None:
        """Another kind of source starts from its own last use. The last one's array would seldom suit it."""
        known = (each for each in (self._start, *self._recent) if each.kind == self._kind())
        self._fill(next(known, OpenSource(self._kind())))

    def _choose_paths(self) -> None:
        def take(paths: list[str]) -> None:
            self.paths.setPlainText("\n".join(sorted(paths)))

        dialogs.choose_to_read(self, "IQ files", take, several=True)

    def _take_preset(self) -> None:
        preset = array_editor.PRESETS[self.preset.currentText()]
        self._others = self._others.without("positions", "members")
        for name in _ARRAY:
            self.array.set_text(name, preset.get(name, ""))
        for name in ("frequency", "sources"):
            self.main.set_text(name, self.main.text(name) or preset.get(name, ""))

    def _follow(self) -> None:
        """Offer the calibration that was saved for this address, and draw the array."""
        own_radio = self._kind() in BOARDS and self._remote.client.shares_files
        if own_radio and self.main.text("calibration") in ("", self._offered):
            saved = remembered.calibration_path(self._kind(), self.main.text("uri"))
            if (offered := str(saved) if saved.is_file() else "") != self._offered:
                self._offered = offered
                self.main.set_text("calibration", offered)
        try:
            settings = self._others | self.main.settings() | self.array.settings()
            self.drawing.show_array(settings.get(SourceOptions), self._unstated())
        except InputError as error:
            self.drawing.show_array(printable(in_window_words(str(error))))

    def _say(self, text: str) -> None:
        self.problem.setText("\n".join(map(printable, in_window_words(text[:1500]).split("\n"))))
        self.problem.setVisible(bool(text))

    def _open(self) -> None:
        try:
            settings = self._others | self.main.settings() | self.array.settings() | self.rest.settings()
            if self._unstated() and not settings.get(SourceOptions).states_shape:
                raise InputError("Choose the array, or give --spacing or --circle.")
            source = OpenSource(self._kind(), self._paths(), format_settings(settings))
        except InputError as error:
            self._say(str(error))
            return
        self._say("Opening…")

        def answered(reply: Reply) -> None:
            closed = sip.isdeleted(self)
            if reply.accepted and self._remote.client.shares_files:
                remembered.remember_source(source)
            if reply.accepted and not closed:
                self.accept()
            elif not closed:
                self._say(reply.text)
            elif not reply.accepted:
                self._remote.refuse(reply.text)

        self._remote.send(source, answered, quiet=True)


def _title(source: OpenSource) -> str:
    uri = dict(settings_of(source.settings_toml)).get("uri", "")
    return printable(f"{source.kind} {uri or ', '.join(Path(each).name for each in source.paths[:2])}")
