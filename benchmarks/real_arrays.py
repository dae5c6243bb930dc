"""Near sources, faulty antennas and panels. The recordings are measured where HDOA_RECORDINGS is set."""

import csv
import logging
import os
import tomllib
from pathlib import Path

import numpy as np

from benchmarks.crowded_band import gaussian
from hardware import Layout, Length, Scene, Simulator, SourceOptions
from hardware.array import parse_panel, toward
from receiver import Estimation, estimate, find_direction
from receiver.engine.engine import Engine
from receiver.estimation import Setup
from replay import ReplayOptions, open_replay


def two_angle_bounds_deg(array, weights, azimuth_deg, elevation_deg, *, snr, snapshots):
    """The Cramér–Rao bound from the Slepian–Bangs formula, with the powers as further unknowns."""

    def covariance(azimuth, elevation, signal, noise):
        field = np.exp(2j * np.pi * array.points @ toward(azimuth, elevation))
        b = (weights.conj() * field).sum(axis=1)
        return signal * np.outer(b, b.conj()) + noise * np.eye(len(b))

    truth = np.array([azimuth_deg, elevation_deg, snr, 1.0])
    inverse = np.linalg.inv(covariance(*truth))
    slopes = [inverse @ (covariance(*truth + d) - covariance(*truth - d)) / 2e-4 for d in 1e-4 * np.eye(4)]
    information = snapshots * np.array([[np.sum(a * b.T).real for a in slopes] for b in slopes])
    return np.sqrt(np.diag(np.linalg.inv(information))[:2])


def panel_errors(shape, scenes, slots=3):
    """Errors, bounds and sigmas (n, 2) of the `ok` slots at 10 dB, and the share of slots that are `ok`."""
    rows = []
    for seed, truth in enumerate(np.random.default_rng(0).uniform(-50, 50, (scenes, 2))):
        scene = Scene(angle_deg=(truth.item(0),), elevation_deg=(truth.item(1),), seed=seed)
        simulator = Simulator(scene, SourceOptions(panel=parse_panel(shape)))
        setup = Setup(simulator.info)
        engine = Engine(setup)
        for turn in range(slots):
            simulator.set_weights(beams := engine.plan.beams(turn))
            record = engine.process(simulator.read(100)).record
            if record.status == "ok":
                bounds = two_angle_bounds_deg(setup.array(), beams.weights, *truth, snr=10, snapshots=100)
                found = np.array([record.angle_deg, record.elevation_deg])
                rows.append((found - truth, bounds, (record.sigma_deg, record.elevation_sigma_deg)))
    return *np.array(rows).transpose(1, 0, 2), len(rows) / (scenes * slots)


def faulty_circle(count, radius, channel, factor, *, seed=0, error_deg=0.0):
    """Samples of a circle in which one antenna's signal is multiplied by `factor`, for each 5° of azimuth."""
    random = np.random.default_rng(seed)
    gains = np.exp(1j * np.radians(error_deg) * random.standard_normal(count))
    gains[channel] *= factor
    for angle_deg in range(0, 360, 5):
        wave = np.exp(2j * np.pi * radius * np.cos(np.radians(angle_deg - 360 * np.arange(count) / count)))
        yield angle_deg, 5 * np.outer(gains * wave, gaussian(random, 200)) + gaussian(random, count, 200)


def faults():
    for count, radius in ((5, 0.35), (5, 0.4), (7, 0.5)):
        for name, factor in (("healthy", 1), ("dead", 0), ("inverted", -1)):
            for error_deg in (0, 10):
                layout, misses = Layout.circle(count, 1, Length(radius)), []
                for channel in range(count):
                    for angle_deg, x in faulty_circle(
                        count, radius, channel, factor, seed=channel, error_deg=error_deg
                    ):
                        record = find_direction(x, layout=layout)
                        if record.status == "ok":
                            misses.append(abs((record.angle_deg - angle_deg + 180) % 360 - 180))
                wrong = sum(miss > 10 for miss in misses)
                print(
                    f"{count} on {radius} λ, {name:8} {error_deg:2}° errors: "
                    f"{len(misses):3} of {72 * count} ok, {wrong} over 10°"
                )


def panel_misses(folder):
    """For each file of the panel: our error, a plain scan's, whether it is `ok`, and its sigma."""
    layout = Layout.of(tomllib.loads((folder / "panel16/panel.toml").read_text())["positions"])
    rows = []
    for row in csv.DictReader((folder / "panel16/directions.csv").read_text().splitlines()):
        record = find_direction(
            np.load(folder / "panel16" / row["file"]), Estimation(find_elevation=True), layout=layout
        )
        cosine = toward(record.angle_deg, record.elevation_deg) @ toward(
            float(row["azimuth_deg"]), float(row["elevation_deg"])
        )
        sigma_deg = np.hypot(
            record.sigma_deg * np.cos(np.radians(record.elevation_deg)), record.elevation_sigma_deg
        )
        rows.append(
            (
                np.degrees(np.arccos(cosine)),
                float(row["plain_scan_error_deg"]),
                record.status == "ok",
                sigma_deg,
            )
        )
    return np.array(rows).T


def recordings(folder):
    for name in ("aalto9", "aalto9-near"):
        misses, ranges_m = [], []
        files = sorted((folder / name).glob("*.mat"), key=lambda path: int(path.stem[6:]))
        for path, angle_deg in zip(files, range(-30, 31, 5), strict=True):
            with open_replay([path], ReplayOptions(), SourceOptions(frequency_hz=1240e6)) as front_end:
                records = list(estimate(front_end))
            misses.append(np.median([record.angle_deg for record in records]) - angle_deg)
            ranges_m += [record.range_m or np.inf for record in records]
        print(
            f"{name}: {np.sqrt(np.mean(np.square(misses))):.2f}° rms, "
            f"median range {np.median(ranges_m):.2f} m"
        )

    miss, plain, ok, sigma = panel_misses(folder)
    print(
        f"panel16: median {np.median(miss):.1f}° (plain scan {np.median(plain):.1f}°); "
        f"{ok.sum():.0f} of {len(ok)} ok, "
        f"{np.sum(ok * (miss < 3 * sigma)):.0f} of them within 3σ"
    )


def main():
    logging.getLogger("receiver").setLevel(logging.ERROR)
    for shape in ("4x4", "8x8", "4x8/2x4", "8x8/2x2"):
        errors, bounds, sigmas, share = panel_errors(shape, 100)
        ratios = [np.sqrt(np.mean(np.square(errors / each), axis=0)).round(2) for each in (bounds, sigmas)]
        print(f"panel {shape}: {share:.0%} ok; rms of error/bound {ratios[0]}, of error/sigma {ratios[1]}")
    faults()
    if folder := os.environ.get("HDOA_RECORDINGS"):
        recordings(Path(folder))


if __name__ == "__main__":
    main()
