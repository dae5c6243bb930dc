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
_ONE_CHANNEL_BOARDS = ("soapy", "gnuradio")


def open_radio(board: str, options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """Connect to a radio. Later reads raise `LinkError` while it is out of reach, and reconnect."""
    if board not in _DRIVERS:
        raise InputError(f"{board!r} is not one of the boards ({', '.join(BOARDS)}){suggest(board, BOARDS)}")
    if options.antenna is not None and board != "soapy":
        raise InputError(f"--antenna chooses a port of a SoapySDR radio; leave it out for {board}")
    if source.switched and board not in _ONE_CHANNEL_BOARDS:
        raise InputError(f"--switched is for {' and '.join(_ONE_CHANNEL_BOARDS)}; leave it out for {board}")
    if source.switched and ((options.channels or 1) > 1 or options.channel_order or options.mirror):
        raise InputError(
            "--switched reads one channel; give the antennas as --subarrays and their order as --switch-order"
        )
    if options.channels == 1 and not source.switched:
        raise InputError("a direction needs two or more channels; for an antenna switch, give --switched")
    module, function = _DRIVERS[board]
    front_end: FrontEnd = getattr(import_module(f"{__name__}.{module}"), function)(options, source)
    return front_end
