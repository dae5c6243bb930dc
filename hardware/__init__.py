"""The array and what drives it."""

from hardware.array import Layout, Panel
from hardware.calibration.file import load_calibration
from hardware.calibration.model import Calibration
from hardware.errors import InputError, LinkError, RunError
from hardware.frontend import Beams, FrontEnd, Slot, SourceInfo
from hardware.options.source import SourceOptions
from hardware.radios import open_radio
from hardware.radios.options import RadioOptions
from hardware.simulation.scene import Echo, Scene
from hardware.simulation.simulator import Simulator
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
    "Panel",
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
