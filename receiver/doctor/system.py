"""Checks of this machine: Python packages, libiio, Qt and USB."""

import os
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from hardware.errors import RunError
from hardware.radios.libiio.iio_libraries import load_adi, load_iio
from hardware.radios.streams.soapy_library import install_advice, load_soapy
from receiver.doctor.finding import Finding
from receiver.system import has_display

RULES_NAME = "53-hybrid-doa-pluto.rules"

_PACKAGES = ("numpy", "scipy", "h5py", "pyzmq", "matplotlib")
_PYADI_VERSION = "0.0.21"
_PLUTO_VENDOR, _PLUTO, _PLUTO_DFU = "0456", "b673", "b674"
_INSTALL_RULES = (
    f"hdoa doctor --udev-rules | sudo tee /etc/udev/rules.d/{RULES_NAME}\n"
    "sudo udevadm control --reload-rules && sudo udevadm trigger\n"
    'sudo usermod -aG plugdev "$USER", and log in again'
)
_QT_LIBRARIES = (
    "sudo apt install libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-icccm4 "
    "libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0"
)
_START_QT = (
    "from PyQt5 import QtCore, QtWidgets; application = QtWidgets.QApplication([]); import pyqtgraph; "
    "print(f'Qt {QtCore.qVersion()} on {application.platformName()}, pyqtgraph {pyqtgraph.__version__}')"
)


def udev_rules() -> str:
    """The rules, from an installed package or from a checkout."""
    here = Path(__file__).parent
    folder = here / "udev" if (here / "udev").is_dir() else here.parents[1] / "udev"
    return (folder / RULES_NAME).read_text(encoding="utf-8")


def check_system() -> Iterator[Finding]:
    """Everything that needs no radio."""
    yield check_packages()
    yield check_libiio()
    yield check_soapy()
    yield check_qt()
    yield from check_usb()


def check_packages() -> Finding:
    """The Python packages that some commands import late."""
    try:
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    except metadata.PackageNotFoundError as error:
        return Finding("FAULT", "packages", f"{error.name} is not installed", f"pip install {error.name}")
    return Finding("ok", "packages", f"Python {sys.version.split()[0]}, {versions}")


def check_libiio() -> Finding:
    """libiio, its binding and pyadi-iio, which must all suit each other."""
    try:
        major, minor, _ = load_iio().version
        version = load_adi().__version__
    except RunError as error:
        return Finding.of("libiio", error)
    text = f"libiio {major}.{minor}, pyadi-iio {version}"
    if version != _PYADI_VERSION:
        return Finding(
            "FAULT", "libiio", f"{text}: an untried version", f"pip install pyadi-iio=={_PYADI_VERSION}"
        )
    return Finding("ok", "libiio", text)


def check_soapy() -> Finding:
    """SoapySDR, which only `hdoa live soapy` needs."""
    try:
        return Finding("ok", "soapy", f"SoapySDR {load_soapy().SoapySDR_getABIVersion().decode()}")
    except RunError:
        return Finding(
            "note", "soapy", "SoapySDR 0.8 is not installed; only hdoa live soapy needs it", install_advice()
        )


def check_qt() -> Finding:
    """Start Qt in a process of its own, since it aborts when a library or the display is missing."""
    environment = dict(os.environ)
    blind = not has_display()
    if blind:
        environment["QT_QPA_PLATFORM"] = "offscreen"
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _START_QT],
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        return Finding("FAULT", "window", "Qt does not finish starting", "check DISPLAY, or use --headless")
    if done.returncode == 0 and blind:
        return Finding(
            "note", "window", f"{done.stdout.strip()}; there is no display", "use --headless, or ssh -X"
        )
    if done.returncode == 0:
        return Finding("ok", "window", done.stdout.strip())
    lines = done.stderr.strip().splitlines() or ["it crashed"]
    reason = lines[-1] if "Traceback" in done.stderr else lines[0]
    if "No module named" in reason:
        cure = "pip install PyQt5 pyqtgraph; on ARM, apt install python3-pyqt5 and use --system-site-packages"
    elif "connect to display" in reason or "Could not find the Qt platform" in reason:
        cure = "check DISPLAY and QT_QPA_PLATFORM"
    else:
        cure = _QT_LIBRARIES
    return Finding(
        "FAULT", "window", f"Qt does not start: {reason}", f"{cure}\n--headless needs none of this"
    )


def check_usb(root: Path = Path("/")) -> Iterator[Finding]:
    """Whether each Pluto on this machine's USB may be opened. It is looked up in sysfs, not spoken to."""
    found = False
    for device in sorted((root / "sys/bus/usb/devices").glob("*")):
        try:
            vendor, product, bus, address = (
                (device / name).read_text().strip() for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
        except OSError:  # an interface, not a device
            continue
        if vendor != _PLUTO_VENDOR or product not in (_PLUTO, _PLUTO_DFU):
            continue
        found = True
        node = root / f"dev/bus/usb/{int(bus):03d}/{int(address):03d}"
        if not os.access(node, os.R_OK | os.W_OK):
            yield Finding("FAULT", "usb", f"no permission for the Pluto at {node}", _INSTALL_RULES)
        elif product == _PLUTO_DFU:
            yield Finding(
                "FAULT", "usb", "a Pluto is in DFU mode", "finish its firmware update, then plug it in again"
            )
        else:
            yield Finding("ok", "usb", f"a Pluto may be opened at {node}")
    if not found:
        yield Finding("ok", "usb", "no Pluto is plugged in here; an ip: address needs no permission")
