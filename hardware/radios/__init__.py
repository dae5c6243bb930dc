"""Live radios. A driver is imported only when its board is asked for."""

from importlib import import_module

from hardware.errors import InputError
from hardware.files.text import suggest
from hardware.frontend import FrontEnd
from hardware.options.source import SourceOptions
from hardware.radios.options import RadioOptions

# Each board's module in this package, and the function there that opens it.
_DRIVERS = {
    "phaser": ("libiio.phaser", "open_phaser"),
    "ad9361": ("libiio.ad9361", "open_ad9361"),
    "fmcomms5": ("libiio.ad9361", "open_fmcomms5"),
    "quad-mxfe": ("libiio.quad_mxfe", "open_quad_mxfe"),
    "kraken": ("streams.kraken", "open_kraken"),
    "gnuradio": ("streams.gnuradio", "open_gnuradio"),
    "soapy": ("streams.soapy", "open_soapy"),
}
IIO_BOARDS = tuple(board for board, (module, _) in _DRIVERS.items() if module.startswith("libiio."))
BOARDS = tuple(_DRIVERS)


def open_radio(board: str, options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """Connect to a radio. Later reads raise `LinkError` while it is out of reach, and reconnect."""
    if board not in _DRIVERS:
        raise InputError(f"{board!r} is not one of the boards ({', '.join(BOARDS)}){suggest(board, BOARDS)}")
    if options.antenna is not None and board != "soapy":
        raise InputError(f"--antenna chooses a port of a SoapySDR radio; leave it out for {board}")
    module, function = _DRIVERS[board]
    front_end: FrontEnd = getattr(import_module(f"{__name__}.{module}"), function)(options, source)
    return front_end
