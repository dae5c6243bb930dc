"""Memory over a long run on the paper's array, with a window's client and a subscriber that never reads.

`python -m benchmarks.pipeline_memory 1000000` sets the number of slots.
"""

import re
import subprocess
import sys
import time

import psutil
import zmq

from benchmarks.pipeline import HDOA
from receiver.pipeline.control.client import Client

MARKS = (0.1, 0.25, 0.5, 0.75, 1.0)


def main(slots: int = 100_000) -> None:
    command = [*HDOA, "sim", "--headless", "--stay", f"--slots={slots}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"listening at (\S+)", process.stderr.readline())[1]
            _follow(address, psutil.Process(process.pid), slots)
        finally:
            process.terminate()
            process.communicate()


def _follow(address: str, receiver: psutil.Process, slots: int) -> None:
    with Client(address) as client, zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.subscribe("")
        stalled.connect(address)
        print(f"{'slots':>9}{'receiver MB':>13}{'worker MB':>11}   target: flat")
        for mark in MARKS:
            while client.status is None or client.status.reported < mark * slots:
                if receiver.status() == psutil.STATUS_ZOMBIE:
                    raise RuntimeError("the receiver ended early")
                client.poll()
                time.sleep(1 / 30)
            ours_mb, workers_mb = (each.memory_info().rss / 1e6 for each in (receiver, *receiver.children()))
            print(f"{client.status.reported:9}{ours_mb:13.1f}{workers_mb:11.1f}", flush=True)
        status = client.status
        print(f"captured {status.captured} = reported {status.reported} + dropped {status.dropped}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
