"""An IIO device as iiod shows it: attributes, channels and the XML that lists them."""

import errno
import math
from collections.abc import Iterable, Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

# Where an attribute lives, in the protocol's words: these two, "INPUT voltage0" or "OUTPUT altvoltage0".
DEVICE, DEBUG = "", "DEBUG"

# libiio validates the description, and complains on standard error if it has no document type.
_PROLOGUE = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
    + "".join(
        f"<!ELEMENT {tag} ANY><!ATTLIST {tag} {' '.join(f'{key} CDATA #IMPLIED' for key in keys.split())}>"
        for tag, keys in (
            ("context", "name description"),
            ("context-attribute", "name value"),
            ("device", "id name label"),
            ("channel", "id type"),
            ("scan-element", "index format"),
            ("attribute", "name"),
            ("debug-attribute", "name"),
        )
    )
    + "]>"
)


class Device:
    """A device that holds what is written to it. Chips with behaviour override `accept`."""

    def __init__(self, name: str, label: str | None = None) -> None:
        self.name, self.label = name, label
        self.scopes: dict[str, dict[str, str]] = {DEVICE: {}, DEBUG: {"direct_reg_access": "0x0"}}
        self.scan: list[str] = []  # the channels of a sample, in order
        self.bits = 16

    def add(self, scope: str, zeros: str = "", /, **values: object) -> None:
        """Declare attributes: those named in `zeros` start at 0."""
        start = dict.fromkeys(zeros.split(), "0") | {name: str(value) for name, value in values.items()}
        self.scopes.setdefault(scope, {}).update(start)

    def add_scan(self, scopes: Iterable[str], bits: int) -> None:
        """Declare the channels that a buffer carries."""
        self.scan, self.bits = list(scopes), bits
        for scope in self.scan:
            self.add(scope)

    def read(self, scope: str, name: str) -> str:
        """An attribute's text."""
        if name not in self.scopes.get(scope, ()):
            raise OSError(errno.ENOENT, name)
        return self.scopes[scope][name]

    def number(self, scope: str, name: str) -> float:
        """An attribute's value, without its unit."""
        return number(self.read(scope, name))

    def write(self, scope: str, name: str, text: str) -> None:
        """Set an attribute, or raise the `OSError` that the kernel would give."""
        self.read(scope, name)
        self.scopes[scope][name] = self.accept(scope, name, text)

    def accept(self, scope: str, name: str, text: str) -> str:
        """Act on a write, and return what reads back."""
        return text


def number(text: str, low: float = -math.inf, high: float = math.inf) -> float:
    """The number that `text` begins with; EINVAL if there is none in range."""
    try:
        value = float(text.split()[0])
    except (ValueError, IndexError):
        value = math.nan
    if not (math.isfinite(value) and low <= value <= high):
        raise OSError(errno.EINVAL, text)
    return value


def describe(devices: Sequence[Device], attributes: Mapping[str, str]) -> bytes:
    """The reply to PRINT."""
    root = Element("context", name="network", description="hybrid-doa emulator")
    for name, value in attributes.items():
        SubElement(root, "context-attribute", name=name, value=value)
    for index, device in enumerate(devices):
        node = SubElement(root, "device", id=f"iio:device{index}", name=device.name)
        if device.label:
            node.set("label", device.label)
        for scope, values in device.scopes.items():
            parent = node
            if scope not in (DEVICE, DEBUG):
                direction, channel = scope.split()
                parent = SubElement(node, "channel", id=channel, type=direction.lower())
            if scope in device.scan:
                form = f"le:S{device.bits}/16>>0"
                SubElement(parent, "scan-element", index=str(device.scan.index(scope)), format=form)
            for name in values:
                SubElement(parent, "debug-attribute" if scope == DEBUG else "attribute", name=name)
    return (_PROLOGUE + tostring(root, encoding="unicode")).encode()
