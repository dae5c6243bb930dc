"""Small hybrid arrays: how soon the first `ok` comes, and how often it is right.

The signal is written out for each element, with 10° rms phase errors, and the subarrays are formed digitally.
With HDOA_RECORDINGS set, the real recordings are measured too.
"""

import itertools
import logging
import os
import sys
from pathlib import Path

import numpy as np

from hardware import Beams, FrontEnd, Layout, Slot, SourceInfo, SourceOptions
from hardware.shifters import DigitalShifters
from receiver import estimate
from replay import ReplayOptions, open_replay

SIZES = [(2, 4), (3, 3), (4, 2), (4, 4), (4, 8), (4, 16), (8, 8), (5, 3), (6, 2), (12, 4)]
BURST_SIZES = [(2, 4), (4, 2), (4, 4)]


class Elements(FrontEnd):
    """A half-wavelength line of single elements. `airtime(slot)` is the share of a slot with signal."""

    def __init__(self, count, angle_deg, *, seed, snr_db=10.0, airtime=lambda slot: 1.0):
        self.info = SourceInfo(label="elements", layout=Layout.line(count), snapshots=100)
        self.angle_deg, self._snr_db, self._airtime = angle_deg, snr_db, airtime
        self._random = np.random.default_rng(seed)
        self._errors_rad = np.radians(10) * self._random.standard_normal(count)
        self._index = 0

    def set_weights(self, beams):
        pass

    def read(self, snapshots):
        count = len(self._errors_rad)
        noise = self._random.standard_normal((count + 1, snapshots, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]
        on = np.arange(snapshots) < self._airtime(self._index) * snapshots
        phases = np.pi * np.arange(count) * np.sin(np.radians(self.angle_deg)) + self._errors_rad
        samples = np.outer(np.exp(1j * phases), noise[-1] * on) * 10 ** (self._snr_db / 20) + noise[:-1]
        self._index += 1
        beams = Beams.broadside(self.info.layout)
        return Slot(self._index - 1, samples.astype(np.complex64) / 100, beams, truth_deg=self.angle_deg)


def run(k, m, angle_deg, slots, **scene):
    """The records of so many slots, one by one."""
    return itertools.islice(
        estimate(DigitalShifters(Elements(k * m, angle_deg, **scene), Layout.line(k, m))), slots
    )


def is_right(record, elements):
    """Whether the angle is within half a beamwidth of the truth, in sin θ."""
    return abs(np.sin(np.radians(record.angle_deg)) - np.sin(np.radians(record.truth_deg))) < 1 / elements


def first_ok(records):
    return next((record for record in records if record.status == "ok"), None)


def first_slots():
    print("K × M  ok in slot 1  by slot 2  wrong  |  steady ok  wrong ok out to ±90°")
    for k, m in SIZES:
        angles = np.random.default_rng(k * m).uniform(-55, 55, 200)
        first = [first_ok(run(k, m, angle, 60, seed=seed)) for seed, angle in enumerate(angles)]
        slots = np.array([each.slot + 1 if each else 99 for each in first])
        wrong = sum(not is_right(each, k * m) for each in first if each)
        steady = [r.status == "ok" for n, a in enumerate(angles[:10]) for r in run(k, m, a, 100, seed=n)]
        ends = [
            not is_right(record, k * m)
            for seed, angle in enumerate(np.r_[-90:-55:2.5, 90:55:-2.5])
            for record in run(k, m, angle, 30, seed=seed)
            if record.status == "ok"
        ]
        print(
            f"{k:2} × {m}  {np.mean(slots == 1):11.1%}  {np.mean(slots <= 2):9.1%}  {wrong:5}  | "
            f"{np.mean(steady):10.1%}  {sum(ends)} of {len(ends)}"
        )


def bursts():
    print("K × M  share of bursts with a right ok (wrong oks): 10% packets, then periods of 2 to 16 slots")
    on = np.random.default_rng(0).random(300) < 0.1
    patterns = [lambda slot: float(on[slot])] + [
        lambda slot, p=p: float(slot % p == 1) for p in (2, 4, 8, 16)
    ]
    for k, m in BURST_SIZES:
        cells = []
        for airtime in patterns:
            right = wrong = sent = 0
            for seed, angle in enumerate(np.linspace(-55, 55, 12)):
                for record in run(k, m, angle, 300, seed=seed, airtime=airtime):
                    sent += airtime(record.slot)
                    if record.status == "ok":
                        right, wrong = right + is_right(record, k * m), wrong + (not is_right(record, k * m))
            cells.append(f"{right / sent:6.1%} ({wrong})")
        print(f"{k:2} × {m} ", *cells)


def weak():
    levels_db = range(-18, -3, 2)
    print("K × M  share with a right ok within 60 slots, at an SNR in dB of", *levels_db)
    for k, m in [*BURST_SIZES, (8, 8)]:
        shares = []
        for snr_db in levels_db:
            first = [
                first_ok(run(k, m, angle, 60, seed=seed, snr_db=snr_db))
                for seed, angle in enumerate(np.linspace(-55, 55, 30))
            ]
            shares.append(np.mean([bool(each) and is_right(each, k * m) for each in first]))
        print(f"{k:2} × {m} ", *(f"{share:5.0%}" for share in shares))


def recorded_errors(folder, names, k, m, most_slots=None):
    """The errors and sigmas of the recordings' `ok` slots, and how many slots there were."""
    misses, sigmas, slots = [], [], 0
    for name in names:
        files = sorted(
            (folder / name).glob("*.[mn][ap][ty]"), key=lambda path: int(path.stem.removeprefix("signal"))
        )
        for path, angle_deg in zip(files, range(-30, 31, 5), strict=True):
            with open_replay(
                [path], ReplayOptions(), SourceOptions(subarrays=k, elements=m, snapshots=1024)
            ) as front_end:
                records = list(itertools.islice(estimate(front_end), most_slots))
            ok = [record for record in records if record.status == "ok"]
            misses += [record.angle_deg - angle_deg for record in ok]
            sigmas += [record.sigma_deg for record in ok]
            slots += len(records)
    return np.array(misses), np.array(sigmas), slots


def recordings():
    if not (folder := os.environ.get("HDOA_RECORDINGS")):
        return
    print("folders            K × M    ok  over 12° out  beyond 3σ   rms  median σ")
    for names in (("aalto9", "aalto9-2m"), ("aalto9-near",)):
        for k, m in [(9, 1), (4, 2), (3, 3), (2, 4)]:
            misses, sigmas, slots = recorded_errors(Path(folder), names, k, m)
            print(
                f"{' '.join(names):18} {k} × {m} {len(misses) / slots:5.0%} "
                f"{np.sum(np.abs(misses) > 12):5} of {len(misses):4} "
                f"{np.mean(np.abs(misses) > 3 * sigmas):10.1%} "
                f"{np.sqrt(np.mean(np.square(misses))):5.1f} {np.median(sigmas):9.1f}"
            )


if __name__ == "__main__":
    logging.getLogger("receiver").setLevel(logging.ERROR)
    for part in (first_slots, bursts, weak, recordings):
        if len(sys.argv) == 1 or part.__name__ in sys.argv:
            part()
