"""Bytes on disk.

Files are read, never mapped: a mapped file that is cut short kills the process, and its pages count
against the process's memory.
"""

import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from io import BufferedReader, BytesIO, RawIOBase
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError, RunError
from replay.limits import MAX_UNPACKED_BYTES

PIECE_BYTES = 1 << 20
_MAX_OPEN_FILES = 200
_UNPACKED_IN_MEMORY_BYTES = 1 << 25


@dataclass(frozen=True, slots=True)
class Blob:
    """A range of bytes: a file, a member of an archive, or a part of either."""

    name: str
    size: int
    file: Callable[[], Any]
    offset: int = 0

    @classmethod
    def of(cls, name: str, data: bytes) -> "Blob":
        """Bytes that are already in memory."""
        file = BytesIO(data)
        return cls(name, len(data), lambda: file)

    def part(self, at: int, size: int | None = None) -> "Blob":
        """As much of this range as there is."""
        at = min(at, self.size)
        size = self.size - at if size is None else max(0, min(size, self.size - at))
        return Blob(self.name, size, self.file, self.offset + at)

    def read(self, at: int, count: int) -> bytes:
        """Up to `count` bytes; fewer at the end."""
        buffer = np.empty(max(0, min(count, self.size - at)), np.uint8)
        self.fill(at, buffer)
        return buffer.tobytes()

    def pieces(self) -> Iterator[bytes]:
        """All the bytes, a little at a time."""
        return (self.read(at, PIECE_BYTES) for at in range(0, self.size, PIECE_BYTES))

    def stream(self) -> IO[bytes]:
        """For a library that wants a file."""
        return BufferedReader(_Stream(self))

    def fill(self, at: int, target: NDArray[Any]) -> None:
        """Read straight into a contiguous array."""
        if not target.size:
            return
        view = target.reshape(-1).view(np.uint8).data
        try:
            file = self.file()
            file.seek(self.offset + at)
            while view and (count := file.readinto(view)):
                view = view[count:]
        except OSError as error:
            raise RunError(f"cannot read {self.name}: {error.strerror}") from error
        if view:
            raise RunError(f"{self.name} was cut short while it was being read; replay it again")


class _Stream(RawIOBase):
    def __init__(self, blob: Blob) -> None:
        self._blob, self._at = blob, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if (at := offset + (0, self._at, self._blob.size)[whence]) < 0:
            raise OSError("it ends too soon")
        self._at = at
        return at

    def readinto(self, buffer: Any) -> int:
        target = np.frombuffer(buffer, np.uint8)[: max(0, self._blob.size - self._at)]
        self._blob.fill(self._at, target)
        self._at += target.size
        return target.size


class Disk(ExitStack):
    """Holds everything that one replay has open."""

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[Path, IO[bytes]] = {}
        self._unpacked_bytes = 0
        self.opened: list[Path] = []
        self.callback(self._close_files)

    def open(self, path: Path) -> Blob:
        """An ordinary file. A pipe or a device has no length, and could block for ever."""
        try:
            status = path.stat()
            if stat.S_ISDIR(status.st_mode):
                raise InputError(f"{path} is a folder; name the files in it, or give it to hdoa report")
            if not stat.S_ISREG(status.st_mode):
                raise InputError(f"{path} is not an ordinary file; save its samples to a file first")
            self._file(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        self.opened.append(path)
        return Blob(str(path), status.st_size, lambda: self._file(path))

    def _file(self, path: Path) -> IO[bytes]:
        if (file := self._files.get(path)) is None:
            if len(self._files) >= _MAX_OPEN_FILES:
                self._files.popitem()[1].close()
            file = self._files[path] = path.open("rb", buffering=0)
        return file

    def unpack(self, name: str, size: int, pieces: Iterable[bytes]) -> Blob:
        """Keep up to `size` decompressed bytes where they can be read in any order."""
        self._unpacked_bytes += size
        if self._unpacked_bytes > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB; "
                "save it without compression"
            )
        file = self.enter_context(tempfile.SpooledTemporaryFile(_UNPACKED_IN_MEMORY_BYTES))  # noqa: SIM115
        for piece in pieces:
            try:
                file.write(piece)
            except OSError as error:
                raise RunError(f"cannot unpack {name}: {error.strerror}; set TMPDIR elsewhere") from error
            if file.tell() > size:
                break
        return Blob(name, min(size, file.tell()), lambda: file)

    def spool(self, name: str, pieces: Iterable[bytes], *, cure: str = "split it") -> Blob:
        """Keep all the bytes, whose number is not known beforehand."""
        room = MAX_UNPACKED_BYTES - self._unpacked_bytes
        blob = self.unpack(name, room, pieces)
        if blob.size >= room:
            raise InputError(
                f"{name} holds more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB of samples; {cure}"
            )
        self._unpacked_bytes -= room - blob.size
        return blob

    def _close_files(self) -> None:
        while self._files:
            self._files.popitem()[1].close()


def find_beside(path: Path, name: str) -> Path | None:
    """The file of this name, in any case, in the same folder. A file's contents can name no other."""
    if name in ("", ".", "..") or any(char in name for char in "/\\\0"):
        raise InputError(f"{path} names {name!r}, which is not a file in its own folder; only those are read")
    if not path.parent.is_dir():  # it is a member of an archive
        return None
    found: Path | None = path.parent / name
    if found is not None and not found.exists():
        found = next((each for each in path.parent.iterdir() if each.name.lower() == name.lower()), None)
    if found is not None and found.resolve().parent not in (path.parent.resolve(), path.resolve().parent):
        raise InputError(f"{found} is a link that leaves its folder; put the file itself beside {path.name}")
    return found
