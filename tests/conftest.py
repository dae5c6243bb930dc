"""Fixtures for any test that needs a real receiver; tests/running.py has what they give."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.running import Running

# Widgets need no display, and tests that run side by side should not fight for cores.
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    """Work in the test's own folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def start_hdoa(tmp_path):
    """Start `hdoa ARGS` in the test's folder, and end it with the test."""
    started = []

    def start(*args, **options):
        started.append(Running(args, tmp_path / f"hdoa{len(started)}", cwd=tmp_path, **options))
        return started[-1]

    yield start
    for each in started:
        each.close()


@pytest.fixture
def start_receiver(start_hdoa):
    """Start a headless receiver that windows can attach to, and that stays after its source ends.

    `start_receiver("sim", "--slot-rate", 200).client()` is a `Client` of it. Without a pace it runs flat out.
    """
    return lambda *args: start_hdoa(*args, "--headless", "--stay")


@pytest.fixture(scope="session")
def fake_soapy(tmp_path_factory):
    """Make `driver=fake` and `driver=lime` the only SoapySDR modules, here and in child processes."""
    folder, source = tmp_path_factory.mktemp("soapy"), Path(__file__).parent / "support/fake_soapy.cpp"
    subprocess.run(["g++", "-shared", "-fPIC", source, "-o", folder / "libfake.so", "-lSoapySDR"], check=True)
    os.environ.update(SOAPY_SDR_PLUGIN_PATH=str(folder), SOAPY_SDR_ROOT=str(folder))


@pytest.fixture
def socket_address():
    """A free address. A socket's path must be short, which pytest's folders are not."""
    with tempfile.TemporaryDirectory() as folder:
        yield f"ipc://{folder}/receiver"
