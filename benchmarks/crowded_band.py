"""Crowded bands on a five-element circle of radius 0.35 λ at 2.4 MS/s, with the signals written out."""

import logging

import numpy as np

from hardware import Beams, Layout, Length, Slot, SourceInfo
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup

RATE_HZ = 2.4e6
LAYOUT = Layout.circle(5, 1, Length(0.35))
DC_OFFSETS = np.array([0.5 + 0.2j, -0.3j, 0.7, -0.4 + 0.4j, 0.2 - 0.6j])[:, None]
# Offset, bandwidth, angle, and the level in dB over the whole band's noise.
STATIONS = [
    (-1000e3, 200e3, -150, 0),
    (-700e3, 1e3, -100, -15),
    (-450e3, 12.5e3, -60, 25),
    (-200e3, 50e3, -10, -8),
    (150e3, 5e3, 30, 10),
    (400e3, 100e3, 75, 20),
    (700e3, 25e3, 120, -12),
    (950e3, 2e3, 170, 5),
]


def gaussian(random, *shape):
    return random.standard_normal((*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def wave(angle_deg):
    """Element n stands 72·n degrees clockwise from forward."""
    return np.exp(2j * np.pi * 0.35 * np.cos(np.radians(angle_deg - 72 * np.arange(5))))[:, None]


def band_limited(random, length, offset_hz, bandwidth_hz, rows=1):
    """Noise of unit power. It is cut from a longer piece, so it does not repeat with the slot."""
    inside = np.abs(np.fft.fftfreq(2 * length, 1 / RATE_HZ) - offset_hz) <= bandwidth_hz / 2
    return (
        np.fft.ifft(gaussian(random, rows, 2 * length) * inside, norm="ortho")[:, :length]
        / inside.mean() ** 0.5
    )


def carrier(random, length, offset_hz):
    return np.exp(2j * np.pi * (offset_hz / RATE_HZ * np.arange(length) + random.random()))


def stations(random, length, listed=STATIONS):
    return sum(
        wave(angle_deg) * band_limited(random, length, offset_hz, bandwidth_hz) * 10 ** (level_db / 20)
        for offset_hz, bandwidth_hz, angle_deg, level_db in listed
    )


def run(scene, slots, length=32768, *, noise=True, info=None, **estimation):
    """The records and warnings for `scene(random, length)`, with unit noise and the DC offsets added."""
    described = {"label": "band", "layout": LAYOUT, "snapshots": length, "sample_rate_hz": RATE_HZ}
    engine = Engine(Setup(SourceInfo(**described | (info or {})), Estimation(**estimation)))
    random, beams, outcomes = np.random.default_rng(length), Beams.broadside(LAYOUT), []
    for index in range(slots):
        samples = scene(random, length) + DC_OFFSETS + (gaussian(random, 5, length) if noise else 0)
        outcomes.append(engine.process(Slot(index, (samples / 200).astype(np.complex64), beams)))
    return [each.record for each in outcomes], [text for each in outcomes for text in each.warnings]


def miss_deg(heard, angle_deg):
    return abs((heard.angle_deg - angle_deg + 180) % 360 - 180) if heard.status == "ok" else 180.0


def nearest(record, offset_hz):
    return min(record.sources, key=lambda source: abs(source.offset_hz - offset_hz))


def weak_carrier(random, length):
    return wave(70) * carrier(random, length, 333_333) * 10 ** (-26 / 20)


def pulse(waveform):
    def scene(random, length):
        start = random.integers(int(0.97 * length))
        on = np.abs(np.arange(length) - start - 0.015 * length) < 0.015 * length
        return wave(70) * waveform(random, length) * on * 10 ** (-8 / 20)

    return scene


WEAK = {
    "carrier at −26 dB": weak_carrier,
    "keyed carrier": pulse(lambda random, length: carrier(random, length, -500e3)),
    "wideband pulse": pulse(lambda random, length: gaussian(random, length)),
}


def sloped(random, length):
    slope = 10 ** (np.fft.fftfreq(2 * length) * 20 / 20)
    return np.fft.ifft(gaussian(random, 5, 2 * length) * slope, norm="ortho")[:, :length]


NOISES = {
    "white": lambda random, length: gaussian(random, 5, length),
    "sloped by 20 dB": sloped,
    "filling 4%": lambda random, length: band_limited(random, length, 100e3, 0.04 * RATE_HZ, rows=5),
}


def main():
    logging.getLogger("receiver").setLevel(logging.ERROR)
    records, _ = run(stations, 100, sources="auto")
    for offset_hz, bandwidth_hz, angle_deg, level_db in STATIONS:
        found = [nearest(record, offset_hz) for record in records]
        misses = np.array([miss_deg(each, angle_deg) for each in found])
        print(
            f"{bandwidth_hz / 1e3:5g} kHz at {level_db:3} dB: {np.mean(misses < 3):4.0%} within 3°, "
            f"{len({each.id for each in found})} id, width "
            f"{np.median([each.bandwidth_hz for each in found]):.0f} Hz"
        )
    print("extra entries:", sum(max(len(record.sources) - len(STATIONS), 0) for record in records))
    for name, scene in WEAK.items():
        misses = np.array([miss_deg(record, 70) for record in run(scene, 100)[0]])
        print(f"{name}: {np.mean(misses < 5):.0%} within 5°")
    for length, slots in ((1024, 10_000), (32768, 1000)):
        for name, scene in NOISES.items():
            records, _ = run(scene, slots, length, noise=False)
            print(f"L = {length}, noise {name}: {sum(r.status != 'no-signal' for r in records)} of {slots}")


if __name__ == "__main__":
    main()
