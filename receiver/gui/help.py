"""About, and the manual."""

from importlib import metadata
from pathlib import Path

from PyQt5.QtCore import Qt, QUrl
from PyQt5.QtWidgets import QDialog, QHBoxLayout, QListWidget, QTextBrowser, QWidget

from receiver.gui.widgets import dialogs

_ABOUT = """hybrid-doa {version}

It tells where a radio signal comes from, in every time slot, from a simulator, recorded IQ or a radio.

No physical radio has been tried with it: the drivers are tested against emulators.

This window uses PyQt5, which is under the GNU General Public License."""


def show_about(parent: QWidget) -> None:
    dialogs.show_text(parent, "About", _ABOUT.format(version=metadata.version("hybrid-doa")))


def show_manual(parent: QWidget) -> None:
    """The pages of docs/, from an installed package or from a checkout."""
    here = Path(__file__).parent
    folder = here / "manual" if (here / "manual").is_dir() else here.parents[1] / "docs"
    pages = sorted(folder.glob("*.md"), key=lambda path: (path.stem != "tutorial", path.stem))
    dialog, contents, page = QDialog(parent), QListWidget(), QTextBrowser()
    contents.addItems([path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for path in pages])
    contents.setFixedWidth(230)
    contents.currentRowChanged.connect(lambda row: page.setSource(QUrl.fromLocalFile(str(pages[row]))))
    contents.setCurrentRow(0)
    layout = QHBoxLayout(dialog)
    layout.addWidget(contents)
    layout.addWidget(page)
    dialog.setWindowTitle("Manual")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.resize(1200, 660)
    dialog.show()
