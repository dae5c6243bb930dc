"""Addresses are judged as text here; none is connected to."""

import pytest

from hardware import InputError
from hardware.radios.libiio.address import checked_uri, endpoint


@pytest.mark.parametrize(
    "uri",
    [
        None,
        "",
        "  ",
        "ip:",
        "ip::30431",
        "ip: pluto",
        "ip:a:0",
        "ip:a:70000",
        "pluto.local",
        "xml:a.xml",
        "ip:é",
    ],
)
def test_an_address_that_would_scan_or_cannot_work_is_refused(uri):
    with pytest.raises(InputError, match=r"--uri.*ip:example"):
        checked_uri(uri, "--uri", "ip:example")


@pytest.mark.parametrize(
    "uri", ["ip:pluto.local", "ip:192.168.2.1:50901", "ip:[::1]:5", "usb:", "usb:1.4.5", "local:"]
)
def test_an_address_of_one_radio_passes(uri):
    assert checked_uri(f" {uri}\n", "--uri", "") == uri


def test_hosts_and_ports():
    assert endpoint("ip:phaser.local") == ("phaser.local", 30431)
    assert endpoint("ip:[fe80::1%eth0]:9") == ("fe80::1%eth0", 9)
    assert endpoint("usb:") is None
