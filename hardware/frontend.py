"""The one interface that a simulator, a file and a radio share, and the slot that it gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import msgspec
import numpy as np

from hardware.array import Layout, Real, Samples
from hardware.calibration.model import Calibration, Wiring
from hardware.errors import InputError

Control = Literal["frequency_hz", "gain_db", "angle_deg", "snr_db", "position", "loop"]

# The rms phase error of each element that is assumed of real hardware where the data cannot show it.
REAL_MODEL_ERROR_DEG = 10.0


@dataclass(frozen=True, slots=True, eq=False)
class Beams:
    """One setting of the phase shifters. Never changed in place: the same object means the same setting.

    `weights` (K, M) are unit-norm rows as the phase shifters hold them, so that y_k = w_kᴴ·x_k. A weight
    of zero switches its element off, and is only asked of a front-end that declares `switches_elements`.
    `look_deg` (K,) is each subarray's sector and `plan` the plan that chose them. The first `coherent`
    subarrays are the broadside group of the `split` plan, and have no sector.
    """

    weights: Samples
    look_deg: Real
    plan: str = ""
    coherent: int = 0

    @classmethod
    def broadside(cls, layout: Layout) -> "Beams":
        """All phases zero: where a front-end starts, and all that a fully digital one has."""
        shape = (layout.subarrays, layout.elements)
        return cls(np.full(shape, layout.elements**-0.5, np.complex64), np.zeros(layout.subarrays))


class Station(msgspec.Struct, frozen=True):
    """Where the array was (WGS 84), and the true bearing of its forward direction. None is unknown."""

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    heading_deg: float | None = None
    heading_sigma_deg: float | None = None


class Truth(msgspec.Struct, frozen=True):
    """A simulated emitter as it really is. Only displays and evaluation may use it."""

    angle_deg: float
    offset_hz: float = 0.0
    elevation_deg: float = 0.0
    range_m: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Slot:
    """L snapshots of the K channels, with the beams that they were really taken with.

    `samples` (K, L) is complex64 as captured, full scale 1, in C or Fortran order; nobody writes to it later.
    `index` counts from the start of the source, lost slots included; `lost` is how many were lost just
    before this one. `restart` marks a seek or a loop: earlier slots say nothing about this one.
    `clipped` lists the channels that reached full scale. `unix_time_s` is the clock time of the first
    snapshot. `truths` lists every emitter of a simulated scene, and `truth_deg` is the angle of the first.
    `caveat` says why the front-end cannot vouch for the channels' phases; such a slot is never `ok`.
    `tick` counts the snapshots before its first, lost ones included, where a switch needs it and it is known.
    """

    index: int
    samples: Samples
    beams: Beams
    time_s: float | None = None
    truth_deg: float | None = None
    lost: int = 0
    restart: bool = False
    clipped: tuple[int, ...] = ()
    unix_time_s: float | None = None
    station: Station | None = None
    truths: tuple[Truth, ...] = ()
    caveat: str | None = None
    tick: int | None = None


class SourceInfo(msgspec.Struct, frozen=True, kw_only=True):
    """What a front-end is and can do. Code downstream goes by these, never by the kind of source."""

    label: str
    layout: Layout
    snapshots: int  # the usual L for this source
    frequency_hz: float | None = None  # RF frequency at 0 Hz of the samples
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    realtime: bool = False  # cannot wait: slots are dropped, not held
    model_error_deg: float = REAL_MODEL_ERROR_DEG
    needs_calibration: bool = False  # its channel phases mean nothing until measured
    connection: int = 0  # rises whenever channel phases may have changed unasked, as on reconnecting
    length_snapshots: int | None = None  # None for an endless source
    controls: tuple[Control, ...] = ()
    # A recording brings its own weights, and how it was estimated: options as JSON, and calibration.
    recorded_plan: str | None = None
    recorded_options: str | None = None
    recorded_calibration: Calibration | None = None
    switches_elements: bool = False  # a weight of zero switches its element off
    phase_bits: int | None = None  # of the phase shifters; None where any phase can be set
    wiring: Wiring | None = None  # as the options of a radio or a file set it
    mirrored_by_default: bool = False  # `wiring.mirror` is the board's default, and was not asked for
    # `frequency_hz` less the oscillator's. Where it is not 0, the driver has removed the receiver's DC
    # offset, and whatever is at 0 Hz came through the antennas.
    lo_offset_hz: float = 0.0
    antenna: str | None = None  # the port in use, where a radio has several
    layout_assumed: bool = False  # neither the file nor the user has stated the array's shape

    @property
    def steerable(self) -> bool:
        """Whether there are phase shifters that follow `set_weights`. A recording's weights are fixed."""
        return self.layout.elements > 1 and self.recorded_plan is None


class Adjustment(msgspec.Struct, frozen=True, kw_only=True):
    """A change to a running front-end. None leaves a thing as it is."""

    frequency_hz: float | None = None
    gain_db: float | None = None
    angle_deg: float | None = None
    snr_db: float | None = None
    position: float | None = None  # 0 is the start of a file and 1 its end
    loop: bool | None = None


class FrontEnd(ABC):
    """Set weights, read a slot. Warnings go to `logging.getLogger(__name__)`.

    `info` is replaced, never changed. After a read it describes the slot just read.
    """

    info: SourceInfo

    @abstractmethod
    def set_weights(self, beams: Beams) -> None:
        """Ask for these beams from the next slot on. Each slot says what was really in force."""

    @abstractmethod
    def read(self, snapshots: int) -> Slot | None:
        """The next slot, or None at the end. Raises `LinkError` while a radio is out of reach."""

    def adjust(self, change: Adjustment) -> None:
        """Apply a change, or raise `InputError` or `RunError` and carry on as before."""
        for name, value in msgspec.structs.asdict(change).items():
            if value is not None and name not in self.info.controls:
                raise InputError(f"{self.info.label} has no control for {name}")
        self._apply(change)

    def _apply(self, change: Adjustment) -> None:  # noqa: B027 (a front-end need have no controls)
        """Apply a change that holds only what `info.controls` offers."""

    def input_files(self) -> tuple[Path, ...]:
        """The files that it reads, which nothing may replace."""
        return ()

    def close(self) -> None:  # noqa: B027 (a front-end need hold nothing)
        """Let go of files, sockets and buffers. Safe to call twice."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Adapter(FrontEnd):
    """Makes its slots from those of `source`, and passes the rest on to it."""

    def __init__(self, source: FrontEnd) -> None:
        self.source, self._source_info = source, source.info
        self.info = self._adapted(source.info)

    @abstractmethod
    def _adapted(self, info: SourceInfo) -> SourceInfo:
        """What this front-end is while its source is `info`."""

    def _follow_source(self) -> None:
        if self.source.info is not self._source_info:
            self._source_info, self.info = self.source.info, self._adapted(self.source.info)

    def set_weights(self, beams: Beams) -> None:
        """There are no phase shifters, unless a subclass has them."""

    def _apply(self, change: Adjustment) -> None:
        self.source.adjust(change)
        self._follow_source()

    def input_files(self) -> tuple[Path, ...]:
        return self.source.input_files()

    def close(self) -> None:
        self.source.close()
