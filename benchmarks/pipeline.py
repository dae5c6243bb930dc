"""The whole pipeline: slot rate against its peers, latency and start-up time."""

import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import crowded_band as band
from benchmarks.peers import TextbookMusic
from hardware import Beams, Layout, Slot
from receiver.addresses import Address, Role
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.main_loop import Pipeline
from receiver.pipeline.options import Security
from receiver.pipeline.process import tune_process
from receiver.pipeline.transport.sockets import Sockets, offer, receive, widen
from receiver.pipeline.worker import jobs
from receiver.results import Record
from receiver.settings.given import Settings
from receiver.sink import Output

HDOA = (sys.executable, "-m", "receiver")
ROUNDS = 3
TIMED_S = 2.0
WARM_UP_SLOTS = 50


def emitter(channels: int, snapshots: int) -> np.ndarray:
    """Samples (K, L) of one emitter at 20° and 10 dB on a half-wavelength line."""
    noise = np.random.default_rng(0).standard_normal((channels + 1, 2 * snapshots)).view(complex)
    wave = np.exp(1j * np.pi * np.arange(channels) * np.sin(np.radians(20)))
    return (0.01 * (noise[1:] + 10**0.5 * np.outer(wave, noise[0]))).astype(np.complex64)


def replay_rate_hz(*args: object) -> float:
    """Lines a second that another process reads from `hdoa replay ARGS`."""
    command = [*HDOA, "replay", *map(str, args), "--loop", "--headless"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0) as process:
        lines, start = 0, None
        while start is None or time.perf_counter() - start[0] < TIMED_S:
            if not (data := process.stdout.read(1 << 16)):
                raise RuntimeError(f"{command} ended early")
            lines += data.count(b"\n")
            if start is None and lines >= WARM_UP_SLOTS:
                start = (time.perf_counter(), lines)
        return (lines - start[1]) / (time.perf_counter() - start[0])


def textbook_rate_hz(samples: np.ndarray) -> float:
    music, count, start_s = TextbookMusic(len(samples)), 0, time.perf_counter()
    while time.perf_counter() - start_s < TIMED_S / 2:
        music(samples)
        count += 1
    return count / (time.perf_counter() - start_s)


def _swallow(address: Address) -> None:
    tune_process()
    with closing(Sockets(Security())) as sockets:
        socket = sockets.connect(address, Role.WORKER, limit_bytes=jobs.MAX_FRAME_BYTES)
        socket.send(b"")
        while len(receive(socket, wait=True)) > 1:
            socket.send(b"")


def bare_rate_hz(samples: np.ndarray, folder: Path) -> float:
    """Messages a second between two processes that do nothing else: the same frames, on the same sockets."""
    slot = Slot(0, samples, Beams.broadside(Layout.line(len(samples))))
    frames = jobs.pack(slot, 0, dropped=0, detail=False, with_beams=False)
    address = Address(folder / "bare")
    with closing(Sockets(Security())) as sockets, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        socket = sockets.bind(address, Role.WORKER, limit_bytes=jobs.MAX_FRAME_BYTES, queue=0)
        pool.submit(_swallow, address)
        peer, hello = receive(socket, wait=True)
        widen(hello)
        for _ in range(3):  # with four in flight, neither end waits for the other
            offer(socket, peer, *frames)
        count, start_s = -WARM_UP_SLOTS, time.perf_counter()
        while count <= 0 or time.perf_counter() - start_s < TIMED_S:
            offer(socket, peer, *frames)
            receive(socket, wait=True)
            if (count := count + 1) == 0:
                start_s = time.perf_counter()
        rate_hz = count / (time.perf_counter() - start_s)
        offer(socket, peer, b"end")
    return rate_hz


def latencies_ms(slot_rate_hz: float, slots: int) -> np.ndarray:
    """From the end of each capture on the paper's array to its line of JSON."""

    class Clock(Output):
        def write(self, record: Record, line: bytes) -> None:
            seen_s.append(pipeline.latency_s)

    seen_s: list[float] = []
    with Pipeline(SourceSpec(), Settings({"slots": slots, "slot-rate": slot_rate_hz})) as pipeline:
        pipeline.run([Clock()])
    return 1e3 * np.array(seen_s[WARM_UP_SLOTS:])


def first_result_s() -> float:
    start_s = time.perf_counter()
    command = [*HDOA, "sim", "--headless"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        return time.perf_counter() - start_s


def _compare(name: str, ours, peer_name: str, peer, target: str) -> None:
    rounds = sorted(((ours(), peer()) for _ in range(ROUNDS)), key=lambda pair: pair[0] / pair[1])
    ours_hz, peer_hz = rounds[ROUNDS // 2]
    print(
        f"{name:<50}{ours_hz:8.0f} slots/s {ours_hz / peer_hz:6.2f} × {peer_name} ({peer_hz:.0f}/s){target}"
    )


def main() -> None:
    tune_process()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wide, long = emitter(128, 100 * 200), emitter(4, 65536 * 16)
        wide.T.tofile(folder / "wide.cf32")
        # Each loop starts estimation afresh, with a search of the band, so the file must not be short.
        np.tile(long.T, (8, 1)).tofile(folder / "long.cf32")
        record = [*HDOA, "sim", "--headless", "--slots=200", f"--record={folder / 'paper'}"]
        subprocess.run(record, check=True, capture_output=True)
        one_slot = np.ascontiguousarray(wide[:, :100])
        print(f"From a file through ZeroMQ to JSON Lines; the median of {ROUNDS} rounds, side by side")
        _compare(
            "K = 128, M = 8, L = 100, a recording",
            lambda: replay_rate_hz(folder / "paper.sigmf-meta"),
            "textbook MUSIC",
            lambda: textbook_rate_hz(one_slot),
            ", target 8",
        )
        _compare(
            "K = 128, M = 1, L = 100, interleaved cf32",
            lambda: replay_rate_hz(folder / "wide.cf32", "--channels=128", "--snapshots=100"),
            "textbook MUSIC",
            lambda: textbook_rate_hz(one_slot),
            ", target 10",
        )
        _compare(
            "K = 4, L = 65536, interleaved cf32",
            lambda: replay_rate_hz(folder / "long.cf32", "--channels=4", "--snapshots=65536"),
            "textbook MUSIC",
            lambda: textbook_rate_hz(np.ascontiguousarray(long[:, :65536])),
            ", target 0.83",
        )
        random = np.random.default_rng(0)
        crowd = band.stations(random, 32768 * 16) + band.gaussian(random, 5, 32768 * 16) + band.DC_OFFSETS
        (crowd.T / 200).astype(np.complex64).tofile(folder / "crowd.cf32")
        listed = ("--channels=5", "--circle=0.35", "--snapshots=32768", "--sources=auto")
        _compare(
            "Eight stations on five channels, L = 32768",
            lambda: replay_rate_hz(folder / "crowd.cf32", *listed),
            "a KrakenSDR",
            lambda: band.RATE_HZ / 32768,
            ", target 2",
        )
        _compare(
            "K = 4, L = 65536, interleaved cf32",
            lambda: replay_rate_hz(folder / "long.cf32", "--channels=4", "--snapshots=65536"),
            "bare ZeroMQ",
            lambda: bare_rate_hz(np.asfortranarray(long[:, :65536]), folder),
            ", target 0.6",
        )
    for pace, slot_rate_hz in (("1000 slots/s", 1000.0), ("flat out", 0.0)):
        median_ms, tail_ms = np.percentile(latencies_ms(slot_rate_hz, 5000), [50, 99])
        name = f"Capture to result, the paper's array, {pace}"
        print(f"{name:<50}{tail_ms:8.2f} ms at the 99th percentile (median {median_ms:.2f}), target 5")
    start_s = statistics.median(first_result_s() for _ in range(5))
    print(f"{'From starting hdoa sim to its first line':<50}{start_s:8.2f} s, target 1.5")


if __name__ == "__main__":
    main()
