"""The heading's error in a vehicle, from `hdoa live` on an emulated Kraken and a stand-in gpsd at 1 Hz.

It runs in real time, for about a minute and a half.
"""

import contextlib
import json
import socket
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime

import numpy as np

from hardware import Scene
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions

STEP_S = 0.01


class Trip:
    """Legs of (seconds, speed in m/s, turn in °/s), from 48°N 11°E facing 80°. A negative speed reverses."""

    def __init__(self, legs, *, course_noise_deg=1.0, seed=0):
        self.speed, rate = np.repeat([leg[1:] for leg in legs], [round(leg[0] / STEP_S) for leg in legs], 0).T
        self.heading = 80 + np.cumsum(rate) * STEP_S
        self.place = np.cumsum(self.speed * np.exp(1j * np.radians(self.heading))) * STEP_S
        self.seconds = len(rate) * STEP_S
        self._noise_deg, self._random = course_noise_deg, np.random.default_rng(seed)

    def error_deg(self, time_s, heading_deg):
        return (heading_deg - self.heading[int(time_s / STEP_S)] + 180) % 360 - 180

    def report(self, time_s, start_unix_s):
        """gpsd's TPV. At rest, the speed and the place wander and the course is anything."""
        random, now = self._random, int(time_s / STEP_S)
        speed, place = self.speed[now], self.place[now] + complex(*random.normal(0, 0.3, 2))
        course = self.heading[now] + 180 * (speed < 0) + random.normal(0, self._noise_deg)
        stated = datetime.fromtimestamp(start_unix_s + time_s, UTC).isoformat(timespec="milliseconds")
        return {
            "class": "TPV",
            "device": "/dev/ttyACM0",
            "mode": 3,
            "time": stated.replace("+00:00", "Z"),
            "lat": 48 + place.real / 111_195,
            "lon": 11 + place.imag / 111_195 / np.cos(np.radians(48)),
            "speed": abs(speed + random.normal(0, 0.15)),
            "track": course % 360 if speed else random.uniform(0, 360),
        }


@contextlib.contextmanager
def stand_in_gpsd(trip, delay_s):
    """A gpsd on loopback that sends each fix late. Gives its address, and a list for the starting time."""
    ended, start = threading.Event(), []

    def serve():
        with contextlib.suppress(OSError), server.accept()[0] as link:
            link.sendall(b'{"class":"VERSION","proto_major":3}\n')
            link.recv(1024)
            start.append(time.time())
            for second in range(int(trip.seconds)):
                if ended.wait(start[0] + second + delay_s - time.time()):
                    return
                link.sendall(json.dumps(trip.report(second, start[0])).encode() + b"\r\n")
            ended.wait(10)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        (thread := threading.Thread(target=serve)).start()
        try:
            yield f"127.0.0.1:{server.getsockname()[1]}", start
        finally:
            ended.set()
            thread.join()


STEADY = [(25, 10, 20)]
CORNERS = [(3.3, 10, 0), (4.5, 10, 20), (4.4, 10, 0), (4.5, 10, -20)] * 3
STOP = [(3.4, 10, 0), (15, 0, 0)]


def main():
    trip, rows = Trip(STEADY + CORNERS + STOP), []
    with (
        KrakenEmulator(Scene(angle_deg=(30.0,)), EmulatorOptions(heimdall=2)) as radio,
        stand_in_gpsd(trip, 0.2) as (address, start),
    ):
        options = f"live kraken --uri {radio.uris[0]} --circle 0.35 --gpsd {address} --headless"
        with subprocess.Popen(
            [sys.executable, "-m", "receiver", *options.split()], stdout=subprocess.PIPE
        ) as receiver:
            for record in map(json.loads, receiver.stdout):
                time_s = datetime.fromisoformat(record["time_utc"]).timestamp() - start[0]
                if time_s > trip.seconds - 1:
                    receiver.terminate()
                elif record["bearing_deg"] is not None:
                    error_deg = trip.error_deg(time_s, record["bearing_deg"] - 30)
                    rows.append((time_s, abs(error_deg), record["bearing_sigma_deg"]))
    print("| drive | bearings | median error | median sigma | within 3 sigma |\n|---|---|---|---|---|")
    for name, from_s, to_s in (("A steady turn", 0, 25), ("Corners", 25, 75), ("At a stop", 79, 99)):
        _, error, sigma = np.array([row for row in rows if from_s <= row[0] < to_s]).T
        medians = f"{np.median(error):.1f}° | {np.median(sigma):.1f}°"
        print(f"| {name} | {len(error)} | {medians} | {np.mean(error <= 3 * sigma):.1%} |")


if __name__ == "__main__":
    main()
