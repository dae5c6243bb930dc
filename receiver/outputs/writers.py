"""Records as JSON Lines and as CSV."""

import contextlib
import csv
import errno
import io
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec

from hardware.errors import InputError, RunError
from receiver.paths import check_writable, first_bytes
from receiver.results import Record
from receiver.sink import Output, ReaderGoneError

_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")
_RESULTS = re.compile(
    rb'\s*\Z|\{"slot":|slot,time_s,|\{"type": "FeatureCollection", "generator": "hybrid-doa"'
)


class JsonLines(Output):
    """One JSON object on each line. With `owned`, closing closes the stream."""

    def __init__(self, stream: BinaryIO, name: str, *, owned: bool = True) -> None:
        self._stream, self._name, self._owned = stream, name, owned
        self._pending: list[bytes] = []

    def write(self, record: Record, line: bytes) -> None:
        self._pending += (line, b"\n")

    def flush(self) -> None:
        if self._pending:
            data, self._pending = b"".join(self._pending), []
            with self._explained(data):
                self._stream.write(data)
                self._stream.flush()

    def close(self) -> None:
        try:
            with contextlib.suppress(ReaderGoneError):
                self.flush()
        finally:
            if self._owned:
                self._stream.close()

    def _file_size(self) -> int | None:
        """None for a pipe or a terminal."""
        try:
            status = os.fstat(self._stream.fileno())
        except OSError:
            return None
        return status.st_size if stat.S_ISREG(status.st_mode) else None

    @contextlib.contextmanager
    def _explained(self, data: bytes) -> Iterator[None]:
        before = self._file_size()
        try:
            yield
        except OSError as error:
            # A full disk takes part of a line, which no reader could parse.
            if before is not None and 0 < (taken := (self._file_size() or 0) - before) < len(data):
                with contextlib.suppress(OSError):
                    os.ftruncate(self._stream.fileno(), before + data.rfind(b"\n", 0, taken) + 1)
            # What the stream still holds would fail again when it is closed, or as Python exits.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            # Windows can report a closed pipe as EINVAL.
            if isinstance(error, BrokenPipeError) or (error.errno == errno.EINVAL and before is None):
                raise ReaderGoneError from None
            raise RunError(f"cannot write the results to {self._name}: {error.strerror}") from None


class Csv(JsonLines):
    """A column for each key. A list is JSON within its cell, and null is an empty cell."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        super().__init__(stream, name)
        self._pending.append(",".join(Record.__struct_fields__).encode() + b"\n")

    def write(self, record: Record, line: bytes) -> None:
        row = io.StringIO()
        csv.writer(row, lineterminator="\n").writerow(map(csv_cell, msgspec.structs.astuple(record)))
        self._pending.append(row.getvalue().encode())


def csv_cell(value: object) -> str:
    """A value as the text of a cell."""
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    text = msgspec.json.encode(value).decode()
    return "" if text == "null" else text


def check_results_path(path: Path) -> None:
    """Refuse a path that `open_results` would."""
    if path.suffix.lower() not in (".csv", ".geojson", *_JSON_SUFFIXES):
        raise InputError(
            f"the extension of {path} must say how to write the results: .jsonl or .csv, "
            "or .geojson for a map"
        )
    check_writable(path)


def open_results(path: Path) -> Output:
    """A file of results, JSON Lines or CSV by its extension. It replaces any earlier one."""
    check_results_path(path)
    try:
        stream = path.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return Csv(stream, str(path)) if path.suffix.lower() == ".csv" else JsonLines(stream, str(path))


def check_only_results(path: Path) -> None:
    """Refuse to replace a file that holds anything but earlier results."""
    if not _RESULTS.match(first_bytes(path)):
        raise InputError(f"{path} exists and does not hold results; choose another name, or give --overwrite")
