"""What a click or a drag selects, in whichever view it is made."""

from receiver.gui.emitters import Emitter
from receiver.gui.remote import Remote
from receiver.gui.state import State


class Selector:
    """Selecting an emitter changes only the display, while the receiver reports them all.

    If it reports one signal, that becomes the selected one. A band always limits what it estimates from.
    """

    def __init__(self, remote: Remote, state: State) -> None:
        self._remote, self._state = remote, state

    def emitter(self, emitter: Emitter | None) -> None:
        """Select an emitter. None, or the one that is selected, lets it go."""
        state = self._state
        state.select(None if emitter is state.selected else emitter)
        chosen, (low_hz, high_hz) = state.selected, state.band_hz or (0.0, 0.0)
        if chosen is None:
            if emitter and low_hz == high_hz:
                self._ask(None, None)
        elif high_hz > low_hz and chosen.covers((low_hz + high_hz) / 2, (high_hz - low_hz) / 2):
            return  # it is within the selected band
        elif chosen.hops:
            self._ask(None, None)  # one offset would hear only one of its hops
        elif self._reports_one() and 2 * (chosen.source.bandwidth_hz or 0.0) < (state.rate_hz or 0.0):
            self._ask(round(chosen.offset_hz), None)

    def signal(self, offset_hz: float, slack_hz: float) -> None:
        """Select what is heard at about this offset from the centre."""
        near = [each for each in self._state.roster.listed() if each.covers(offset_hz, slack_hz)]
        near.sort(key=lambda each: (-each.reading.captured_s, abs(each.offset_hz - offset_hz)))
        self.emitter(near[0] if near else None)
        if not near and self._reports_one():
            self._ask(round(offset_hz), None)

    def band(self, low_hz: float, high_hz: float) -> None:
        """Estimate from only this part of the band."""
        self._state.select(None)
        self._ask((low_hz + high_hz) / 2, high_hz - low_hz)

    def clear(self) -> None:
        """Select nothing, and estimate from the whole band."""
        self._state.select(None)
        self._ask(None, None)

    def _reports_one(self) -> bool:
        state = self._state
        return state.roster.most == 1 or state.band_hz is not None

    def _ask(self, offset_hz: float | None, bandwidth_hz: float | None) -> None:
        if offset_hz is not None and self._state.rate_hz is None:
            self._remote.refuse("selecting a signal needs the sample rate; give --sample-rate")
        elif offset_hz is not None or self._state.band_hz or not self._remote.idle:
            self._remote.estimate({"offset_hz": offset_hz, "bandwidth_hz": bandwidth_hz}, lambda reply: None)
