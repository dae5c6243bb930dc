"""The few calls of SoapySDR's C interface that a receiver needs. pip has no binding for it."""

import ctypes
import ctypes.util
import platform
from ctypes import POINTER, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from typing import Any

from hardware.errors import RunError

RECEIVE = 1
HAS_TIME = 4
TIMEOUT, OVERFLOW = -1, -4

_CHANNEL = (c_void_p, c_int, c_size_t)
_FUNCTIONS = {
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_lastError": (c_char_p,),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_setSampleRate": (c_int, *_CHANNEL, c_double),
    "Device_getSampleRate": (c_double, *_CHANNEL),
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "Device_getFrequency": (c_double, *_CHANNEL),
    "Device_setGainMode": (c_int, *_CHANNEL, ctypes.c_bool),
    "Device_setGain": (c_int, *_CHANNEL, c_double),
    "Device_getGain": (c_double, *_CHANNEL),
    "Device_listAntennas": (POINTER(c_void_p), *_CHANNEL, POINTER(c_size_t)),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_getAntenna": (c_void_p, *_CHANNEL),
    "Device_hasHardwareTime": (ctypes.c_bool, c_void_p, c_char_p),
    "Device_getHardwareTime": (c_longlong, c_void_p, c_char_p),
    "Device_setupStream": (c_void_p, c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p),
    "Device_closeStream": (c_int, c_void_p, c_void_p),
    "Device_activateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong, c_size_t),
    "Device_deactivateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong),
    "Device_readStream": (
        *(c_int, c_void_p, c_void_p, POINTER(c_void_p), c_size_t),
        *(POINTER(c_int), POINTER(c_longlong), c_long),
    ),
    "_free": (None, c_void_p),
    "_errToStr": (c_char_p, c_int),
    "_getABIVersion": (c_char_p,),
}


class Keywords(ctypes.Structure):
    """SoapySDRKwargs."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    @classmethod
    def of(cls, pairs: dict[str, str]) -> "Keywords":
        texts = c_char_p * len(pairs)
        return cls(len(pairs), texts(*map(str.encode, pairs)), texts(*map(str.encode, pairs.values())))


def install_advice() -> str:
    """How to get the library on this system."""
    if platform.system() == "Windows":
        return "install SoapySDR 0.8 and your radio's module, and put the folder of SoapySDR.dll on PATH"
    return "sudo apt install libsoapysdr0.8, and your radio's module, such as soapysdr0.8-module-uhd"


def take_text(pointer: int | None) -> str:
    """A string that the library allocated, which is then freed."""
    text = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
    load_soapy().SoapySDR_free(pointer)
    return text


def take_texts(pointers: Any, count: int) -> list[str]:
    """The same for a list of strings."""
    texts = [take_text(pointers[n]) for n in range(count)]
    load_soapy().SoapySDR_free(pointers)
    return texts


@cache
def load_soapy() -> ctypes.CDLL:
    """The library, with its functions' types. Raises `RunError` with the cure."""
    try:
        library = ctypes.CDLL(ctypes.util.find_library("SoapySDR") or "libSoapySDR.so.0.8")
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(library, f"SoapySDR{name}")
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError) as error:
        raise RunError(f"SoapySDR is not installed; {install_advice()}") from error
    # Before 0.8, setupStream took other arguments.
    if library.SoapySDR_getABIVersion().startswith((b"0.5", b"0.6", b"0.7")):
        raise RunError(f"SoapySDR is older than 0.8; {install_advice()}")
    return library
