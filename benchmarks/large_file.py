"""Large recordings: memory on 10 GB, on a long line and in a report; readers' speed; a million slots.

The 10 GB files are sparse, so that any disk will do: 64 MB of signal, then zeros. With --dense they hold
signal throughout, which needs 10 GB in the temporary folder and takes longer.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from hardware.array import Layout
from hardware.frontend import Beams, Slot, SourceInfo
from replay.options import ReplayOptions
from replay.player import open_replay
from replay.recording.recorder import Recorder

CHANNELS = 8
LARGE_BYTES, REPORT_BYTES = 10**10, 2 * 10**9
SNAPSHOTS = 1 << 20


def signal() -> np.ndarray:
    """Interleaved samples (L, K) of one emitter at 20°."""
    noise = np.random.default_rng(0).standard_normal((SNAPSHOTS, 2 * CHANNELS + 2), np.float32)
    noise = noise.view(np.complex64)
    wave = np.exp(1j * np.pi * np.arange(CHANNELS) * np.sin(np.radians(20))).astype(np.complex64)
    return np.asarray(0.02 * (noise[:, 1:] + 3 * noise[:, :1] * wave))


def replay(*args: object) -> tuple[float, float, float, float]:
    """Seconds to the first record and to the end; peak resident MB of the largest process and of all."""
    command = [sys.executable, "-m", "receiver", "replay", *map(str, args), "--headless"]
    largest = total = 0

    def watch(parent: psutil.Process) -> None:
        nonlocal largest, total
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = [each.memory_info().rss for each in (parent, *parent.children(recursive=True))]
                largest, total = max(largest, *sizes), max(total, sum(sizes))
            time.sleep(0.05)

    start_s = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        threading.Thread(target=watch, args=(psutil.Process(process.pid),), daemon=True).start()
        first, first_s = process.stdout.readline(), time.perf_counter() - start_s
        while process.stdout.read(1 << 16):
            pass
    if process.returncode or abs(json.loads(first)["angle_deg"] - 20) > 0.5:
        raise RuntimeError(f"{command} failed")
    return first_s, time.perf_counter() - start_s, largest / 1e6, total / 1e6


def large_files(folder: Path, samples: np.ndarray, *, dense: bool) -> None:
    data = folder / "large.sigmf-data"
    with data.open("wb") as file:
        for _ in range(LARGE_BYTES // samples.nbytes + 1 if dense else 1):
            samples.tofile(file)
        # Otherwise the replay would start while the system is still writing.
        os.fsync(file.fileno())
    os.truncate(data, LARGE_BYTES)
    overall = {"core:datatype": "cf32_le", "core:version": "1.2.6", "core:num_channels": CHANNELS}
    data.with_suffix(".sigmf-meta").write_text(json.dumps({"global": overall, "captures": []}))
    print(f"10 GB, {CHANNELS} channels    first record   whole file   largest process   all processes")
    for name, args in (
        ("SigMF, L = 1024", (data, "--slots", 10**9 if dense else 20_000)),
        ("raw, L = 65536", (data, "--format", "cf32", "--channels", CHANNELS, "--snapshots", 65536)),
    ):
        first_s, whole_s, largest_mb, total_mb = replay(*args)
        whole = f"{whole_s:.0f} s" if dense or "raw" in name else "-"
        print(f"{name:<20}{first_s:>12.2f} s{whole:>13}{largest_mb:>15.0f} MB{total_mb:>13.0f} MB")
    print(f"{'target':<20}{2:>12} s{300:>44} MB")
    data.unlink()


def peak_mb(*args: object) -> tuple[float, float, str]:
    """Peak resident MB and CPU seconds of a command that starts no other process, and its output."""
    # A child's peak starts at its parent's, so a small process stands between.
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_maxrss, sum(used[:2]))"
    )
    command = [sys.executable, "-c", between, sys.executable, "-m", "receiver", *map(str, args)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    peak_kib, cpu_s = map(float, output.split()[-2:])
    return peak_kib * 1024 / 1e6, cpu_s, output


def answers(folder: Path, samples: np.ndarray) -> None:
    with (folder / "row.csv").open("w") as file:
        file.writelines("12,-7,3,-15," * 1000 for _ in range(4000))
    with (folder / "report.cf32").open("wb") as file:
        for _ in range(REPORT_BYTES // samples.nbytes + 1):
            samples.tofile(file)
    print(f"\n{'':<32}peak memory   CPU time   (target: 300 MB)")
    report = ("report", folder / "report.cf32", "--channels", CHANNELS, "--output", folder / "report.html")
    for name, args, expected in (
        ("info on a line of 48 MB", ("info", folder / "row.csv", "--iq-pairs", "--channels", 4), "2000000"),
        ("report on 2 GB, with its page", report, "+20.0"),
    ):
        memory_mb, cpu_s, output = peak_mb(*args)
        if expected not in output:
            raise RuntimeError(f"{args} gave {output}")
        print(f"{name:<32}{memory_mb:>8.0f} MB{cpu_s:>9.0f} s")
    (folder / "report.cf32").unlink()


def readers(folder: Path, samples: np.ndarray) -> None:
    samples.tofile(folder / "x.cf32")
    (samples.view(np.float32) * 32768).astype("<i2").tofile(folder / "x.ci16")
    np.save(folder / "rows.npy", np.ascontiguousarray(samples.T))
    for number in range(CHANNELS):
        samples[:, number].tofile(folder / f"ch{number}.cf32")
    print("\nreading alone, L = 1024   million samples/s")
    for pattern in ("x.cf32", "x.ci16", "rows.npy", "ch*.cf32"):
        with open_replay(sorted(folder.glob(pattern)), ReplayOptions(channels=CHANNELS)) as player:
            start_s = time.perf_counter()
            while player.read(1024):
                pass
            print(f"{pattern:<26}{samples.size / (time.perf_counter() - start_s) / 1e6:>17.0f}")


def many_slots(folder: Path) -> None:
    """New weights in every slot, and a gap before every tenth."""
    layout = Layout.line(2, 4)
    looks = [np.full(2, look_deg) for look_deg in np.linspace(-60, 60, 1001)]
    beams = [Beams(layout.at().weights(look_deg), look_deg, "track") for look_deg in looks]
    samples = np.ones((2, 4), np.complex64)
    print("\nslots recorded   µs a slot   metadata bytes a slot   opens in   (target: both flat)")
    for count in (10_000, 100_000, 1_000_000):
        start_s = time.perf_counter()
        with Recorder(folder / str(count)) as recorder:
            recorder.begin(SourceInfo(label="benchmark", layout=layout, snapshots=4), "{}")
            for n in range(count):
                recorder.write(Slot(n + n // 10, samples, beams[n % 1001], n / 1e3, lost=n % 10 == 0))
        written_s = time.perf_counter()
        with open_replay([recorder.path]) as player:
            player.read(4)
        open_s = time.perf_counter() - written_s
        size = sum(path.stat().st_size for path in folder.glob(f"{count}.*")) - count * samples.nbytes
        print(f"{count:>14}{(written_s - start_s) / count * 1e6:>12.0f}{size / count:>24.0f}{open_s:>9.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        samples = signal()
        large_files(Path(folder), samples, dense="--dense" in sys.argv)
        answers(Path(folder), samples)
        readers(Path(folder), samples)
        many_slots(Path(folder))


if __name__ == "__main__":
    main()
