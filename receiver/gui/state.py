"""What the window knows of the receiver, and whether that is fresh. No widgets."""

import math
import time
from dataclasses import dataclass

import msgspec

from receiver.estimation import Setup
from receiver.gui.history import History
from receiver.gui.readout_hold import ReadoutHold, looked_away
from receiver.outputs.emitters import EmitterLog
from receiver.pipeline.control.client import STALE_S, Client, News
from receiver.pipeline.control.messages import Reading, Status
from receiver.results import Detail, Record

_CLIP_HOLD_S = 2.0
_DETAIL_HOLD_S = 0.5
_LOGGED_READINGS = 64  # of each frame, for the table of emitters


@dataclass(frozen=True)
class Condition:
    """Why no results are coming, if none are. What is `stale` must not be taken for the present."""

    word: str = ""
    text: str = ""
    stale: bool = False
    fault: bool = False


def _fault(word: str, text: str) -> Condition:
    return Condition(word, text, stale=True, fault=True)


class State:
    """`record` is the slot that plots draw, and `steady.record` the one that digits show.

    `version` rises whenever there is something new to draw.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self.setup: Setup | None = None
        self.status: Status | None = None
        self.is_line = True
        self.fov_deg = 90.0
        self.version = 0
        self.condition = Condition("CONNECTING", f"waiting for the receiver at {client.address}", stale=True)
        self._setup_number = self._first_setup_number = 0
        self._expected_s = time.monotonic()
        self.history = History()
        self.record: Record | None = None
        self.steady = ReadoutHold()
        self._latest: list[Reading] = []  # the last two
        self.detail: Detail | None = None
        self.heard: Reading | None = None  # the last that was `ok`
        self.captured_s = -math.inf
        self.latency_s: float | None = None  # from capture to this window
        self.skipped = 0
        self._clipped_s: dict[int, float] = {}
        self.emitters = EmitterLog()
        self.followed_id: int | None = None  # the emitter in `emitters` that `--offset` was set to
        self.frozen = False  # new results are passed over
        self.held: tuple[Record, Detail | None] | None = None  # a trace to compare with
        self._detail_s = -math.inf

    @property
    def clipped(self) -> list[int]:
        """The channels that clipped lately: one slot's clipping must stay long enough to be seen."""
        return sorted(self._clipped_s)

    @property
    def wraps(self) -> bool:
        """Whether the field of view closes on itself at ±180°."""
        return self.fov_deg >= 180

    def take(self, news: News) -> None:
        """Take in a poll."""
        client, now_s = self._client, time.monotonic()
        self.status = client.status
        if client.setup and client.status and client.setup is not self.setup:
            self._take_setup(client.setup, client.status.source.setup_number)
        if self.frozen:
            news = News()
        if readings := [each for each in news.readings if each.setup_number >= self._first_setup_number]:
            self._take_readings(readings, now_s)
        self.skipped += news.skipped
        if news.detail and self._latest:
            # The likelihood of a searching slot is of other weights, and would flicker among the rest.
            if not (
                news.detail.searching and not self.condition.word and now_s - self._detail_s < _DETAIL_HOLD_S
            ):
                self.detail, self._detail_s = news.detail, now_s
                self.version += 1
        elif readings and not client.want_detail:
            self.detail = None
        if (condition := self._condition(now_s)) != self.condition:
            self.condition = condition
            self.version += 1
        flowing, shown = not condition.word, self.steady.record
        self.record = self._latest[-1].record if self._latest else None
        tracking = flowing and self.status is not None and self.status.source.plan == "track"
        if tracking and len(self._latest) == 2 and looked_away(self._latest[1], self._latest[0]):
            self.record = self._latest[0].record
        self.steady.follow(self.record, self.captured_s, now_s, hold=flowing)
        self.version += self.steady.record is not shown

    def _forget(self, history: History) -> None:
        self.history, self.skipped, self._clipped_s, self._latest = history, 0, {}, []
        self.record = self.detail = self.heard = self.latency_s = self.held = self.followed_id = None
        self.frozen = False

    def _take_setup(self, setup: Setup, number: int) -> None:
        before, info = self.setup, setup.info
        restarted = number <= self._setup_number
        if (
            before is None
            or restarted
            or (before.info.label, before.info.layout) != (info.label, info.layout)
        ):
            self.is_line = setup.array().is_line
            self._forget(History(reach_deg=90.0 if self.is_line else 180.0, by_clock=info.realtime))
            # Slots of the last source may still be on their way.
            self._first_setup_number = 0 if restarted else self._setup_number + 1
        if setup.estimation.offset_hz is None or setup.estimation.bandwidth_hz:
            self.followed_id = None
        # Ids start again with each setup. The table stays while one of its emitters is followed.
        if self.followed_id is None:
            self.emitters = EmitterLog()
        self.setup, self._setup_number = setup, number
        self.fov_deg = self.history.fov_deg = setup.estimation.fov_deg or self.history.reach_deg
        self.version += 1

    def _take_readings(self, readings: list[Reading], now_s: float) -> None:
        self.history.add(readings)
        for reading in [each for each in readings if each.record.sources][-_LOGGED_READINGS:]:
            if reading.setup_number == self._setup_number:
                self._log_emitters(reading.record)
        for reading in readings:
            if reading.record.status == "ok":
                self.heard = reading
            if reading.record.clipped:
                self._clipped_s.update(dict.fromkeys(reading.record.clipped, reading.captured_s))
        self._latest, self.captured_s = (self._latest + readings[-2:])[-2:], readings[-1].captured_s
        self._clipped_s = {
            channel: at_s
            for channel, at_s in self._clipped_s.items()
            if self.captured_s - at_s < _CLIP_HOLD_S
        }
        self.latency_s = max(now_s - self.captured_s, 0.0)
        self._expected_s = now_s
        self.version += 1

    def _log_emitters(self, record: Record) -> None:
        if self.followed_id is not None and self.setup and self.setup.estimation.offset_hz is not None:
            followed = msgspec.structs.replace(record.sources[0], id=self.followed_id)
            record = msgspec.structs.replace(record, sources=(followed,))
        self.emitters.add(record)

    def _condition(self, now_s: float) -> Condition:
        status, setup = self.status, self.setup
        if status is None or setup is None:
            return self.condition
        source, info = status.source, setup.info
        if not self._client.connected:
            return _fault("NO RECEIVER", f"the receiver at {self._client.address} does not answer")
        if source.unopened:
            return _fault("NO SOURCE", "the radio could not be opened; choose File, Source")
        if source.link != "up":
            return _fault("LINK LOST" if source.link == "down" else "STALLED", source.link_text)
        if status.worker == "lost":
            return _fault("NO WORKER", "the estimator does not answer; waiting for it to come back")
        held = None
        if status.worker == "waiting":
            held = Condition("STARTING", "waiting for the estimator", stale=True)
        elif source.busy:
            held = Condition(source.busy.upper(), "results go on when it is done", stale=True)
        elif status.ended:
            held = Condition("ENDED")
        elif self.frozen:
            held = Condition("FROZEN")
        elif source.paused:
            held = Condition("PAUSED")
        if held:
            self._expected_s = now_s
            return held
        period_s = 1 / source.pace_hz if source.pace_hz else 0.0
        if info.realtime and info.sample_rate_hz:
            period_s = info.snapshots / info.sample_rate_hz
        if now_s - self._expected_s > STALE_S + period_s:
            return _fault("STALE", "results have stopped coming")
        return (
            Condition() if self._latest else Condition("STARTING", "waiting for the first slot", stale=True)
        )
