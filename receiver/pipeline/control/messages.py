"""What passes between a receiver and its windows. A window asks for news, so a stalled one is free."""

from typing import Literal

import msgspec

from hardware.frontend import Adjustment
from receiver.advice import Advice
from receiver.pipeline.control.commands import Command, OpenSource
from receiver.results import Detail, Record

Link = Literal["up", "stalled", "down"]
WorkerState = Literal["waiting", "up", "lost"]
# Why a command was refused: its file exists, or its input or options are at fault, or something else.
Reason = Literal["exists", "input", ""]


class Reading(msgspec.Struct, frozen=True, array_like=True):
    """A slot's record, with when it was captured (`time.monotonic`) and the setup that it belongs to."""

    record: Record
    captured_s: float
    setup_number: int
    reason: Advice | None = None  # the record's reason, with its settings apart


class Notice(msgspec.Struct, frozen=True):
    """Something that the receiver also said on its standard error."""

    level: Literal["info", "warning", "error"]
    text: str
    advice: Advice | None = None  # the text with its settings apart, if it was logged as one


class SourceStatus(msgspec.Struct, frozen=True, kw_only=True):
    """The state of the front-end, and of what drives it."""

    setup_number: int = 0  # rises with each new Setup
    first_setup_number: int = 0  # the first of this source
    plan: str = ""  # the plan in force
    controls: Adjustment = msgspec.field(default_factory=Adjustment)  # the present value of each control
    pace_hz: float = 0.0  # slots a second asked of a source that can wait; 0 is flat out
    paused: bool = False
    link: Link = "up"
    link_text: str = ""  # why it is not up
    busy: str = ""  # a long command under way, such as "calibrating"
    progress: float | None = None  # of a calibration, from 0 to 1
    recording: str | None = None  # the path
    calibration: str | None = None  # a path, "measured" or "recorded"
    calibration_warnings: tuple[str, ...] = ()
    check_failed: bool = False  # the calibration in use read a known angle wrongly
    kind: str = ""  # as in `OpenSource`
    uri: str = ""
    paths: tuple[str, ...] = ()  # the files as they were named
    guarded: tuple[str, ...] = ()  # the files that are being read or recorded, which nothing may replace
    unopened: tuple[OpenSource, str] | None = None  # a radio that the run could not start with, and why


class Status(msgspec.Struct, frozen=True, kw_only=True):
    """The state of a receiver. When it has ended, captured = reported + dropped."""

    source: SourceStatus
    worker: WorkerState
    captured: int
    reported: int
    dropped: int
    rejected: int  # messages that were malformed or of another version
    slot_rate_hz: float
    latency_s: float | None  # from capture to result, of the newest slot
    ended: bool  # every slot has been reported; a seek, a loop or another file goes on from here
    http: str | None = None  # HOST:PORT where the map page is served; `addresses.page_url` makes the link


class Ask(msgspec.Struct, frozen=True, tag=True, kw_only=True):
    """A window's request for what is new. The numbers are those of the last `Update` that it took."""

    run: int = 0
    readings: int = 0
    notices: int = 0
    details: int = 0
    setup_number: int = 0
    want_detail: bool = False


class Request(msgspec.Struct, frozen=True, tag=True):
    """A command. It is decoded apart, so that one with a value out of range still gets its `Reply`."""

    ticket: int
    command: msgspec.Raw


class Update(msgspec.Struct, frozen=True, tag=True, kw_only=True):
    """The answer to an `Ask`; `after` is the next one. `setup` and `readings` are encoded only once."""

    after: Ask
    now_s: float
    status: Status
    setup: bytes | None
    readings: list[msgspec.Raw]
    more: bool
    notices: list[Notice]
    detail: Detail | None


class Reply(msgspec.Struct, frozen=True, tag=True):
    """Whether a command was obeyed. `text` is the reason for a refusal, or what was done."""

    ticket: int
    accepted: bool
    text: str = ""
    reason: Reason = ""


COMMAND_DECODER: msgspec.msgpack.Decoder[Command] = msgspec.msgpack.Decoder(Command)
