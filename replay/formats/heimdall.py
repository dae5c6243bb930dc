"""KrakenSDR frames as Heimdall saves them: many in one file, or one in each."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence

from hardware.errors import InputError
from hardware.protocols.heimdall import HEADER_BYTES, SYNC_WORD, Frame
from replay.dataset import Dataset, Marks, Request, Segment, Tuning
from replay.limits import MAX_PIECES, check_count
from replay.storage.disk import Blob
from replay.storage.encoding import RTL_SDR, Encoding
from replay.storage.stores import Joined, Strided

log = logging.getLogger(__name__)

_FLOATS = Encoding.of("<f4")
# The recorder follows each frame with the unused end of its buffer.
_MAX_PADDING_BYTES = 1 << 20


def open_frames(request: Request) -> Dataset:
    """One file."""
    return open_series([request])


def open_series(requests: Sequence[Request]) -> Dataset:
    """The data frames that were in sync with the noise source off. The others are gaps."""
    name = str(requests[0].path) + (f" … {requests[-1].path.name}" if len(requests) > 1 else "")
    stores: list[Strided] = []
    marks: list[Segment] = []
    faults: Counter[str] = Counter()
    last = None
    position = skipped = channels = 0
    for count, (frame, payload) in enumerate((each for r in requests for each in _frames(r.blob)), 1):
        check_count(count, MAX_PIECES, name, "frames")
        channels = frame.channels
        if frame.fault:
            faults[frame.fault] += 1
            skipped += 1
            continue
        missing = 0 if last is None else frame.frames_since(last)
        gap = 0 if last is None else max(missing or 0, skipped) * frame.snapshots
        tuning = Tuning(frame.frequency_hz, frame.sample_rate_hz, frame.gain_db)
        marks.append(Segment(position, tuning, gap=gap, restart=missing is None, clipped=frame.clipped))
        encoding = RTL_SDR if frame.bits == 8 else _FLOATS
        stores.append(Strided(payload, encoding, frame.channels, frame.snapshots, "ctp"))
        last, position, skipped = frame, position + frame.snapshots, 0
    unusable = ", ".join(f"{count} {fault}" for fault, count in faults.items())
    if not stores:
        found = f"{unusable} frames of {channels} channels" if faults else "no whole frame"
        raise InputError(f"{name} holds {found}; a direction needs Heimdall data frames, taken in sync")
    if faults:
        log.warning("%s: frames that cannot give a direction are left out (%s)", name, unusable)
    return Dataset(name, "Heimdall frames", Joined(name, stores), Marks(marks, position))


def _frames(blob: Blob) -> Iterator[tuple[Frame, Blob]]:
    at = 0
    while at < blob.size:
        header = blob.read(at, HEADER_BYTES)
        if at and not header.startswith(SYNC_WORD):
            rest = blob.read(at, _MAX_PADDING_BYTES)
            if padding := len(rest) - len(rest.lstrip(b"\0")):
                at += padding
                continue
        try:
            frame = Frame.parse(header) if len(header) == HEADER_BYTES else None
        except ValueError as error:
            if not at:
                raise InputError(f"{blob.name} is damaged, or needs --format: {error}") from error
            log.warning("%s is damaged at byte %d (%s); only what comes before is used", blob.name, at, error)
            return
        if frame is None or at + HEADER_BYTES + frame.payload_bytes > blob.size:
            log.warning("%s ends part of the way through a frame, which is left out", blob.name)
            return
        yield frame, blob.part(at + HEADER_BYTES, frame.payload_bytes)
        at += HEADER_BYTES + frame.payload_bytes
