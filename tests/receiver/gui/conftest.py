import json

import pytest
from PyQt5.QtCore import QSettings

from receiver.gui.theme import apply_theme
from receiver.pipeline.control import commands
from receiver.pipeline.control.client import Client
from tests.receiver.gui.bench import Bench
from tests.support.running import Operator, Running

_IDLE = {"subarrays": 2, "elements": 1, "slot-rate": 0.1}


def _toml(settings):
    return "".join(f"{name} = {json.dumps(value)}\n" for name, value in settings.items())


@pytest.fixture(scope="session")
def shared_receiver(tmp_path_factory):
    """Starting a receiver takes longer than most tests, so they change the source of this one."""
    folder = tmp_path_factory.mktemp("receiver")
    (folder / "idle.toml").write_text(_toml(_IDLE))
    receiver = Running(("sim", "--config", "idle.toml", "--headless", "--stay"), folder / "hdoa", cwd=folder)
    yield receiver
    receiver.close()


@pytest.fixture
def desktop(qapp, tmp_path, monkeypatch):
    apply_theme(qapp)
    monkeypatch.chdir(tmp_path)
    # File dialogs remember their last folder, which must not reach the user's own settings.
    for kind in (QSettings.NativeFormat, QSettings.IniFormat):
        QSettings.setPath(kind, QSettings.UserScope, str(tmp_path))


@pytest.fixture
def open_bench(shared_receiver, desktop, qtbot):
    """A window on a source, once it shows a result. Options are keywords, as in `slot_rate=60`."""
    with Client(shared_receiver.address) as client:

        def open_bench(kind="sim", *paths, **options):
            bench = Bench(qtbot, shared_receiver, client)
            bench.wait(lambda: bench.state.setup)
            before, replies = bench.state.history, []
            settings = _toml({name.replace("_", "-"): value for name, value in options.items()})
            bench.window.remote.send(
                commands.OpenSource(kind, tuple(map(str, paths)), settings), replies.append
            )
            bench.wait(lambda: replies)
            assert replies[0].accepted, replies[0].text
            bench.wait(lambda: bench.state.history is not before and bench.state.record)
            bench.frames(1)
            return bench

        yield open_bench
    with Client(shared_receiver.address) as client:
        at = Operator(client)
        at.ask(commands.StopRecording())
        at.do(commands.OpenSource("sim", (), _toml(_IDLE)))


@pytest.fixture
def start_bench(start_receiver, desktop, qtbot):
    """A window on an `hdoa ARGS` of its own, once it shows a result."""

    def start_bench(*args):
        receiver = start_receiver(*args)
        bench = Bench(qtbot, receiver, receiver.client())
        bench.wait(lambda: bench.state.record)
        bench.frames()
        return bench

    return start_bench
