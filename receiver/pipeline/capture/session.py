"""One open source, with the setup, the plan and the recording that go with it."""

import contextlib
import logging
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from hardware.calibration.file import load_calibration
from hardware.calibration.model import Calibration
from hardware.calibration.validity import in_order_of
from hardware.errors import InputError, RunError
from hardware.files.text import printable
from hardware.frontend import Slot, SourceInfo
from hardware.limits import check_slot_size
from hardware.radios import IIO_BOARDS
from receiver.estimation import Estimation, Setup, recorded_estimation
from receiver.paths import check_not_input, recording_files
from receiver.pipeline.backlog import NumberedSetup
from receiver.pipeline.capture.array_text import describe_array
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.options import RunOptions
from receiver.plans.choice import make_plan
from receiver.results import Aim, Record
from receiver.settings.given import Settings
from receiver.station.locator import Locator
from receiver.station.options import StationOptions

if TYPE_CHECKING:
    from replay.recording.recorder import Recorder

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choices:
    """What the user has asked for. It overrides what a recording says of itself."""

    settings: Settings
    snapshots: int | None = None  # if changed since the source was opened
    calibration: Calibration | None = None
    calibration_name: str | None = None  # None until one is applied or taken off
    failed: tuple[Calibration | None, str] | None = None  # a calibration that failed its check, and how

    def setup(self, info: SourceInfo) -> Setup:
        """The setup for a source as it is now."""
        # A file's name need not be Unicode, but a message must be.
        info = msgspec.structs.replace(info, label=printable(info.label))
        if self.snapshots is not None:
            check_slot_size(info.layout.subarrays, self.snapshots)
            info = msgspec.structs.replace(info, snapshots=self.snapshots)
        calibration = (
            info.recorded_calibration
            if self.calibration_name is None
            else in_order_of(self.calibration, info)
        )
        return Setup(info, self._estimation(info), calibration)

    def _estimation(self, info: SourceInfo) -> Estimation:
        recorded = recorded_estimation(info) or Estimation()
        if self.settings.get(Estimation, recorded).method != recorded.method:
            recorded = msgspec.structs.replace(recorded, plan=None, coherent=None)
        return self.settings.get(Estimation, recorded)


class Session:
    """Belongs to the capture thread. Others may read its fields (replaced whole) and stop recording."""

    def __init__(self, origin: SourceSpec, settings: Settings, *, first_number: int = 1) -> None:
        self.origin, self.first_number, self.check_failed = origin, first_number, False
        self.warnings: tuple[str, ...] = ()
        self.position = 0.0
        self.recorder: Recorder | None = None
        self._recording = threading.RLock()
        self._number = first_number - 1
        self._sought = False
        settings.get(Estimation)  # refused before a slow radio is opened
        choices = Choices(settings)
        if path := settings.get(RunOptions).calibration:
            choices = replace(choices, calibration=load_calibration(path), calibration_name=str(path))
        with contextlib.ExitStack() as stack:
            self._locator = stack.enter_context(contextlib.closing(Locator(settings.get(StationOptions))))
            self.front_end = stack.enter_context(
                origin.open(_tuned_as_calibrated(origin, settings, choices.calibration))
            )
            self.choose(choices)
            # Said at the first read, so that a run that is refused prints only its error.
            self._unsaid = list(describe_array(self.numbered.setup, origin, settings))
            stack.pop_all()

    def choose(self, choices: Choices) -> None:
        """Start estimation afresh with these choices, or raise `InputError` and change nothing."""
        info = self.front_end.info
        setup = choices.setup(info)
        plan = make_plan(setup)
        with self._recording:
            if self.recorder:
                self.recorder.begin(
                    setup.info, msgspec.json.encode(setup.estimation).decode(), setup.calibration
                )
        self._number += 1
        self.choices, self.plan, self.numbered = choices, plan, NumberedSetup(self._number, setup)
        self.closed_loop = plan.closed_loop and info.recorded_plan is None
        self._info, self._turn = info, 0
        warnings = tuple(setup.calibration_warnings())
        failed = choices.failed[1:] if choices.failed and choices.failed[0] is choices.calibration else ()
        self.check_failed, warnings = bool(failed), (*failed, *warnings)
        for text in warnings:
            if text not in self.warnings:
                log.warning("%s", text)
        self.warnings = warnings

    def follow_source(self) -> None:
        """Start afresh if the front-end has changed: retuned, reconnected, or in a new part of a file."""
        if self.front_end.info is not self._info:
            self.choose(self.choices)

    def read(self, aim: Aim | None) -> Slot | None:
        """Set the plan's next beams and read. The slot belongs to `numbered` as it is afterwards."""
        while self._unsaid:
            level, text = self._unsaid.pop(0)
            log.log(level, "%s", text)
        self.front_end.set_weights(self.plan.beams(self._turn, aim))
        slot = self.front_end.read(self.numbered.setup.info.snapshots)
        if slot is None:
            return None
        self.follow_source()
        if length := self._info.length_snapshots:
            start = 0.0 if slot.restart and not self._sought else self.position
            self.position, self._sought = min(start + slot.samples.shape[1] / length, 1.0), False
        if self.check_failed:
            slot = replace(slot, caveat="the calibration failed its check")
        return self._locator.stamped(slot, self._info)

    def keep(self, slot: Slot) -> None:
        """Record a slot that will be estimated. The plan moves on only then, so no drop costs it a sector."""
        self._turn += 1
        with self._recording:
            if self.recorder:
                self.recorder.write(slot)

    def annotate(self, record: Record) -> None:
        """Tell any recording which emitters a slot held."""
        if (recorder := self.recorder) is None:
            return
        from replay.recording.annotations import HeardEmitter

        centre_hz = self._info.frequency_hz or 0.0
        emitters = []
        for each in record.sources:
            middle_hz, half_hz = centre_hz + (each.offset_hz or 0.0), (each.bandwidth_hz or 0.0) / 2
            edges_hz = (middle_hz - half_hz, middle_hz + half_hz) if half_hz else (None, None)
            if each.status == "ok":
                emitters.append(HeardEmitter(each.id or 0, each.angle_deg, *edges_hz))
        with self._recording:
            recorder.annotations.add(record.slot, emitters)

    def inputs(self) -> list[Path]:
        """The files that this run reads."""
        calibration = self.choices.settings.get(RunOptions).calibration
        return [*self.front_end.input_files(), *([calibration] if calibration else [])]

    def note_seek(self, position: float) -> None:
        """The front-end has been moved to this share of its length."""
        self.position, self._sought = position, True

    def start_recording(self, path: Path, *, overwrite: bool) -> None:
        """Record from the next slot on. Estimation starts afresh, as it will in the replay."""
        from replay.recording.recorder import Recorder

        if self.recorder:
            raise InputError(f"already recording to {self.recorder.path}; stop that first")
        check_not_input(recording_files(path), self.inputs())
        self.recorder = Recorder(path, overwrite=overwrite)
        try:
            self.choose(self.choices)
        except BaseException:
            self.abandon_recording()
            raise

    def stop_recording(self) -> None:
        """Finish any recording."""
        with self._recording:
            recorder, self.recorder = self.recorder, None
            if recorder:
                recorder.close()

    def abandon_recording(self) -> None:
        """Let go of a recording that has failed."""
        with contextlib.suppress(RunError):
            self.stop_recording()

    def close(self) -> None:
        """Finish any recording and let go of the source."""
        try:
            self.stop_recording()
        finally:
            self._locator.close()
            self.front_end.close()


def _tuned_as_calibrated(origin: SourceSpec, settings: Settings, calibration: Calibration | None) -> Settings:
    """A measured calibration knows where the radio was tuned, which saves the search for the signal."""
    measured = calibration is not None and calibration.residual_deg is not None
    if not (measured and origin.board in IIO_BOARDS) or "frequency" in settings or "find" in settings:
        return settings
    return settings | Settings(
        {"frequency": calibration.frequency_hz} if calibration and calibration.frequency_hz else {}
    )
