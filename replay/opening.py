"""From the files that someone names to one dataset."""

import logging
import lzma
import math
import os
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from hardware.errors import InputError, RunError
from hardware.limits import MAX_SUBARRAYS
from hardware.options.source import SourceOptions
from replay.combine import in_natural_order, in_turn, side_by_side
from replay.dataset import Dataset, Request
from replay.formats import packed
from replay.formats.catalogue import identify
from replay.formats.evidence import contradicts_pairs
from replay.options import ReplayOptions
from replay.recording.sigmf_schema import META
from replay.storage.disk import Disk
from replay.storage.encoding import Encoding
from replay.storage.stores import Paired

log = logging.getLogger(__name__)

# What the libraries under the readers raise on meeting a damaged file.
_DAMAGE = (
    *(ValueError, TypeError, LookupError, OverflowError, SyntaxError, RuntimeError, StopIteration),
    *(OSError, EOFError, struct.error, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
)
# Beyond 2^±24, the fourth powers that detection takes could leave the range of float32.
_SAFE_EXPONENT = 24
_PROBE_VALUES = 4096
_NOT_PAIRS = (
    "its channels do not behave as I and Q in turn, as --iq-pairs needs; save complex samples, "
    "or a table with names like I0, Q0, I1, Q1"
)


def open_dataset(paths: Sequence[Path], options: ReplayOptions, source: SourceOptions, disk: Disk) -> Dataset:
    """Files of one channel lie side by side; files of several follow one another."""
    if not paths:
        raise InputError("name a file to read")
    paths = [_with_suffix(path) for path in paths]
    elements = source.subarrays and source.subarrays * (source.elements or 1)
    each_file = options
    if len(paths) > 1 and options.channels == len(paths):
        each_file = msgspec.structs.replace(options, channels=None)
    requests = [Request(path, disk.open(path), disk, each_file, elements) for path in in_natural_order(paths)]
    name = str(paths[0]) if len(paths) == 1 else f"{requests[0].path} … {requests[-1].path.name}"
    datasets = _read(name, requests)
    # An oscilloscope may save a file for each of its inputs, which are then paired with each other.
    if len(datasets) > 1 and all(each.store.channels == 1 for each in datasets):
        dataset = _paired(side_by_side(name, datasets), options, datasets)
    else:
        datasets = [_paired(each, options, [each]) for each in datasets]
        if len(datasets) == 1:
            dataset = datasets[0]
        elif all(each.store.channels == 1 for each in datasets):
            dataset = side_by_side(name, datasets)
        else:
            dataset = in_turn(name, datasets)
    dataset = replace(
        dataset, caveat=next(filter(None, (each.caveat for each in (dataset, *datasets))), None)
    )
    store = dataset.store
    if store.channels > MAX_SUBARRAYS:
        raise InputError(f"{name} has {store.channels} channels, past the limit of {MAX_SUBARRAYS}")
    if options.channels not in (None, store.channels):
        raise InputError(f"{name} has {store.channels} channels, not {options.channels}; correct --channels")
    if not store.length:
        raise InputError(f"{name} holds no samples")
    return dataset


def files_of(path: Path, options: ReplayOptions) -> list[Path]:
    """The files that reading this one would open. Only a file that names others is opened to find out."""
    path = _with_suffix(path)
    with Disk() as disk, suppress(InputError), _quietly(), _naming_damage(str(path)):
        request = Request(path, disk.open(path), disk, options)
        if not packed.is_packed(request) and identify(request)[0][0].names in ("sigmf", "gnuradio"):
            _read(str(path), [request])
    return disk.opened


def channels_of(path: Path, options: ReplayOptions) -> int:
    """How many channels a file holds by itself."""
    with Disk() as disk, _quietly():
        alone = msgspec.structs.replace(options, iq_pairs=False)
        return open_dataset([path], alone, SourceOptions(), disk).store.channels


@contextmanager
def _quietly() -> Iterator[None]:
    """For a first look at a file. The real reading will say it all."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _with_suffix(path: Path) -> Path:
    """A recording goes by the name that was given to --record, too."""
    stem = str(path).removesuffix(".sigmf")
    return Path(stem + META) if not os.path.exists(path) and os.path.isfile(stem + META) else path


def _read(name: str, requests: Sequence[Request]) -> list[Dataset]:
    found = []
    for request in requests:
        with _naming_damage(str(request.path)):
            found += identify(request)
    if len({format for format, _ in found}) == 1 and (open_series := found[0][0].open_series):
        with _naming_damage(name):
            return [open_series([request for _, request in found])]
    datasets: dict[str, Dataset] = {}
    for format, request in found:
        with _naming_damage(str(request.path)):
            dataset = format.open(request)
        # A wildcard names both files of a pair.
        datasets.setdefault(dataset.name, dataset)
    return list(datasets.values())


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except MemoryError:
        raise InputError(f"{name} needs more memory than there is, or is damaged") from None
    except _DAMAGE as error:
        detail = " ".join(str(error).split())[:160] or "it ends too soon"
        raise InputError(f"{name} is damaged or in another format ({detail}); copy it again") from error


def _paired(dataset: Dataset, options: ReplayOptions, parts: Sequence[Dataset]) -> Dataset:
    if not options.iq_pairs or all(each.paired_by_name for each in parts):
        return dataset
    if dataset.store.encoding.is_complex:
        raise InputError(f"{dataset.name} is IQ already; leave out --iq-pairs")
    if dataset.store.channels % 2:
        raise InputError(f"--iq-pairs needs an even number of channels; {dataset.name} has an odd one")
    if contradicts_pairs(dataset.store):
        log.warning("%s: %s", dataset.name, _NOT_PAIRS)
        dataset = replace(dataset, caveat=_NOT_PAIRS)
    return replace(dataset, store=Paired(dataset.store))


def check_playable(dataset: Dataset, *, switched: bool = False, packets: bool = False) -> None:
    """Refuse a dataset that cannot give a direction."""
    store = dataset.store
    if not store.encoding.is_complex:
        cure = "if its channels are I and Q in turn, give --iq-pairs"
        raise InputError(
            f"{dataset.name} is real-valued, and a direction needs IQ samples; "
            + (_NOT_PAIRS if contradicts_pairs(store) else cure)
        )
    if packets and store.channels < 2:
        raise InputError(f"{dataset.name} has no rows; give the samples in each packet as --channels N")
    if switched and store.channels > 1:
        raise InputError(
            f"{dataset.name} holds {store.channels} channels, and --switched is for one; leave it out, "
            "or give --bluetooth in its place for a packet in each row"
        )
    if store.channels < 2 and not switched:
        hint = dataset.hint or "name one file for each channel"
        raise InputError(
            f"{dataset.name} holds one channel, and a direction needs two or more; {hint}; "
            "for an antenna switch, give --switched"
        )


def encoding_for(dataset: Dataset, options: ReplayOptions) -> Encoding:
    """The dataset's encoding with the full scale asked for, or one that single precision can work with."""
    store = dataset.store
    if store.encoding.dtype.kind == "u" and store.encoding.dtype.itemsize > 1:
        return _offset_binary(dataset, options.full_scale)
    if options.full_scale is not None:
        return store.encoding.with_full_scale(options.full_scale)
    if store.encoding.rails is not None or dataset.first.tuning.recorded is not None:
        return store.encoding
    count = min(store.length, max(1, _PROBE_VALUES // store.channels))
    starts = {(store.length - count) * quarter // 4 for quarter in range(5)}
    with np.errstate(all="ignore"):
        sizes = np.abs(np.concatenate([store.read(at, count).ravel() for at in starts]).astype(np.float64))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    # A quantile, so that one wild value or a dead channel does not set the scale.
    _, exponent = math.frexp(np.sort(sizes)[sizes.size * 9 // 10]) if sizes.size else (0, 0)
    if abs(exponent) <= _SAFE_EXPONENT:
        return store.encoding
    full_scale = 2.0 ** min(exponent, 1023)
    log.warning(
        "%s has values near %.0e, so that is taken as full scale; --full-scale gives another",
        *(dataset.name, full_scale),
    )
    return replace(store.encoding, full_scale=full_scale)


def _offset_binary(dataset: Dataset, full_scale: float | None) -> Encoding:
    """The zero is at mid-scale of the converter, which may have fewer bits than the unsigned type."""
    store, encoding = dataset.store, dataset.store.encoding
    count = min(store.length, max(1, _PROBE_VALUES // store.channels))
    values = np.concatenate([store.read(at, count).ravel() for at in {0, store.length - count}]).astype(float)
    zero = 2.0 ** round(math.log2(max(float(values.mean()), 1.0)))
    if zero != encoding.zero and values.max() < 2 * zero and abs(values.mean() / zero - 1) < 0.25:
        log.info("%s is read as offset binary, with its zero at %d", dataset.name, zero)
        encoding = replace(encoding, zero=zero).with_full_scale(zero)
    return encoding if full_scale is None else encoding.with_full_scale(full_scale)
