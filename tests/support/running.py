"""Real `hdoa` processes for tests."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil

from receiver.pipeline.control.client import Client

HDOA = (sys.executable, "-m", "receiver")
PATIENCE_S = 40


def environment(**changes):
    """This environment without a display, and with warnings as errors."""
    # Without cached bytecode, compiling takes two fifths of a short run.
    dropped = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM", "PYTHONDONTWRITEBYTECODE")
    kept = {k: v for k, v in os.environ.items() if k not in dropped}
    return kept | {"PYTHONWARNINGS": "error", "PYTHONPATH": str(Path(__file__).parents[2])} | changes


def wait_for(condition, what="a condition", timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"timed out waiting for {what}"
        time.sleep(0.005)
    return value


def run_hdoa(*args, cwd=None, **variables):
    """Run `hdoa ARGS` to its end. The result has `returncode`, `stdout` and `stderr`."""
    command = [*HDOA, *map(str, args)]
    return subprocess.run(
        command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=100
    )


def run_records(*args, cwd=None):
    """The records of a headless run that must succeed."""
    done = run_hdoa(*args, "--headless", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


class Running:
    """An `hdoa` process, with its output in files. `prefix` is a command to run it under."""

    def __init__(self, args, stem, *, cwd, prefix=(), stdout=None, **variables):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        self._clients = []
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*prefix, *HDOA, *map(str, args)],
                cwd=cwd,
                env=environment(**variables),
                stdin=subprocess.DEVNULL,
                stdout=stdout or out,
                stderr=err,
            )

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def address(self):
        return self.wait_to_say(r"listening at (\S+)\n")[1]

    def wait_to_say(self, pattern):
        """The match of a regular expression in standard error, once there is one."""

        def said():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.stderr)
            assert found or not ended, f"hdoa ended without saying {pattern!r}:\n{self.stderr}"
            return found

        return wait_for(said, repr(pattern))

    def records(self, at_least=0):
        """The whole lines of standard output so far, as dictionaries."""

        def enough():
            ended = self.process.poll() is not None
            lines = self._out.read_bytes().split(b"\n")[:-1]
            assert len(lines) >= at_least or not ended, (
                f"hdoa ended after {len(lines)} records:\n{self.stderr}"
            )
            return len(lines) >= at_least and (lines,)

        return [json.loads(line) for line in wait_for(enough, f"{at_least} records")[0]]

    def client(self, security=None):
        """A new `Client`, closed with the process."""
        self._clients.append(Client(self.address, security))
        return self._clients[-1]

    def children(self):
        return psutil.Process(self.process.pid).children()

    def wait(self):
        """The exit status."""
        return self.process.wait(PATIENCE_S)

    def close(self):
        for client in self._clients:
            client.close()
        self.process.terminate()
        try:
            self.process.wait(10)
        finally:
            self.process.kill()
            self.process.wait()
            if self.process.stdout:
                self.process.stdout.close()


class Operator:
    """Works a receiver as a window would. `readings` and `notices` gather all that has come."""

    def __init__(self, client):
        self.client = client
        self.readings, self.notices, self.detail = [], [], None
        self._replies = {}
        self.until(lambda status: True)

    def poll(self):
        news = self.client.poll()
        self.readings += news.readings
        self.notices += [notice.text for notice in news.notices]
        self.detail = news.detail or self.detail
        self._replies |= {reply.ticket: reply for reply in news.replies}
        return self.client.status

    def until(self, condition):
        """The first status that meets a condition, of those asked for from now on."""
        for _ in range(2):  # one answer may be under way already
            old = self.client.status
            wait_for(lambda old=old: self.poll() is not old, "the receiver")
        return wait_for(lambda: condition(self.poll()) and self.client.status, "a status")

    def ask(self, command):
        """The reply to a command."""
        ticket = self.client.send(command)
        return wait_for(lambda: self.poll() and self._replies.get(ticket), f"the reply to {command}")

    def do(self, command):
        """The text of the reply to a command that must be accepted."""
        reply = self.ask(command)
        assert reply.accepted, reply.text
        return reply.text

    def fresh(self, count):
        """The records of the next slots to be captured."""
        since_s, first = time.monotonic(), len(self.readings)

        def enough():
            self.poll()
            records = [each.record for each in self.readings[first:] if each.captured_s > since_s]
            return len(records) >= count and records[:count]

        return wait_for(enough, f"{count} more slots")
