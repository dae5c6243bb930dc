"""Bearings as a mixture of transmitters and strays, fitted by expectation–maximisation.

A bearing is stray, in any direction, or points at one transmitter with an error from Student's t. All share
one mounting error. Transmitters take turns, so which one is on the air is a hidden Markov chain, whose rate
of change is fitted too. The positions move by weighted least squares (Stansfield, 1947). Places are
north + j·east in metres, and angles are in radians.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hardware.array import Complex, Real

MOUNTING_SIGMA = math.radians(5)  # assumed of an array that was aligned by eye
_NEAR_M = 10.0  # a GPS fix's error
_MEMORY = 8  # so many bearings before and after one tell whose turn it is
_TAILS = 7  # Student's degrees of freedom
_DENSITY = math.gamma((_TAILS + 1) / 2) / math.gamma(_TAILS / 2) / math.sqrt(_TAILS * math.pi)
_STRAY_DENSITY = 1 / (2 * math.pi)
_START_SIGMA, _MAX_SIGMA = math.radians(4), math.radians(15)
_SAME_DIRECTION = math.radians(10)
_FOXES, _MAX_TRANSMITTERS = 5, 8  # a reflector counts as one too
_CROSSINGS, _FARTHEST_M = 200, 1e6


@dataclass(frozen=True)
class Lines:
    """n bearings in the order of time. `weight` is under 1 for those that repeat each other."""

    places: Complex
    directions: Complex
    variance: Real
    weight: Real

    def miss(self, points: Complex, mounting: float) -> Real:
        """How far clockwise of each of k points the bearings pass, (k, n)."""
        turned = self.directions * np.exp(-1j * mounting)
        return np.asarray(np.angle(turned * (points[:, None] - self.places).conj()))

    def neighbours(self, reach_m: float) -> tuple[Real, Real]:
        """For each, how many are within `reach_m`, and how many of those point its way. It counts itself."""
        places, directions = self.places.astype(np.complex64), self.directions.astype(np.complex64)
        near = np.abs(places[:, None] - places) < reach_m
        alike = near & (np.abs(directions[:, None] - directions) < _SAME_DIRECTION)
        return near.sum(axis=1), alike.sum(axis=1)

    def weighted(self) -> "Lines":
        """With those that point one way from one place counted as one."""
        near, alike = self.neighbours(_NEAR_M)
        # Strays are unlike each other, and at a long stop they would outweigh the transmitters.
        return replace(self, weight=1 / np.maximum(alike, near / _FOXES))


class _Expectation(NamedTuple):
    belongs: Real  # (k, n)
    turns: Real  # (k + 1, n): the probability that it is taken in each one's turn
    changed: Real  # (n,): the probability that a turn starts with it
    log_density: Real  # (n,): given the bearings before it


@dataclass(frozen=True)
class Mixture:
    """k transmitters at `points`, and how well they explain `lines`.

    `shares` (k + 1,) are those of each transmitter's turns, and last of the spells with only strays. A turn
    ends at a bearing with the probability `change`, and `stray` of its bearings are stray. `extra` is the
    variance beyond what the bearings state.
    """

    lines: Lines
    points: Complex
    shares: Real
    change: float = 0.3
    stray: float = 0.2
    mounting: float = 0.0
    extra: float = _START_SIGMA**2

    @cached_property
    def miss(self) -> Real:
        """Each bearing's error (k, n), if it is that transmitter's."""
        return self.lines.miss(self.points, self.mounting)

    @cached_property
    def variance(self) -> Real:
        """Of each bearing's error, (n,)."""
        return self.lines.variance + self.extra

    @property
    def belongs(self) -> Real:
        """The probability (k, n) that each bearing is each transmitter's."""
        return self._expectation.belongs

    @cached_property
    def score(self) -> float:
        """The log-likelihood, less Schwarz's penalty and the mounting's prior."""
        penalty = len(self.points) * (1.5 * math.log(self.lines.weight.sum() + 1) + 3)
        likelihood = float(self._expectation.log_density @ self.lines.weight)
        return likelihood - penalty - 0.5 * (self.mounting / MOUNTING_SIGMA) ** 2

    @cached_property
    def _expectation(self) -> _Expectation:
        """The forward–backward algorithm, cut off at `_MEMORY` so that all bearings are worked at once."""
        right = (1 - self.stray) * _student(self.miss, self.variance)
        density = np.vstack([right + self.stray * _STRAY_DENSITY, np.full(right.shape[1], _STRAY_DENSITY)])
        shares = (self.shares / self.shares.sum())[:, None]
        # The chain is reversible, so the backward pass is the forward one on the reversed bearings.
        both = np.stack([density, density[:, ::-1]])
        predicted = np.broadcast_to(shares, both.shape).copy()
        for _ in range(_MEMORY):
            seen = (predicted * both)[..., :-1]
            predicted[..., 1:] = seen * ((1 - self.change) / seen.sum(axis=1, keepdims=True))
            predicted[..., 1:] += self.change * shares
        before, after = predicted[0], predicted[1, :, ::-1]
        turns = before * density * after / shares
        total = turns.sum(axis=0)
        turns /= total
        changed = self.change * (density * after).sum(axis=0) / total
        return _Expectation(
            turns[:-1] * right / density[:-1], turns, changed, np.log((before * density).sum(axis=0))
        )

    def fitted(self, steps: int = 30) -> "Mixture":
        """After so many steps, or once the score stands."""
        mixture, weight = self, self.lines.weight
        for _ in range(steps):
            before, (belongs, turns, changed, _) = mixture, mixture._expectation
            shares = turns @ weight
            mixture = replace(
                before._moved(),
                shares=shares + 0.5,
                change=min(max(float(changed @ weight / weight.sum()), 0.01), 1.0),
                stray=min(1 - float((belongs.sum(axis=0) @ weight + 4) / (shares[:-1].sum() + 5)), 0.6),
            )
            if abs(mixture.score - before.score) < 0.03:
                break
        return mixture

    def without(self, number: int) -> "Mixture":
        """With one transmitter's bearings left to the others and the strays."""
        shares = np.delete(self.shares, number)
        shares[-1] += self.shares[number]
        return replace(self, points=np.delete(self.points, number), shares=shares)

    def with_another(self, random: np.random.Generator) -> "Mixture | None":
        """With a transmitter at the best crossing of random pairs of lines, most of which seem stray."""
        lines, stray = self.lines, 1 - self.belongs.sum(axis=0)
        odds = lines.weight * (stray + 0.05)
        first, second = random.choice(len(odds), size=(2, _CROSSINGS), p=odds / odds.sum())
        # Half of the pairs are close in time, as those are likely to be of one transmitter.
        second[::2] = (first[::2] + random.integers(1, 4 * _MEMORY, _CROSSINGS // 2)) % len(odds)
        places, directions = lines.places, lines.directions * np.exp(-1j * self.mounting)
        sine = (directions[first] * directions[second].conj()).imag
        along = ((places[second] - places[first]) * directions[second].conj()).imag / np.where(
            sine, sine, 1e-30
        )
        points = (places[first] + along * directions[first])[(along > 0) & (along < _FARTHEST_M)]
        if not len(points):
            return None
        extra, share = min(self.extra, _START_SIGMA**2), 1 / (len(self.points) + 3)
        density = _student(lines.miss(points, self.mounting), lines.variance + extra)
        # What each would gain if it were heard for whole turns, and if it were heard among the others.
        gain = (
            np.log((1 - self.stray) * density + self.stray * _STRAY_DENSITY) - self._expectation.log_density
        )
        by_turn = np.add.reduceat(gain * lines.weight, np.arange(0, len(odds), _MEMORY), axis=1)
        in_turns = np.logaddexp(math.log(1 - share), math.log(share) + by_turn).sum(axis=1)
        among = np.log(1 + share * stray * (density / _STRAY_DENSITY - 1)) @ lines.weight
        return replace(
            self,
            points=np.insert(self.points, 0, points[np.maximum(in_turns, among).argmax()]),
            shares=np.insert(self.shares, 0, share * self.shares.sum()),
            extra=extra,
        )

    def split(self, direction: complex) -> "Mixture":
        """With two transmitters, apart along `direction`, in place of the one that fits worst."""
        weight = self.lines.weight * self.belongs
        number = int((weight * self.miss**2 / self.variance).sum(axis=1).argmax())
        ranges_m, variance = np.abs(self.points[number] - self.lines.places), float(np.median(self.variance))
        step = direction * math.sqrt(variance) * np.average(ranges_m, weights=weight[number] + 1e-9)
        points, shares = self.points.copy(), self.shares.copy()
        points[number] -= step
        shares[number] /= 2
        points, shares = np.insert(points, 0, points[number] + 2 * step), np.insert(shares, 0, shares[number])
        return replace(self, points=points, shares=shares, extra=self.extra / 4)

    def remounted(self, by: float) -> "Mixture":
        """A fresh start with another mounting error, and with the points where that would put them."""
        column = self.covariance(self.lines.weight * self.belongs)[-1]
        moves = (column[:-1:2] + 1j * column[1::2]) * by / column[-1]
        return Mixture(
            self.lines, self.points + moves, np.ones_like(self.shares), mounting=self.mounting + by
        )

    def independent(self) -> Lines:
        """The lines, weighing less where their errors follow each other along the road."""
        errors = (self.miss * np.sqrt(self.lines.weight / self.variance))[self.belongs > 0.5]
        correlation = min(max(float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-9)), 0.0), 0.95)
        return replace(
            self.lines, weight=np.minimum(self.lines.weight, (1 - correlation) / (1 + correlation))
        )

    def covariance(self, weight: Real) -> Real:
        """Of each point's north and east, and last of the mounting, from bearings of `weight` (k, n)."""
        precision = weight * (_TAILS + 1) / (_TAILS + 3) / self.variance
        return np.asarray(np.linalg.inv(self._normal_equations(precision)[0]), float)

    def _moved(self) -> "Mixture":
        right, miss, variance = self.lines.weight * self.belongs, self.miss, self.variance
        precision = right * (_TAILS + 1) / (_TAILS * variance + miss**2)
        step = np.linalg.solve(*self._normal_equations(precision))
        # The equations are linear only over a part of the range.
        moves = step[:-1:2] + 1j * step[1::2]
        ranges_m = np.abs(self.points - self.lines.places[right.argmax(axis=1)]) + _NEAR_M
        moves *= np.minimum(1, 0.3 * ranges_m / np.maximum(np.abs(moves), 1e-9))
        # Fisher's scoring for the extra variance, allowing for the unknowns that are fitted.
        total = float(right.sum())
        excess = precision * miss**2 * total / max(total - len(step) + 1, 1) - right
        extra = self.extra + float((excess / variance).sum() / max((right / variance**2).sum(), 1e-9))
        extra = min(max(extra, self.extra / 2, 1e-9), _MAX_SIGMA**2)
        return replace(self, points=self.points + moves, mounting=self.mounting + step.item(-1), extra=extra)

    def _normal_equations(self, precision: Real) -> tuple[Real, Real]:
        toward = self.points[:, None] - self.lines.places
        slope = 1j * toward / np.maximum(toward.real**2 + toward.imag**2, _NEAR_M**2)
        jacobians = np.stack([slope.real, slope.imag, np.ones_like(precision)], axis=1)
        size = 2 * len(self.points) + 1
        information, gradient = np.eye(size) / _FARTHEST_M**2, np.zeros(size)
        information[-1, -1], gradient[-1] = MOUNTING_SIGMA**-2, -self.mounting / MOUNTING_SIGMA**2
        for number, jacobian in enumerate(jacobians):
            rows, weighted = np.array([2 * number, 2 * number + 1, -1]), jacobian * precision[number]
            information[rows[:, None], rows] += weighted @ jacobian.T
            gradient[rows] += weighted @ self.miss[number]
        return information, gradient


def best_mixtures(lines: Lines) -> list[Mixture]:
    """The best mixture, and then the other maxima that were found with the same transmitters."""
    found = [_pruned(_grown(lines))]
    # The first transmitters were fitted alone, and may have led the mounting to a lesser maximum.
    while len((best := found[0]).points) > 1:
        found += [best.remounted(by * MOUNTING_SIGMA).fitted() for by in (-1, -0.5, 0.5, 1)]
        found.sort(key=lambda each: -each.score)
        if found[0].score < best.score + 0.5:
            break
    return found


def _grown(lines: Lines) -> Mixture:
    """Add the likeliest transmitter while that raises the score, and drop any that it makes needless."""
    random, failures = np.random.default_rng(0), 0
    best = last = Mixture(lines, np.empty(0, complex), np.ones(1))
    for _ in range(2 * _MAX_TRANSMITTERS):
        if failures == 3 or len(last.points) == _MAX_TRANSMITTERS or not (more := last.with_another(random)):
            break
        # It goes on after a failure, since the first of several may not pay while the others seem stray.
        last = more.fitted()
        if fewer := [last.without(number) for number in range(1, len(last.points))]:
            likeliest = max(fewer, key=lambda each: each.score).fitted(5)
            last = likeliest.fitted() if likeliest.score > last.score else last
        best, failures = (last, 0) if last.score > best.score + 0.5 else (best, failures + 1)
    # Two that are close together pass for one with larger errors, and leave no strays to find the second by.
    while 0 < len(best.points) < _MAX_TRANSMITTERS:
        halves = (best.split(direction).fitted() for direction in (1, 1j))
        if (more := max(halves, key=lambda each: each.score)).score < best.score + 0.5:
            break
        best = more
    return best


def _pruned(best: Mixture) -> Mixture:
    """Errors that last can pass for a second transmitter beside the first."""
    cautious = replace(best, lines=best.independent()).fitted(5)
    while len(cautious.points) > 1:
        fewer = [cautious.without(number).fitted(2) for number in range(len(cautious.points))]
        number = int(np.argmax([each.score for each in fewer]))
        if (likeliest := fewer[number].fitted(5)).score < cautious.score:
            break
        cautious, best = likeliest, best.without(number).fitted()
    return best


def _student(miss: Real, variance: Real) -> Real:
    base = _TAILS * variance / (_TAILS * variance + miss * miss)
    return np.asarray(np.square(np.square(base)) * (_DENSITY / np.sqrt(variance)))  # to (_TAILS + 1) / 2
