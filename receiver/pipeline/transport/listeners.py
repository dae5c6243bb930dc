"""The sockets that a receiver listens on."""

import logging
import random
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from hardware.errors import InputError
from receiver.pipeline.children import FOLDER_PREFIX, remove_sockets
from receiver.pipeline.options import NetworkOptions
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.addresses import Address, Role
from receiver.pipeline.transport.sockets import AddressInUseError, Socket, Sockets, check_security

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
    """A private address, in a folder that only this user can enter, and the one given by `--listen`."""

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
        parent = tempfile.gettempdir()
        self._folder = Path(
            tempfile.mkdtemp(prefix=FOLDER_PREFIX, dir=parent if len(parent.encode()) < 64 else "/tmp")
        )
        try:
            self.sockets = [self._open(Address(self._folder / "receiver"), worker=not options.remote_worker)]
            if public:
                self.sockets.append(self._open_public(public, worker=options.remote_worker))
        except BaseException:
            self.close()
            raise
        self.private, self.address = self.sockets[0].address, self.sockets[-1].address
        self.worker = next(bound.worker for bound in self.sockets if bound.worker is not None)

    def close(self) -> None:
        """Close the sockets and remove their files."""
        self._sockets.close()
        remove_sockets(self._folder)

    def _open_public(self, address: Address, *, worker: bool) -> BoundSockets:
        if address.path is None and address.port == 0:
            for _ in range(50):
                try:
                    return self._open(replace(address, port=random.randrange(10000, 32000)), worker=worker)
                except AddressInUseError:
                    continue
        return self._open(address, worker=worker)

    def _open(self, address: Address, *, worker: bool) -> BoundSockets:
        bind, bound = self._sockets.bind, []
        try:
            bound.append(bind(address, Role.RESULTS, limit_bytes=4096, queue=_RECORDS_FOR_EACH_SUBSCRIBER))
            bound.append(
                bind(
                    address, Role.CONTROL, limit_bytes=wire.MAX_REQUEST_BYTES, queue=_UPDATES_FOR_EACH_WINDOW
                )
            )
            if worker:  # its queue needs no limit of its own: it holds only what the backlog does
                bound.append(bind(address, Role.WORKER, limit_bytes=wire.MAX_HEADER_BYTES, queue=0))
        except AddressInUseError:
            for socket in bound:
                socket.close()
            raise
        bound[0].linger = bound[1].linger = _LINGER_MS  # for the last records and replies
        return BoundSockets(address, bound[0], bound[1], bound[2] if worker else None)
