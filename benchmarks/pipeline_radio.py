"""The highest sample rate that the pipeline holds with no drop, from two channels that cannot wait."""

import time

from benchmarks.pipeline import emitter
from hardware import Beams, FrontEnd, Layout, Slot, SourceInfo
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.main_loop import Pipeline
from receiver.pipeline.process import tune_process
from receiver.settings.given import Settings

AIM_HZ = 61.44e6
HELD_S = 5.0
# What the driver of such a radio would hold while nobody read it: 32 MiB.
DRIVER_SNAPSHOTS = 1 << 21


class Clocked(FrontEnd):
    """Gives a copy of one buffer whenever its clock has filled it, and loses those that are read too late."""

    def __init__(self, rate_hz: float, snapshots: int) -> None:
        self.info = SourceInfo(
            label="clock", layout=Layout.line(2), snapshots=snapshots, sample_rate_hz=rate_hz, realtime=True
        )
        self._samples, self._beams = emitter(2, snapshots), Beams.broadside(self.info.layout)
        self._period_s, self._index, self._start_s = snapshots / rate_hz, -1, 0.0

    def set_weights(self, beams: Beams) -> None:
        pass

    def read(self, snapshots: int) -> Slot:
        self._index += 1
        if self._index <= 1:  # the clock starts once the worker has built its tables
            self._start_s = time.monotonic() - self._index * self._period_s
        late_s = time.monotonic() - self._start_s - self._index * self._period_s
        time.sleep(max(-late_s, 0))
        lost = max(int(late_s / self._period_s) - DRIVER_SNAPSHOTS // snapshots, 0)
        self._index += lost
        return Slot(self._index, self._samples.copy(), self._beams, lost=lost)


def dropped(rate_hz: float, snapshots: int) -> int:
    class Bench(SourceSpec):
        def open(self, settings: Settings) -> FrontEnd:
            return Clocked(rate_hz, snapshots)

    def stop_at_a_drop() -> None:
        pipeline.stopping = pipeline.status().dropped > 0

    with Pipeline(Bench(), Settings({"slots": round(HELD_S * rate_hz / snapshots)})) as pipeline:
        pipeline.run([], tick=stop_at_a_drop)
    return pipeline.status().dropped


def main() -> None:
    tune_process()
    print(f"Two channels of complex64, every sample estimated, for {HELD_S:g} s with no drop")
    for snapshots in (65536, 262144):
        rates_hz = (AIM_HZ * factor for factor in (3, 2.5, 2, 1.5, 1.25, 1, 0.75, 0.5, 0.25, 0.125))
        held_hz = next((rate_hz for rate_hz in rates_hz if not dropped(rate_hz, snapshots)), 0)
        print(f"L = {snapshots:<8}{held_hz / 1e6:8.2f} MS/s a channel, aim {AIM_HZ / 1e6:g}")


if __name__ == "__main__":
    main()
