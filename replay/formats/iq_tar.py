"""Rohde & Schwarz's iq-tar: an XML description, and a file in which the channels take turns."""

import logging
from dataclasses import replace
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np

from hardware.errors import InputError
from hardware.limits import MAX_SUBARRAYS, MAX_TEXT_BYTES
from replay.dataset import Dataset, Request
from replay.formats.quantities import stated_tuning
from replay.limits import check_count
from replay.storage.archives import members_of
from replay.storage.encoding import Encoding, Parts
from replay.storage.stores import Store, interleaved

log = logging.getLogger(__name__)

_TYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}
_FORMS = ("complex", "real", "polar")


def open_iq_tar(request: Request) -> Dataset:
    """Its ScalingFactor to volts is the same for all channels, and is not applied."""
    name = str(request.path)
    members = {PurePosixPath(member.name).name: member for member in members_of(request)}
    described = [each for key, each in members.items() if key.lower().endswith(".xml") and key[:2] != "._"]
    if len(described) != 1:
        raise InputError(f"{name} must hold one .xml file that describes its samples, not {len(described)}")
    check_count(described[0].size, MAX_TEXT_BYTES, name, "bytes of XML")
    xml = described[0].head(MAX_TEXT_BYTES)
    if b"<!ENTITY" in xml.replace(b"\0", b""):
        raise InputError(f"{name} defines XML entities, which are not read")
    root = ElementTree.fromstring(xml)

    def value(tag: str, default: str = "") -> str:
        return (root.findtext(tag) or default).strip()

    channels = value("NumberOfChannels", "1")
    for tag, valid in (
        ("DataType", value("DataType") in _TYPES),
        ("Format", value("Format") in _FORMS),
        ("NumberOfChannels", channels.isdecimal() and 1 <= int(channels[:9]) <= MAX_SUBARRAYS),
        ("DataFilename", value("DataFilename") in members),
    ):
        if not valid:
            raise InputError(f"{name} has no usable {tag} in its XML: {value(tag)[:60]!r}")
    encoding = Encoding.of(_TYPES[value("DataType")], is_complex=value("Format") != "real")
    store: Store = interleaved(members[value("DataFilename")].open(), encoding, int(channels))
    if value("Samples").isdecimal() and store.length < int(value("Samples")):
        log.warning("%s is cut short: %d of its %s snapshots are there", name, store.length, value("Samples"))
    tags = (("sample rate", root.find("Clock")), ("centre", root.find(".//CenterFrequency")))
    facts = [(key, float(tag.text or 0), tag.get("unit", "Hz")) for key, tag in tags if tag is not None]
    return Dataset.plain(
        name, "iq-tar", _Polar(store) if value("Format") == "polar" else store, stated_tuning(facts)
    )


class _Polar(Store):
    """Magnitudes and phases in radians, as I and Q."""

    def __init__(self, polar: Store) -> None:
        self._polar, self.channels, self.length = polar, polar.channels, polar.length
        self.encoding = replace(polar.encoding, dtype=np.dtype(float), rails=None)

    def read(self, start: int, count: int) -> Parts:
        with np.errstate(all="ignore"):
            size, phase_rad = np.moveaxis(self._polar.read(start, count).astype(float), 2, 0)
            return np.stack([size * np.cos(phase_rad), size * np.sin(phase_rad)], axis=2)
