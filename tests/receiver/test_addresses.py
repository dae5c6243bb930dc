"""The link that a window opens for a receiver's map page."""

import pytest

from receiver.addresses import Address, page_url


@pytest.mark.parametrize(
    ("http", "receiver", "link"),
    [
        ("127.0.0.1:8081", "ipc:///run/hdoa", "http://127.0.0.1:8081/"),
        ("*:8081", "ipc:///run/hdoa", "http://127.0.0.1:8081/"),
        ("0.0.0.0:8081", "tcp://pi.example:5600", "http://pi.example:8081/"),
        ("127.0.0.1:8081", "tcp://pi.example:5600", None),
        ("file:///notes.txt", "ipc:///run/hdoa", None),
        (None, "ipc:///run/hdoa", None),
    ],
)
def test_the_link_is_one_that_the_window_can_reach(http, receiver, link):
    assert page_url(http, Address.parse(receiver)) == link
