"""Questions. None waits for its answer, so the plots go on behind it."""

from collections.abc import Callable, Sequence

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QFormLayout, QPlainTextEdit, QWidget

from hardware.files.text import printable
from receiver.gui.widgets.labels import plain_label


def _open(dialog: QDialog, title: str) -> None:
    dialog.setWindowTitle(title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.open()


def ask(
    parent: QWidget,
    title: str,
    text: str,
    fields: Sequence[tuple[str, QWidget]],
    verb: str,
    do: Callable[[], None] = lambda: None,
) -> QDialog:
    """Explain, offer some fields, and `do` something if the user agrees. It can always be cancelled."""
    dialog = QDialog(parent)
    form = QFormLayout(dialog)
    form.setSpacing(10)
    label = plain_label("\n".join(map(printable, text[:2000].split("\n"))), wrap=True)
    label.setFixedWidth(480)
    form.addRow(label)
    for name, widget in fields:
        form.addRow(plain_label(name), widget)
    buttons = QDialogButtonBox(QDialogButtonBox.Cancel)
    if verb:
        buttons.addButton(verb, QDialogButtonBox.AcceptRole)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    form.addRow(buttons)
    dialog.accepted.connect(do)
    _open(dialog, title)
    return dialog


def show_text(parent: QWidget, title: str, text: str) -> None:
    """Some lines to read or copy."""
    dialog, page = QDialog(parent), QPlainTextEdit()
    page.setPlainText(text)
    page.setReadOnly(True)
    buttons = QDialogButtonBox(QDialogButtonBox.Close)
    buttons.rejected.connect(dialog.reject)
    form = QFormLayout(dialog)
    form.addRow(page)
    form.addRow(buttons)
    dialog.resize(720, 520)
    _open(dialog, title)


def choose_to_read(parent: QWidget, title: str, do: Callable[[list[str]], None], *, several: bool) -> None:
    """Pick files on this machine."""
    dialog = QFileDialog(parent)
    dialog.setFileMode(QFileDialog.ExistingFiles if several else QFileDialog.ExistingFile)
    dialog.accepted.connect(lambda: do(dialog.selectedFiles()))
    _open(dialog, title)


def choose_to_write(
    parent: QWidget,
    title: str,
    name: str,
    kinds: dict[str, str],
    do: Callable[[str], None],
    *,
    confirm: bool = True,
) -> None:
    """Name a file on this machine. `kinds` describes each extension; a bare name gets the chosen one."""
    dialog = QFileDialog(parent)
    dialog.setAcceptMode(QFileDialog.AcceptSave)
    dialog.setOption(QFileDialog.DontConfirmOverwrite, not confirm)
    suffixes = {f"{text} (*.{suffix})": suffix for suffix, text in kinds.items()}
    dialog.setNameFilters(list(suffixes))
    dialog.setDefaultSuffix(next(iter(kinds)))
    dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(suffixes[chosen]))
    dialog.selectFile(f"{name}.{next(iter(kinds))}")
    dialog.accepted.connect(lambda: do(dialog.selectedFiles()[0]))
    _open(dialog, title)
