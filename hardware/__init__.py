"""The array and what drives it."""

from hardware.array import Layout
from hardware.calibration import Calibration
from hardware.calibration_file import load_calibration
from hardware.errors import InputError, LinkError, RunError
from hardware.frontend import Beams, FrontEnd, Slot, SourceInfo
from hardware.radios import open_radio
from hardware.radios.options import RadioOptions
from hardware.scene import Echo, Scene
from hardware.simulator import Simulator
from hardware.source_options import SourceOptions
from hardware.units import Length

__all__ = [
    "Beams",
    "Calibration",
    "Echo",
    "FrontEnd",
    "InputError",
    "Layout",
    "Length",
    "LinkError",
    "RadioOptions",
    "RunError",
    "Scene",
    "Simulator",
    "Slot",
    "SourceInfo",
    "SourceOptions",
    "load_calibration",
    "open_radio",
]
