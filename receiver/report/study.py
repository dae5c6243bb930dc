"""Playing one capture to its end, exactly as `hdoa replay` would, and summing it up."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

from hardware.errors import InputError, RunError
from hardware.units import format_hz
from receiver.engine.engine import Engine
from receiver.pipeline.capture.session import Session
from receiver.pipeline.capture.sources import SourceSpec
from receiver.report.captures import Capture
from receiver.report.history import MAX_EMITTERS, Histories
from receiver.report.rows import Answer, rows_of
from receiver.report.spectrogram import Spectrogram
from receiver.settings.given import Settings

_MAX_NOTES = 20
_SLOTS_BETWEEN_CALLS = 16


def study(capture: Capture, settings: Settings, progress: Callable[[float], None], *, draw: bool) -> Answer:
    """`progress` is told the share that has been played. A file that cannot be read gets a row too."""
    with _noted(capture) as notes:
        try:
            with contextlib.closing(Session(SourceSpec(capture.paths), settings)) as session:
                return _played(capture.name, session, progress, notes, draw=draw)
        except (InputError, RunError, OSError) as error:
            return Answer.failed(
                capture.name, str(error).replace(str(capture.paths[0]), capture.paths[0].name)
            )
        except MemoryError:
            return Answer.failed(capture.name, "out of memory; lower --snapshots")
        except Exception as error:  # as in the pipeline's worker, a fault costs only what it touched
            return Answer.failed(capture.name, f"the estimator failed: {error!r}")


def _played(
    name: str, session: Session, progress: Callable[[float], None], notes: dict[str, None], *, draw: bool
) -> Answer:
    _list_every_emitter(session)
    file, spectrogram = Histories(), Spectrogram()
    numbered, engine, aim, run = session.numbered, Engine(session.numbered.setup), None, 0
    while (slot := session.read(aim)) is not None:
        if session.numbered is not numbered:
            numbered, engine, run = session.numbered, Engine(session.numbered.setup), run + 1
        session.keep(slot)
        outcome, info = engine.process(slot), numbered.setup.info
        aim, run = outcome.aim, run + slot.restart
        file.add(outcome.record, run, info.sample_rate_hz and slot.samples.shape[1] / info.sample_rate_hz)
        if len(notes) < _MAX_NOTES:
            notes |= dict.fromkeys(outcome.warnings)
        if draw:
            spectrogram.add(slot, info)
        if file.slots % _SLOTS_BETWEEN_CALLS == 0:
            progress(session.position)

    emitters, noise = file.emitters(numbered.setup.estimation.false_alarm)
    if noise:
        notes[f"{noise} weak detections in single slots are left out, as noise alone gives that many"] = None
    if file.forgotten:
        notes[f"only the {MAX_EMITTERS} emitters that were heard most are listed"] = None
    if emitters and file.statuses["invalid"]:
        notes[f"{file.statuses['invalid']} slots are invalid: {file.invalid.commonest()}"] = None
    picture = b""
    if draw and file.slots:
        from receiver.report.pictures import capture_picture

        picture = capture_picture(spectrogram, emitters)
    rows = tuple(rows_of(name, emitters, file))
    texts = [each.frequencies.text() for each in emitters] or [""]
    # With no sample rate, all that is known is the tuning.
    texts = [
        text or (format_hz(row.frequency_hz) if row.frequency_hz else "")
        for text, row in zip(texts, rows, strict=True)
    ]
    return Answer(rows, tuple(texts), tuple(notes), picture)


def _list_every_emitter(session: Session) -> None:
    """Unless the user has said how many, or the method finds only one."""
    given = session.choices
    if "sources" not in given.settings and session.numbered.setup.estimation.method == "ml":
        settings = given.settings | Settings({"sources": "auto"})
        session.choose(replace(given, settings=settings))


@contextlib.contextmanager
def _noted(capture: Capture) -> Iterator[dict[str, None]]:
    """Gather what would be logged, each text once and without the file's name, so that files can share it."""
    notes: dict[str, None] = {}

    class Noter(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            path = str(capture.paths[0])
            if len(notes) < _MAX_NOTES:
                notes[record.getMessage().removeprefix(f"{path}: ").replace(path, "the file")] = None

    loggers = [logging.getLogger(name) for name in ("hardware", "replay", "receiver.pipeline")]
    before = [(each.handlers, each.level, each.propagate) for each in loggers]
    for each in loggers:
        each.handlers, each.propagate = [Noter()], False
        each.setLevel(logging.INFO)
    try:
        yield notes
    finally:
        for each, (handlers, level, propagate) in zip(loggers, before, strict=True):
            each.handlers, each.propagate = handlers, propagate
            each.setLevel(level)
