"""Reading from the TCP ports of Heimdall, of either version."""

import socket

import numpy as np
from numpy.typing import NDArray


def receive(link: socket.socket, count: int) -> NDArray[np.uint8]:
    """Exactly `count` bytes."""
    data = np.empty(count, np.uint8)
    view = data.data
    while view:
        if not (received := link.recv_into(view)):
            raise ConnectionResetError
        view = view[received:]
    return data


def cause(error: Exception) -> str:
    """Why a connection failed, with the cure."""
    if isinstance(error, ConnectionRefusedError):
        return (
            "nothing listens there; start it, and for v1 set out_data_iface_type = eth in "
            "daq_chain_config.ini"
        )
    if isinstance(error, TimeoutError):
        return "it sends nothing; v1 serves one client at a time, so close any other, or raise --timeout"
    if isinstance(error, ConnectionError):
        return "it dropped the connection; check that it is running"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "there is no such host; check the address, or try its IP number"
    if isinstance(error, OSError):
        return f"{(error.strerror or str(error)).lower()}; check the network and the address"
    return f"{error}; check that this is the data port of Heimdall"
