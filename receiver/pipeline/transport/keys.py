"""ZeroMQ CURVE keys: one pair for the receiver, and one for whatever connects to it."""

import os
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
