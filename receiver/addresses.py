"""A receiver's one address, and the three endpoints that follow from it."""

import ipaddress
import re
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from hardware.errors import InputError

_TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9A-Fa-f:.]+\]|[\w.-]+|\*):)?(\d{1,5})", re.ASCII)


class Role(IntEnum):
    """Who connects. Over TCP this is added to the port."""

    RESULTS = 0
    CONTROL = 1
    WORKER = 2


@dataclass(frozen=True)
class Address:
    """A Unix socket's path, or a TCP host and port. Port 0 asks for any free one."""

    path: Path | None = None
    host: str = "127.0.0.1"
    port: int = 0

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read `ipc://PATH`, `tcp://HOST:PORT`, `HOST:PORT`, or `PORT` for this machine."""
        text = text.strip()
        # An abstract socket (ipc://@name) has no permissions to keep other users out.
        if re.fullmatch(r"ipc://[^@*\0][^\0]*", text):
            return cls(Path(text.removeprefix("ipc://")).absolute())
        found = _TCP.fullmatch(text)
        if not found or int(found[2]) + max(Role) > 65535:
            raise InputError(
                f"{text!r} is not an address; write it like tcp://127.0.0.1:5600 or ipc:///tmp/hdoa"
            )
        host = found[1] or "localhost"
        return cls(host="127.0.0.1" if host.lower() == "localhost" else host, port=int(found[2]))

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it. A host's name is never taken to be."""
        try:
            return self.path is not None or ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    def endpoint(self, role: Role) -> str:
        """What ZeroMQ binds or connects to."""
        if self.path is None:
            return f"tcp://{self.host}:{self.port + role}"
        return f"ipc://{self.path}" + (f".{role.name.lower()}" if role else "")

    def __str__(self) -> str:
        return self.endpoint(Role.RESULTS)


def page_url(http: str | None, receiver: Address) -> str | None:
    """The link to a receiver's map page, from its `Status.http` and the address that it is reached at.

    None where it serves no page, or serves one only to its own machine and that is not this one.
    """
    try:
        served = Address.parse(http or "")
    except InputError:
        return None
    if served.path is not None or (served.is_local and not receiver.is_local):
        return None
    host = {"*": receiver.host, "0.0.0.0": receiver.host, "[::]": receiver.host}.get(served.host, served.host)
    return f"http://{host}:{served.port}/"
