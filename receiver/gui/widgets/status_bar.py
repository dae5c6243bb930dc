"""The bottom line: source, slot rate, latency, drops, calibration and recording."""

from pathlib import PurePosixPath

from PyQt5.QtWidgets import QHBoxLayout, QWidget

from hardware.units import format_hz
from receiver.estimation import Setup
from receiver.gui import theme
from receiver.gui.state import State
from receiver.gui.widgets.labels import Line
from receiver.pipeline.control.messages import SourceStatus


class StatusBar(QWidget):
    """What needs attention is in colour, and says so."""

    def __init__(self) -> None:
        super().__init__()
        self.source, self.rate, self.latency, self.drops = Line(12), Line(12), Line(12), Line(12)
        self.calibration, self.recording = Line(12), Line(12)
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 0, 0, 0)
        row.setSpacing(8)
        row.addWidget(self.source, 1)
        for line in (self.rate, self.latency, self.drops, self.calibration, self.recording):
            line.setMinimumWidth(72)
            line.setMaximumWidth(260)
            row.addWidget(line)

    def refresh(self, state: State) -> None:
        """Show the receiver's state."""
        if state.setup is None or state.status is None:
            return
        status, flowing = state.status, not state.condition.word
        self.source.say(_describe(state, state.setup, status.source), theme.DIM)
        rate_hz = status.slot_rate_hz if flowing else 0.0
        self.rate.say(f"{rate_hz:.{1 if 0 < rate_hz < 10 else 0}f} slots/s", theme.DIM)
        late = f"{1000 * state.latency_s:.0f} ms" if flowing and state.latency_s is not None else "–"
        self.latency.say(f"latency {late}", theme.DIM, tip="From capture to this window")
        self.drops.say(
            f"{status.dropped} dropped" + (f", {state.skipped} not shown" if state.skipped else ""),
            theme.ORANGE if status.dropped else theme.DIM,
            tip="Dropped slots were never estimated. Those not shown were, but this window was behind.",
        )
        self._show_calibration(status.source)
        if recording := status.source.recording:
            self.recording.say(f"● recording {PurePosixPath(recording).name}", theme.RED, tip=recording)
        else:
            self.recording.say("not recording", theme.DIM)

    def _show_calibration(self, source: SourceStatus) -> None:
        name, warnings = source.calibration, "; ".join(source.calibration_warnings)
        if warnings:
            self.calibration.say(
                "⚠ calibration in doubt" if name else "⚠ not calibrated", theme.ORANGE, tip=warnings
            )
        elif name:
            self.calibration.say(f"calibration: {PurePosixPath(name).name}", theme.DIM, tip=name)
        else:
            self.calibration.say("no calibration", theme.DIM)


def _describe(state: State, setup: Setup, source: SourceStatus) -> str:
    info, asked, layout = setup.info, setup.estimation, setup.info.layout
    hybrid = layout.elements > 1
    parts = [
        info.label,
        f"{layout.subarrays} × {layout.elements} hybrid" if hybrid else f"{layout.subarrays} channels",
        f"{asked.method}, {source.plan}" if hybrid else asked.method,
        f"L = {info.snapshots}",
    ]
    if info.frequency_hz:
        parts.append(format_hz(info.frequency_hz))
    if asked.bandwidth_hz:
        parts.append(f"{format_hz(asked.bandwidth_hz)} selected")
    return "  ·  ".join(parts)
