"""Arrays, scenes, hardware and options, drawn together from a seed.

Three properties are counted. An `ok` must lie within its error bar of a real emitter: within 3 sigma and 1°.
An emitter that the array can resolve must be `ok` in most slots. And no warning may blame a channel or a
clock of healthy hardware. `python -m benchmarks.matrix 2000` runs so many draws; a second number is the first
seed.
"""

import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from hardware import Calibration, Echo, InputError, Length, Scene, Simulator, SourceOptions
from hardware.array import parse_panel
from hardware.calibration.model import ResponseTable, complex_gains
from hardware.frontend import Adjustment
from receiver import Estimation
from receiver.engine.engine import Engine
from receiver.estimation import Setup

SLOTS, SETTLING_SLOTS = 20, 6
FREQUENCY_HZ, WAVELENGTH_M = 1e9, 0.2998
ARRAYS = {
    **{
        f"{k}x{m}": {"subarrays": k, "elements": m}
        for k, m in [(2, 4), (3, 3), (4, 2), (4, 4), (8, 4), (8, 8)]
    },
    **{f"line {k}": {"subarrays": k, "elements": 1} for k in (4, 8, 16)},
    "circle 5": {"subarrays": 5, "elements": 1, "circle": Length(0.35)},
    "circle 8": {"subarrays": 8, "elements": 1, "circle": Length(0.6)},
    **{f"panel {shape}": {"panel": parse_panel(shape)} for shape in ("4x4", "8x8/2x2")},
    "table": {"subarrays": 6, "elements": 1},
    "switched": {"subarrays": 6, "elements": 1, "switched": 16},
}
SCENES = ["one", "apart", "close", "three", "near", "echo", "outside", "bursts"]
SIGNALS = ["noise", "tone", "fm", "ook", "fsk", "chirp", "hopper"]
HARDWARE = ["ideal", "errors", "gains", "fault"]
OPTIONS = [
    "none",
    "auto",
    "right",
    "too high",
    "too low",
    "leave out",
    "fov",
    "offset",
    "calibration",
    "method",
]


@dataclass
class Draw:
    """`resolvable` holds the numbers of the emitters that should be `ok` in most slots."""

    names: tuple[str, ...]
    simulator: Simulator
    estimation: Estimation
    calibration: Calibration | None
    scene: Scene
    resolvable: list[int]
    swapped: list[int] | None


def draw(seed):
    random = np.random.default_rng(seed)
    array, kind, hardware, option = (
        str(random.choice(list(each))) for each in (ARRAYS, SCENES, HARDWARE, OPTIONS)
    )
    if array in ("table", "switched") and kind in ("apart", "close", "three"):
        kind = "one"
    signal = (
        str(random.choice(SIGNALS[1:3] if array == "switched" else SIGNALS))
        if random.random() < 0.5 or array == "switched"
        else "noise"
    )
    source = SourceOptions(
        **ARRAYS[array], frequency_hz=FREQUENCY_HZ, snapshots=200 if signal == "noise" else 2048
    )
    layout = Simulator(None, source).info.layout
    channels, elements = layout.subarrays, len(layout.positions)
    is_circle, is_panel, is_digital = "circle" in array, "panel" in array, layout.elements == 1
    aperture = float(np.ptp(layout.positions, axis=0).max())
    beam_deg = np.degrees(1 / (aperture + 0.5))

    reach = 180 if is_circle else 50
    count = {"apart": 2, "close": 2, "three": 3}.get(kind, 1)
    angles = random.uniform(-reach, reach, count)
    while count > 1 and np.abs((angles - np.roll(angles, 1) + 180) % 360 - 180).min() < max(beam_deg, 20):
        angles = random.uniform(-reach, reach, count)
    if kind == "close":
        angles[1] = angles[0] + random.choice([-1, 1]) * random.uniform(0.4, 1) * beam_deg
    asked = {}
    if kind == "outside" or option == "fov":
        angles = np.clip(angles, -150, 150)
        asked["fov_deg"] = float(min(np.abs(angles).max() + 10, 180))
    if kind == "outside":
        asked["fov_deg"] = float(random.uniform(20, 40))
        angles[0] = np.sign(angles[0]) * (asked["fov_deg"] + random.uniform(4, 30))
    offsets_hz = random.permutation([-300e3, 110e3, 350e3])[:count] * (signal != "noise")
    offsets_hz /= 20 if array == "switched" else 1
    echo = Echo(
        float(angles[0] + random.choice([-1, 1]) * random.uniform(5, 40)), -6, random.uniform(-180, 180)
    )
    scene = Scene(
        angle_deg=tuple(angles.tolist()),
        elevation_deg=tuple((random.uniform(-30, 30, count) * is_panel).tolist()),
        snr_db=tuple(random.uniform(5, 20, count).tolist()),
        signal=(signal,),
        signal_offset_hz=tuple(offsets_hz.tolist()),
        signal_bandwidth_hz=(100e3 * (signal == "hopper"),),
        range_m=(float(random.uniform(1, 3) * max(aperture, 2) * WAVELENGTH_M * (kind == "near")),),
        echo=(echo,) * (kind == "echo"),
        seed=seed,
    )

    errors = random.standard_normal((2, elements)) * [[0.5], [8]] * (hardware != "ideal")
    element_gains, channel_gains, swapped = complex_gains(*errors), np.ones(channels, complex), None
    if hardware == "gains":
        channel_gains = complex_gains(random.uniform(-4, 4, channels), 0)
    if hardware == "fault":
        hardware = str(random.choice(["dead", "inverted", "swapped"] if is_digital else ["dead", "inverted"]))
        element_gains[random.integers(elements)] *= {"dead": 0, "inverted": -1}.get(hardware, 1)
        swapped = random.choice(channels, 2, replace=False).tolist() if hardware == "swapped" else None
    calibration = None
    if option == "calibration":
        turned = random.uniform(-180, 180, elements)
        element_gains *= complex_gains(0, turned)
        calibration = Calibration(channel_gain_db=(0.0,) * elements, channel_phase_deg=tuple(turned.tolist()))
        swapped = None
    if array == "table":
        table_deg = np.arange(-90.0, 91, 10)
        phase_deg = 25 * np.sin(np.radians(table_deg)[:, None] * 2 + random.uniform(0, 7, elements))
        table = ResponseTable(
            tuple(table_deg), tuple(map(tuple, 0 * phase_deg)), tuple(map(tuple, phase_deg))
        )
        element_gains *= table.at(angles[:1], wraps=False)[0]
        known = calibration.channel_phase_deg if calibration else (0.0,) * elements
        calibration = Calibration(channel_gain_db=(0.0,) * elements, channel_phase_deg=known, table=table)

    sources = {"auto": "auto", "right": count, "too high": count + 1, "too low": max(count - 1, 1)}
    asked["sources"] = sources.get(
        option, 1 if option in ("method", "offset") else random.choice(["auto", 1])
    )
    asked["sources"] = asked["sources"] if asked["sources"] == "auto" else int(asked["sources"])
    if option == "leave out" and channels > 4:
        asked["leave_out"] = (int(random.integers(channels)),)
    if option == "offset" and signal not in ("noise", "hopper", "fsk", "chirp"):
        asked["offset_hz"] = offsets_hz.item(0)
    if option == "method":
        option = asked["method"] = str(random.choice(["max-rp", "max-rp-qi", "root-music"]))
    if hardware != "ideal" and random.random() < 0.5:
        asked["model_error_deg"] = 10.0  # as for a radio or a file; the simulator is taken to have none

    # K channels tell K − 1 emitters on one frequency apart, and need one more to check them.
    separable = signal != "noise" or count == 1 or (count < channels - 1 - len(asked.get("leave_out", ())))
    listed = count == 1 or asked["sources"] == "auto" or asked["sources"] >= count
    sound = hardware not in ("inverted", "swapped") and (hardware != "dead" or elements > 5)
    is_resolvable = (
        separable and listed and sound and kind not in ("outside", "close") and "method" not in asked
    )
    simulator = Simulator(scene, source, element_gains=element_gains, channel_gains=channel_gains)
    names = (array, kind, signal, hardware, option)
    return Draw(
        names, simulator, Estimation(**asked), calibration, scene, list(range(count * is_resolvable)), swapped
    )


def outcomes_of(drawn):
    """The outcome of each slot in which the scene's emitters send."""
    simulator, scene, aim = drawn.simulator, drawn.scene, None
    engine = Engine(Setup(simulator.info, drawn.estimation, drawn.calibration))
    for turn in range(SLOTS * (3 if "bursts" in drawn.names else 1)):
        sends = "bursts" not in drawn.names or turn % 3 == 1
        simulator.adjust(Adjustment(snr_db=scene.snr_db[0] if sends else -300.0))
        simulator.set_weights(engine.plan.beams(turn, aim))
        slot = simulator.read(simulator.info.snapshots)
        if drawn.swapped:
            samples = slot.samples.copy()
            samples[drawn.swapped] = samples[drawn.swapped[::-1]]
            slot = replace(slot, samples=samples)
        outcome = engine.process(slot)
        aim = outcome.aim
        if sends or outcome.record.sources or outcome.warnings:
            yield outcome


def emitter_of(source, scene):
    """The number of the emitter within the source's error bar, −1 for the echo, or None."""
    truths = [
        *zip(scene.angle_deg, scene.elevation_deg, strict=True),
        *((each.angle_deg, 0) for each in scene.echo),
    ]
    azimuth_deg, elevation_deg = np.transpose(truths)
    misses = np.abs((source.angle_deg - azimuth_deg + 180) % 360 - 180) / (3 * source.sigma_deg + 1)
    if source.elevation_deg is not None:
        misses = np.maximum(
            misses, np.abs(source.elevation_deg - elevation_deg) / (3 * source.elevation_sigma_deg + 1)
        )
    nearest = int(misses.argmin())
    return None if misses[nearest] > 1 else nearest if nearest < len(scene.angle_deg) else -1


def trial(seed):
    """The draw's names, `ok`s, wrong ones, resolvable emitters, those mostly `ok`, and false diagnoses."""
    logging.disable(logging.WARNING)
    try:
        drawn = draw(seed)
        with threadpool_limits(1):
            outcomes = list(outcomes_of(drawn))
    except InputError:
        return (), 0, 0, 0, 0, 0  # refused, as root-music is on a circle
    finally:
        logging.disable(logging.NOTSET)
    records = [each.record for each in outcomes]
    blames = any(text.startswith(("channel", "the phases")) for each in outcomes for text in each.warnings)
    found = [
        [emitter_of(each, drawn.scene) for each in record.sources if each.status == "ok"]
        for record in records
    ]
    settled = [each for each, record in zip(found, records, strict=True) if record.sources][SETTLING_SLOTS:]
    slots = max(len(settled), (len(found) - SETTLING_SLOTS) / (3 if "ook" in drawn.names else 1))
    resolved = sum(sum(n in each for each in settled) > slots / 2 for n in drawn.resolvable)
    return (
        drawn.names,
        sum(map(len, found)),
        sum(each.count(None) for each in found),
        len(drawn.resolvable),
        resolved,
        blames and not {"dead", "inverted", "swapped"} & {*drawn.names},
    )


def main(draws=2000, first=0):
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(trial, range(first, first + draws), chunksize=10))
    totals = {}
    for names, *counts in results:
        for name in (*names, "all"):
            totals[name] = totals.get(name, 0) + np.array([1, *counts])
    print(f"{'':<14}{'draws':>6}{'ok':>8}{'wrong':>8}{'resolvable':>12}{'mostly ok':>11}{'blamed':>8}")
    for name in sorted(totals, key=lambda name: name == "all"):
        count, ok, wrong, resolvable, resolved, blamed = totals[name]
        print(
            f"{name:<14}{count:6}{ok:8}{wrong / max(ok, 1):8.2%}"
            f"{resolvable:12}{resolved / max(resolvable, 1):11.1%}{blamed:8}"
        )
    worst = Counter({first + n: wrong for n, (_, _, wrong, *_) in enumerate(results) if wrong})
    print("seeds with the most wrong:", *(f"{seed} ({wrong})" for seed, wrong in worst.most_common(12)))
    print("seeds with a false diagnosis:", *(first + n for n, each in enumerate(results) if each[-1]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
