"""What a run shows on a terminal: the live line, the progress bar and the summary."""

import logging
import os
import sys
import time
from collections import Counter, deque
from typing import TYPE_CHECKING

from hardware.files.text import printable
from receiver.outputs.emitters import EmitterLog, circular_median_deg
from receiver.pipeline.control.messages import Status
from receiver.results import Record
from receiver.sink import Output

if TYPE_CHECKING:
    from rich.progress import Progress

log = logging.getLogger(__name__)

_ANGLES_KEPT = 10_000
_EMITTERS_LISTED = 40
_LIVE_PERIOD_S = 0.1
_BAR_AFTER_S = 1.0
_LOGGED_PERIOD_S = 5.0


def describe_angle(angle_deg: float, sigma_deg: float | None) -> str:
    """An angle to as many places as its error bar warrants."""
    places = next((n for n in range(1, 7) if not sigma_deg or sigma_deg * 10**n >= 3), 7)
    return f"{angle_deg:+.{places}f}°" + (f" ± {sigma_deg:.{places}f}°" if sigma_deg else "")


def describe(record: Record) -> str:
    """A record in words."""
    parts = [f"slot {record.slot}", record.status]
    if record.angle_deg is not None:
        parts.append(describe_angle(record.angle_deg, record.sigma_deg))
    parts += [f"and {describe_angle(each.angle_deg, None)}" for each in record.sources[1:]]
    if record.snr_db is not None:
        parts.append(f"SNR {record.snr_db:.1f} dB")
    if record.reason:
        parts.append(printable(record.reason))
    if record.clipped:
        parts.append("clipping")
    if record.dropped:
        parts.append(f"{record.dropped} dropped")
    return "  ".join(parts)


class Console(Output):
    """Follows a run. `live` keeps one line on standard output; `progress` shows how far a finite run is."""

    def __init__(self, *, live: bool, progress: bool, slots: int | None) -> None:
        self._live, self._progress, self._slots = live, progress, slots
        self._statuses: Counter[str] = Counter()
        self._angles_deg: deque[float] = deque(maxlen=_ANGLES_KEPT)
        self._emitters = EmitterLog()
        self._last: Record | None = None
        self._started_s = self._finished_s = self._shown_s = 0.0
        self._bar: Progress | None = None

    def write(self, record: Record, line: bytes) -> None:
        self._finished_s = time.monotonic()
        self._started_s = self._started_s or self._finished_s
        self._last = record
        self._emitters.add(record)
        self._statuses[record.status] += 1
        if record.status == "ok" and record.angle_deg is not None:
            self._angles_deg.append(record.angle_deg)

    def show(self, status: Status) -> None:
        """Bring the terminal up to date."""
        now_s, done = time.monotonic(), self._share_done(status)
        if self._last is None or now_s - self._shown_s < _LIVE_PERIOD_S:
            return
        if self._live:
            trouble = status.source.link_text or ("the worker is lost" if status.worker == "lost" else "")
            text = printable(trouble) or f"{describe(self._last)}  {status.slot_rate_hz:.0f} slots/s"
            self._rewrite(text if done is None else f"{done:4.0%}  {text}")
        elif done is None or not self._progress or now_s - self._started_s < _BAR_AFTER_S:
            return
        elif os.isatty(2):
            self._move_bar(done, status)
        elif now_s - max(self._shown_s, self._started_s) >= _LOGGED_PERIOD_S:
            log.info("%.0f%% done, %d slots", 100 * done, status.reported)
        else:
            return
        self._shown_s = now_s

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        if self._live and self._last:
            self._rewrite(describe(self._last), end="\n")

    def emitter_lines(self) -> list[str]:
        """A line for each emitter, where there were several."""
        lines = self._emitters.lines(_EMITTERS_LISTED)
        return lines if len(lines) > 1 else []

    def summary(self, status: Status) -> str:
        """One line about the whole run."""
        counts = ", ".join(f"{count} {name}" for name, count in self._statuses.most_common())
        parts = [
            f"{status.captured} slots captured, {status.reported} reported"
            + (f" ({counts})" if counts else "")
            + f", {status.dropped} dropped"
        ]
        if self._angles_deg:
            recent = f" of the last {_ANGLES_KEPT}" if self._statuses["ok"] > _ANGLES_KEPT else ""
            parts.append(f"median ok angle{recent} {circular_median_deg(self._angles_deg):+.3f}°")
        if self._finished_s > self._started_s:
            parts.append(f"{(status.reported - 1) / (self._finished_s - self._started_s):.0f} slots/s")
        if status.rejected:
            parts.append(f"{status.rejected} bad messages dropped")
        return "; ".join(parts)

    def _share_done(self, status: Status) -> float | None:
        controls = status.source.controls
        shares = [None if controls.loop else controls.position, self._slots and status.reported / self._slots]
        return max((share for share in shares if share is not None), default=None)

    def _rewrite(self, text: str, end: str = "") -> None:
        try:
            width = os.get_terminal_size(1).columns or 80
            # On Windows the descriptor takes the console's code page, although `sys.stdout` says UTF-8.
            encoding = os.device_encoding(1) or sys.stdout.encoding
            os.write(1, f"\r{text[: width - 1]}\x1b[K{end}".encode(encoding, "replace"))
        except OSError:  # the terminal has gone
            self._live = False

    def _move_bar(self, done: float, status: Status) -> None:
        if self._bar is None:
            from rich.console import Console as Terminal
            from rich.progress import Progress

            self._bar = Progress(
                console=Terminal(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._bar.add_task("", total=1.0)
            self._bar.start()
        self._bar.update(
            self._bar.task_ids[0], completed=done, description=f"{status.reported} slots", refresh=True
        )
