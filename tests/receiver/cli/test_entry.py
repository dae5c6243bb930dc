"""Help, the version, and how bad input is refused."""

import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from hardware.options.declaration import declared
from receiver.cli.entry import COMMANDS, run
from receiver.pipeline.capture.sources import COMMON_GROUPS

MANUAL = Path(__file__).parents[3] / "docs" / "command-line.md"


def test_the_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"hdoa {version('hybrid-doa')}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_is_listed_and_has_help(capsys, name):
    assert run(["--help"]) == 0
    assert re.search(rf"^  {name} +\w", capsys.readouterr().out, re.MULTILINE)
    assert run([name, "-h"]) == 0
    assert capsys.readouterr().out.startswith(f"Usage: hdoa {name} ")


@pytest.mark.parametrize("name", ["sim", "replay", "live"])
def test_help_lists_a_dozen_options_and_help_all_every_one(capsys, name):
    def listed(flag):
        assert run([name, flag]) == 0
        return set(re.findall(r"^  --([a-z-]+)", capsys.readouterr().out, re.MULTILINE))

    short, whole = listed("--help"), listed("--help-all")
    assert "help-all" in short
    assert len(short) <= 14
    common = {each.name for group in COMMON_GROUPS for each in declared(group) if not each.option.file_only}
    assert (common | short) - {"slot-rate"} <= whole


def test_the_manual_names_no_option_that_is_not_there(capsys):
    for name in ("sim", "replay", "live"):
        assert run([name, "--help-all"]) == 0
    known = {*re.findall(r"--[a-z-]+", capsys.readouterr().out), "--version", "--no-"}
    assert set(re.findall(r"--[a-z][a-z-]+", MANUAL.read_text(encoding="utf-8"))) <= known


@pytest.mark.parametrize("line", ["x.npy --speed 2", "--speed 2 --conjugate x.npy", "-10.npy --speed 2"])
def test_a_file_with_no_command_is_replayed(tmp_path, monkeypatch, capsys, line):
    monkeypatch.chdir(tmp_path)
    for name in ("x.npy", "-10.npy"):
        np.save(name, np.ones((4, 4096), np.complex64))
    assert run([*line.split(), "--headless"]) == 2
    assert "--sample-rate" in capsys.readouterr().err  # which only a replay of that file could ask for


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simm", "did you mean 'sim'"),
        ("y.npy", "cannot read y.npy"),
        ("--config half.toml", "half.toml, line 2"),
        ("x.npy --spacing 62.5mm --frequency 2400", "did you mean 2400M?"),
        ("sim --circle 10cm --frequency 2.4", "did you mean 2.4G?"),
        ("sim --position 48.1x11.5", "write it like 48.14,11.58"),
        ("sim --angel 3", "--angle"),
        ("--snr loud", "--snr: 'loud' is not a number"),
        ("sim --angle nan", "finite"),
        ("sim --slots 0", "--slots must be at least 1, not 0"),
        ("sim --method music", "did you mean 'root-music'"),
        ("sim --method root-music --plan spread", "use --plan split"),
        ("sim --spacing 14mm --circle 1", "keep one"),
        ("sim --subarrays 1000000000000", "2 to 4096"),
        ("sim --subarrays 4096 --elements 256", "limit of 65536 elements"),
        ("sim --snapshots 4000000", "limit of 256 MiB a slot"),
        ("sim --output out.txt", ".jsonl or .csv"),
        ("sim --output nowhere/out.csv", "no folder nowhere"),
        ("sim --screenshot w.jpg", ".png"),
        ("sim --calibration missing.json", "missing.json"),
        ("sim --calibration old.json --output old.json", "also an input"),
        ("sim --record nowhere/run", "cannot record in nowhere"),
        ("sim --config missing.toml", "cannot read missing.toml"),
        ("sim --config half.toml", "half.toml, line 2"),
        ("sim --config loud.toml", "(snr is set in loud.toml, line 2)"),
        ("sim --listen everywhere", "not an address"),
        ("sim --listen tcp://*:5600", "--keys"),
        ("sim --listen ipc://x.npy", "exists and is not a socket"),
        ("sim --listen 0 --keys nowhere", "hdoa keys"),
        ("sim --remote-worker", "needs --listen"),
        ("replay", "FILE"),
        ("replay missing.npy", "missing.npy"),
        ("replay -10.npy", "-10.npy: No such file"),
        ("replay x.npy --speed 2", "--sample-rate"),
        ("replay x.npy --speed 2 --slot-rate 3", "keep one"),
        ("live phasor", "did you mean 'phaser'"),
        ("live phaser", "--uri"),
    ],
)
def test_bad_input_gets_status_2_and_a_short_message_and_changes_nothing(
    tmp_path, monkeypatch, capsys, line, message
):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", np.ones((4, 4096), np.complex64))
    Path("old.json").write_text("{}")
    Path("half.toml").write_text('seed = 1\nmethod = "root-m')
    Path("loud.toml").write_text("seed = 1\nsnr = 1000\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run([*line.split(), "--headless"]) == 2
    out, err = capsys.readouterr()
    assert message in err
    assert (out, err.startswith("hdoa: error: "), err.count("\n") <= 2) == ("", True, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_name_cannot_drive_the_terminal(capsys):
    assert run(["replay", "\x1b]0;title\x07.npy", "--headless"]) == 2
    assert r"\x1b]0;title\x07.npy" in capsys.readouterr().err
