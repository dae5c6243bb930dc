"""A form with a field for each of some options. A field is typed as its flag's value is."""

from collections.abc import Mapping

from PyQt5.QtCore import QSignalBlocker, Qt, pyqtSignal
from PyQt5.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QWidget

from hardware.errors import InputError
from receiver.gui.widgets.labels import plain_label, tooltip
from receiver.gui.wording import OPTIONS, meaning_of, title_of
from receiver.settings.given import Settings
from receiver.settings.values import from_text, item_type, to_text, with_unit


class OptionForm(QWidget):
    """The `first` rows are titled widgets, which stay above the fields. An empty field is left out."""

    changed = pyqtSignal()

    def __init__(self, *first: tuple[str, QWidget]) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit | QCheckBox] = {}
        self._shown: dict[str, str] = {}
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        for title, widget in first:
            self._form.addRow(title, widget)

    def fill(self, examples: Mapping[str, str], settings: Settings) -> None:
        """Make a field for each flag of `examples`, which it shows while it has none of the `settings`."""
        while self.fields:
            field = self.fields.popitem()[1]
            field.blockSignals(True)  # losing the focus would finish its editing
            self._form.removeRow(field)
        for name, example in examples.items():
            if item_type(OPTIONS[name]) is bool:
                field = QCheckBox()
                field.setTristate(OPTIONS[name].default is None)  # the third state is the source's own
            else:
                field = QLineEdit()
                field.setPlaceholderText(example)
                field.textChanged.connect(self.changed)
                # A method, which PyQt disconnects with its object: this is also emitted as a dialog goes.
                field.editingFinished.connect(self._show_units)
            label = plain_label(title_of(name, with_unit=True))
            field.setObjectName(name)
            for widget in (label, field):
                widget.setToolTip(tooltip(meaning_of(name)))
            self._form.addRow(label, field)
            self.fields[name] = field
            with QSignalBlocker(field):
                self.set_text(name, to_text(OPTIONS[name], dict(settings).get(name)))

    def text(self, name: str) -> str:
        field = self.fields[name]
        if isinstance(field, QLineEdit):
            return with_unit(OPTIONS[name], self._shown.get(name, ""), field.text().strip())
        return ("False" * field.isTristate(), "", "True")[field.checkState()]

    def set_text(self, name: str, text: str) -> None:
        field, self._shown[name] = self.fields[name], text
        if isinstance(field, QLineEdit):
            field.setText(text)
        elif field.isTristate() and not text:
            field.setCheckState(Qt.CheckState.PartiallyChecked)
        else:
            field.setChecked(text == "True")

    def _show_units(self) -> None:
        for name, field in self.fields.items():
            if isinstance(field, QLineEdit) and field.text() != self.text(name):
                self.set_text(name, self.text(name))

    def settings(self) -> Settings:
        """What has been typed. Raises `InputError`."""
        values = {}
        for name in self.fields:
            if text := self.text(name):
                try:
                    values[name] = from_text(OPTIONS[name], text)
                except InputError as error:
                    raise InputError(f"{title_of(name)}: {error}") from None
        return Settings(values)
