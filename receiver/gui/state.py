"""What the window knows of the receiver, and whether that is fresh. No widgets."""

import math
import time
from dataclasses import dataclass

from receiver.estimation import MAX_SOURCES, Estimation, Setup
from receiver.gui.emitters import Emitter, Heard, Roster
from receiver.gui.history import History
from receiver.gui.readout_hold import ReadoutHold, looked_away
from receiver.pipeline.control.client import STALE_S, Client, News
from receiver.pipeline.control.messages import Reading, SourceStatus, Status
from receiver.results import Detail, Record

_CLIP_HOLD_S = 2.0
_DETAIL_HOLD_S = 0.5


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
    """`heard` is the slot that plots draw, and `steady` the one that digits show.

    `lead` is the emitter of the large number: the `selected` one, or else one that stays while it is heard.
    `version` rises whenever there is something new to draw, and `history` is replaced with the source.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self.setup: Setup | None = None
        self.status: Status | None = None
        self.is_line, self.upright = True, False
        self.fov_deg = self.reach_deg = 90.0
        self.version = 0
        self.condition = Condition("CONNECTING", f"waiting for the receiver at {client.address}", stale=True)
        self._setup_number = self._first_setup_number = 0
        self._expected_s = time.monotonic()
        self._forget(History())

    def _forget(self, history: History) -> None:
        self.history, self.roster, self._hold = history, Roster(), ReadoutHold()
        self.heard: Heard | None = None
        self.steady: Heard | None = None
        self.selected: Emitter | None = None
        self.lead: Emitter | None = None
        self.detail: Detail | None = None
        self.spectrum: Detail | None = None  # the newest, even of a slot that searched
        self.held: tuple[Record, Detail | None] | None = None  # a trace to compare with
        self.captured_s = self._detail_s = -math.inf
        self.latency_s: float | None = None  # from capture to this window
        self.skipped = 0
        self.frozen = False  # new results are passed over, but for the newest
        self._withheld = News()
        self._latest: list[Heard] = []  # the last two
        self._clipped_s: dict[int, float] = {}

    @property
    def record(self) -> Record | None:
        return self.heard.record if self.heard else None

    @property
    def source(self) -> SourceStatus:
        return self.status.source if self.status else SourceStatus()

    @property
    def rate_hz(self) -> float | None:
        return self.setup.info.sample_rate_hz if self.setup else None

    @property
    def heading_deg(self) -> float | None:
        return self.heard.record.heading_deg if self.heard else None

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The offsets between which the receiver takes its signal; they are equal if it finds the width."""
        asked = self.setup.estimation if self.setup else Estimation()
        offset_hz, half_hz = asked.offset_hz or 0.0, (asked.bandwidth_hz or 0.0) / 2
        return (offset_hz - half_hz, offset_hz + half_hz) if half_hz or asked.offset_hz is not None else None

    @property
    def array_assumed(self) -> bool:
        """Whether nobody has said what the array is, so that no angle can be vouched for."""
        return self.setup is not None and self.setup.info.layout_assumed

    @property
    def clipped(self) -> list[int]:
        """The channels that clipped lately: one slot's clipping must stay long enough to be seen."""
        return sorted(self._clipped_s)

    def select(self, emitter: Emitter | None) -> None:
        """Give an emitter the large number, whether or not it is being heard."""
        self.selected, self.lead = emitter, emitter or self.lead
        self.version += 1

    def take(self, news: News) -> None:
        client, now_s = self._client, time.monotonic()
        self.status = client.status
        if client.setup and client.setup is not self.setup:
            self._take_setup(client.setup)
        self.skipped += news.skipped
        news = News(news.readings or self._withheld.readings, news.detail or self._withheld.detail)
        self._withheld, news = (news, News()) if self.frozen else (News(), news)
        if readings := [each for each in news.readings if each.setup_number >= self._first_setup_number]:
            self._take_readings(readings, now_s)
        if news.detail and self._latest:
            self.spectrum, self.version = news.detail, self.version + 1
            # The pattern of a searching slot is of other weights, and would flicker among the rest.
            if not news.detail.searching or self.condition.word or now_s - self._detail_s > _DETAIL_HOLD_S:
                self.detail, self._detail_s = news.detail, now_s
        before = (self.condition, self.steady, self.lead)
        self.condition = self._condition(now_s)
        flowing, latest = not self.condition.word, self._latest
        self.heard = latest[-1] if latest else None
        if flowing and self.source.plan == "track" and len(latest) == 2 and looked_away(latest[1], latest[0]):
            self.heard = latest[0]
        self.steady = self._hold.follow(self.heard, now_s, hold=flowing)
        if self.selected is None and self.steady and (sources := self.steady.sources):
            # Emitters of like strength would keep changing places.
            self.lead = max(sources, key=lambda each: (sources[each].status == "ok", each is self.lead))
        self.version += before != (self.condition, self.steady, self.lead)

    def _take_setup(self, setup: Setup) -> None:
        before, info, source = self.setup, setup.info, self.source
        if (
            before is None
            or source.setup_number <= self._setup_number  # the receiver has restarted
            or source.first_setup_number != self._first_setup_number
            or (before.info.label, before.info.layout) != (info.label, info.layout)
        ):
            self.is_line, self.upright = setup.array().is_line, setup.array().heights is not None
            self.reach_deg = 90.0 if self.is_line else 180.0
            self._forget(History(by_clock=info.realtime))
            # Slots of the last source may still be on their way.
            self._first_setup_number = source.first_setup_number
        elif before.info.frequency_hz != info.frequency_hz:
            self.roster.clear()
            self.selected = self.lead = None
        asked = setup.estimation
        self.roster.most = MAX_SOURCES if asked.sources == "auto" else asked.sources
        self.setup, self._setup_number = setup, source.setup_number
        self.fov_deg = asked.fov_deg or self.reach_deg
        self.version += 1

    def _take_readings(self, readings: list[Reading], now_s: float) -> None:
        slots = [self.roster.add(each) for each in readings]
        self.history.add(slots)
        self._latest, self.captured_s = (self._latest + slots[-2:])[-2:], readings[-1].captured_s
        self._clipped_s |= {channel: each.captured_s for each in readings for channel in each.record.clipped}
        self._clipped_s = {
            channel: at_s
            for channel, at_s in self._clipped_s.items()
            if self.captured_s - at_s < _CLIP_HOLD_S
        }
        self.latency_s = max(now_s - self.captured_s, 0.0)
        self._expected_s = now_s
        self.version += 1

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
        elif self.frozen:
            held = Condition("FROZEN", "F goes back to live")
        elif status.ended:
            held = Condition("ENDED")
        elif source.paused:
            held = Condition("PAUSED", "Space plays")
        if held:
            self._expected_s = now_s
            return held
        period_s = 1 / source.pace_hz if source.pace_hz else 0.0
        if info.realtime and info.sample_rate_hz:
            period_s = info.snapshots / info.sample_rate_hz
        if now_s - self._expected_s > STALE_S + period_s:
            return _fault("STALE", "results have stopped coming")
        return Condition() if self._latest else Condition("STARTING", "waiting for a result", stale=True)
