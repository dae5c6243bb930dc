"""The picture, the results and the settings, written on this machine by a thread of their own."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import msgspec
from PyQt5.QtCore import QBuffer
from PyQt5.QtGui import QImage
from PyQt5.QtWidgets import QWidget

from hardware.errors import InputError, RunError
from hardware.files.atomic import write_atomically
from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.transport import make_action
from receiver.outputs.writers import open_results
from receiver.paths import check_not_input, check_writable
from receiver.pipeline.control.commands import GetSettings
from receiver.pipeline.control.messages import Reply
from receiver.results import Record


def stamped(stem: str) -> str:
    """A name for a file made now."""
    return f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"


def write_picture(image: QImage, path: Path) -> str:
    if path.suffix.lower() != ".png":
        raise InputError(f"the picture is a PNG; end {path} with .png")
    buffer = QBuffer()
    image.save(buffer, "PNG")
    _replace(path, buffer.data().data())
    return f"saved the picture as {path}"


def _write_settings(text: str, path: Path) -> str:
    _replace(path, text.encode())
    return f"saved the settings as {path}; --config reads them"


def _write_results(encoded: Sequence[bytes], total: int, path: Path) -> str:
    decoder = msgspec.msgpack.Decoder(Record)
    with closing(open_results(path)) as output:
        for number, each in enumerate(encoded):
            record = decoder.decode(each)
            output.write(record, msgspec.json.encode(record))
            if number % 256 == 0:
                output.flush()
    if len(encoded) < total:
        return f"saved the last {len(encoded)} of {total} results as {path}; --output keeps them all"
    return f"saved {total} result{'s' * (total != 1)} as {path}"


def _replace(path: Path, data: bytes) -> None:
    """Write a whole file, or leave the old one as it was."""
    check_writable(path)
    path = Path(os.path.realpath(path))  # a link stays a link
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not an ordinary file; name a file")
    try:
        write_atomically(path, [data])
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None


class Exports:
    """Each export takes what the window held when it was asked for, not when the file was named."""

    def __init__(self, window: QWidget, remote: Remote, state: State, banner: Banner) -> None:
        self._window, self._remote, self._state, self._banner = window, remote, state, banner
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="export")
        self._jobs: list[Future[str]] = []
        self.picture = make_action(window, "Export the &picture…", "Ctrl+P", self._ask_picture)
        self.results = make_action(window, "&Export the results…", "Ctrl+E", self._ask_results)
        self.settings = make_action(window, "&Save the settings…", "Ctrl+S", self._fetch_settings)

    def refresh(self) -> None:
        """Say what has been written."""
        self.results.setEnabled(self._state.history.count > 0)
        self.settings.setEnabled(self._state.setup is not None)
        while self._jobs and self._jobs[0].done():
            try:
                self._banner.say("info", self._jobs.pop(0).result())
            except (InputError, RunError, OSError) as error:
                self._banner.say("refusal", str(error))

    def close(self) -> None:
        """Finish what is being written."""
        self._writer.shutdown()

    def _ask(self, title: str, stem: str, kinds: dict[str, str], write: Callable[[Path], str]) -> None:
        def start(name: str) -> None:
            try:
                check_not_input([Path(name)], map(Path, self._state.source.guarded))
            except InputError as error:
                self._banner.say("refusal", str(error))
                return
            self._jobs.append(self._writer.submit(write, Path(name)))

        dialogs.choose_to_write(self._window, title, stamped(stem), kinds, start)

    def _ask_picture(self) -> None:
        image = self._window.grab().toImage()
        self._ask("Export the picture", "picture", {"png": "PNG"}, lambda path: write_picture(image, path))

    def _ask_results(self) -> None:
        encoded, total = list(self._state.history.encoded), self._state.history.count
        kinds = {"csv": "CSV", "jsonl": "JSON Lines"}
        self._ask("Export the results", "results", kinds, lambda path: _write_results(encoded, total, path))

    def _fetch_settings(self) -> None:
        def answered(reply: Reply) -> None:
            if reply.accepted:
                write = partial(_write_settings, reply.text)
                self._ask("Save the settings", "settings", {"toml": "TOML"}, write)
            else:
                self._remote.refuse(reply.text)

        self._remote.send(GetSettings(), answered, quiet=True)
