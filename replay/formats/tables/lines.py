"""The lines of a text file, in bounded memory however long they are."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from hardware.files.text import text_encoding
from replay.storage.disk import Blob

# More than a row of 4096 channels needs.
LONG_LINE = 1 << 18
_READ_BYTES = 1 << 18
# Bytes that are not UTF-8 are taken as Windows-1252. That can only touch names and units.
_SIGNS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SIGNS |= {0xDC96: "-", 0xDCA0: " "}
_SIGNS |= {ord(sign): "-" for sign in "−–"} | {ord(space): " " for space in "\u00a0\u202f\u2009"}
_SIGNS |= {ord(mark): "" for mark in "\u200b\u200e\u200f\ufeff\x1a"}
_SIGN = re.compile(f"[{''.join(map(chr, _SIGNS))}]")
_PROSE = re.compile(rb"(?=[^\n]*\n)[\t\r\n -~]{64,}")


class Line(NamedTuple):
    """A line, counted from 1. A long one comes in parts, of which only the last is `ended`."""

    number: int
    text: str
    ended: bool = True


def lines_of(blob: Blob) -> Iterator[Line]:
    """With plain minus signs and spaces, and without their line ends."""
    encoding = text_encoding(blob.read(0, 4))
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    newlines, number, rest = io.IncrementalNewlineDecoder(decoder, translate=True), 1, ""
    pieces = (blob.read(at, _READ_BYTES) for at in range(0, blob.size, _READ_BYTES))
    for piece in itertools.chain(pieces, [b""]):
        text = newlines.decode(piece, final=not piece)
        if not text.isascii() or "\x1a" in text:
            text = _SIGN.sub(lambda found: _SIGNS[ord(found[0])], text)
        *whole, rest = (rest + text).split("\n")
        yield from map(Line, itertools.count(number), whole)
        number += len(whole)
        if len(rest) > LONG_LINE:
            yield Line(number, rest, ended=False)
            rest = ""
    yield Line(number, rest)


def starts_of(blob: Blob) -> Iterator[Line]:
    """Each line, or the first part of a long one."""
    return (next(parts) for _, parts in itertools.groupby(lines_of(blob), lambda line: line.number))


def is_text(blob: Blob) -> bool:
    """Whether the middle of a file is lines of ASCII, or numbers written out. Bare samples never are."""
    encoding = text_encoding(blob.read(0, 4))
    middle = blob.read(blob.size // 8 * 4 if blob.size > 8192 else 0, 4096)
    text = middle.decode("latin-1").replace("\0", "" if encoding != "utf-8" else "\0")
    plain = sum(char in '0123456789abcdefABCDEFx+-.,;|ij()" \t\r\n' for char in text)
    controls = sum(char < " " and char not in "\t\r\n\x1a" for char in text)
    return bool(_PROSE.fullmatch(middle)) or (
        controls <= len(text) // 50 * (encoding != "utf-8")
        and plain > 0.6 * len(text)
        and bool(re.search(r"\d[ij)\"]*[\s,;|]+[\"(+-]*\d", text))
    )
