"""Running the engine on a front-end in one process, as the pipeline does in two."""

import msgspec
import numpy as np

from hardware import Beams, FrontEnd, Layout, Scene, Simulator, Slot, SourceInfo, SourceOptions
from receiver import estimate
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup
from replay import open_replay


class Run:
    """A closed loop of front-end and engine."""

    def __init__(self, front_end, calibration=None, **estimation):
        self.front_end = front_end
        self.engine = Engine(Setup(front_end.info, Estimation(**estimation), calibration))
        self.warnings = []
        self.guesses = []
        self._turn, self._aim = 0, None

    def records(self, slots):
        records = []
        for _ in range(slots):
            self.front_end.set_weights(self.engine.plan.beams(self._turn, self._aim))
            slot = self.front_end.read(self.front_end.info.snapshots)
            if slot is None:
                break
            outcome = self.engine.process(slot)
            self._turn, self._aim = self._turn + 1, outcome.aim
            self.warnings += outcome.warnings
            self.guesses.append(self.engine.best_guess_deg)
            records.append(outcome.record)
        return records


class Written(FrontEnd):
    """Plays samples (K, n) that a test has written out, in slots of this length."""

    def __init__(self, samples, layout, length, **info):
        self.info = SourceInfo(label="written", layout=layout, snapshots=length, **info)
        self._samples, self._beams, self._index = samples.astype(np.complex64), Beams.broadside(layout), -1

    def set_weights(self, beams):
        pass

    def read(self, snapshots):
        self._index += 1
        part = self._samples[:, self._index * snapshots :][:, :snapshots]
        return Slot(self._index, part.copy(), self._beams) if part.shape[1] == snapshots else None


def simulator(angle=41.0, snr=10.0, *, k=None, m=None, snapshots=None, source=None, **scene):
    scene = Scene(angle_deg=tuple(np.ravel(angle).tolist()), snr_db=tuple(np.ravel(snr).tolist()), **scene)
    return Simulator(scene, SourceOptions(subarrays=k, elements=m, snapshots=snapshots, **(source or {})))


def digital_engine(channels, *, layout=None, info=None, **estimation):
    """An engine for samples written out in a test."""
    layout = layout or Layout.line(channels)
    return Engine(
        Setup(
            SourceInfo(label="test", layout=layout, snapshots=100, **(info or {})), Estimation(**estimation)
        )
    )


def digital_slot(samples, index=0):
    return Slot(index, np.asarray(samples, np.complex64), Beams.broadside(Layout.line(len(samples))))


def gaussian(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def errors(records):
    return np.array([(r.angle_deg - r.truth_deg + 180) % 360 - 180 for r in records])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def with_status(records, status):
    return [record for record in records if record.status == status]


def replayed(path):
    """The records of a recording, as JSON would give them."""
    with open_replay([path]) as player:
        return msgspec.json.decode(msgspec.json.encode(list(estimate(player))))
