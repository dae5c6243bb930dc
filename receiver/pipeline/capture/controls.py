"""A window's commands, carried out between two slots. Each succeeds, or raises and changes nothing."""

import logging
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import msgspec

from hardware.calibration.file import check_destination, load_calibration
from hardware.errors import InputError, RunError
from hardware.files.text import printable
from hardware.frontend import Adjustment
from hardware.options.source import SourceOptions
from hardware.simulation.scene import Scene
from receiver.estimation import Estimation
from receiver.paths import check_not_input, permitted_path, recording_files
from receiver.pipeline.capture.calibrating import Calibrator
from receiver.pipeline.capture.opening import RUN_SETTINGS, asked_source, radio_findings
from receiver.pipeline.capture.pacing import Pacer
from receiver.pipeline.capture.session import Session
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.control import commands
from receiver.pipeline.control.messages import SourceStatus
from receiver.pipeline.options import NetworkOptions, RunOptions
from receiver.plans.choice import make_plan
from receiver.settings.file import format_settings, parse_settings
from receiver.settings.given import Settings
from replay.options import ReplayOptions

log = logging.getLogger(__name__)

_LISTED_FILES = 128
_FILE_GROUPS = (ReplayOptions, SourceOptions, Estimation)


class Controls:
    """Holds the session and how it is played. `watched` paces a simulator or a file for a window."""

    session: Session
    pacer: Pacer
    calibrator: Calibrator

    def __init__(self, origin: SourceSpec, settings: Settings, *, watched: bool) -> None:
        self.paused = self.exhausted = False
        self.steps = 0
        self.busy = ""
        self.unopened: tuple[commands.OpenSource, str] | None = None
        self._network, self._watched = settings.get(NetworkOptions), watched
        self._adjusted = Adjustment()
        # A run that writes files, or that counts its slots, is of the radio or of nothing.
        attended = watched and not any(name in settings for name in ("record", "output", "slots"))
        self._start(origin, settings, 1, may_wait=attended)

    def execute(self, command: commands.Command, *, trusted: bool) -> str:
        """Carry out a command, and say what was done if that is not plain."""
        session, choices = self.session, self.session.choices
        path = partial(permitted_path, trusted=trusted, share=self._network.share)
        match command:
            case commands.Estimate(estimation):
                changes = Settings.between(session.numbered.setup.estimation, estimation)
                session.choose(replace(choices, settings=choices.settings | changes))
            case commands.SetSnapshots(snapshots):
                self._set_snapshots(snapshots)
            case commands.Adjust(change):
                self._adjust(change)
            case commands.Pace(slot_rate_hz):
                pacer = Pacer(RunOptions(slot_rate_hz=slot_rate_hz).slot_rate_hz)
                pacer.check(session.numbered.setup.info)
                self.pacer = pacer
                self._remember(Settings({"slot-rate": slot_rate_hz}))
            case commands.Pause() | commands.Step():
                if session.front_end.info.realtime:
                    raise InputError("a radio cannot wait; record it, and pause the replay")
                stepping = isinstance(command, commands.Step)
                if stepping and self.exhausted:
                    raise InputError("the file has ended; seek back first")
                self.paused = isinstance(command, commands.Step) or command.paused
                self.steps = self.steps + 1 if stepping else 0
            case commands.StartRecording():
                session.start_recording(path(command.path), overwrite=command.overwrite)
                return f"recording to {session.recorder and session.recorder.path}"
            case commands.StopRecording():
                if (recorder := session.recorder) is None:
                    raise InputError("nothing is being recorded")
                session.stop_recording()
                return f"finished recording to {recorder.path}"
            case commands.Calibrate(angle_deg, name, overwrite, adds):
                destination = None if name is None else self._destination(path(name), overwrite)
                done = self.calibrator.measure(angle_deg, adds=adds)
                if destination:
                    self.calibrator.save(destination, overwrite=overwrite)
                return done
            case commands.CheckCalibration(angle_deg):
                return self.calibrator.check(angle_deg)
            case commands.SaveCalibration(text, overwrite):
                self.calibrator.save(self._destination(path(text), overwrite), overwrite=overwrite)
            case commands.UseCalibration(None):
                settings = choices.settings.without("calibration")
                session.choose(replace(choices, settings=settings, calibration=None, calibration_name=""))
            case commands.UseCalibration(str(text)):
                file = path(text)
                session.choose(
                    replace(choices, calibration=load_calibration(file), calibration_name=str(file))
                )
                self._remember(Settings({"calibration": file}))
            case commands.OpenFiles(paths, settings_toml):
                parse_settings(settings_toml, _FILE_GROUPS)  # refuses what is not an option of files
                return self.execute(
                    commands.OpenSource(commands.FILES, paths, settings_toml), trusted=trusted
                )
            case commands.OpenSource():
                return self._open_source(
                    *asked_source(command, path, may_open_radios=trusted or self._network.remote_radios)
                )
        return ""

    def status(self) -> SourceStatus:
        """All but the state of the link. Any thread may ask."""
        session = self.session
        setup, recorder, progress = session.numbered.setup, session.recorder, self.calibrator.progress
        return SourceStatus(
            setup_number=session.numbered.number,
            plan=session.plan.name,
            controls=msgspec.structs.replace(
                self._adjusted,
                frequency_hz=setup.info.frequency_hz,
                gain_db=setup.info.gain_db,
                position=session.position if setup.info.length_snapshots else None,
            ),
            pace_hz=self.pacer.rate_hz(setup.info),
            paused=self.paused,
            busy=self.busy if progress is None else "calibrating",
            progress=progress,
            first_setup_number=session.first_number,
            recording=printable(str(recorder.path)) if recorder else None,
            calibration=printable(session.choices.calibration_name or "recorded")
            if setup.calibration
            else None,
            calibration_warnings=session.warnings,
            check_failed=session.check_failed,
            kind=session.origin.board or (commands.FILES if session.origin.files else commands.SIMULATOR),
            uri=printable(dict(session.choices.settings).get("uri") or ""),
            paths=tuple(printable(str(each)) for each in session.origin.files[:_LISTED_FILES]),
            guarded=tuple(printable(os.path.abspath(each)) for each in self._guarded()[:_LISTED_FILES]),
            unopened=self.unopened,
        )

    def settings_toml(self) -> str:
        """The settings in force, without where results go. Any thread may ask."""
        session = self.session
        given = session.choices.settings
        settings = Settings.between(Estimation(), session.numbered.setup.estimation) | given.only(
            session.origin.group, SourceOptions, Estimation, also=RUN_SETTINGS
        )
        return format_settings(settings)

    def _open(self, origin: SourceSpec, settings: Settings, *, first_number: int) -> tuple[Session, Pacer]:
        replay, scene = settings.get(ReplayOptions) if origin.files else None, settings.get(Scene)
        pacer = Pacer(settings.get(RunOptions).slot_rate_hz, replay.speed if replay else None, self._watched)
        session = Session(origin, settings, first_number=first_number)
        try:
            pacer.check(session.numbered.setup.info)
        except InputError:
            session.close()
            raise
        controls = session.front_end.info.controls
        self._adjusted = Adjustment(
            angle_deg=scene.angle_deg[0] if "angle_deg" in controls else None,
            snr_db=scene.snr_db[0] if "snr_db" in controls else None,
            loop=replay.loop if replay else None,
        )
        self.calibrator = Calibrator(session)
        return session, pacer

    def _remember(self, settings: Settings) -> None:
        """Note a change that has been made, for `settings_toml`."""
        choices = self.session.choices
        self.session.choices = replace(choices, settings=choices.settings | settings)

    def _set_snapshots(self, snapshots: int) -> None:
        info = self.session.front_end.info
        if info.recorded_plan is not None and info.layout.elements > 1:
            raise InputError("the slots of a hybrid recording are as long as they were recorded")
        if info.length_snapshots and snapshots > info.length_snapshots:
            raise InputError(f"{info.label} holds only {info.length_snapshots} snapshots")
        self.session.choose(replace(self.session.choices, snapshots=snapshots))
        self._remember(Settings({"snapshots": snapshots}))

    def _adjust(self, change: Adjustment) -> None:
        session = self.session
        if change.frequency_hz is not None:
            SourceOptions(frequency_hz=change.frequency_hz)
            retuned = msgspec.structs.replace(session.front_end.info, frequency_hz=change.frequency_hz)
            make_plan(session.choices.setup(retuned))
        session.front_end.adjust(change)
        if change.position is not None:
            session.note_seek(change.position)
        if change.position is not None or change.loop:
            self.exhausted = False
        given = {name: value for name, value in msgspec.structs.asdict(change).items() if value is not None}
        self._adjusted = msgspec.structs.replace(self._adjusted, **given)

        scene = session.choices.settings.get(Scene)
        count = len(scene.angle_deg)
        every_snr_db = (scene.snr_db * count)[:count]
        values = {
            "frequency": change.frequency_hz,
            "gain": change.gain_db,
            "loop": change.loop,
            "angle": None if change.angle_deg is None else (change.angle_deg, *scene.angle_deg[1:]),
            "snr": None if change.snr_db is None else (change.snr_db, *every_snr_db[1:]),
        }
        self._remember(Settings({name: value for name, value in values.items() if value is not None}))
        session.follow_source()

    def _destination(self, path: Path, overwrite: bool) -> Path:
        check_not_input([path], self._guarded())
        check_destination(path, overwrite=overwrite)
        return path

    def _guarded(self) -> list[Path]:
        session, recorder = self.session, self.session.recorder
        return [*session.front_end.input_files(), *(recording_files(recorder.path) if recorder else ())]

    def _open_source(self, origin: SourceSpec, settings: Settings) -> str:
        old = self.session
        if old.recorder:
            raise InputError("stop the recording before opening another source")
        number = old.numbered.number + 1
        # A radio serves one client, so it is let go before it is opened anew.
        reopens = bool(origin.board and old.origin.board)
        self.busy = "opening"
        try:
            if reopens:
                old.close()
            self.session, self.pacer = self._open(origin, settings, first_number=number)
        except (InputError, RunError) as error:
            if reopens:
                self._start(old.origin, old.choices.settings, number, may_wait=True)
            if origin.board:
                raise type(error)(f"{error}{radio_findings(origin, settings)}") from error
            raise
        finally:
            self.busy = ""
        old.close()
        self.paused = self.exhausted = False
        self.unopened = None
        return f"opened {self.session.front_end.info.label}"

    def _start(self, origin: SourceSpec, settings: Settings, number: int, *, may_wait: bool) -> None:
        """With `may_wait`, a paused simulator stands in for a radio that is out of reach."""
        try:
            self.session, self.pacer = self._open(origin, settings, first_number=number)
        except RunError as error:
            if not (may_wait and origin.board):
                raise
            log.error("%s", error)
            asked = format_settings(settings.only(origin.group, SourceOptions, Estimation, also=RUN_SETTINGS))
            self.unopened = (
                commands.OpenSource(origin.board, (), asked),
                f"{error}{radio_findings(origin, settings)}",
            )
            self.session, self.pacer = self._open(SourceSpec(), Settings(), first_number=number)
            self.paused = True
