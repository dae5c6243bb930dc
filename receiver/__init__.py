"""From slots to directions, and to people."""

from receiver.estimation import Estimation
from receiver.in_process import estimate, find_direction
from receiver.results import Record, Source

__all__ = ["Estimation", "Record", "Source", "estimate", "find_direction"]
