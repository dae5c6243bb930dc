"""The earlier methods that the paper compares itself with. Each starts with Root-MUSIC at zero phases."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from hardware.array import Array, Complex, Real
from hardware.errors import InputError
from hardware.frontend import Beams, Slot, SourceInfo
from hardware.limits import MAX_SUBARRAYS, check_slot_size
from hardware.options.source import SourceOptions
from hardware.simulation.simulator import Simulator
from receiver.estimation import Setup
from receiver.estimators.arrays.bounds import bound_deg
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.paper.root_music import aliases, signal_root
from receiver.estimators.samples.covariance import Covariance
from receiver.evaluation.point import Answer, Bound, Contender, Point, Settled, together_deg
from receiver.plans.choice import make_plan


def _grid_of(point: Point, info: SourceInfo) -> FieldOfView:
    """The whole array's search grid, if a baseline can work on it."""
    asked = point.estimation
    grid = make_plan(Setup(info, replace(asked, plan=None, coherent=None))).grid
    if grid.array.spacing is None or grid.array.elements == 1:
        raise InputError(
            f"{point.method} needs a uniform line of subarrays with 2 or more --elements; use --method ml"
        )
    if asked.bandwidth_hz or asked.remove_dc or asked.sources != 1:
        raise InputError(f"{point.method} has no --bandwidth, --remove-dc or --sources; leave them out")
    return grid


class _Layer:
    """Subarrays with all phases zero, and Root-MUSIC on them."""

    def __init__(self, grid: FieldOfView, point: Point, snapshots: int) -> None:
        array = grid.array
        self.grid = grid
        self.beams = Beams(array.weights(np.zeros(array.subarrays)), np.zeros(array.subarrays))
        self._step = (array.spacing or 0.0) * array.elements
        self.most_aliases = max(math.ceil(2 * self._step * grid.limit - 1e-6), 1)
        self._bound = Bound(array, point, snapshots)

    def candidates(self, covariance: Covariance) -> list[float]:
        """sin θ of the signal root's aliases: M of them on a half-wavelength line."""
        found = aliases(signal_root(covariance), self._step, self.grid.limit)
        return sorted(found, key=abs)[: self.most_aliases]

    def precision(self, covariance: Covariance, x: float) -> float:
        """One over the variance of an angle near x, from the SNR that these subarrays measure there."""
        array, angle_deg = self.grid.array, self.grid.degrees(x)
        response = array.response(self.beams.weights, angle_deg)
        gain = float(np.vdot(response, response).real) + 1e-30
        power = covariance.powers(response.conj()[None]).item() / gain
        noise = max((covariance.total - power) / (covariance.channels - 1), 1e-13 * covariance.total)
        snr_db = 10 * math.log10(max(power / noise - 1, 1e-6) / gain)
        at = {"angle_deg": angle_deg, "snr_db": snr_db}
        return bound_deg(array, self.beams.weights, snapshots=covariance.snapshots, **at) ** -2

    def bound_deg(self, angle_deg: float) -> float:
        """The bound for these subarrays alone."""
        return self._bound.deg(self.beams.weights, angle_deg)


def _take(simulator: Simulator, beams: Beams) -> Slot:
    simulator.set_weights(beams)
    return simulator.read(simulator.info.snapshots)


class _SteeredAtAliases(ABC):
    """The first slot gives the aliases. Later slots steer subarrays at them, and the strongest wins."""

    def __init__(self, point: Point, info: SourceInfo) -> None:
        self.grid = _grid_of(point, info)
        self.lobe = self.grid.array_beamwidth
        self.sources: tuple[SourceOptions, ...] = (point.source,)
        self.settled = Settled()
        self._layer = _Layer(self.grid, point, info.snapshots)

    @abstractmethod
    def _schedule(self, count: int) -> NDArray[np.intp]:
        """Which of `count` aliases each subarray looks at in each later slot, as (slots, K)."""

    def trial(self, simulators: Sequence[Simulator]) -> Answer:
        (simulator,), array = simulators, self.grid.array
        first = _take(simulator, self._layer.beams)
        started_s = time.thread_time()
        alias_deg = np.degrees(np.arcsin(self._layer.candidates(Covariance.of(first.samples))))
        time_s = time.thread_time() - started_s

        schedule = self._schedule(len(alias_deg))
        strength = np.zeros(len(alias_deg))
        for looks_at in schedule:
            slot = _take(simulator, Beams(array.weights(alias_deg[looks_at]), alias_deg[looks_at]))
            started_s = time.thread_time()
            response = (slot.beams.weights.conj() * _steering(array, slot.beams.look_deg)).sum(axis=1)
            for alias in np.unique(looks_at):
                # The signal's power as the group's beam measures it, so that unequal groups compare fairly.
                beam = response[looks_at == alias]
                output = beam.conj().astype(np.complex64) @ slot.samples[looks_at == alias]
                strength[alias] = np.vdot(output, output).real / (np.vdot(beam, beam).real ** 2 + 1e-30)
            time_s += time.thread_time() - started_s
        truth_deg = first.truth_deg or 0.0
        guess_deg = float(alias_deg[strength.argmax()])
        return Answer(guess_deg, truth_deg, self._layer.bound_deg(truth_deg), 1 + len(schedule), time_s)


def _steering(array: Array, look_deg: Real) -> Complex:
    """a_k(θ_k) on a line, as (K, M): each subarray at its own angle."""
    return np.asarray(np.exp(2j * np.pi * array.positions[..., 1] * np.sin(np.radians(look_deg))[:, None]))


class MPlusOneSlots(_SteeredAtAliases):
    """One slot for each alias, with the whole array steered at it."""

    def _schedule(self, count: int) -> NDArray[np.intp]:
        return np.repeat(np.arange(count)[:, None], self.grid.array.subarrays, axis=1)


class TwoSlots(_SteeredAtAliases):
    """One more slot, with the subarrays split into a group for each alias."""

    def __init__(self, point: Point, info: SourceInfo) -> None:
        super().__init__(point, info)
        if self.grid.array.subarrays < self._layer.most_aliases:
            raise InputError(
                f"two-slot needs a subarray for each of its {self._layer.most_aliases} aliases, not "
                f"{self.grid.array.subarrays}; raise --subarrays, or use --method m-plus-1"
            )

    def _schedule(self, count: int) -> NDArray[np.intp]:
        subarrays = self.grid.array.subarrays
        return np.arange(subarrays)[None] * count // subarrays


class TwoLayer:
    """One slot. A fully digital layer picks the hybrid layer's alias; the angles combine by inverse variance.

    The layers share only their angles, never their samples, so each has a simulator of its own.
    """

    def __init__(self, point: Point, info: SourceInfo) -> None:
        self.grid = _grid_of(point, info)
        array = self.grid.array
        digital = max(round(point.digital_share * array.subarrays), 1)
        channels, rest = digital * array.elements, array.subarrays - digital
        if rest < 2 or channels > MAX_SUBARRAYS:
            raise InputError(
                f"two-layer needs at least 2 hybrid subarrays and at most {MAX_SUBARRAYS} digital elements, "
                f"not {rest} and {channels}; change --subarrays or --digital-share"
            )
        if point.source.positions or point.source.members:
            raise InputError("two-layer makes its own subarrays; give --spacing, not positions or members")
        check_slot_size(channels, info.snapshots)
        self.settled = Settled(digital_share=point.digital_share)
        self.sources: tuple[SourceOptions, ...] = (
            replace(point.source, subarrays=channels, elements=1),
            replace(point.source, subarrays=rest, elements=array.elements),
        )
        parts = (array.positions[:digital].reshape(-1, 1, 2), array.positions[digital:])
        self._layers = [
            _Layer(FieldOfView(Array(part), self.grid.fov_deg), point, info.snapshots) for part in parts
        ]
        # Where the hybrid layer is deaf the digital one answers alone, so the wider lobe counts.
        self.lobe = max(each.grid.array_beamwidth for each in self._layers)

    def trial(self, simulators: Sequence[Simulator]) -> Answer:
        slots = [_take(each, layer.beams) for each, layer in zip(simulators, self._layers, strict=True)]
        started_s = time.thread_time()
        found, weights = [0.0], []
        for slot, layer in zip(slots, self._layers, strict=True):
            covariance = Covariance.of(slot.samples)
            x = min(layer.candidates(covariance), key=lambda alias: abs(alias - found[-1]))
            found.append(x)
            weights.append(layer.precision(covariance, x) + 1e-300)
        guess_deg = self.grid.degrees(float(np.average(found[1:], weights=weights)))
        time_s = time.thread_time() - started_s
        truth_deg = slots[0].truth_deg or 0.0
        bound_deg = together_deg([layer.bound_deg(truth_deg) for layer in self._layers])
        return Answer(guess_deg, truth_deg, bound_deg, 1, time_s)


BASELINES: dict[str, Callable[[Point, SourceInfo], Contender]] = {
    "m-plus-1": MPlusOneSlots,
    "two-slot": TwoSlots,
    "two-layer": TwoLayer,
}
