"""A driver connected, through the real libiio, to an emulator of its own on loopback."""

import time
from contextlib import contextmanager

import numpy as np

from hardware import Beams, LinkError, Scene, SourceOptions
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions, Fault
from hardware.radios import open_radio
from hardware.radios.options import RadioOptions

BOARDS = ("phaser", "ad9361", "fmcomms5", "quad-mxfe")
DIGITAL_BOARDS = BOARDS[1:]
# So long that a loaded machine is not taken for a stalled board.
PATIENCE_S = 20.0
PHASER_SPACING = 0.014 * 10.525e9 / 299_792_458


def scene(angle_deg=25.0, snr_db=20.0, **more):
    return Scene(angle_deg=(angle_deg,), snr_db=(snr_db,), **more)


def faulty(*kinds, **more):
    return EmulatorOptions(fault=tuple(map(Fault, kinds)), **more)


def connect(board, emulator, source=None, **radio):
    options = RadioOptions(**{"uri": emulator.uris[0], "timeout_s": PATIENCE_S} | radio)
    return open_radio(board, options, source or SourceOptions())


@contextmanager
def rig(board, emitters=None, bench=None, source=None, **radio):
    with (
        Emulator(board, emitters or scene(), bench) as emulator,
        connect(board, emulator, source, **radio) as front,
    ):
        yield emulator, front


def read_again(radio, snapshots=256):
    """The next slot, however many reconnections it takes."""
    deadline_s = time.monotonic() + 60
    while True:
        try:
            return radio.read(snapshots)
        except LinkError:
            if time.monotonic() > deadline_s:
                raise


def wave(angle_deg, elements, spacing=0.5):
    """Element n sees +2π·n·(d/λ)·sin θ."""
    return np.exp(2j * np.pi * np.arange(elements) * spacing * np.sin(np.radians(angle_deg)))


def pattern(samples):
    """Each channel's share of the strongest wave, relative to the first channel's."""
    vector = np.linalg.eigh(samples @ samples.conj().T)[1][:, -1]
    return vector / vector[0]


def phaser_beams(random, angle_deg=25.0):
    """Weights near the source, so that both subarrays hear it, and otherwise unlike any before."""
    turns = random.uniform(-1, 1, (2, 4)) + random.uniform(-np.pi, np.pi, (2, 1))
    weights = wave(angle_deg, 8, PHASER_SPACING).reshape(2, 4) * np.exp(1j * turns) / 2
    return Beams(weights.astype(np.complex64), np.zeros(2))


def assert_taken_with_its_weights(slot, angle_deg=25.0):
    """y_k = w_kᴴ·a_k, for the weights that the slot names."""
    response = (slot.beams.weights.conj() * wave(angle_deg, 8, PHASER_SPACING).reshape(2, 4)).sum(axis=1)
    assert abs(pattern(slot.samples)[1] / (response[1] / response[0]) - 1) < 0.04
