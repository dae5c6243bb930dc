"""Writing a file whole or not at all."""

import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def write_atomically(path: Path, pieces: Iterable[bytes]) -> None:
    """Replace a file in one step, so that no reader or interruption finds half of it. Raises `OSError`."""
    draft = path.with_name(f".hdoa-{os.getpid()}-{threading.get_ident()}.part")
    try:
        with draft.open("wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
