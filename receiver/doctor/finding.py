"""What one check says."""

from dataclasses import dataclass
from typing import Literal, Self


@dataclass(frozen=True)
class Finding:
    """A `note` is something that could not be checked, or that matters only to some."""

    verdict: Literal["ok", "note", "FAULT"]
    subject: str
    text: str
    cure: str = ""

    @classmethod
    def of(cls, subject: str, error: Exception) -> Self:
        """A fault from one of our errors, whose message is `cause; cure`."""
        cause, _, cure = str(error).partition("; ")
        return cls("FAULT", subject, cause, cure)
