"""Killed and frozen processes, signals and closed pipes."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest

from receiver.pipeline.control import commands
from tests.support.running import Operator, environment, wait_for

SMALL = ("sim", "--subarrays", 4, "--elements", 2, "--headless")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def socket_folder(running):
    return Path(running.address.removeprefix("ipc://")).parent


def test_a_frozen_then_a_killed_worker_is_replaced_and_each_slot_is_reported_once(start_receiver, tmp_path):
    noise = np.random.default_rng(0).standard_normal((5, 2 * 64 * 400)).view(complex)
    angle_deg = np.linspace(-60, 60, 400)
    phase = np.pi * np.outer(np.arange(4), np.sin(np.radians(angle_deg.repeat(64))))
    np.save(tmp_path / "sweep.npy", np.exp(1j * phase) * noise[0] + 0.01 * noise[1:])
    running = start_receiver("replay", "sweep.npy", "--snapshots", 64, "--slot-rate", 20)
    at = Operator(running.client())

    for ending, words in ((signal.SIGSTOP, "stopped answering"), (signal.SIGKILL, "was killed by signal 9")):
        at.fresh(3)
        (worker,) = running.children()
        worker.send_signal(ending)
        running.wait_to_say(f"warning: the worker {words}; starting another")
        assert is_gone(worker)
    at.do(commands.Pace(0.0))
    status = at.until(lambda status: status.ended)

    records = running.records()
    assert [record["slot"] for record in records] == list(range(400))
    assert [record["angle_deg"] for record in records] == pytest.approx(angle_deg, abs=0.2)
    assert (status.captured, status.reported, status.dropped, status.worker) == (400, 400, 0, "up")
    assert sum("starting another" in text for text in at.notices) == 2


def test_a_worker_that_can_never_start_is_a_failure(start_hdoa, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os, sys\nif '--child' in sys.orig_argv: os._exit(3)\n")
    running = start_hdoa(*SMALL, PYTHONPATH=f"{tmp_path}:{Path(__file__).parents[3]}")
    assert running.wait() == 1
    assert "error: the worker exited with status 3, 5 times in a row" in running.stderr


@pytest.mark.parametrize("frozen", [False, True])
def test_the_worker_has_one_blas_thread_and_kill_9_leaves_no_process_behind(start_hdoa, frozen):
    # A session of its own, so that the orphan's new parent is outside it whatever runs the tests.
    running = start_hdoa(*SMALL, "--slot-rate", 50, prefix=["setsid"], OPENBLAS_NUM_THREADS="8")
    running.records(1)
    (worker,), folder = running.children(), socket_folder(running)
    assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
    if frozen:
        worker.suspend()
        wait_for(lambda: is_gone(worker) or worker.status() == psutil.STATUS_STOPPED)
    running.process.kill()
    wait_for(lambda: is_gone(worker), "the worker to end")
    assert frozen or not folder.exists()
    subprocess.run(["rm", "-rf", folder], check=True)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_the_run_with_everything_flushed(start_hdoa, tmp_path, ending):
    running = start_hdoa(
        *SMALL, "--output", "out.jsonl", "--record", "run", prefix=["env", "--default-signal"]
    )
    running.records(50)
    (worker,), folder = running.children(), socket_folder(running)
    for _ in range(2):  # as timeout(1) does
        running.process.send_signal(ending)
        os.sched_yield()
    assert running.wait() == 0
    count = len(running.records())
    assert f"{count} slots captured, {count} reported" in running.stderr
    assert [
        json.loads(line) for line in (tmp_path / "out.jsonl").read_bytes().splitlines()
    ] == running.records()
    assert "hdoa:journal" in json.loads((tmp_path / "run.sigmf-meta").read_text())["global"]
    assert (is_gone(worker), folder.exists()) == (True, False)


def test_a_closed_pipe_ends_the_run_quietly(start_hdoa):
    running = start_hdoa(*SMALL, stdout=subprocess.PIPE)
    assert json.loads(running.process.stdout.readline())["slot"] == 0
    (worker,) = running.children()
    running.process.stdout.close()
    assert running.wait() == 0
    assert (len(running.stderr.splitlines()), "slots captured" in running.stderr) == (3, True)
    assert is_gone(worker)


def test_two_receivers_do_not_collide_and_keep_their_sockets_to_their_user(start_receiver):
    both = [start_receiver(*SMALL[:-1], "--angle", angle, "--slot-rate", 100) for angle in (-30, 30)]
    for running, angle in zip(both, (-30, 30), strict=True):
        assert Operator(running.client()).fresh(1)[0].truth_deg == angle
        assert socket_folder(running).stat().st_mode & 0o077 == 0
        assert psutil.Process(running.process.pid).net_connections("inet") == []


def test_a_long_temporary_folder_and_modules_in_the_working_folder_do_no_harm(tmp_path):
    deep = Path(tempfile.mkdtemp(prefix="d" * 120, dir=tmp_path))
    (tmp_path / "numpy.py").write_text("raise SystemExit(9)")
    # The installed command, which has no working folder in its path; it must keep that out of its worker's.
    command = [Path(sys.executable).with_name("hdoa"), *map(str, SMALL), "--slots", "1"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(TMPDIR=str(deep)), capture_output=True)
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 1)


@pytest.mark.parametrize("killed", ["receiver", "window"])
def test_a_receiver_and_its_own_window_end_together(start_hdoa, tmp_path, killed):
    running = start_hdoa(*SMALL[:-1], "--output", "out.jsonl", QT_QPA_PLATFORM="offscreen")
    wait_for(lambda: (tmp_path / "out.jsonl").exists() and (tmp_path / "out.jsonl").stat().st_size)
    worker, window = sorted(running.children(), key=lambda child: "view" in child.cmdline())
    (window if killed == "window" else running.process).kill()
    wait_for(lambda: is_gone(worker) and is_gone(window), "the children to end")
    assert (running.wait(), running.records()) == (1 if killed == "window" else -9, [])


def test_a_window_that_cannot_start_leaves_a_headless_run(start_hdoa):
    running = start_hdoa(*SMALL[:-1], "--slots", 3, QT_QPA_PLATFORM="none such")
    assert (running.wait(), len(running.records())) == (0, 3)
    assert "the window could not start, so this runs headless" in running.stderr


def test_with_standard_error_closed_standard_output_is_still_only_json(start_hdoa):
    running = start_hdoa(*SMALL, "--slots", 2, prefix=["sh", "-c", 'exec "$@" 2>&-', "sh"])
    assert (running.wait(), len(running.records())) == (0, 2)
