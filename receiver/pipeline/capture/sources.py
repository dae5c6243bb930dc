"""Opens any source from its settings."""

from dataclasses import dataclass
from pathlib import Path

from hardware.frontend import FrontEnd
from hardware.options.declaration import Options
from hardware.options.source import SourceOptions
from hardware.radios import open_radio
from hardware.radios.options import RadioOptions
from hardware.simulation.hunt import Hunt
from hardware.simulation.scene import Scene
from hardware.simulation.simulator import Simulator
from receiver.estimation import Estimation
from receiver.pipeline.options import NetworkOptions, RunOptions
from receiver.settings.given import Settings
from receiver.station.options import StationOptions
from replay.options import ReplayOptions

COMMON_GROUPS = (SourceOptions, Estimation, RunOptions, StationOptions, NetworkOptions)
ALL_GROUPS = (Scene, ReplayOptions, RadioOptions, *COMMON_GROUPS)


@dataclass(frozen=True)
class SourceSpec:
    """Where slots come from: files, a board, or with neither the simulator."""

    files: tuple[Path, ...] = ()
    board: str | None = None
    hunt: bool = False  # the simulator drives among foxes

    @property
    def group(self) -> type[Options]:
        """The options that only this kind of source has."""
        return ReplayOptions if self.files else Scene if self.board is None else RadioOptions

    def open(self, settings: Settings) -> FrontEnd:
        """The front-end, ready to read."""
        source = settings.get(SourceOptions)
        if self.files:
            from replay.player import open_replay

            return open_replay(self.files, settings.get(ReplayOptions), source)
        if self.board is not None:
            return open_radio(self.board, settings.get(RadioOptions), source)
        return (Hunt if self.hunt else Simulator)(settings.get(Scene), source)
