"""What passes between a receiver and its worker.

A `Begin` comes before the first slot of each setup. A slot is a `SlotHeader` and its samples, then its
weights and look angles unless they are those of the slot before. Buffers are raw and little-endian.
For a receiver's own worker the samples may be in shared memory, and their frame is then empty.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from hardware.array import Layout
from hardware.errors import InputError
from hardware.frontend import Beams, Slot, Station, Truth
from hardware.limits import MAX_SLOT_BYTES, check_slot_size
from receiver.advice import Advice
from receiver.estimation import Setup
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.shared import SharedSlots, SharedView
from receiver.results import Outcome, Record

MAX_FRAME_BYTES = MAX_SLOT_BYTES
MAX_SLOTS_IN_FLIGHT = 256
BEAT_S = 0.2

Count = Annotated[int, msgspec.Meta(ge=0)]


class Begin(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """The setup of the slots that follow. `run` tells one start of a receiver from another."""

    run: int
    number: int
    setup: Setup


class SlotHeader(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """All of a slot but its arrays. `sequence` counts the slots sent in a run, with no gaps."""

    sequence: Count
    snapshots: Count
    fortran: bool
    plan: str
    coherent: Count
    index: Count
    time_s: float | None
    truth_deg: float | None
    lost: Count
    restart: bool
    clipped: tuple[Count, ...]
    dropped: Count
    detail: bool
    unix_time_s: float | None = None
    station: Station | None = None
    truths: tuple[Truth, ...] = ()
    caveat: str | None = None
    place: Count | None = None  # of the samples in shared memory


class Result(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """The worker's answer to a slot."""

    run: int
    sequence: int
    outcome: Outcome


class Beat(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """A worker is alive, whether idle or deep in a long slot. `shares` says that it has the shared memory."""

    shares: bool = False


class Failure(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """A worker cannot estimate with this run's setup."""

    run: int
    text: str


class Refusal(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """A worker cannot decode the oldest unanswered slot, or its `Begin`.

    Later slots may rest on that setup or those weights, so it passes over them until the next `Begin`.
    """

    text: str


Answer = Result | Beat | Failure | Refusal


def failed(slot: Slot, setup: Setup, dropped: int, reason: str, *, warn: bool) -> Outcome:
    """The outcome of a slot that could not be estimated."""
    record = Record(
        slot=int(slot.index),
        time_s=None if slot.time_s is None else float(slot.time_s),
        method=setup.estimation.method,
        status="invalid",
        reason=reason,
        dropped=dropped,
        truth_deg=None if slot.truth_deg is None else float(slot.truth_deg),
    )
    return Outcome(record, advice=(Advice(reason),) if warn else ())


def pack(
    slot: Slot,
    sequence: int,
    *,
    dropped: int,
    detail: bool,
    with_beams: bool,
    shared: SharedSlots | None = None,
) -> list[Any]:
    """A slot's frames. The arrays are not copied if they are contiguous complex64."""
    fortran = slot.samples.flags.f_contiguous and not slot.samples.flags.c_contiguous
    samples = np.ascontiguousarray(slot.samples.T if fortran else slot.samples, "<c8")
    place = shared.place_of(samples) if shared else None
    # Types are checked only on decoding, where a bool is no int. NumPy's numbers cannot be encoded at all.
    header = SlotHeader(
        sequence,
        slot.samples.shape[1],
        fortran,
        slot.beams.plan,
        int(slot.beams.coherent),
        int(slot.index),
        None if slot.time_s is None else float(slot.time_s),
        None if slot.truth_deg is None else float(slot.truth_deg),
        int(slot.lost),
        bool(slot.restart),
        tuple(map(int, slot.clipped)),
        int(dropped),
        detail,
        None if slot.unix_time_s is None else float(slot.unix_time_s),
        slot.station,
        slot.truths,
        slot.caveat,
        place,
    )
    frames = [wire.encode(header), samples if place is None else b""]
    if with_beams:
        frames.append(np.ascontiguousarray(slot.beams.weights, "<c8"))
        frames.append(np.ascontiguousarray(slot.beams.look_deg, "<f8"))
    return frames


def unpack(
    header: SlotHeader,
    buffers: Sequence[memoryview],
    layout: Layout,
    beams: Beams | None,
    shared: SharedView | None = None,
) -> Slot:
    """The slot that `pack` was given; `beams` are those of the slot before. Raises `InputError`."""
    channels = layout.subarrays
    check_slot_size(channels, header.snapshots)
    if len(buffers) == 3:
        weights = _array(buffers[1], "<c8", (channels, layout.elements))
        beams = Beams(weights, _array(buffers[2], "<f8", (channels,)), header.plan, header.coherent)
    elif len(buffers) != 1 or beams is None:
        raise InputError("a slot came without its samples or its weights")
    if header.coherent > channels or any(channel >= channels for channel in header.clipped):
        raise InputError("a slot names channels that the array does not have")
    data = buffers[0]
    if header.place is not None and shared:
        data = shared.take(header.place, 8 * channels * header.snapshots)
    if header.fortran:
        samples = _array(data, "<c8", (header.snapshots, channels)).T
    else:
        samples = _array(data, "<c8", (channels, header.snapshots))
    return Slot(
        header.index,
        samples,
        beams,
        header.time_s,
        header.truth_deg,
        header.lost,
        header.restart,
        header.clipped,
        header.unix_time_s,
        header.station,
        header.truths,
        header.caveat,
    )


def _array(buffer: memoryview, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
    try:
        array = np.frombuffer(buffer, dtype).reshape(shape)
    except ValueError:
        raise InputError(f"a buffer of {buffer.nbytes} bytes is not an array of shape {shape}") from None
    # ZeroMQ leaves a small frame wherever it arrived, and NumPy rounds unaligned data differently.
    return array if array.flags.aligned else array.copy()
