"""libiio addresses: refusing those that would scan, and saying why one cannot be reached."""

import errno
import re
import socket
from typing import NamedTuple

from hardware.errors import InputError

IIOD_PORT = 30431

_HOST_AND_PORT = re.compile(
    r"ip:(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%\w+)?)\]|(?P<name>\w[\w.-]*))(?::(?P<port>\d{1,5}))?"
)
_BARE_V6 = re.compile(r"ip:(?P<v6>[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*(?:%\w+)?)")


class Endpoint(NamedTuple):
    """Where an iiod server listens."""

    host: str
    port: int

    @property
    def uri(self) -> str:
        """As libiio spells it."""
        return f"ip:[{self.host}]:{self.port}" if ":" in self.host else f"ip:{self.host}:{self.port}"


def endpoint(uri: str) -> Endpoint | None:
    """The host and port of a well-formed `ip:` address."""
    match = _HOST_AND_PORT.fullmatch(uri) or _BARE_V6.fullmatch(uri)
    if match is None:
        return None
    parts = match.groupdict()
    port = int(parts.get("port") or IIOD_PORT)
    return Endpoint(parts["v6"] or parts["name"], port) if 0 < port < 65536 else None


def checked_uri(uri: str | None, flag: str, example: str) -> str:
    """An address that names one radio. Given nothing, or a bare `ip:`, libiio would search the network."""
    uri = (uri or "").strip()
    if not uri:
        raise InputError(f"say where the radio is, like {flag} {example}; none is assumed or searched for")
    if uri.isascii() and (endpoint(uri) or re.fullmatch(r"local:|usb:[\d.]*|serial:\S+", uri)):
        return uri
    raise InputError(
        f"{flag} {uri!r} is not a radio's address; write ip:HOST, ip:HOST:PORT or usb:, like {example}"
    )


def knock(uri: str, timeout_s: float) -> None:
    """Raise the `OSError` that says why a server does not answer.

    libiio would wait five seconds, whatever its time-out, and then hide the cause.
    """
    if (server := endpoint(uri)) is None:
        return
    try:
        with socket.create_connection(server, timeout_s) as connection:
            connection.sendall(b"VERSION\r\n")
            reply = connection.recv(64)
    except (socket.gaierror, UnicodeError):
        # libiio can ask Avahi for a .local name that the system's resolver does not know.
        if server.host.endswith(".local"):
            return
        raise OSError(errno.ENXIO, "unknown host") from None
    if not reply:
        raise ConnectionResetError(errno.ECONNRESET, "closed")
    if not re.match(rb"\d+\.\d+", reply):
        raise OSError(errno.EPROTO, "not iiod")


_CABLE = "check its cable, power and address"
_CAUSES = {
    errno.ECONNREFUSED: f"nothing listens there; {_CABLE}",
    errno.ETIMEDOUT: f"it does not answer; {_CABLE}, or raise --timeout",
    errno.EPIPE: f"it stopped answering; {_CABLE}",
    errno.ECONNRESET: f"it dropped the connection; {_CABLE}",
    errno.ENXIO: "there is no such host or device; check the address, or try its IP number",
    errno.ENODEV: f"there is no such device; {_CABLE}",
    errno.EPROTO: "what answers is not a libiio server; check the address and port",
    errno.EBUSY: "it is busy; close other programs that use it",
    errno.EACCES: "permission is denied; hdoa doctor shows how to install the udev rules",
    errno.EINVAL: "it refused a setting; check --frequency, --gain, --sample-rate and --snapshots",
    errno.ENOMEM: "it has no room for a buffer this long; lower --snapshots",
}


def cause(error: Exception) -> str:
    """What a failed call means for the person at the bench, and what to try."""
    if not isinstance(error, OSError):
        return f"it gave an unexpected reply ({type(error).__name__}: {error}); check its firmware"
    number = errno.ETIMEDOUT if isinstance(error, TimeoutError) else error.errno
    return _CAUSES.get(number or 0, f"{(error.strerror or str(error)).lower()}; {_CABLE}")


def may_pass(error: BaseException | None) -> bool:
    """Whether this is how a board fails that is there: silent, busy or cut off."""
    return isinstance(error, TimeoutError | ConnectionResetError | BrokenPipeError) or (
        isinstance(error, OSError) and error.errno == errno.EBUSY
    )
