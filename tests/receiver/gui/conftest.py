import pytest
from PyQt5.QtCore import QSettings

from receiver.gui.theme import apply_theme
from tests.receiver.gui.bench import Bench


@pytest.fixture
def open_bench(start_receiver, qtbot, qapp, tmp_path, monkeypatch):
    """A window on `hdoa ARGS`, once it shows a result."""
    apply_theme(qapp)
    monkeypatch.chdir(tmp_path)
    # File dialogs remember their last folder, which must not reach the user's own settings.
    for kind in (QSettings.NativeFormat, QSettings.IniFormat):
        QSettings.setPath(kind, QSettings.UserScope, str(tmp_path))

    def open_bench(*args):
        receiver = start_receiver(*args)
        bench = Bench(qtbot, receiver, receiver.client())
        bench.wait(lambda: bench.state.record)
        bench.frames()
        return bench

    return open_bench
