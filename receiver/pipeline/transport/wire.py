"""The first frame of every message: a mark, the version, and a typed MessagePack header."""

import logging
from typing import Any, Generic, TypeVar

import msgspec

from hardware.errors import InputError

log = logging.getLogger(__name__)

VERSION = 1
MAX_HEADER_BYTES = 1 << 23
MAX_REQUEST_BYTES = 1 << 20

_MARK = b"hdoa"
_PREFIX = _MARK + bytes([VERSION])

# What decoding raises for bytes that are not the message expected.
MALFORMED = (msgspec.DecodeError, InputError, UnicodeDecodeError, RecursionError, OverflowError)

Message = TypeVar("Message")


def encode(message: msgspec.Struct) -> bytes:
    """The header frame of a message."""
    return _PREFIX + msgspec.msgpack.encode(message)


class Decoder(Generic[Message]):
    """Decodes header frames of the given type, and counts the messages that it drops."""

    def __init__(self, kind: Any, limit_bytes: int = MAX_HEADER_BYTES) -> None:
        self._decoder, self._limit_bytes = msgspec.msgpack.Decoder(kind), limit_bytes
        self.rejected = 0
        self.reason = ""  # for dropping the last of them

    def decode(self, frame: bytes | memoryview) -> Message | None:
        """The message, or None for a frame that is not one."""
        prefix = bytes(frame[: len(_PREFIX)])
        if len(frame) > self._limit_bytes:
            self.reject(f"it is past the limit of {self._limit_bytes >> 20} MiB")
        elif prefix == _PREFIX:
            try:
                message: Message = self._decoder.decode(memoryview(frame)[len(_PREFIX) :])
            except MALFORMED as error:
                self.reject(str(error)[:200])
            else:
                return message
        elif prefix[:-1] == _MARK:
            self.reject(f"it is of version {prefix[-1]}, not {VERSION}; run the same hdoa on every host")
        else:
            self.reject("it is not from hdoa")
        return None

    def reject(self, reason: str) -> None:
        """Count a dropped message. Only the 1st, 10th, 100th and so on are mentioned."""
        self.rejected, self.reason = self.rejected + 1, reason
        if str(self.rejected).rstrip("0") == "1":
            log.warning("dropped a message (%d so far): %s", self.rejected, reason)
