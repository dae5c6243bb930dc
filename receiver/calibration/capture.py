"""The samples that a calibration is made from: checked, and cut down to the source's band."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from hardware.array import Complex, Samples
from hardware.errors import InputError, RunError
from hardware.frontend import Beams, FrontEnd, Slot, SourceInfo
from receiver.band.finder import SignalFinder
from receiver.band.lags import measure_lags, remove_lags
from receiver.band.selection import select
from receiver.estimation import Estimation, Setup

log = logging.getLogger(__name__)

_SNAPSHOTS = 4096
_SLOT_SAMPLES = 1 << 20
_MIN_BANDWIDTH, _MIN_BINS = 0.01, 128
_SHORT_SNAPSHOTS = 16384  # a shorter file with one signal has too few bins in its band
_DOMINANT_SHARE = 0.95
_MAX_LAG_CHANNELS = 64
_MAX_INVALID_SLOTS = 16
_MAX_CLIPPED_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Block:
    """Samples (K, n) of the source's band, and the weights (K, M) that they were taken with."""

    samples: Complex
    weights: Samples


class ReferenceReader:
    """Reads a front-end for a calibration. The first slot settles whether 0 Hz is signal or DC offset."""

    def __init__(
        self,
        front_end: FrontEnd,
        *,
        snapshots: int | None,
        offset_hz: float,
        bandwidth_hz: float | None,
        remove_dc: bool,
        lags: tuple[float, ...] | None = None,
    ) -> None:
        self._front_end = front_end
        self.info = info = front_end.info
        # A recording of subarrays brings its own weights, in slots of its own length.
        self.steerable = info.layout.elements > 1 and info.recorded_plan is None
        usual = min(_SNAPSHOTS, _SLOT_SAMPLES // info.layout.subarrays, info.length_snapshots or _SNAPSHOTS)
        recorded = info.layout.elements > 1 and not self.steerable
        self._snapshots = info.snapshots if recorded else max(snapshots or usual, 4)
        self._band: tuple[float, float] | None = None  # centre and width, in cycles a sample
        rate_hz = info.sample_rate_hz
        if rate_hz is not None and abs(offset_hz) > rate_hz / 2:
            raise InputError("--offset is outside the sampled band; retune with --frequency")
        if bandwidth_hz is not None:
            if rate_hz is None:
                raise InputError("--bandwidth needs the sample rate; give --sample-rate")
            self._band = offset_hz / rate_hz, bandwidth_hz / rate_hz
        self._offset_hz = offset_hz
        self.lags = None if lags is None else np.array(lags or [0.0] * info.layout.subarrays)
        self._found = bandwidth_hz is not None
        self._keep_dc = False if remove_dc else True if info.lo_offset_hz else None
        self.only_dc = False  # all that was heard is at 0 Hz, and was removed

    def halves(self, weights: Samples | None = None) -> tuple[Block, Block] | None:
        """The two halves of the next slot, so that one can check what the other says; None at the end."""
        if weights is not None:
            self._front_end.set_weights(replace(Beams.broadside(self.info.layout), weights=weights))
        slot = self._read()
        if slot is None:
            return None
        if self.lags is None:
            self.lags = (
                measure_lags(slot.samples, self._band)
                if len(slot.samples) <= _MAX_LAG_CHANNELS
                else np.zeros(1)
            )
        aligned = remove_lags(slot.samples, self.lags) if self.lags.any() else slot.samples
        if aligned.shape[1] < 4:
            raise RunError("the channels lag by more than a slot; raise --snapshots")
        if not self._found:
            self._found, self._band = True, self._band_of_signal(aligned)
        samples = aligned.astype(np.complex128)
        if self._keep_dc is None:
            self._keep_dc = self._dc_is_source(samples)
        first, second = (
            Block(self._select(half), slot.beams.weights) for half in np.array_split(samples, 2, 1)
        )
        return first, second

    def _read(self) -> Slot | None:
        for _ in range(_MAX_INVALID_SLOTS):
            slot = self._front_end.read(self._snapshots)
            if slot is None:
                return None
            if self._front_end.info.connection != self.info.connection:
                raise RunError("the radio reconnected while it was being calibrated; calibrate again")
            if slot.samples.shape[1] >= 4 and np.isfinite(slot.samples).all() and not slot.caveat:
                _check_headroom(slot, self.info)
                return slot
        raise RunError(
            (slot and slot.caveat)
            or "the samples are too few, or are not finite numbers; look at them with hdoa info"
        )

    def _select(self, samples: Complex) -> Complex:
        if not self._keep_dc:
            samples = samples - samples.mean(axis=1, keepdims=True)
        if self._band is None:
            return samples
        centre, width = self._band
        return select(samples.astype(np.complex64), offset=centre, bandwidth=width).astype(np.complex128)

    def _band_of_signal(self, samples: Samples) -> tuple[float, float] | None:
        """The band of the signal that estimation would take, if other signals would spoil the whole band."""
        offset_hz = self._offset_hz if self._offset_hz and self.info.sample_rate_hz else None
        asked = Estimation(offset_hz=offset_hz, sources="auto", remove_dc=self._keep_dc is False)
        signals = SignalFinder(Setup(self.info, asked)).find(samples, None).signals
        if not signals:
            return (
                (offset_hz / self.info.sample_rate_hz, _MIN_BANDWIDTH)
                if offset_hz and self.info.sample_rate_hz
                else None
            )
        signal = signals[0]
        dominates = signal.covariance.total > _DOMINANT_SHARE * float(np.var(samples, axis=1).sum())
        if (
            not signal.detected
            or signal.bandwidth > 0.5
            or dominates
            or (
                len(signals) == 1
                and self.info.length_snapshots
                and self.info.length_snapshots < _SHORT_SNAPSHOTS
            )
        ):
            return None
        # A free-running source drifts while a radio steps through its settings.
        least = _MIN_BANDWIDTH * (4 if self.info.realtime else 1)
        return signal.offset, max(1.2 * signal.bandwidth, least, _MIN_BINS / samples.shape[1])

    def _dc_is_source(self, samples: Complex) -> bool:
        """A DC offset is coherent across channels too, so 0 Hz counts only if nothing else does."""
        if self._band is not None and abs(self._band[0]) > self._band[1] / 2:
            return False
        channels, count = samples.shape
        mean = samples.mean(axis=1, keepdims=True)
        rest = samples - mean
        power = np.mean(np.abs(rest) ** 2, axis=1, keepdims=True) + 1e-60
        dc_ratio = float(np.median(np.abs(mean) ** 2 / power))
        if dc_ratio < 0.1:
            return False
        # Independent noise has no singular value much above √channels + √count.
        coherent = np.linalg.norm(rest / np.sqrt(power), 2) > 1.05 * (channels**0.5 + count**0.5) + 2
        if coherent and (dc_ratio < 1000 or self.info.realtime):
            return False
        if self.info.realtime and not self.steerable:
            self.only_dc = True
            return False
        if not self.steerable:  # phase shifters tell the two apart: an offset does not follow them
            log.warning(
                "calibrating on a signal at 0 Hz; if that is the receiver's DC offset, give --remove-dc"
            )
        return True


@contextmanager
def discarding(radio: FrontEnd) -> Iterator[None]:
    """Read and drop samples meanwhile. A radio's queues would otherwise keep those from before a move."""
    done = threading.Event()

    def discard() -> None:
        last = False
        with suppress(InputError, RunError):  # the next read meets the same fault, and reports it
            while not last:
                last = done.is_set()
                radio.read(radio.info.snapshots)

    thread = threading.Thread(target=discard, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _check_headroom(slot: Slot, info: SourceInfo) -> None:
    for channel in slot.clipped:
        row = slot.samples[channel]
        peaks = np.maximum(np.abs(row.real), np.abs(row.imag))
        # Offset tuning turns each sample, which leaves only its magnitude to show that it was at a rail.
        at_rail = np.abs(row) >= 0.99 if info.lo_offset_hz else peaks >= 0.99 * peaks.max()
        if at_rail.mean() > _MAX_CLIPPED_SHARE and len(row) > 1 / _MAX_CLIPPED_SHARE:
            raise RunError(f"channel {channel} is clipping, which would spoil the calibration; lower --gain")
