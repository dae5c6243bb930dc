"""The table of formats, and how a file's format is told."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from hardware.errors import InputError
from hardware.files.text import suggest
from hardware.protocols.heimdall import SYNC_WORD
from replay.dataset import Dataset, Request
from replay.formats import gnuradio, heimdall, mat, mat73, npy, raw, sigmf, text, wav
from replay.storage.encoding import RTL_SDR, Encoding

# Its own first bytes say nothing of these: a data file may begin with another format's header.
_BY_NAME_ALONE = ".sigmf-meta .sigmf-data .sigmf-collection .sigmf .sigmf.gz .sigmf.xz .sigmf.zip"
_COMPRESSED = rb"\x1f\x8b\x08|PK\x03\x04|\xfd7zXZ|BZh[1-9]1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf"


@dataclass(frozen=True)
class Format:
    """`names` are for --format. `magic` is a pattern that the file's first bytes match.

    `open_series` is for a format whose files are parts of one stream.
    """

    names: str
    suffixes: str
    open: Callable[[Request], Dataset]
    magic: bytes | None = None
    open_series: Callable[[Sequence[Request]], Dataset] | None = None


def _raw(names: str, encoding: Encoding) -> Format:
    return Format(names, " ".join(f".{name}" for name in names.split()), partial(raw.open_raw, encoding))


_SIGMF = Format("sigmf", _BY_NAME_ALONE, sigmf.open_sigmf, rb".{257}ustar")
_GNURADIO = Format(
    "gnuradio", gnuradio.HEADER_SUFFIX, gnuradio.open_gnuradio, rb"[\x07\x09]\x07\x02\0.[a-z_]{4}"
)
_MAT73 = Format("hdf5", ".h5 .hdf5", mat73.open_mat73, rb"MATLAB 7\.3|(.{512})?\x89HDF\r\n")
_TEXT = Format("text csv tsv txt", ".csv .tsv .txt", text.open_text)
FORMATS = (
    _raw("cf32 fc32 cf32_le cfile complex complex64 32fc", Encoding.of("<f4")),
    _raw("cf64 fc64 cf64_le complex128", Encoding.of("<f8")),
    _raw("ci32 sc32 cs32 ci32_le", Encoding.of("<i4")),
    _raw("ci16 sc16 cs16 ci16_le 16sc", Encoding.of("<i2")),
    _raw("sc16q11", Encoding.of("<i2").with_full_scale(2048)),
    _raw("ci8 cs8 sc8 8sc", Encoding.of("i1")),
    _raw("cu8 8uc", RTL_SDR),
    _SIGMF,
    Format("npy", ".npy", npy.open_npy, rb"\x93NUMPY"),
    Format("npz", ".npz", npy.open_npz, rb"PK\x03\x04.{26}[ -~]+\.npy"),
    Format("mat", ".mat", mat.open_mat, rb"MATLAB 5\.0"),
    _MAT73,
    Format("wav rf64", ".wav .wave .rf64", wav.open_wav, rb"(RIFF|RIFX|RF64|BW64)....WAVE"),
    _GNURADIO,
    _TEXT,
    Format("heimdall kraken", ".iqf", heimdall.open_frames, re.escape(SYNC_WORD), heimdall.open_series),
)


def format_of(request: Request) -> Format:
    """What --format says; else what the file's first bytes say; else what its name says."""
    head, name = request.blob.read(0, 520), request.path.name.lower()
    by_magic = next((each for each in FORMATS if each.magic and re.match(each.magic, head, re.DOTALL)), None)
    by_suffix = next((each for each in FORMATS if name.endswith(tuple(each.suffixes.split()))), None)
    if (asked := request.options.format) is not None:
        return _MAT73 if by_magic is _MAT73 and asked.lower() == "mat" else _named(asked, request, by_magic)
    if by_suffix is _SIGMF:
        return _SIGMF
    if request.path.with_name(request.path.name + gnuradio.HEADER_SUFFIX).exists():
        return _GNURADIO
    if by_magic is None and sigmf.describing(request):
        return _SIGMF
    if by_magic is None and text.is_text(request.blob):
        return _TEXT
    if found := by_magic or by_suffix:
        return found
    if re.match(_COMPRESSED, head):
        raise InputError(f"{request.path} seems to be compressed; unpack it first, or give --format")
    if ",iq_" in name and ",doa_" in name:
        raise InputError(
            f"{request.path} is one channel saved by the KrakenSDR app; record Heimdall's frames"
        )
    raise InputError(
        f"the name of {request.path} does not tell its format; for bare samples give --format cf32, cf64, "
        "ci16, ci8 or cu8, and --channels"
    )


def _named(asked: str, request: Request, by_magic: Format | None) -> Format:
    by_name = {name: each for each in FORMATS for name in each.names.split()}
    found = by_name.get(asked.lower().lstrip("."))
    if found is None and (encoding := Encoding.named(asked)):
        found = _raw(asked, encoding)
    if found is None:
        listed = ", ".join(each.names.split()[0] for each in FORMATS)
        raise InputError(f"--format {asked!r} is not one of {listed}{suggest(asked, by_name)}")
    if by_magic is not None and found.magic is None:
        raise InputError(
            f"{request.path} has a {by_magic.names.split()[0]} header, which would be read as samples; "
            "leave out --format"
        )
    if found.magic is None and found is not _TEXT and text.is_text(request.blob):
        raise InputError(f"{request.path} is text, not bare samples; leave out --format")
    return found
