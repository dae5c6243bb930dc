"""The long accuracy runs behind docs/maths.md. They are seeded, so every machine gives the same figures."""

import csv
import logging
import os
from itertools import islice
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hardware import Echo, Length, Scene, Simulator, SourceOptions
from hardware.calibration.model import complex_gains
from hardware.frontend import Adjustment
from receiver import Estimation, Record, estimate
from receiver.estimation import Setup
from receiver.estimators.arrays.bounds import bound_deg, digital_bound_deg
from receiver.plans.choice import make_plan
from receiver.results import Aim
from replay import open_replay

BLIND_DEG = np.degrees(np.arcsin([-0.75, -0.5, -0.25, 0.25, 0.5, 0.75]))
ANGLES_DEG = [*np.linspace(-70, 70, 57).tolist(), *BLIND_DEG.tolist()]


def _simulator(angle_deg: float, snr_db: float, source: SourceOptions | None = None, **scene) -> Simulator:
    return Simulator(Scene(angle_deg=(angle_deg,), snr_db=(snr_db,), **scene), source)


def _run(front_end: Simulator, slots: int, **asked) -> list[Record]:
    return list(islice(estimate(front_end, Estimation(**asked)), slots))


def _ok(records: list[Record]) -> tuple[np.ndarray, np.ndarray]:
    """The errors and sigmas of the `ok` records."""
    ok = [record for record in records if record.status == "ok"]
    misses = [(record.angle_deg - record.truth_deg + 180) % 360 - 180 for record in ok]
    return np.array(misses), np.array([record.sigma_deg for record in ok])


def _rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _against_bounds(what: str, angles_deg, snr_db: float, slots: int, source=None, skip=0, **asked) -> None:
    records, own, digital = [], [], []
    for seed, angle_deg in enumerate(angles_deg):
        front_end = _simulator(angle_deg, snr_db, source, seed=seed)
        records += _run(front_end, slots + skip, **asked)[skip:]
        plan = make_plan(Setup(front_end.info, Estimation(**asked)))
        at = {"angle_deg": angle_deg, "snr_db": snr_db, "snapshots": 100}
        own.append(bound_deg(plan.grid.array, plan.beams(1, Aim(angle_deg, tracking=True)).weights, **at))
        digital.append(digital_bound_deg(plan.grid.array, **at))
    misses, sigmas = _ok(records)
    failed = 1 - np.count_nonzero(np.abs(misses) <= max(0.2, 6 * _rms(own))) / len(records)
    print(
        f"{what:<14}{snr_db:>4} dB {_rms(misses):10.3g}° {_rms(misses) / _rms(own):8.2f}"
        f"{_rms(misses) / _rms(digital):9.2f}{_rms(misses / sigmas):12.2f}{failed:15.2%}"
    )


def _bounds() -> None:
    print(f"{'':<21}{'RMSE':>12}{'÷ own':>9}{'÷ digital':>10}{'error/sigma':>12}{'missed or out':>14}")
    for snr_db in (-20, -15, -10, 0, 20):
        _against_bounds("ml, spread", ANGLES_DEG, snr_db, 60)
    _against_bounds("ml, track", ANGLES_DEG, 0, 60, skip=1, plan="track")
    _against_bounds("5 on a circle", range(-175, 181, 5), 0, 60, SourceOptions(circle=Length(0.35)))


def _jumps() -> None:
    needed = []
    for seed, start_deg in enumerate(np.linspace(-70, 20, 46)):
        front_end = _simulator(start_deg, 0, seed=seed)
        records = estimate(front_end, Estimation(plan="track"))
        list(islice(records, 8))
        front_end.adjust(Adjustment(angle_deg=start_deg + 50))
        right = (each.status == "ok" and abs(each.angle_deg - each.truth_deg) < 0.05 for each in records)
        needed.append(next((slots for slots, yes in zip(range(1, 50), right, strict=False) if yes), 50))
    print(f"\nafter a jump of 50°, track is right again within {max(needed)} slots (target 3)")


def _coverage() -> None:
    print("\n`ok` slots within 3 sigma at 10 dB, over 300 scenes (target 95%); in brackets the share `ok`")
    print(f"{'K × M':<10}{'10° at each element':>22}{'echo, −6 dB, 2–30° off':>25}{'echo within a lobe':>22}")
    for k, m in ((128, 8), (32, 4), (16, 1), (8, 1), (4, 1)):
        cells = []
        for nearest_deg, furthest_deg in ((0, 0), (2, 30), (0, 115 / (k * m))):
            random, records = np.random.default_rng(k), []
            for seed in range(300):
                angle_deg = random.uniform(-60, 60)
                apart_deg = random.choice([-1, 1]) * random.uniform(nearest_deg, furthest_deg)
                echo = Echo(angle_deg + apart_deg, -6, random.uniform(-180, 180))
                fault = {"echo": (echo,)} if furthest_deg else {"element_phase_error_deg": 10}
                source = SourceOptions(subarrays=k, elements=m)
                records += _run(_simulator(angle_deg, 10, source, seed=seed, **fault), 1)
            misses, sigmas = _ok(records)
            cells.append(f"{np.mean(np.abs(misses) < 3 * sigmas):.1%} ({len(misses) / len(records):.0%})")
        print(f"{f'{k} × {m}':<10}{cells[0]:>22}{cells[1]:>25}{cells[2]:>22}")


def _false_alarms() -> None:
    print("\nnoise alone, channel gains ±3 dB: the share of slots with an angle, and the stated rate")
    for k, m, snapshots, slots, rate in (
        (2, 1, 16, 30000, 1e-3),
        (2, 4, 16, 30000, 1e-3),
        (8, 1, 100, 30000, 1e-3),
        (128, 8, 16, 10000, 1e-3),
        (128, 8, 100, 10000, 1e-3),
        (2, 1, 65536, 2000, 0.05),
        (128, 8, 65536, 100, 0.2),
    ):
        source = SourceOptions(subarrays=k, elements=m, snapshots=snapshots)
        gains = complex_gains(np.resize([3, -3], k), 0)
        records = _run(
            Simulator(Scene(snr_db=(-300.0,)), source, channel_gains=gains), slots, false_alarm=rate
        )
        alarms = sum(record.angle_deg is not None for record in records)
        print(f"{k:>3} × {m}, L = {snapshots:<6}{alarms:>4} of {slots:<6}{alarms / slots:8.3%} ({rate:.1%})")


def _several() -> None:
    angles_deg = (-12.0, 33.0, 33.4)
    records = _run(Simulator(Scene(angle_deg=angles_deg, snr_db=(0.0,))), 500, sources="auto")
    found = [sorted(source.angle_deg for source in record.sources) for record in records]
    right = sum(len(each) == 3 and np.allclose(each, angles_deg, rtol=0, atol=0.02) for each in found)
    print(f"\n−12°, 33° and 33.4° at 0 dB: counted and within 0.02° in {right} of 500 slots (target 95%)")

    scene = Scene(
        angle_deg=(-20.0, 35.0),
        snr_db=(10.0, 40.0),
        signal_offset_hz=(100e3, -200e3),
        signal_bandwidth_hz=(40e3,),
    )
    front_end = Simulator(scene, SourceOptions(subarrays=4, elements=1, snapshots=4096))
    misses, _ = _ok(_run(front_end, 200, offset_hz=100e3, bandwidth_hz=40e3))
    print(f"selected, 30 dB down: {len(misses)} of 200 ok, worst {np.abs(misses).max():.2f}° (0.3°)")


def _recordings(folder: Path) -> None:
    with (folder / "angles.csv").open() as file:
        rows = list(csv.DictReader(file))

    def replayed(row: dict[str, str]) -> list[Record]:
        with open_replay([folder / row["file"]]) as front_end:
            return list(estimate(front_end))

    runs = [replayed(row) for row in rows]
    apart = [
        np.median([r.angle_deg for r in run if r.angle_deg is not None]) - float(row["music_deg"])
        for run, row in zip(runs, rows, strict=True)
    ]
    ok = sum(np.mean([record.status == "ok" for record in run]) > 0.5 for run in runs)
    print(f"\n{len(rows)} recordings, digital: within {np.abs(apart).max():.2f}° of MUSIC, {ok} mostly ok")


def main() -> None:
    logging.getLogger("receiver").setLevel(logging.ERROR)
    with threadpool_limits(1):
        for part in (_bounds, _jumps, _coverage, _false_alarms, _several):
            part()
        if folder := os.environ.get("HDOA_RECORDINGS"):
            _recordings(Path(folder))


if __name__ == "__main__":
    main()
