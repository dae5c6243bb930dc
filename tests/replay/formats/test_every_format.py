"""One scene in every format, whole and damaged."""

import random
import re
import zlib

import numpy as np
import pytest

from hardware.errors import InputError
from hardware.options.source import SourceOptions
from replay.options import ReplayOptions
from replay.survey import survey
from tests.replay.scene import ANGLE_DEG, WAYS, emitter, opened, paths_of, samples_of
from tests.support.in_process import Run


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_samples_and_the_angle(way, tmp_path, caplog):
    write, options, tolerance = WAYS[way]
    scene = emitter()
    paths = write(tmp_path, scene)
    read = samples_of(paths, 250, **options)
    assert read.dtype == np.complex64
    assert read.shape == scene.shape
    assert max(np.abs((read - scene).real).max(), np.abs((read - scene).imag).max()) <= tolerance
    assert not caplog.messages
    with opened(paths, **options) as player:
        records = Run(player).records(5)
    assert [record.status for record in records] == ["ok", "ok"]
    assert [record.angle_deg for record in records] == pytest.approx([ANGLE_DEG] * 2, abs=0.1)


def damage(data, dice):
    """Cut short, or with bytes changed, mostly where the headers are."""
    if dice.random() < 0.3:
        return data[: dice.choice([dice.randrange(len(data)), dice.randrange(min(len(data), 300))])]
    data = bytearray(data)
    for _ in range(dice.choice([1, 1, 2, 8])):
        span = min(len(data), dice.choice([64, 256, 2048, len(data)]))
        at = dice.randrange(span) if dice.random() < 0.8 else len(data) - 1 - dice.randrange(span)
        wild = dice.choice([b"\0", b"\xff", b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"9", b"-"])
        new = wild if dice.random() < 0.5 else dice.randbytes(1)
        data[at : at + len(new)] = new
    return bytes(data)


def try_damaged(folder, paths, options, trials, seed):
    """How many damaged copies were refused. Anything but a result or a one-line error fails."""
    dice, refused = random.Random(seed), 0
    files = sorted(path for path in folder.iterdir() if path.is_file())
    for _ in range(trials):
        whole = (victim := dice.choice(files)).read_bytes()
        victim.write_bytes(damage(whole, dice))
        message = None
        try:
            survey(paths_of(paths), ReplayOptions(**options), SourceOptions())
            with opened(paths, **options) as player:
                for _ in range(200):
                    if (slot := player.read(player.info.snapshots)) is None:
                        break
                    assert slot.samples.dtype == np.complex64
                    assert len(slot.samples) == player.info.layout.subarrays
        except InputError as error:
            message = str(error)
        assert message is None or (message and "\n" not in message)
        refused += message is not None
        victim.write_bytes(whole)
    return refused


@pytest.mark.parametrize("way", [way for way in WAYS if not way.endswith(("_be", "32_le", "64_le"))])
def test_damage_gives_a_result_or_a_clear_error(way, tmp_path):
    write, options, _ = WAYS[way]
    paths = write(tmp_path, emitter(snapshots=60))
    # Bare samples have no header to damage, and the types of a SigMF pair share theirs.
    trials = 8 if re.match(r"raw|(sigmf )?[cs][fiuc]\d", way) else 40
    try_damaged(tmp_path, paths, options, trials, zlib.crc32(way.encode()))
