"""A whole file's spectrogram, in bounded memory."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from hardware.frontend import Slot, SourceInfo

BINS = 256
_COLUMNS, _CHANNELS = 512, 4


class Spectrogram:
    """Each column holds the highest power of its frames, so that a short burst shows in a long file.

    `times` are the columns' starts and then the end: in seconds, or in slots where the rate is unknown.
    """

    def __init__(self) -> None:
        self.sample_rate_hz: float | None = None
        self.frequency_hz: float | None = None  # None if it changed, too
        self._columns: list[NDArray[np.float32]] = []
        self._starts: list[float] = []
        self._end = self.slot_span = 0.0
        self._frames, self._frames_in_column = 0, 1

    def add(self, slot: Slot, info: SourceInfo) -> None:
        """Take the mean power of the first few channels."""
        if not self._frames:
            self.sample_rate_hz, self.frequency_hz = info.sample_rate_hz, info.frequency_hz
        elif info.frequency_hz != self.frequency_hz:
            self.frequency_hz = None
        samples, snapshots = slot.samples[:_CHANNELS], slot.samples.shape[1]
        length = min(BINS, snapshots)
        frames = samples[:, : snapshots // length * length].reshape(len(samples), -1, length)
        window = np.hanning(length + 2)[1:-1].astype(np.float32)
        with np.errstate(all="ignore"):
            spectra = scipy.fft.fft(frames * (window / window.sum()), BINS)
            powers = np.nan_to_num((np.abs(spectra) ** 2).mean(axis=0), posinf=0)
        start, span = float(slot.index), 1.0
        if slot.time_s is not None and info.sample_rate_hz:
            start, span = slot.time_s, snapshots / info.sample_rate_hz
        self._end, self.slot_span, at = start + span, max(span, self.slot_span), 0
        while at < len(powers):
            filled = self._frames % self._frames_in_column
            peak = (taken := powers[at : at + self._frames_in_column - filled]).max(axis=0)
            if filled:
                np.maximum(self._columns[-1], peak, out=self._columns[-1])
            else:
                self._columns.append(peak)
                self._starts.append(start + span * at / len(powers))
            at, self._frames = at + len(taken), self._frames + len(taken)
            if self._frames == 2 * _COLUMNS * self._frames_in_column:
                self._columns = list(np.maximum(self._columns[::2], self._columns[1::2]))
                self._starts, self._frames_in_column = self._starts[::2], 2 * self._frames_in_column

    @property
    def times(self) -> NDArray[np.float64]:
        return np.maximum.accumulate([*self._starts, self._end])

    @property
    def power_db(self) -> NDArray[np.float32]:
        """dBFS in each bin, (bins, columns), from the lowest frequency up."""
        return np.asarray(10 * np.log10(np.fft.fftshift(np.array(self._columns).T, axes=0) + 1e-20))
