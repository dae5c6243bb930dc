"""What the pipeline needs of an output, so that neither imports the other."""

from abc import ABC, abstractmethod

from receiver.results import Record


class ReaderGoneError(Exception):
    """The other end of a pipe was closed, as by `head`. The run ends, and that is no failure."""


class Output(ABC):
    """Somewhere that records go."""

    @abstractmethod
    def write(self, record: Record, line: bytes) -> None:
        """Take a record; `line` is its JSON."""

    def flush(self) -> None:  # noqa: B027 (an output need hold nothing back)
        """Pass on what was written. Called whenever the receiver is about to wait."""

    def close(self) -> None:  # noqa: B027
        """Finish."""
