"""A form with a field for each of some options. A field is typed as its flag's value is."""

from collections.abc import Mapping

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QWidget

from hardware.errors import InputError
from hardware.options.declaration import declared
from hardware.units import format_hz, parse_hz, with_unit_of
from receiver.gui.widgets.labels import plain_label, tooltip
from receiver.pipeline.capture.sources import ALL_GROUPS
from receiver.settings.given import Settings
from receiver.settings.values import from_text, item_type

_DECLARED = {each.name: each for group in ALL_GROUPS for each in declared(group)}


class OptionForm(QWidget):
    """`titles` gives each option's title by its flag, with an example after a `|`.

    An empty field is left out.
    """

    changed = pyqtSignal()

    def __init__(self, titles: Mapping[str, str]) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit | QCheckBox] = {}
        self._shown: dict[str, str] = {}
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        for name, text in titles.items():
            title, _, example = text.partition("|")
            field: QLineEdit | QCheckBox
            if item_type(_DECLARED[name]) is bool:
                field = QCheckBox()
            else:
                field = QLineEdit()
                field.setPlaceholderText(example)
                field.textChanged.connect(self.changed)
            field.setObjectName(name)
            field.setToolTip(tooltip(f"{_DECLARED[name].option.help} (--{name})"))
            label = plain_label(title)
            label.setMinimumWidth(132)
            form.addRow(label, field)
            self.fields[name] = field

    def text(self, name: str) -> str:
        field = self.fields[name]
        return field.text().strip() if isinstance(field, QLineEdit) else "true" * field.isChecked()

    def set_text(self, name: str, text: str) -> None:
        field, self._shown[name] = self.fields[name], text
        if isinstance(field, QLineEdit):
            field.setText(text)
        else:
            field.setChecked(text == "True")

    def fill(self, settings: Settings) -> None:
        """Show these values, and empty the other fields."""
        values = dict(settings)
        for name in self.fields:
            items = (
                values[name]
                if isinstance(values.get(name), tuple)
                else [values[name]]
                if values.get(name) is not None
                else []
            )
            is_hertz = _DECLARED[name].option.parse is parse_hz
            self.set_text(
                name,
                ",".join(
                    format_hz(each) if is_hertz else f"{each:.10g}" if isinstance(each, float) else str(each)
                    for each in items
                ),
            )

    def settings(self) -> Settings:
        """What has been typed. Raises `InputError`."""
        values = {}
        for name in self.fields:
            if text := self.text(name):
                if _DECLARED[name].option.parse is parse_hz:
                    text = with_unit_of(self._shown.get(name, ""), text)
                try:
                    values[name] = from_text(_DECLARED[name], text)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
        return Settings(values)
