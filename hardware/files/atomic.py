"""Writing a file whole or not at all."""

import os
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_RETRY_PAUSES_S = 0.02, 0.05, 0.1, 0.3


def write_atomically(path: Path, pieces: Iterable[bytes]) -> None:
    """Replace a file in one step, so that no reader or interruption finds half of it. Raises `OSError`."""
    draft = path.with_name(f".hdoa-{os.getpid()}-{threading.get_ident()}.part")
    try:
        with draft.open("wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        # Windows refuses for as long as another program has the file open, which is often only a moment.
        for pause_s in _RETRY_PAUSES_S:
            with suppress(PermissionError):
                draft.replace(path)
                return
            time.sleep(pause_s)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
