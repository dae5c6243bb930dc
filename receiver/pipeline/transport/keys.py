"""ZeroMQ CURVE keys: one pair for the receiver, and one for whatever connects to it."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import zmq

from hardware.errors import InputError

RECEIVER, PEER = "receiver", "peer"


def make_keys(folder: Path) -> None:
    """Write both pairs as ZeroMQ certificates that only their owner can read."""
    from zmq.auth import create_certificates

    if any(folder.glob("*.key*")):
        raise InputError(f"{folder} already holds keys; name another folder")
    mask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in (RECEIVER, PEER):
            create_certificates(folder, name)
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from error
    finally:
        os.umask(mask)


def public_key(folder: Path, name: str) -> bytes:
    """The public key of `RECEIVER` or `PEER`."""
    return _load(folder / f"{name}.key", 0)


def use_own_keys(socket: zmq.Socket[bytes], folder: Path, name: str) -> None:
    """Give a socket the key pair of `RECEIVER` or `PEER`."""
    socket.curve_secretkey = secret = _load(folder / f"{name}.key_secret", 1)
    socket.curve_publickey = zmq.curve_public(secret)


def admit_only(context: zmq.Context[zmq.Socket[bytes]], key: bytes) -> None:
    """Let only the holder of this public key past the context's CURVE servers, until the context ends.

    This answers ZAP (ZeroMQ RFC 27) itself, because on Windows pyzmq's authenticator needs Tornado.
    """
    from zmq.utils import z85

    # A socket of a shadow is not closed by `destroy`, which would be from the wrong thread.
    socket: zmq.Socket[bytes] = zmq.Context.shadow(context.underlying).socket(zmq.REP)
    socket.linger = 0
    socket.bind("inproc://zeromq.zap.01")
    wanted = [b"CURVE", z85.decode(key)]

    def answer() -> None:
        with socket, suppress(zmq.ContextTerminated):
            while True:
                version, request, _domain, _address, _identity, *credentials = socket.recv_multipart()
                status = b"200" if credentials == wanted else b"400"
                socket.send_multipart([version, request, status, b"", b"", b""])

    threading.Thread(target=answer, name="authenticator", daemon=True).start()


def _load(path: Path, part: int) -> bytes:
    from zmq.auth import load_certificate
    from zmq.utils import z85

    try:
        key = load_certificate(path)[part]
        if key is not None and len(z85.decode(key)) == 32:
            return key
    except Exception:  # pyzmq raises whatever a damaged file happens to cause
        pass
    raise InputError(f"{path} is missing or is not a key; copy it from the folder that hdoa keys made")
