"""Several files as one: side by side as channels, or one after another."""

import logging
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hardware.errors import InputError
from replay.dataset import Dataset, Marks, Segment, Tuning
from replay.storage.stores import Joined, Stacked

log = logging.getLogger(__name__)

_CHANNEL_WORD = re.compile(r"(?<![a-z])(ch|chan|channel|rx|ant|antenna|el|element)[ _-]?$")


def channel_number_order(names: Sequence[str], *, any_count: bool = False) -> list[int]:
    """The places of `names` by channel number (ch2 before ch10), or as given if they show none clearly.

    Those numbers follow a word like `ch`, or are the only ones that differ and count up from 0 or 1.
    With `any_count`, the only ones that differ may be any.
    """
    pieces = [re.split(r"([0-9]{1,18})", name.lower()) for name in names]
    given = list(range(len(names)))
    if len({tuple(each[::2]) for each in pieces}) != 1:
        return given
    fields = {n: [int(each[n]) for each in pieces] for n in range(1, len(pieces[0]), 2)}
    fields = {n: numbers for n, numbers in fields.items() if len(set(numbers)) > 1}
    for n, numbers in fields.items():
        counts = sorted(numbers) in (given, [each + 1 for each in given])
        if len(set(numbers)) == len(numbers) and (
            _CHANNEL_WORD.search(pieces[0][n - 1]) or (len(fields) == 1 and (counts or any_count))
        ):
            return sorted(given, key=numbers.__getitem__)
    return given


def in_natural_order(paths: Sequence[Path]) -> list[Path]:
    """Files in the order typed, unless their names number the channels, or a wildcard put 10 before 2."""
    wildcard = list(paths) == sorted(paths)
    ordered = [paths[n] for n in channel_number_order(list(map(str, paths)), any_count=wildcard)]
    if list(paths) != ordered and not wildcard:
        log.warning("files are taken in the order of their numbers; --channel-order gives another")
    return ordered


def side_by_side(name: str, datasets: Sequence[Dataset]) -> Dataset:
    """Recordings made at the same time, as the channels of one array."""
    places = [each.channel for each in datasets]
    if None not in places and len(set(places)) == len(places):
        datasets = sorted(datasets, key=lambda each: each.channel or 0)
    store = Stacked(name, [each.store for each in datasets])
    longest = max(each.store.length for each in datasets)
    if longest > store.length:
        shortest = min(datasets, key=lambda each: each.store.length)
        if not store.length:
            raise InputError(f"{shortest.name} holds no samples; leave it out")
        log.warning(
            "the channels differ in length: %s has %d snapshots of up to %d, and only those are used",
            *(shortest.name, store.length, longest),
        )
    if len({each.origin for each in datasets} - {None}) > 1:
        log.warning("%s: the channels say that they start at different times; bearings may be wrong", name)
    timelines = [[s for s in each.timeline.stretches() if s.start < store.length] for each in datasets]
    starts = [[stretch.start for stretch in timeline] for timeline in timelines]
    marks = []
    for start in sorted(set().union(*starts)):
        now = [line[bisect_right(at, start) - 1] for line, at in zip(timelines, starts, strict=True)]
        marks.append(_together(name, start, datasets, now))
    points_m = sum((each.points_m for each in datasets), ())
    format = f"{datasets[0].format}, {len(datasets)} files side by side"
    return Dataset(
        name, format, store, Marks(marks, store.length), points_m if len(points_m) == store.channels else ()
    )


def _together(name: str, start: int, datasets: Sequence[Dataset], now: Sequence[Segment]) -> Segment:
    gaps = {stretch.gap if stretch.start == start else 0 for stretch in now}
    if len(gaps) > 1:
        raise InputError(f"{name}: the channels lost different samples at {start}, so they are out of step")
    frequencies = {stretch.tuning.frequency_hz for stretch in now} - {None}
    rates = {stretch.tuning.sample_rate_hz for stretch in now} - {None}
    if len(frequencies) > 1 or len(rates) > 1:
        what = "sample rate" if len(rates) > 1 else "frequency"
        raise InputError(f"{name}: the files differ in {what}, so they are not the channels of one array")
    phases = [(s.phase_deg or (0.0,)) * each.store.channels for s, each in zip(now, datasets, strict=True)]
    return Segment(
        start,
        Tuning(next(iter(frequencies), None), next(iter(rates), None)),
        gap=gaps.pop(),
        truth_deg=next((stretch.truth_deg for stretch in now if stretch.truth_deg is not None), None),
        phase_deg=sum(phases, ()) if any(stretch.phase_deg for stretch in now) else (),
    )


def in_turn(name: str, datasets: Sequence[Dataset]) -> Dataset:
    """Separate recordings of one array. Estimation starts afresh with each."""
    if own := next((each for each in datasets if each.first.tuning.recorded), None):
        raise InputError(f"{own.name} is a recording with settings of its own; replay it alone")
    if len({each.points_m for each in datasets}) > 1:
        raise InputError(f"{name} describe different arrays; replay each alone")
    store = Joined(name, [each.store for each in datasets])
    log.warning("the %d files have %d channels each, and are played in turn", len(datasets), store.channels)
    marks, before = [], 0
    for each in datasets:
        for stretch in each.timeline.stretches():
            restart = stretch.restart or (before > 0 and stretch.start == 0)
            marks.append(replace(stretch, start=before + stretch.start, restart=restart))
        before += each.store.length
    format = f"{datasets[0].format}, {len(datasets)} files in turn"
    return Dataset(name, format, store, Marks(marks, store.length), datasets[0].points_m)
