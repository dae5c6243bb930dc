"""From slots to directions, and to people."""

from receiver.api import estimate, find_direction
from receiver.estimation import Band, Estimation
from receiver.results import Record, Source

__all__ = ["Band", "Estimation", "Record", "Source", "estimate", "find_direction"]
