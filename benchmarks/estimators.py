"""The engine's cost for one slot, from samples to record, beside its peers and as the array grows."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from doa_py.algorithm import root_music
from doa_py.arrays import UniformLinearArray
from threadpoolctl import threadpool_limits

from benchmarks import crowded_band as band
from benchmarks.peers import TextbookMusic, TextbookTwoAngleMusic, bare_fft
from benchmarks.timing import side_by_side
from hardware import Beams, FrontEnd, Scene, Simulator, Slot, SourceInfo, SourceOptions
from hardware.array import Panel
from receiver import estimate
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup


class _Repeating(FrontEnd):
    """Gives a few slots again and again, so that only `estimate` is timed."""

    def __init__(self, info: SourceInfo, slots: list[Slot]) -> None:
        self.info, self._turns, self._index = info, itertools.cycle(slots), itertools.count()

    def set_weights(self, beams: Beams) -> None:
        pass

    def read(self, snapshots: int) -> Slot:
        slot = next(self._turns)
        return Slot(next(self._index), slot.samples, slot.beams)


def _estimating(info: SourceInfo, slots: list[Slot], **asked) -> Callable:
    return estimate(_Repeating(info, slots), Estimation(**asked)).__next__


def _ours(
    k: int, m: int, snapshots: int, snr_db: float = 0.0, angles_deg=(41.0,), **asked
) -> tuple[Callable, list[Slot]]:
    """A call that estimates the next of a few different slots, and those slots."""
    scene = Scene(angle_deg=angles_deg, snr_db=(snr_db,))
    simulator = Simulator(scene, SourceOptions(subarrays=k, elements=m, snapshots=snapshots))
    simulator.set_weights(Engine(Setup(simulator.info, Estimation(**asked))).plan.beams(0))
    slots = [simulator.read(snapshots) for _ in range(8 if k * snapshots < 1e5 else 2)]
    return _estimating(simulator.info, slots, **asked), slots


def crowded(snapshots: int, stations: list) -> tuple[Callable, list[Slot]]:
    """The same, for these stations on five channels."""
    random, beams = np.random.default_rng(0), Beams.broadside(band.LAYOUT)
    info = SourceInfo(label="", layout=band.LAYOUT, snapshots=snapshots, sample_rate_hz=band.RATE_HZ)
    waves = [
        band.stations(random, snapshots, stations) + band.gaussian(random, 5, snapshots) for _ in range(2)
    ]
    slots = [Slot(0, ((each + band.DC_OFFSETS) / 200).astype(np.complex64), beams) for each in waves]
    return _estimating(info, slots, sources="auto"), slots


def _peer(peer: Callable, slots: list[Slot], kind: type, channels: int | None = None) -> Callable:
    turns = itertools.cycle([slot.samples[:channels].astype(kind) for slot in slots])
    return lambda: peer(next(turns))


def _against(what: str, ours: Callable, peer: Callable, slots: list[Slot], channels=None) -> None:
    peers = [_peer(peer, slots, kind, channels) for kind in (np.complex128, np.complex64)]
    own_s, double_s, single_s = side_by_side(ours, *peers)
    print(
        f"{what:<52}{own_s * 1e3:8.3f}{double_s * 1e3:9.2f}{double_s / own_s:7.2f}×"
        f"{single_s * 1e3:9.2f}{single_s / own_s:7.2f}×"
    )


def _settled_hybrid() -> None:
    """Both include the simulator, since the hybrid array's weights follow its estimates."""
    scene = Scene(angle_deg=(20.0,), snr_db=(10.0,))
    arrays = [SourceOptions(subarrays=k, elements=m, snapshots=1024) for k, m in ((2, 4), (4, 1))]
    calls = [estimate(Simulator(scene, each)).__next__ for each in arrays]
    for call in calls * 100:
        call()
    hybrid_s, digital_s = side_by_side(*calls)
    print(f"{'a settled 2 × 4 : four channels, L = 1024':<52}{hybrid_s * 1e3:8.3f}{digital_s * 1e3:9.2f}")


def _peers() -> None:
    print(f"{'ms a slot':<52}{'ours':>8}{'peer, complex128':>17}{'peer, complex64':>17}")
    for snr_db, note in ((0, "0 dB"), (-20, "−20 dB"), (-300, "noise alone")):
        ours, slots = _ours(128, 8, 100, snr_db)
        _against(f"ml, K = 128, M = 8, {note} : textbook MUSIC", ours, TextbookMusic(128), slots)

    ours, slots = _ours(128, 8, 100, 0, (-30.0, 10.0, 41.0), sources="auto")
    _against("the same, three emitters, auto : textbook MUSIC", ours, TextbookMusic(128, 3), slots)

    line = UniformLinearArray(m=32, dd=0.5)
    ours, slots = _ours(128, 8, 100, method="root-music")
    peer = lambda samples: root_music(samples, 1, line, 3e8)  # noqa: E731
    _against("root-music, Q = 32 : doa_py on 32 channels", ours, peer, slots, channels=32)

    ours, slots = _ours(4, 1, 65536)
    _against("ml, K = 4, L = 65536 : textbook MUSIC", ours, TextbookMusic(4), slots)
    ours, slots = _ours(4, 1, 1024)
    _against("ml, K = 4, L = 1024 : textbook MUSIC", ours, TextbookMusic(4), slots)
    ours, slots = _ours(4, 1, 65536, -300)
    _against("noise alone, K = 4, L = 65536 : textbook MUSIC", ours, TextbookMusic(4), slots)
    for name, stations in (("six stations", band.STATIONS[:6]), ("noise alone", [])):
        ours, slots = crowded(262144, stations)
        _against(f"{name}, L = 262144 : bare FFT in blocks of 1024", ours, bare_fft, slots)
    _settled_hybrid()

    simulator = Simulator(Scene(elevation_deg=(20.0,)), SourceOptions(panel=Panel(16, 16)))
    slots = [simulator.read(100) for _ in range(2)]
    music = TextbookTwoAngleMusic(np.array(simulator.info.layout.positions))
    own_s, peer_s = side_by_side(
        _estimating(simulator.info, slots), _peer(music, slots, np.complex128), rounds=3
    )
    print(
        f"{'a 16 × 16 panel : two-angle MUSIC':<52}{own_s * 1e3:8.3f}"
        f"{peer_s * 1e3:9.0f}{peer_s / own_s:7.0f}×"
    )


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
    stations = [(70e3 * (n - 14.5), 12.5e3, 12 * n - 174, 0) for n in range(30)]
    for name, calls in (
        ("snapshots, eight stations", [crowded(length, band.STATIONS)[0] for length in (32768, 327680)]),
        ("channels, L = 4096", [_ours(k, 1, 4096, sources="auto")[0] for k in (6, 60)]),
        ("stations, 3 to 30", [crowded(32768, each)[0] for each in (stations[::10], stations)]),
    ):
        small_s, large_s = side_by_side(*calls, rounds=9)
        print(
            f"ten times the {name}: {small_s * 1e3:.2f} ms to {large_s * 1e3:.2f} ms, "
            f"{large_s / small_s:.1f}×"
        )


def main() -> None:
    with threadpool_limits(1):
        _peers()
        _growth()


if __name__ == "__main__":
    main()
