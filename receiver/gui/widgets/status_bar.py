"""The bottom line: source, slot rate, latency, drops, calibration and recording."""

from pathlib import PurePosixPath

from PyQt5.QtWidgets import QHBoxLayout, QWidget

from hardware.units import format_hz
from receiver.estimation import Setup
from receiver.gui import theme
from receiver.gui.state import State
from receiver.gui.widgets.labels import Line, stacked
from receiver.gui.wording import in_window_words
from receiver.pipeline.control.messages import SourceStatus


class StatusBar(QWidget):
    """What needs attention is in colour, and says so."""

    def __init__(self) -> None:
        super().__init__()
        self.source, self.rate, self.latency, self.drops = Line(12), Line(12), Line(12), Line(12)
        self.calibration, self.recording = Line(12), Line(12)
        figures = (self.rate, self.latency, self.drops, self.calibration, self.recording)
        stacked(QHBoxLayout(self), self.source, *figures, grows=self.source, gap=8)
        for line in figures:
            line.setMinimumWidth(72)
            line.setMaximumWidth(260)

    def refresh(self, state: State) -> None:
        if state.setup is None or state.status is None:
            return
        status, flowing = state.status, not state.condition.word
        self.source.say(_describe(state, state.setup), theme.DIM, tip=_terms(state.setup, status.source))
        rate = f"● running, {status.slot_rate_hz:.{1 if status.slot_rate_hz < 10 else 0}f} results/s"
        self.rate.say(*((rate, theme.GREEN) if flowing else (state.condition.word.lower(), theme.DIM)))
        late = f"{1000 * state.latency_s:.0f} ms" if flowing and state.latency_s is not None else "–"
        self.latency.say(f"delay {late}", theme.DIM, tip="The latency from capture to this window")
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
        name, warnings = source.calibration, in_window_words("; ".join(source.calibration_warnings))
        text = f"calibration: {PurePosixPath(name).name}" if name else "no calibration"
        if warnings:
            text = "⚠ calibration in doubt" if name else "⚠ not calibrated"
        elif name == "measured":
            text = "calibrated, not saved"
        self.calibration.say(text, theme.ORANGE if warnings else theme.DIM, tip=warnings or name or "")


def _describe(state: State, setup: Setup) -> str:
    info, layout = setup.info, setup.info.layout
    groups = f" in {layout.subarrays} groups" * (layout.elements > 1)
    shape = " on a line" * (state.is_line and not state.upright) + " (assumed)" * state.array_assumed
    parts = [info.label, f"{len(layout.positions)} antennas{groups}{shape}"]
    if info.frequency_hz:
        parts.append(format_hz(info.frequency_hz))
    if setup.estimation.bandwidth_hz:
        parts.append(f"{format_hz(setup.estimation.bandwidth_hz)} selected")
    return "  ·  ".join(parts)


def _terms(setup: Setup, source: SourceStatus) -> str:
    layout = setup.info.layout
    return (
        f"{setup.info.label}: {layout.subarrays} subarrays (groups of antennas, with a channel each) of "
        f"{layout.elements}. The method is {setup.estimation.method}, the plan of beams is {source.plan}, "
        f"and each result comes from L = {setup.info.snapshots} snapshots."
    )
