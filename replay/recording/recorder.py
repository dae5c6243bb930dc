"""Writes slots as a SigMF recording that is valid, and replays, at every moment.

While it runs, the samples and a journal of the slots are appended to and the metadata stands still.
Closing moves the journal into the metadata, so that the pair of files is complete.
"""

import base64
import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from io import FileIO
from pathlib import Path
from typing import IO, Self

import msgspec
import numpy as np

from hardware.calibration.model import Calibration
from hardware.errors import FileTakenError, InputError, RunError
from hardware.files.atomic import write_atomically
from hardware.frontend import Beams, Slot, SourceInfo, Station
from hardware.units import SPEED_OF_LIGHT_M_S, utc_text, wrap_deg
from replay.limits import MAX_METADATA_BYTES, MAX_PIECES
from replay.recording import journal
from replay.recording.annotations import Annotations
from replay.recording.journal import Entry, JournalWriter, Weights
from replay.recording.schema import Setup
from replay.recording.sigmf_schema import DATA, META, Bearing, Capture, Extension, Global, Point

log = logging.getLogger(__name__)

# With base64's third on top, these keep the metadata within what the reader accepts.
_MAX_EMBEDDED_BYTES = MAX_METADATA_BYTES * 3 // 8
_MAX_CAPTURES_BYTES = MAX_METADATA_BYTES // 4
# A moving emitter gets a new capture this often. The journal has each slot's exact angle.
_BEARING_STEP_DEG = 1.0


class Recorder:
    """Records to `NAME.sigmf-meta` and `NAME.sigmf-data`; `path` is either of them, or NAME.

    Call `begin` before the first slot and whenever the source or its estimation changes. The files are
    made with the first slot, so a run that fails before then leaves any earlier recording alone.
    """

    def __init__(self, path: Path, *, overwrite: bool = False) -> None:
        path = Path(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a recording in it, like {path / 'run1'}")
        stem = path.stem if path.suffix.lower() in (META, DATA, ".sigmf") else path.name
        self._paths = [path.parent / (stem + suffix) for suffix in (META, DATA, journal.SUFFIX)]
        self.path = self._paths[0]
        self._overwrite = overwrite
        try:
            taken = next((each for each in self._paths if each.exists() or each.is_symlink()), None)
            if taken is not None and not overwrite:
                raise FileTakenError(f"{taken} exists; record under another name, or give --overwrite")
            self._files = ExitStack()
            # The captures wait here, and the attempt shows early whether the folder can be written to.
            self._captures = self._files.enter_context(tempfile.TemporaryFile(dir=path.parent))  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot record in {path.parent}: {error.strerror}") from error
        self._first: Setup | None = None
        self._setup: Setup | None = None
        self._begun = self._stopped = False
        self._data: FileIO | None = None
        self._beams: Beams | None = None
        self._capture = Capture()
        self.annotations = Annotations()
        self._position = self._lost = self._capture_count = 0

    def begin(self, info: SourceInfo, options_json: str, calibration: Calibration | None = None) -> None:
        """The slots from here on come from `info`, and are estimated with these options."""
        if self._first is not None and info.layout.subarrays != self._first.source.layout.subarrays:
            raise InputError(f"{self.path} cannot change its number of channels; start a new recording")
        source = msgspec.structs.replace(
            info, controls=(), recorded_plan=None, recorded_options=None, recorded_calibration=None
        )
        self._setup, self._begun = Setup(source, msgspec.Raw(options_json), calibration), True

    def write(self, slot: Slot) -> None:
        """Record a slot. Once this returns, the slot replays whatever becomes of the process."""
        if self._setup is None or self._stopped:
            raise RunError(f"{self.path} is not being recorded")
        try:
            self._write(slot, self._setup)
        except OSError as error:
            self._stopped = True
            with suppress(OSError):
                if self._data is not None:
                    self._data.truncate(self._position * 8 * len(slot.samples))
            raise RunError(
                f"cannot record to {self.path}: {error.strerror}; the slots so far are kept, "
                "so free some space or record elsewhere"
            ) from error

    def _write(self, slot: Slot, setup: Setup) -> None:
        channels, snapshots = slot.samples.shape
        if self._data is None:
            self._data = self._create(setup, slot)
        elif self._begun:
            self._journal.add_setup(self._position, setup)
        # Growing the file first is one step, so even a kill leaves it a whole number of snapshots long.
        self._data.truncate((self._position + snapshots) * 8 * channels)
        interleaved = np.ascontiguousarray(slot.samples.T, "<c8")
        _write_at(self._data, self._position * 8 * channels, interleaved.reshape(-1).view(np.uint8).data)
        changed = self._journal.starts_page or slot.beams is not self._beams
        entry = Entry(
            int(slot.index),
            snapshots,
            None if slot.time_s is None else float(slot.time_s),
            None if slot.truth_deg is None else float(slot.truth_deg),
            int(slot.lost),
            bool(slot.restart),
            tuple(map(int, slot.clipped)),
            slot.samples.flags.c_contiguous,
            Weights.of(slot.beams) if changed else None,
            slot.unix_time_s,
            (slot.station.latitude_deg, slot.station.longitude_deg, slot.station.heading_deg)
            if slot.station
            else None,
            tuple((each.angle_deg, each.offset_hz) for each in slot.truths) if len(slot.truths) > 1 else (),
            slot.caveat and slot.caveat[:1000],
            slot.station.heading_sigma_deg if slot.station else None,
        )
        self._journal.add(self._position, entry)
        self.annotations.place(entry.index, self._position, snapshots)
        self._lost += entry.lost * snapshots
        if self._begun or slot.lost or slot.restart or self._has_moved(slot):
            self._add_capture(self._capture_for(setup.source, slot))
        self._position, self._beams, self._begun = self._position + snapshots, slot.beams, False

    def _create(self, setup: Setup, slot: Slot) -> FileIO:
        if self._overwrite:
            for path in self._paths:
                path.unlink(missing_ok=True)
        data, pages = (self._files.enter_context(FileIO(path, "x+")) for path in self._paths[1:])
        self._pages, self._journal = pages, JournalWriter(partial(_write_at, pages))
        self._first = setup
        write_atomically(
            self.path,
            self._metadata(setup, None, [msgspec.json.encode(self._capture_for(setup.source, slot))]),
        )
        return data

    def _has_moved(self, slot: Slot) -> bool:
        stated = self._capture.bearing.azimuth if self._capture.bearing else None
        if stated is None or slot.truth_deg is None:
            return (stated is None) != (slot.truth_deg is None)
        return abs(wrap_deg(slot.truth_deg - stated)) >= _BEARING_STEP_DEG

    def _capture_for(self, source: SourceInfo, slot: Slot) -> Capture:
        unix_time_s = time.time() if slot.unix_time_s is None and source.realtime else slot.unix_time_s
        station = slot.station or Station()
        place = [station.longitude_deg, station.latitude_deg]
        return Capture(
            start=self._position,
            global_index=self._position + self._lost,
            frequency_hz=source.frequency_hz,
            datetime=None if unix_time_s is None else utc_text(unix_time_s),
            heading_deg=station.heading_deg,
            geolocation=None if None in place else {"type": "Point", "coordinates": place},
            geometry=_phase_centres(source) if self._begun else (),
            bearing=None if slot.truth_deg is None else Bearing(float(slot.truth_deg)),
        )

    def _add_capture(self, capture: Capture) -> None:
        """Captures are for other programs: the journal has it all, so these may stop short."""
        self._capture = capture
        if self._capture_count < MAX_PIECES and self._captures.tell() < _MAX_CAPTURES_BYTES:
            self._capture_count += 1
            try:
                self._captures.write(msgspec.json.encode(capture) + b"\n")
            except OSError:
                self._capture_count = MAX_PIECES + 1

    def _metadata(
        self, first: Setup, pages: IO[bytes] | None, captures: "IO[bytes] | list[bytes]"
    ) -> Iterator[bytes]:
        overall = Global(
            datatype="cf32_le",
            version="1.2.6",
            channels=first.source.layout.subarrays,
            sample_rate_hz=first.source.sample_rate_hz,
            recorder="hybrid-doa",
            hardware=first.source.label,
            extensions=(Extension("spatial", "1.1.0"), Extension("hdoa", journal.VERSION)),
            num_elements=first.source.layout.subarrays,
            channel_index=0,
        )
        head = msgspec.json.format(msgspec.json.encode(overall)).removesuffix(b"\n}")
        yield b'{\n"global": %b,\n  "hdoa:setup": %b' % (head, first.encoded())
        if pages is not None:
            yield b',\n  "hdoa:journal": "'
            yield from map(base64.b64encode, iter(partial(pages.read, 3 << 18), b""))
            yield b'"'
        yield b'\n},\n"captures": ['
        for number, capture in enumerate(captures):
            yield (b",\n  " if number else b"\n  ") + capture.rstrip()
        yield b'\n],\n"annotations": [%b]\n}\n' % b",\n  ".join(
            map(msgspec.json.encode, self.annotations.listed)
        )

    def close(self) -> None:
        """Complete the pair of files. Safe to call twice."""
        first, self._first, self._stopped = self._first, None, True
        try:
            with self._files:
                if first is not None and self._position:
                    self._complete(first)
            if first is not None and not self._position:
                for path in self._paths:
                    path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("%s; keep %s with the recording", error.strerror, self._paths[2].name)

    def _complete(self, first: Setup) -> None:
        if self._capture_count > MAX_PIECES:
            raise OSError(0, "the list of captures could not be written")
        embed = self._journal.size <= _MAX_EMBEDDED_BYTES
        self._pages.truncate(self._journal.size)
        self._pages.seek(0)
        self._captures.seek(0)
        write_atomically(self.path, self._metadata(first, self._pages if embed else None, self._captures))
        if embed:
            self._pages.close()
            self._paths[2].unlink()
        else:
            log.warning("the slots' weights are too many for the metadata; keep %s with it", self._paths[2])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _write_at(file: FileIO, offset: int, data: bytes | memoryview) -> None:
    view = memoryview(data)
    file.seek(offset)
    while view:
        view = view[file.write(view) :]


def _phase_centres(source: SourceInfo) -> tuple[Point, ...]:
    """Where each channel's subarray is, in SigMF's axes: +x forward, +y left and +z up."""
    layout = source.layout
    centres = np.array(layout.positions)[np.array(layout.members)].mean(axis=1)
    if layout.unit == "wavelength":
        if source.frequency_hz is None:
            return (Point(unknown=True),) * layout.subarrays
        centres *= SPEED_OF_LIGHT_M_S / source.frequency_hz
    return tuple(
        Point((forward, 0.0 - right, up[0] if up else 0.0)) for forward, right, *up in centres.tolist()
    )
