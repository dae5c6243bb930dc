"""The table of formats, and how a file's format is told."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from hardware.errors import InputError
from hardware.files.text import suggest
from hardware.protocols.heimdall import SYNC_WORD
from replay.dataset import Dataset, Request
from replay.formats import gnuradio, heimdall, iq_tar, mat, mat73, npy, packed, raw, sigmf, wav
from replay.formats.evidence import likelier_type
from replay.formats.tables import octave, text, workbook
from replay.formats.tables.lines import is_text
from replay.storage.archives import members_of
from replay.storage.encoding import RTL_SDR, Encoding

# Its own first bytes say nothing of these: a data file may begin with another format's header.
_BY_NAME_ALONE = ".sigmf-meta .sigmf-data .sigmf-collection .sigmf .sigmf.gz .sigmf.xz .sigmf.zip"
_MAX_PACKING = 3  # a compressed file in a compressed tar archive
_UNPACK, _EXPORT = "unpack it first", "export its samples as CSV or as a MATLAB file"
# Files that are not read, and must not pass for bare samples: their first bytes, what they are, and the cure.
_FOREIGN = (
    (rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|PK\x05\x06", "seems to be compressed", _UNPACK),
    (rb"\xd0\xcf\x11\xe0|PK.{28}mimetype", "is an .xls or OpenDocument file", "save it as .xlsx or CSV"),
    (rb"Octave-1-[LB]", "is in Octave's binary format", "use save -v7"),
    (
        rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02\x03]cnumpy",
        "is a pickle, which could run code",
        "use numpy.save",
    ),
    (rb"TDSm", "is a LabVIEW TDMS file", _EXPORT),
    (
        rb"..:WFM#|AG[01]\d|RG0\d|.{0,32}WAVEDESC|:WFMP|\{TYPE: ?SM",
        "is an instrument's waveform file",
        _EXPORT,
    ),
    (rb"BLUE(EEEI|IEEE)", "is a MIDAS BLUE file", _EXPORT),
    (rb"PAR1|ARROW1|SQLite format|CDF[\x01\x02]", "is a database or a data frame", _EXPORT),
    (rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\x0a\x0d\x0d\x0a", "is a packet capture", "save the packets' samples"),
    (rb"fLaC|OggS|ID3[\x02-\x04]\0", "is compressed audio", "save it as WAV"),
    (
        rb"%PDF-|\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a|\x7fELF",
        "is a document, a picture or a program",
        "name a capture",
    ),
)


@dataclass(frozen=True)
class Format:
    """`names` are for --format. `magic` is a pattern that the file's first bytes match.

    `open_series` is for a format whose files are parts of one stream. A format that is an archive has a
    `member`, which is a pattern that the name of one of its members matches.
    """

    names: str
    suffixes: str
    open: Callable[[Request], Dataset]
    magic: bytes | None = None
    open_series: Callable[[Sequence[Request]], Dataset] | None = None
    member: str | None = None

    @property
    def is_bare(self) -> bool:
        """Whether any bytes would pass for it."""
        return isinstance(self.open, partial)


def _raw(names: str, encoding: Encoding) -> Format:
    return Format(names, " ".join(f".{name}" for name in names.split()), partial(raw.open_raw, encoding))


_SIGMF = Format("sigmf", _BY_NAME_ALONE, sigmf.open_sigmf, member=r".*\.sigmf-meta")
_GNURADIO = Format(
    "gnuradio", gnuradio.HEADER_SUFFIX, gnuradio.open_gnuradio, rb"[\x07\x09]\x07\x02\0.[a-z_]{4}"
)
_MAT73 = Format("hdf5", ".h5 .hdf5", mat73.open_mat73, rb"MATLAB 7\.3|(.{512})?\x89HDF\r\n")
_TEXT = Format("text csv tsv txt", ".csv .tsv .txt .lvm", text.open_text)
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
    Format("npz", ".npz", npy.open_npz, member=r"[^/]*\.npy"),
    Format("mat", ".mat", mat.open_mat, rb"MATLAB 5\.0"),
    _MAT73,
    Format("wav rf64", ".wav .wave .rf64", wav.open_wav, rb"(RIFF|RIFX|RF64|BW64)....WAVE"),
    _GNURADIO,
    _TEXT,
    Format(
        "octave",
        "",
        octave.open_octave,
        rb"(\xef\xbb\xbf)?[#%] Created by Octave|.*[#%] name: \w+[ \r\n]+[#%] type: ",
    ),
    Format("xlsx", ".xlsx .xlsm", workbook.open_workbook, member=r"xl/workbook\.xml"),
    Format("iq-tar", ".iq.tar", iq_tar.open_iq_tar, member=r".*\.(complex|real|polar)\.\d+ch\.\w+"),
    Format("heimdall kraken", ".iqf", heimdall.open_frames, re.escape(SYNC_WORD), heimdall.open_series),
)


def identify(request: Request, depth: int = 0) -> list[tuple[Format, Request]]:
    """A file with its format; or, if it only packs others, those with theirs."""
    head, name = request.blob.read(0, 520), request.name.lower()
    if not head:
        raise InputError(f"{request.path} is empty")
    if depth > _MAX_PACKING:
        raise InputError(f"{request.path} is packed over and over; {_UNPACK}")
    by_suffix = next((each for each in FORMATS if name.endswith(tuple(each.suffixes.split()))), None)
    asked = None if request.options.format is None else _named(request.options.format)
    if by_suffix is _SIGMF and asked in (None, _SIGMF):
        return [(_SIGMF, request)]
    if inner := packed.decompressed(request):
        return identify(inner, depth + 1)
    for magic, what, cure in _FOREIGN:
        if re.match(magic, head, re.DOTALL) and not (by_suffix is _TEXT and is_text(request.blob)):
            raise InputError(f"{request.path} {what}; {cure}")
    by_magic = next((each for each in FORMATS if each.magic and re.match(each.magic, head, re.DOTALL)), None)
    if by_magic is None and re.match(packed.ARCHIVE, head, re.DOTALL):
        members = members_of(request)
        by_members = (
            each
            for each in FORMATS
            if any(re.fullmatch(each.member or "\0", m.name.lower()) for m in members)
        )
        by_magic = next(by_members, by_suffix if by_suffix and by_suffix.member else None)
        if by_magic is None:
            return [
                each for one in packed.chosen_members(request, members) for each in identify(one, depth + 1)
            ]
    return [(_checked(asked, request, by_magic) if asked else _told(request, by_magic, by_suffix), request)]


def _told(request: Request, by_magic: Format | None, by_suffix: Format | None) -> Format:
    """What the file's first bytes say; else what its name says."""
    name = request.name.lower()
    if request.path.with_name(request.path.name + gnuradio.HEADER_SUFFIX).exists():
        return _GNURADIO
    if by_magic is None and sigmf.describing(request):
        return _SIGMF
    if by_magic is None and is_text(request.blob):
        return _TEXT
    if found := by_magic or by_suffix:
        return found
    if ",iq_" in name and ",doa_" in name:
        raise InputError(
            f"{request.path} is one channel saved by the KrakenSDR app; record Heimdall's frames"
        )
    likely = likelier_type(request.blob, None)
    types = f"{likely}, which it looks like" if likely else "cf32, cf64, ci16, ci8 or cu8"
    raise InputError(
        f"the name of {request.path} does not tell its format; for bare samples give --format {types}, "
        "and --channels"
    )


def _named(asked: str) -> Format:
    by_name = {name: each for each in FORMATS for name in each.names.split()}
    found = by_name.get(asked.lower().lstrip("."))
    if found is None and (encoding := Encoding.named(asked)):
        found = _raw(asked, encoding)
    if found is None:
        listed = ", ".join(each.names.split()[0] for each in FORMATS)
        raise InputError(f"--format {asked!r} is not one of {listed}{suggest(asked, by_name)}")
    return found


def _checked(asked: Format, request: Request, by_magic: Format | None) -> Format:
    """What --format says, unless that would play a header or a text as samples."""
    if by_magic is not None and (asked.is_bare or asked is _TEXT):
        raise InputError(
            f"{request.path} has a {by_magic.names.split()[0]} header, which would be read as samples; "
            "leave out --format"
        )
    if asked.is_bare and is_text(request.blob):
        raise InputError(f"{request.path} is text, not bare samples; leave out --format")
    # MATLAB 7.3 and Octave's text go by the name of mat too.
    return by_magic if by_magic and asked.names == "mat" and by_magic.names in ("hdf5", "octave") else asked
