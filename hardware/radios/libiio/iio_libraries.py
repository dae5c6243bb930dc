"""Loading libiio and pyadi-iio, which only live boards need."""

import platform
from importlib import import_module
from typing import Any

from hardware.errors import RunError


def _cure() -> str:
    how = (
        "put the folder of libiio.dll on PATH"
        if platform.system() == "Windows"
        else "sudo apt install libiio0"
    )
    return f'install libiio 0.x ({how}) and its binding (pip install "pylibiio>=0.25,<1")'


def load_iio() -> Any:
    """The `iio` module, once it is known to sit on a libiio 0.x."""
    try:
        iio = import_module("iio")
    # With no library the 0.x binding fails on its first symbol, and a mismatched pair on a later one.
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise RunError(
            f"libiio is missing or does not match its Python binding ({error}); {_cure()}"
        ) from error
    if iio.version[0] != 0:
        raise RunError(f"libiio {iio.version[0]}.{iio.version[1]} cannot drop stale buffers; {_cure()}")
    return iio


def load_adi() -> Any:
    """The `adi` package of pyadi-iio."""
    load_iio()
    try:
        return import_module("adi")
    except (ImportError, OSError, AttributeError) as error:
        raise RunError(f"pyadi-iio does not load ({error}); pip install pyadi-iio==0.0.21") from error
