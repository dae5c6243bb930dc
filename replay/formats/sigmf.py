"""SigMF: a pair of files, a collection of pairs, or an archive of either."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePosixPath

from hardware.errors import InputError
from hardware.limits import MAX_SUBARRAYS
from replay.combine import side_by_side
from replay.dataset import Dataset, Request, choose
from replay.formats.sigmf_pair import Finder, open_pair
from replay.limits import MAX_METADATA_BYTES, check_count
from replay.recording.sigmf_schema import DATA, META, CollectionFile, Meta, Point, Stream, read_metadata
from replay.storage.archives import members_of
from replay.storage.disk import Blob, find_beside

_COLLECTION = ".sigmf-collection"


def open_sigmf(request: Request) -> Dataset:
    """Whichever of SigMF's files was named."""
    name = request.name

    def find(wanted: str) -> Blob | None:
        if wanted.lower() == name.lower():
            return request.blob
        path = find_beside(request.path, wanted)
        return None if path is None else request.disk.open(path)

    if name.lower().endswith(_COLLECTION):
        return _open_collection(request.blob, find)
    if name.lower().endswith((META, DATA)):
        return open_pair(str(request.path.parent), name[: -len(META)], find)
    if stem := describing(request):
        return open_pair(str(request.path.parent), stem, find)
    return _open_archive(request)


def describing(request: Request) -> str | None:
    """The recording beside a file of another name, whose core:dataset is that file."""
    for stem in (request.path.stem, request.path.name):
        if (path := request.path.with_name(stem + META)).is_file():
            with suppress(InputError):
                named = read_metadata(request.disk.open(path), Meta).overall.dataset
                if (named or "").lower() == request.path.name.lower():
                    return stem
    return None


def _open_collection(blob: Blob, find: Finder) -> Dataset:
    collection = read_metadata(blob, CollectionFile).collection
    names = [
        stream.name if isinstance(stream, Stream) else "".join(stream[:1]) for stream in collection.streams
    ]
    if not names:
        raise InputError(f"{blob.name} lists no recordings in core:streams")
    check_count(len(names), MAX_SUBARRAYS, blob.name, "recordings")
    stems = [name.removesuffix(META) for name in names]
    return _as_channels(blob.name, "SigMF collection", stems, find, collection.geometry)


def _as_channels(
    name: str, format: str, stems: Sequence[str], find: Finder, geometry: Sequence[Point] = ()
) -> Dataset:
    if len(set(stems)) < len(stems):
        raise InputError(f"{name} lists one recording twice")
    datasets = [open_pair(name, stem, find, geometry, place) for place, stem in enumerate(stems)]
    dataset = datasets[0] if len(datasets) == 1 else side_by_side(name, datasets)
    return replace(dataset, name=name, format=format)


def _open_archive(request: Request) -> Dataset:
    # Archives made on a Mac shadow each file with one named ._NAME.
    members = [
        member for member in members_of(request) if not PurePosixPath(member.name).name.startswith("._")
    ]

    def finder(folder: PurePosixPath | None) -> Finder:
        def find(wanted: str) -> Blob | None:
            paths = [(PurePosixPath(member.name), member) for member in members]
            found = [
                m
                for path, m in paths
                if path.name.lower() == wanted.lower() and folder in (None, path.parent)
            ]
            if len(found) > 1:
                raise InputError(f"{request.path} holds {wanted} more than once; choose with --variable")
            if found and wanted.lower().endswith((META, _COLLECTION)):
                check_count(found[0].size, MAX_METADATA_BYTES, wanted, "bytes of metadata")
            return found[0].open() if found else None

        return find

    name = str(request.path)
    collections = [member for member in members if member.name.lower().endswith(_COLLECTION)]
    if len(collections) == 1 and request.options.variable is None:
        return replace(
            _open_collection(collections[0].open(), finder(None)), name=name, format="SigMF archive"
        )
    paths = [PurePosixPath(m.name[: -len(META)]) for m in members if m.name.lower().endswith(META)]
    if not paths:
        raise InputError(f"{name} holds no {META} file, so it is not a SigMF archive")
    unique = len({path.name for path in paths}) == len(paths)
    by_label = {path.name if unique else str(path): path for path in paths}
    path = by_label[choose(request, "recordings and no collection", list(by_label))]
    return _as_channels(name, "SigMF archive", [path.name], finder(path.parent))
