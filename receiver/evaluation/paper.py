"""The paper's experiments, on its array of 128 subarrays of 8 elements."""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Real
from hardware.simulation.scene import Scene
from hardware.simulation.simulator import Simulator
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup
from receiver.evaluation.baselines import BASELINES
from receiver.evaluation.options import Grid
from receiver.evaluation.sweep import Sweep, make_sweep

_SNR_DB = tuple(map(float, range(-20, 21, 5)))
# Broadside subarrays are deaf where sin θ = i/4. Half a degree to either side shows how narrow that is.
_NULL_DEG = tuple(round(math.degrees(math.asin(i / 4)), 3) for i in (1, 2, 3))
_ANGLE_DEG = (
    *(
        0.0,
        4.0,
        8.0,
        11.0,
        18.0,
        22.0,
        26.0,
        34.0,
        38.0,
        41.0,
        45.0,
        53.0,
        57.0,
        61.0,
        66.0,
        71.0,
        76.0,
        80.0,
    ),
    *(round(null + side, 3) for null in _NULL_DEG for side in (-0.5, 0, 0.5)),
)
_PAPERS = ("max-rp", "max-rp-qi", "root-music")
_MAX_POWER_TRIALS = 2000


def _beside_ours(methods: tuple[str, ...], swept: Grid) -> tuple[Grid, ...]:
    return {"method": (*methods, "ml")} | swept, {"method": ("ml",), "plan": ("track",)} | swept


EXPERIMENTS: dict[str, tuple[Grid, ...]] = {
    "snr": _beside_ours((*_PAPERS, *BASELINES), {"snr": _SNR_DB}),
    "snapshots": _beside_ours(_PAPERS, {"snapshots": (50, 100, 200, 400)}),
    "coherent": _beside_ours(("root-music",), {"snr": _SNR_DB, "coherent": (8, 16, 32)}),
    "cost": _beside_ours((*_PAPERS, "two-layer"), {"subarrays": (128, 256, 512, 1024)}),
    "angle": _beside_ours(("max-rp-qi", "root-music"), {"angle": tuple(sorted(_ANGLE_DEG))}),
}


def paper_sweep(*, trials: int, seed: int) -> Sweep:
    """The points of all the experiments. One that several share is run once."""
    return make_sweep(*(grid for grids in EXPERIMENTS.values() for grid in grids), trials=trials, seed=seed)


def flops(method: str, *, subarrays: int, elements: int, snapshots: int) -> float:
    """The paper's count for one of its three methods or for two-layer, exactly as printed."""
    k, m, n, length = subarrays, elements, subarrays * elements, snapshots
    power = 3 * m * length**2 + length**2 - m
    solving = k**3 / 3 + 2 * k**2 + 2 * k / 3
    return {
        "max-rp": float(k * power),
        "max-rp-qi": k * power + solving,
        "root-music": (k - 2) * (power + solving) + m**3 + 2 * m * length**2,
        "two-layer": m**3 + m**2 * (2 * length - 1) + n**3 / 4 + n**2 / 4 * (2 * length - 1),
    }[method]


@dataclass(frozen=True)
class SectorPowers:
    """Max-RP's sectors (K,): power over the noise, on average and in one slot, and how often each won."""

    angle_deg: float
    snr_db: float
    sector_deg: Real
    mean_db: Real
    one_slot_db: Real
    picked_rate: Real


def sector_powers(angle_deg: float, snr_db: float, *, trials: int, seed: int) -> SectorPowers:
    """The sector powers that the receiver reports, over so many slots, or 2000 at most."""
    scene = Scene(angle_deg=(angle_deg,), snr_db=(snr_db,), seed=seed)
    simulator = Simulator(scene)
    engine = Engine(Setup(simulator.info, Estimation(method="max-rp")))
    simulator.set_weights(engine.plan.beams(0))
    records = (
        engine.process(simulator.read(simulator.info.snapshots)).record
        for _ in range(min(trials, _MAX_POWER_TRIALS))
    )
    power_db = np.array([record.sector_power_db for record in records]) - scene.noise_dbfs
    return SectorPowers(
        angle_deg,
        snr_db,
        engine.plan.sector_deg,
        10 * np.log10(np.mean(10 ** (power_db / 10), axis=0)),
        power_db[0],
        np.bincount(power_db.argmax(axis=1), minlength=power_db.shape[1]) / len(power_db),
    )
