"""The members of tar and zip archives. Nothing is extracted by name, and links are not followed."""

import struct
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import IO

from hardware.errors import InputError
from replay.dataset import Request
from replay.limits import MAX_MEMBERS, MAX_UNPACKED_BYTES, check_count
from replay.storage.disk import PIECE_BYTES, Blob

_ZIP_NAME_LENGTHS = struct.Struct("<26xHH")


@dataclass(frozen=True)
class Member:
    """A file in an archive. One that is stored plainly, at `offset`, is read where it lies."""

    request: Request
    name: str
    size: int
    offset: int | None
    stream: Callable[[], IO[bytes] | None]

    def head(self, count: int) -> bytes:
        """Its first bytes."""
        return next(self._pieces(count), b"")

    def open(self) -> Blob:
        """All of it."""
        name = f"{self.name} in {self.request.path}"
        if self.offset is None:
            return self.request.disk.unpack(name, self.size, self._pieces(PIECE_BYTES))
        return replace(self.request.blob.part(self.offset, self.size), name=name)

    def _pieces(self, count: int) -> Iterator[bytes]:
        if (stream := self.stream()) is not None:
            with stream:
                yield from iter(partial(stream.read, count), b"")


def members_of(request: Request) -> list[Member]:
    """The files in a zip or a tar archive."""
    return zip_members(request) if request.blob.read(0, 2) == b"PK" else _tar_members(request)


def zip_members(request: Request) -> list[Member]:
    """The files in a zip archive."""
    archive = request.disk.enter_context(zipfile.ZipFile(request.blob.stream()))
    check_count(len(archive.infolist()), MAX_MEMBERS, str(request.path), "members")
    members = []
    for entry in archive.infolist():
        if entry.flag_bits & 1:
            raise InputError(f"{request.path} needs a password; unpack it first")
        offset = None
        # Small members go through zipfile even when stored, for the sake of its checksum.
        if entry.compress_type == zipfile.ZIP_STORED and entry.file_size > 16 * PIECE_BYTES:
            lengths = _ZIP_NAME_LENGTHS.unpack(request.blob.read(entry.header_offset, _ZIP_NAME_LENGTHS.size))
            offset = entry.header_offset + _ZIP_NAME_LENGTHS.size + sum(lengths)
        members.append(Member(request, entry.filename, entry.file_size, offset, partial(archive.open, entry)))
    return members


def _tar_members(request: Request) -> list[Member]:
    """The ordinary files in a tar archive, compressed or not."""
    plain = request.blob.read(257, 5) == b"ustar"
    archive = request.disk.enter_context(tarfile.open(None, "r:" if plain else "r:*", request.blob.stream()))  # noqa: SIM115
    members = []
    for count, entry in enumerate(archive, 1):
        check_count(count, MAX_MEMBERS, str(request.path), "members")
        # Merely listing a compressed archive unpacks it.
        if not plain and entry.offset_data + entry.size > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{request.path} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB; "
                "decompress it first"
            )
        if entry.isreg():
            offset = entry.offset_data if plain and not entry.issparse() else None
            members.append(
                Member(request, entry.name, entry.size, offset, partial(archive.extractfile, entry))
            )
    return members
