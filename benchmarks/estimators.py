"""The engine's cost for one slot, from samples to record, beside its peers and as the array grows."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from doa_py.algorithm import root_music
from doa_py.arrays import UniformLinearArray
from threadpoolctl import threadpool_limits

from benchmarks.peers import TextbookMusic
from benchmarks.timing import side_by_side
from hardware import Scene, Simulator, Slot, SourceOptions
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup


def _ours(k: int, m: int, snapshots: int, snr_db: float = 0.0, **asked) -> tuple[Callable, list[Slot]]:
    """A call that estimates the next of a few different slots, and those slots."""
    simulator = Simulator(Scene(snr_db=(snr_db,)), SourceOptions(subarrays=k, elements=m))
    engine = Engine(Setup(simulator.info, Estimation(**asked)))
    simulator.set_weights(engine.plan.beams(0))
    slots = [simulator.read(snapshots) for _ in range(8 if k * snapshots < 1e5 else 2)]
    turns = itertools.cycle(slots)
    return lambda: engine.process(next(turns)), slots


def _peer(estimate: Callable, slots: list[Slot], kind: type, channels: int | None = None) -> Callable:
    turns = itertools.cycle([slot.samples[:channels].astype(kind) for slot in slots])
    return lambda: estimate(next(turns))


def _against(
    what: str, ours: Callable, peer: Callable, slots: list[Slot], target: str, channels=None
) -> None:
    peers = [_peer(peer, slots, kind, channels) for kind in (np.complex128, np.complex64)]
    own_s, double_s, single_s = side_by_side(ours, *peers)
    print(
        f"{what:<52}{own_s * 1e3:8.3f}{double_s * 1e3:9.2f}{double_s / own_s:7.1f}×"
        f"{single_s * 1e3:9.2f}{single_s / own_s:7.1f}×{target:>8}"
    )


def _peers() -> None:
    print(f"{'ms a slot':<52}{'ours':>8}{'peer, complex128':>17}{'peer, complex64':>17}{'target':>8}")
    for snr_db, note, target in ((0, "0 dB", "20×"), (-20, "−20 dB", ""), (-300, "noise alone", "")):
        ours, slots = _ours(128, 8, 100, snr_db)
        _against(f"ml, K = 128, M = 8, {note} : textbook MUSIC", ours, TextbookMusic(128), slots, target)

    line = UniformLinearArray(m=32, dd=0.5)
    ours, slots = _ours(128, 8, 100, method="root-music")
    peer = lambda samples: root_music(samples, 1, line, 3e8)  # noqa: E731
    _against("root-music, Q = 32 : doa_py on 32 channels", ours, peer, slots, "8×", channels=32)

    ours, slots = _ours(4, 1, 65536)
    _against("ml, K = 4, L = 65536 : textbook MUSIC", ours, TextbookMusic(4), slots, "3×")


def _growth() -> None:
    sizes = (1024, 4096, 16384)
    print("\ngrowth of the cost of ml")
    seconds = side_by_side(*(_ours(count // 8, 8, 100)[0] for count in sizes))
    for count, each_s in zip(sizes, seconds, strict=True):
        allowed = count * math.log(count) / (sizes[0] * math.log(sizes[0]))
        print(f"N = {count:<8}{each_s * 1e3:8.3f} ms{each_s / seconds[0]:7.1f}×  at most {allowed:.1f}×")
    lengths = (100, 300, 1000)
    seconds = side_by_side(*(_ours(128, 8, length)[0] for length in lengths))
    for length, each_s in zip(lengths, seconds, strict=True):
        print(
            f"L = {length:<8}{each_s * 1e3:8.3f} ms{each_s / seconds[0]:7.1f}×  at most {length / 100:.1f}×"
        )


def main() -> None:
    with threadpool_limits(1):
        _peers()
        _growth()


if __name__ == "__main__":
    main()
