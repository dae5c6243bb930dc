"""From groups of cells to transmitters. Groups with one response are one, unless they share a mast."""

import itertools

import numpy as np

from receiver.band.grouping import SAME_RESPONSE, Group
from receiver.band.mast import stations
from receiver.band.spectrogram import Spectrogram, taken

_FAINT_SHARE = 0.03  # under this share of a transmitter's energy lie its skirts, its clicks and its IQ image
_MIXING_SHARE = 0.5  # with more than this share of their cells in common, two transmitters are one mixture
_CLICK_BINS, _MAX_SOURCES = 16, 6


def transmitters(groups: list[Group], spectrogram: Spectrogram, dispersion: float) -> list[list[Group]]:
    """The groups of each transmitter, or of each mixture of transmitters, the strongest first.

    `dispersion` is the rms phase across the array for one cycle a sample of offset.
    """
    groups = sorted(groups, key=lambda each: -each.energy)
    apart = _apart(groups, dispersion / len(spectrogram.floor))
    alike: dict[int, list[Group]] = {}
    for n, group in enumerate(groups):
        if not _is_image(group, groups[:n], spectrogram):
            first = min(alike, key=apart[n].__getitem__, default=n)
            alike.setdefault(first if apart[n][first] < 1 else n, []).append(group)
    found: list[list[Group]] = []
    each_own = [each for members in alike.values() for each in stations(members, spectrogram)]
    for members in sorted(each_own, key=_energy, reverse=True):
        if not (sources := _sources(members, found, spectrogram)):
            found.append(members)
        elif not _is_faint(members, sources[0]):
            shared, own = (sum(each.cells for each in some) for some in (members, sources[0]))
            if shared > _MIXING_SHARE * own:
                found = [each for each in found if each not in sources] + [members + sources[0] + sources[1]]
    return sorted(found, key=_energy, reverse=True)


def _energy(members: list[Group]) -> float:
    return sum(each.energy for each in members)


def _is_faint(members: list[Group], stronger: list[Group]) -> bool:
    return _energy(members) < _FAINT_SHARE * _energy(stronger)


def _apart(groups: list[Group], dispersion: float) -> list[list[float]]:
    """The share of each group that lies outside each other's subspace, over what one transmitter's could."""
    vectors = np.hstack([each.subspace.vectors for each in groups])
    shares = np.concatenate([each.subspace.powers / each.subspace.powers.sum() for each in groups])
    starts = np.cumsum([0, *(each.subspace.rank for each in groups[:-1])])
    inside = shares[:, None] * np.square(np.abs(vectors.conj().T @ vectors))
    apart = 1 - np.add.reduceat(np.add.reduceat(inside, starts), starts, axis=1)
    error, centre = np.array([(each.error, each.bins[len(each.bins) // 2]) for each in groups]).T
    apart /= SAME_RESPONSE + error + error[:, None] + np.square((centre - centre[:, None]) * dispersion)
    for n, mixture in enumerate(groups):
        if mixture.is_mixed:  # it takes in only what it touches, and only what no single transmitter does
            apart[:, n] = np.maximum(apart[:, n], [0.99 if mixture.touches(each) else 2 for each in groups])
    return list(apart.tolist())


def _sources(members: list[Group], found: list[list[Group]], spectrogram: Spectrogram) -> list[list[Group]]:
    """The two stronger transmitters whose collisions, skirts or clicks these groups are, if any."""
    group, own, (blocks, channels, _) = members[0], members[0].subspace, spectrogram.cells.shape
    is_click = len(group.bins) >= _CLICK_BINS and group.cells < blocks * len(group.bins) / 2
    near = [
        each
        for each in found
        if group.is_mixed or any(map(group.touches, each)) or (is_click and _is_faint(members, each))
    ]
    for pair in itertools.combinations([each for each in near if not each[0].is_mixed][:_MAX_SOURCES], 2):
        span = np.linalg.qr(np.column_stack([each[0].response for each in pair])).Q
        inside = np.square(np.abs(own.vectors.conj().T @ span)).sum(axis=1) @ own.powers / own.powers.sum()
        # Two channels have every response in the span of two.
        if 1 - inside < SAME_RESPONSE + 2 * group.error and (channels > 2 or _is_faint(members, pair[0])):
            return list(pair)
    return []


def _is_image(group: Group, stronger: list[Group], spectrogram: Spectrogram) -> bool:
    """Whether it is the conjugate of a far stronger signal at the opposite offset."""
    mirror, rows = len(spectrogram.floor) - group.bins.item(len(group.bins) // 2), group.rows[:, None]
    for other in (each for each in stronger if mirror in each.run and _is_faint([group], [each])):
        own = group.response.conj() @ taken(spectrogram.cells, group.rows, group.bins)
        mirrored = spectrogram.cells[rows, :, -group.bins - rows % 2].conj() @ other.response
        faint, strong = np.vdot(own, own).real, np.vdot(mirrored, mirrored).real
        if faint < _FAINT_SHARE * strong and abs(np.vdot(own, mirrored)) ** 2 > faint * strong / 2:
            return True
    return False
