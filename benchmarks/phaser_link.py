"""Round trips and slot rate on the emulated Phaser, whose link has a delay on each command."""

import itertools
import logging
import time

import numpy as np

from hardware import Beams, RadioOptions, Scene, SourceOptions, open_radio
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions
from receiver import Estimation, estimate

DELAY_S, SLOTS = 0.002, 400


def measure(name, emulator, step):
    for _ in range(20):
        step()
    commands, start_s = emulator.commands, time.perf_counter()
    for _ in range(SLOTS):
        step()
    rate_hz = SLOTS / (time.perf_counter() - start_s)
    print(
        f"{name:<28}{(emulator.commands - commands) / SLOTS:5.2f} round trips a slot, {rate_hz:4.0f} slots/s"
    )


def main():
    logging.getLogger("receiver").setLevel(logging.ERROR)
    options = EmulatorOptions(delay_s=DELAY_S)
    for name, snr_db in (("following a steady emitter", 20.0), ("searching, with no signal", -300.0)):
        with (
            Emulator("phaser", Scene(snr_db=(snr_db,)), options) as emulator,
            open_radio(
                "phaser", RadioOptions(uri=emulator.uris[0]), SourceOptions(frequency_hz=10.525e9)
            ) as radio,
        ):
            measure(name, emulator, estimate(radio, Estimation(assume_calibrated=True)).__next__)
            if snr_db > 0:
                continue
            measure("weights held", emulator, lambda: radio.read(1024))
            array = radio.info.layout.at(10.525e9)
            turns = itertools.cycle([Beams(array.weights([each] * 2), np.zeros(2)) for each in (-20, 30)])
            measure("both beams moving", emulator, lambda: (radio.set_weights(next(turns)), radio.read(1024)))  # noqa: B023


if __name__ == "__main__":
    main()
