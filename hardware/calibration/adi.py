"""The calibration pickles that ADI's Phaser examples write, read without unpickling them.

A pickle is a program. Its instructions are listed here and the numbers picked out; none is carried out.
"""

import logging
import math
import os
import pickletools
import struct
from pathlib import Path

import numpy as np

from hardware.calibration.model import Calibration, Wiring
from hardware.errors import InputError
from hardware.files.text import printable

log = logging.getLogger(__name__)

_PHASES, _GAINS, _CHANNELS = "phase_cal_val.pkl", "gain_cal_val.pkl", "channel_cal_val.pkl"
_FREQUENCY = "hb100_freq_val.pkl"
_COUNTS = {_PHASES: 8, _GAINS: 8, _CHANNELS: 2, _FREQUENCY: 1}
_MAX_BYTES = 1 << 16
_NUMPY_TYPES = {"f8": "d", "f4": "f", "i8": "q", "i4": "i"}


def is_adi_calibration(path: Path) -> bool:
    """Whether a path is a pickle, or a folder with ADI's pickles in it."""
    return path.suffix.lower() == ".pkl" or any(os.path.isfile(path / name) for name in _COUNTS)


def import_adi_calibration(path: Path) -> Calibration:
    """Read the set of pickles in a folder, or beside one of them.

    They hold corrections, by patch and by Pluto receiver; a `Calibration` holds errors, in the array's order.
    """
    if not os.path.isdir(path) and (path.name not in _COUNTS or not os.path.isfile(path)):
        raise InputError(f"{path} is not one of ADI's Phaser files ({', '.join(_COUNTS)}); name their folder")
    folder = path if os.path.isdir(path) else path.parent
    phases, gains, channels, frequency = (_read(folder / name, count) for name, count in _COUNTS.items())
    if phases is None:
        raise InputError(f"{folder} has no {_PHASES}; measure a calibration with hdoa calibrate phaser")
    for name, values in ((_GAINS, gains), (_CHANNELS, channels)):
        if values is None:
            log.warning("%s has no %s, so those gains are taken as equal", folder, name)
    if gains is not None and min(gains) <= 0:
        raise InputError(f"{folder / _GAINS} holds a gain that is not above zero; calibrate again")
    # ADI's software sets whole decibels, and measures the elements with that rounding in force.
    boosts_db = np.array(channels or (0.0, 0.0))
    boosts_db = boosts_db if gains is None else np.floor(boosts_db)
    return Calibration(
        channel_gain_db=tuple((0.0 - boosts_db[::-1]).tolist()),
        # The phases were measured on the sum of both receivers, so they hold the receivers' offset too.
        channel_phase_deg=(0.0, 0.0),
        element_gain_db=tuple((0.0 - 20 * np.log10(gains or [1.0] * 8)).tolist()),
        element_phase_deg=tuple(0.0 - phase for phase in phases),
        frequency_hz=frequency[0] if frequency else None,
        wiring=Wiring(),  # ADI's own numbering
    )


def _read(path: Path, count: int) -> list[float] | None:
    if not os.path.isfile(path):
        return None
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ValueError("it is far too long")
        values = _numbers(_interpret(data))
        if len(values) != count or not all(map(math.isfinite, values)):
            raise ValueError(f"it should hold {count} finite numbers")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, LookupError, TypeError, OverflowError, struct.error) as error:
        raise InputError(printable(f"{path} is not one of ADI's calibration files: {error}")) from error
    return values


class _Call(list[object]):
    """A call that the pickle asks for, kept as [name, arguments, state] and never made."""


def _interpret(data: bytes) -> object:
    """The pickle's structure, with names as text. Only what lists of numbers need is understood."""
    stack: list[object] = []
    marks: list[int] = []
    memo: dict[object, object] = {}

    def take(count: int | None = None) -> list[object]:
        start = marks.pop() if count is None else len(stack) - count
        taken, stack[start:] = stack[start:], []
        return taken

    for opcode, argument, _ in pickletools.genops(data):
        match name := opcode.name:
            case "PROTO" | "FRAME" | "STOP":
                pass
            case "MARK":
                marks.append(len(stack))
            case "MEMOIZE" | "PUT" | "BINPUT" | "LONG_BINPUT":
                memo[len(memo) if argument is None else argument] = stack[-1]
            case "GET" | "BINGET" | "LONG_BINGET":
                stack.append(memo[argument])
            case "EMPTY_LIST" | "EMPTY_TUPLE" | "TUPLE1" | "TUPLE2" | "TUPLE3":
                stack.append(take(int(name[-1]) if name[-1].isdigit() else 0))
            case "LIST" | "TUPLE":
                stack.append(take())
            case "APPEND" | "APPENDS" | "BUILD":
                items = take(None if name == "APPENDS" else 1)
                if not isinstance(target := stack[-1], list):
                    raise ValueError("it is damaged")
                target += items
            case "REDUCE":
                stack.append(_Call(take(2)))
            case "STACK_GLOBAL":
                stack.append(" ".join(part for part in take(2) if isinstance(part, str))[:200])
            case _ if opcode.stack_before == [] and name not in ("EMPTY_DICT", "EMPTY_SET"):
                stack.append(argument)  # a number, a text, a name or a constant
            case _:
                raise ValueError("it holds more than numbers")
    return stack[-1]


def _numbers(item: object, *, nested: bool = False) -> list[float]:
    """The numbers in a plain or NumPy scalar, a list of those, or a NumPy array."""
    match item:
        case int() | float():
            return [float(item)]
        case _Call([str(name), [kind, raw]]) if name.endswith("multiarray scalar"):
            return _unpack(kind, raw)
        case _Call([str(name), _, [_, _, kind, _, raw]]) if name.endswith("multiarray _reconstruct"):
            return _unpack(kind, raw)
        case _Call([str(name), [raw, kind, _, _]]) if name.endswith("numeric _frombuffer"):
            return _unpack(kind, raw)
        case list() if not isinstance(item, _Call) and not nested and len(item) <= max(_COUNTS.values()):
            return [number for each in item for number in _numbers(each, nested=True)]
    raise ValueError("it holds something other than a short list of numbers")


def _unpack(kind: object, raw: object) -> list[float]:
    match raw:  # protocols before 3 spell bytes as text
        case _Call(["_codecs encode", [str(text), "latin1"]]):
            raw = text.encode("latin1")
    match kind, raw:
        case _Call(
            ["numpy dtype", [str(code), *_], [_, "<" | ">" as order, *_]]
        ), bytes() | bytearray() as data:
            return [float(value) for (value,) in struct.iter_unpack(order + _NUMPY_TYPES[code], data)]
    raise ValueError("its numbers are of an unknown type")
