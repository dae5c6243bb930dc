"""IQ on disk."""

from replay.options import ReplayOptions
from replay.player import open_replay

__all__ = ["ReplayOptions", "open_replay"]
