"""The sockets that a receiver listens on."""

import logging
import random
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from hardware.errors import InputError
from receiver.addresses import Address, Role
from receiver.pipeline.children import FOLDER_PREFIX, remove_private_folder
from receiver.pipeline.options import NetworkOptions, Security
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.keys import make_keys
from receiver.pipeline.transport.sockets import AddressInUseError, Socket, Sockets, check_security
from receiver.system import unix_socket_family

log = logging.getLogger(__name__)

# A record is under 200 kB even at the largest array, so a subscriber that stalls holds under 100 MB.
_RECORDS_FOR_EACH_SUBSCRIBER = 500
_UPDATES_FOR_EACH_WINDOW = 64
_LINGER_MS = 250


@dataclass(frozen=True)
class BoundSockets:
    """The sockets at one address. Only a receiver's one place for workers has `worker`."""

    address: Address
    results: Socket
    control: Socket
    worker: Socket | None


class Listeners:
    """A private address that only this user can join, and the one given by `--listen`.

    The private one is a Unix socket in a folder of its own, or else loopback TCP with new keys in that
    folder. `private_arguments` tell a child process how to join it.
    """

    def __init__(self, options: NetworkOptions) -> None:
        public = None if options.listen is None else Address.parse(options.listen)
        if public:
            check_security(public, options)
        elif options.remote_worker:
            raise InputError("--remote-worker needs --listen ADDRESS, for the worker to connect to")
        elif options.keys or options.share:
            log.warning("--keys and --share have no effect without --listen")
        if options.share and not options.share.is_dir():
            raise InputError(f"--share: there is no folder {options.share}")
        self._sockets = Sockets(options)
        # A socket's path holds about a hundred bytes.
        parent, has_unix = tempfile.gettempdir(), unix_socket_family() is not None
        self._folder = Path(
            tempfile.mkdtemp(
                prefix=FOLDER_PREFIX, dir="/tmp" if has_unix and len(parent.encode()) >= 64 else parent
            )
        )
        self._private_sockets = self._sockets if has_unix else Sockets(Security(keys=self._folder))
        try:
            if not has_unix:
                make_keys(self._folder)
            private = Address(self._folder / "receiver") if has_unix else Address()
            self.sockets = [_open_any(self._private_sockets, private, worker=not options.remote_worker)]
            if public:
                self.sockets.append(_open_any(self._sockets, public, worker=options.remote_worker))
        except BaseException:
            self.close()
            raise
        self.private, self.address = self.sockets[0].address, self.sockets[-1].address
        self.private_arguments = [str(self.private), *([] if has_unix else [f"--keys={self._folder}"])]
        self.worker = next(bound.worker for bound in self.sockets if bound.worker is not None)

    def close(self) -> None:
        """Close the sockets and remove their files."""
        self._sockets.close()
        self._private_sockets.close()
        remove_private_folder(self._folder)


def _open_any(sockets: Sockets, address: Address, *, worker: bool) -> BoundSockets:
    if address.path is None and address.port == 0:
        for _ in range(50):
            try:
                return _open(sockets, replace(address, port=random.randrange(10000, 32000)), worker=worker)
            except AddressInUseError:
                continue
    return _open(sockets, address, worker=worker)


def _open(sockets: Sockets, address: Address, *, worker: bool) -> BoundSockets:
    bind, bound = sockets.bind, []
    try:
        bound.append(bind(address, Role.RESULTS, limit_bytes=4096, queue=_RECORDS_FOR_EACH_SUBSCRIBER))
        bound.append(
            bind(address, Role.CONTROL, limit_bytes=wire.MAX_REQUEST_BYTES, queue=_UPDATES_FOR_EACH_WINDOW)
        )
        if worker:  # its queue needs no limit of its own: it holds only what the backlog does
            bound.append(bind(address, Role.WORKER, limit_bytes=wire.MAX_HEADER_BYTES, queue=0))
    except AddressInUseError:
        for socket in bound:
            socket.close()
        raise
    bound[0].linger = bound[1].linger = _LINGER_MS  # for the last records and replies
    return BoundSockets(address, bound[0], bound[1], bound[2] if worker else None)
