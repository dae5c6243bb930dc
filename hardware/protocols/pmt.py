"""GNU Radio's serialised polymorphic types, and the times that its tags carry."""

import math
import struct

Value = bool | int | float | complex | str | bytes | None | tuple["Value", ...]

_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_CONSTANTS: dict[int, Value] = {0x00: True, 0x01: False, 0x06: None}
_SYMBOL, _COMPLEX, _PAIR, _VECTOR, _LINK, _UNIFORM, _TUPLE = 0x02, 0x05, 0x07, 0x08, 0x09, 0x0A, 0x0C
# u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64.
_UNIFORM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MAX_DEPTH = 32


class PmtReader:
    """Reads values in turn. Anything malformed raises ValueError."""

    def __init__(self, data: bytes | memoryview, at: int = 0) -> None:
        self._data, self.at = data, at

    def take(self, count: int) -> bytes:
        """The next bytes."""
        if self.at + count > len(self._data):
            raise ValueError("a GNU Radio value is cut short")
        self.at += count
        return bytes(self._data[self.at - count : self.at])

    def _size(self, count: int) -> int:
        return int.from_bytes(self.take(count), "big")

    def value(self, depth: int = 0) -> Value:
        """A chain of pairs, such as a dictionary, is the tuple of its items and then its tail."""
        if depth > _MAX_DEPTH:
            raise ValueError("GNU Radio values are nested too deeply")
        tag = self._size(1)
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            number: float = struct.unpack(_NUMBERS[tag], self.take(struct.calcsize(_NUMBERS[tag])))[0]
            return number
        if tag == _SYMBOL:
            return self.take(self._size(2)).decode(errors="replace")
        if tag == _COMPLEX:
            return complex(*struct.unpack(">dd", self.take(16)))
        if tag in (_VECTOR, _TUPLE):
            return tuple(self.value(depth + 1) for _ in range(self._size(4)))
        if tag == _UNIFORM and (kind := self._size(1)) < len(_UNIFORM_BYTES):
            count = self._size(4)
            self.take(self._size(1))
            return self.take(count * _UNIFORM_BYTES[kind])
        if tag in (_PAIR, _LINK):
            items = [self.value(depth + 1)]
            while self._data[self.at : self.at + 1] in (bytes([_PAIR]), bytes([_LINK])):
                self.at += 1
                items.append(self.value(depth + 1))
            return (*items, self.value(depth + 1))
        raise ValueError(f"{tag:#x} is not the tag of a GNU Radio value")

    def dictionary(self) -> dict[Value, Value]:
        """The next value, which must be a dictionary."""
        chain = self.value()
        if chain is not None and not (isinstance(chain, tuple) and chain[-1:] == (None,)):
            raise ValueError("a GNU Radio dictionary was expected")
        # A value that is itself a chain runs on from its key.
        return {item[0]: item[1] for item in chain or () if isinstance(item, tuple) and len(item) == 2}


def positive(value: Value) -> float | None:
    """A rate or a frequency, if that is what the value is."""
    usable = isinstance(value, int | float) and not isinstance(value, bool) and 1e-3 <= value <= 1e13
    return float(value) if usable and isinstance(value, int | float) else None


def rx_time(value: Value) -> tuple[int, float] | None:
    """Whole seconds and a fraction, kept apart: one float cannot place a sample in Unix time."""
    match value:
        case (int(seconds), float(fraction)) if math.isfinite(fraction) and abs(fraction) < 1e9:
            return seconds, fraction
    return None


def samples_between(earlier: tuple[int, float], later: tuple[int, float], rate_hz: float) -> int:
    """How many samples pass from one `rx_time` to another."""
    return round((later[0] - earlier[0] + (later[1] - earlier[1])) * rate_hz)
