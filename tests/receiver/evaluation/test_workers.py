"""Real processes and a real Dask cluster, on loopback."""

import os
import signal
import socket
import sys

import psutil
import pytest

from tests.receiver.evaluation.measuring import SMALL, evaluate, rows, untimed
from tests.support.running import wait_for

pytestmark = pytest.mark.usefixtures("no_figures")

# Several batches a row, the last one short, with feedback, array errors and a baseline among them.
SWEEP = (*SMALL, "--method", "ml,two-slot", "--plan", "track", "--element-phase-error", "0,5", "--seed", 7)
SWEEP += ("--trials", 7)


@pytest.fixture
def alone(tmp_path_factory, monkeypatch, no_figures):
    for module in ("run", "trials"):
        monkeypatch.setattr(f"receiver.evaluation.{module}.BATCH_TRIALS", 3)
    folder = tmp_path_factory.mktemp("alone")
    assert evaluate(folder, *SWEEP) == 0
    assert len(rows(folder)) == 4
    return untimed(folder)


def test_more_processes_give_the_same_statistics(tmp_path, alone):
    assert evaluate(tmp_path, *SWEEP, "--workers", 2) == 0
    assert untimed(tmp_path) == alone


def test_a_dask_cluster_gives_the_same_statistics(tmp_path, alone, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        # Only the cluster's processes can now run a trial.
        monkeypatch.setattr("receiver.evaluation.trials._answers", None)
        assert evaluate(tmp_path, *SWEEP, "--scheduler", cluster.scheduler_address) == 0
        assert untimed(tmp_path) == alone

        monkeypatch.setattr("receiver.evaluation.workers.version", lambda name: "0.0.0")
        assert evaluate(tmp_path / "other", *SMALL, "--scheduler", cluster.scheduler_address) == 1
        assert "not 0.0.0" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr("receiver.evaluation.workers._CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert evaluate(tmp_path, "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}") == 1
    assert "no Dask scheduler answers" in capsys.readouterr().err


@pytest.mark.parametrize("address", ["", "tcp://", "127.0.0.1", "127.0.0.1:99999", "nope://127.0.0.1:1"])
def test_a_bad_address(tmp_path, capsys, address):
    pytest.importorskip("distributed")
    assert evaluate(tmp_path, "--scheduler", address) == 2
    assert "is not an address" in capsys.readouterr().err


def test_without_dask_the_cure_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert evaluate(tmp_path, "--scheduler", "tcp://127.0.0.1:1") == 2
    assert "pip install 'dask[distributed]'" in capsys.readouterr().err


def test_a_terminal_gets_a_progress_bar(tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = os.openpty()
    with open(theirs, "w", encoding="utf-8") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        assert evaluate(tmp_path, *SMALL, "--snr", "0,10", "--trials", 3) == 0
        shown = b""
        while b"wrote" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert all(text in shown.decode() for text in ("0/6", "6/6", "━"))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", ["interrupt", "kill", "kill a worker"])
def test_a_stopped_sweep_keeps_its_rows_and_leaves_no_process(tmp_path, start_hdoa, how):
    # The first row is quick, and the second would take a minute.
    array = ("--subarrays", 16, "--elements", 4, "--trials", 100)
    running = start_hdoa("evaluate", *array, "--snapshots", "10,1000000", "--workers", 2, "--out", "out")
    folder = tmp_path / "out"
    kept = wait_for(lambda: (folder / "results.csv").exists() and rows(folder), "a row")
    children = running.children()
    workers = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
    assert len(workers) == 2
    if how == "interrupt":
        for process in (running.process, *workers):  # as a terminal does
            os.kill(process.pid, signal.SIGINT)
    else:
        (running.process if how == "kill" else workers[0]).kill()

    assert running.wait() == {"interrupt": 130, "kill": -9, "kill a worker": 1}[how]
    wait_for(lambda: all(map(is_gone, children)), "the workers to end")
    assert "Traceback" not in running.stderr
    assert how == "kill" or "1 of 2 rows are kept" in running.stderr
    assert evaluate(folder, *array, "--snapshots", "10,11") == 0
    assert rows(folder)[:1] == kept
