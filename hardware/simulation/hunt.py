"""A simulated fox hunt: a car drives round a block of streets while two transmitters take turns."""

import cmath
import math
from dataclasses import replace

import msgspec
import numpy as np

from hardware.earth import unprojected
from hardware.frontend import Adjustment, Beams, FrontEnd, Slot, Station
from hardware.options.source import SourceOptions
from hardware.simulation.scene import Scene
from hardware.simulation.simulator import Simulator
from hardware.units import wrap_deg

# Places are north + j·east of the start, in metres.
START = 48.1, 11.2
FOXES_M = 1050 + 350j, 300 + 1250j
MOUNTING_ERROR_DEG = 3.0
SLOT_S = 0.25  # of the drive, from one slot to the next

_SPEED_M_S, _TURN_DEG_S = 12.0, 20.0
# Each street: the seconds along it, the seconds that the car then stands, and the turn to the right.
_STREETS = (50, 0, 90), (55, 10, -90), (45, 0, 90), (50, 0, 90), (100.75, 10, 90), (110.75, 0, 90)
_ON_AIR_S, _TURN_S = 18.0, 20.0
_STRAY_SHARE = 0.1
_HEADING_SIGMA_DEG = 1.5
_SNR_AT_M = 1000.0  # the range at which the scene's SNR holds
_SILENT_DB = -300.0


class Hunt(FrontEnd):
    """Endless. The scene gives the foxes' signal and the hardware, and the drive its angle and level."""

    def __init__(self, scene: Scene, options: SourceOptions) -> None:
        self._simulator, self._snr_db = Simulator(scene, options), scene.snr_db[0]
        self.info = msgspec.structs.replace(self._simulator.info, label="simulated hunt", controls=())
        self._route, self._random = _route(), np.random.default_rng(scene.seed)
        self._count = 0

    def set_weights(self, beams: Beams) -> None:
        self._simulator.set_weights(beams)

    def read(self, snapshots: int) -> Slot:
        time_s, (place_m, heading_deg) = self._count * SLOT_S, self._route[self._count % len(self._route)]
        self._count += 1
        toward_m = FOXES_M[int(time_s // _TURN_S) % len(FOXES_M)] - place_m
        angle_deg = math.degrees(cmath.phase(toward_m)) - heading_deg + MOUNTING_ERROR_DEG
        if self._random.random() < _STRAY_SHARE:  # only a reflection arrives
            angle_deg = self._random.uniform(-180, 180)
        snr_db = self._snr_db - 20 * math.log10(abs(toward_m) / _SNR_AT_M)
        snr_db = min(max(snr_db, _SILENT_DB), 150) if time_s % _TURN_S < _ON_AIR_S else _SILENT_DB
        self._simulator.adjust(Adjustment(angle_deg=wrap_deg(angle_deg), snr_db=snr_db))
        measured_deg = self._random.normal(heading_deg, _HEADING_SIGMA_DEG) % 360
        station = Station(*unprojected(START, place_m), measured_deg, _HEADING_SIGMA_DEG)
        return replace(self._simulator.read(snapshots), time_s=time_s, station=station)


def _route() -> list[tuple[complex, float]]:
    """The place and the heading in each slot of one lap, which ends where it began."""
    place_m, heading_deg, route = 0j, 0.0, []
    for drive_s, stand_s, turn_deg in _STREETS:
        for seconds, speed_m_s, rate_deg_s in (
            (drive_s, _SPEED_M_S, 0.0),
            (stand_s, 0.0, 0.0),
            (abs(turn_deg) / _TURN_DEG_S, _SPEED_M_S, math.copysign(_TURN_DEG_S, turn_deg)),
        ):
            for _ in range(round(seconds / SLOT_S)):
                route.append((place_m, heading_deg))
                heading_deg += rate_deg_s * SLOT_S
                place_m += cmath.rect(speed_m_s * SLOT_S, math.radians(heading_deg))
    return route
