"""`hdoa emulate` as a process of its own."""

import signal
import subprocess
import sys

import pytest

from hardware import SourceOptions
from hardware.radios import open_radio
from hardware.radios.options import RadioOptions
from receiver.cli.entry import run
from tests.support.rig import assert_taken_with_its_weights


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_it_prints_its_address_serves_the_scene_and_ends_cleanly_under_a_client(ending):
    command = [sys.executable, "-m", "receiver", "emulate", "phaser", "--angle", "-7", "--snr", "20"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            uri = process.stdout.readline().strip()
            assert uri.startswith("ip:127.0.0.1:")
            with open_radio("phaser", RadioOptions(uri=uri, timeout_s=20), SourceOptions()) as radio:
                assert_taken_with_its_weights(radio.read(1000), -7)
                process.send_signal(ending)
                assert process.wait(60) == 0
            assert f"hdoa live phaser --uri {uri}" in process.stderr.read()
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gnuradio"], "quad-mxfe"),
        (["phaser", "--fault", "stal"], "did you mean 'stall'"),
        (["ad9361", "--spacing", "0.4", "--circle", "1"], "keep one"),
    ],
)
def test_bad_options_are_refused_before_it_listens(capsys, words, message):
    assert run(["emulate", *words]) == 2
    out, err = capsys.readouterr()
    assert (out, message in err) == ("", True)
