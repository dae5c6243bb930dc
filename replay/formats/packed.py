"""Files inside other files: gzip, bzip2 and xz, and the members of zip and tar archives."""

import bz2
import gzip
import logging
import lzma
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

import msgspec

from hardware.errors import InputError
from replay.combine import in_natural_order
from replay.dataset import Request, choose
from replay.storage.archives import Member
from replay.storage.disk import PIECE_BYTES

log = logging.getLogger(__name__)

ARCHIVE = rb"PK\x03\x04|.{257}ustar"
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DOCUMENT = re.compile(
    r"(^|/)(\.|__macosx/|(readme|license|licence|notes?|log|info)(\.[^/]*)?$)"
    r"|\.(md|pdf|png|jpe?g|svg|html?|docx?|jsonl?|geojson|xml|xslt|toml|ya?ml|ini|cfg|log|py|m|sh|grc|ipynb"
    r"|hdoa-journal)$"
)


def is_document(name: str) -> bool:
    """Whether a name in a folder or an archive is that of a hidden file, a note, a picture or a script."""
    return bool(_DOCUMENT.search(name.lower().removeprefix("./")))


def is_packed(request: Request) -> bool:
    """Whether a file is compressed, or an archive."""
    return bool(re.match(b"|".join((ARCHIVE, *_DECOMPRESSORS)), request.blob.read(0, 520), re.DOTALL))


def decompressed(request: Request) -> Request | None:
    """The file that a compressed one holds, or None if it is not compressed."""
    head = request.blob.read(0, 8)
    opener = next((opener for magic, opener in _DECOMPRESSORS.items() if re.match(magic, head)), None)
    if opener is None:
        return None
    with opener(request.blob.stream()) as stream:
        pieces = iter(partial(stream.read, PIECE_BYTES), b"")
        blob = request.disk.spool(str(request.path), pieces, cure="decompress it first")
    return replace(request, blob=blob, inner_name=re.sub(r"(?i)\.(gz|gzip|bz2|xz)$", "", request.name))


def chosen_members(request: Request, members: Sequence[Member]) -> list[Request]:
    """The member that --variable names; else the only one, or a numbered series, as if each were named."""
    by_name = {member.name.removeprefix("./"): member for member in members if member.size}
    names = [name for name in by_name if not is_document(name)] or list(by_name)
    if not names:
        raise InputError(f"{request.path} holds no files")
    options = request.options
    if options.variable in by_name or len({re.sub(r"\d+", "", name) for name in names}) > 1:
        names = [choose(request, "files", names, list(by_name))]
        options = msgspec.structs.replace(options, variable=None)
    if len(names) > 1 and options.channels == len(names):
        options = msgspec.structs.replace(options, channels=None)
    # Such a path is only for messages: nothing lies beneath a file, so it can reach no other.
    paths = {
        request.path.joinpath(
            *(part for part in PurePosixPath(name).parts if re.search(r"[^./\\]", part))
        ): name
        for name in sorted(names, key=PurePosixPath)
    }
    return [
        replace(request, path=path, blob=by_name[paths[path]].open(), options=options, inner_name=path.name)
        for path in in_natural_order(list(paths))
    ]
