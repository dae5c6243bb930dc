"""The array and what drives it."""

from hardware.array import Array, Layout
from hardware.calibration import Calibration
from hardware.errors import InputError, LinkError, RunError
from hardware.frontend import Beams, FrontEnd, Slot, SourceInfo
from hardware.scene import Echo, Scene
from hardware.simulator import Simulator
from hardware.source_options import SourceOptions
from hardware.units import Length

__all__ = [
    "Array",
    "Beams",
    "Calibration",
    "Echo",
    "FrontEnd",
    "InputError",
    "Layout",
    "Length",
    "LinkError",
    "RunError",
    "Scene",
    "Simulator",
    "Slot",
    "SourceInfo",
    "SourceOptions",
]
