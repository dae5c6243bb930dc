"""How stored numbers become complex64 samples of full scale 1."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hardware.array import Samples

# Numbers as they are stored, shaped (channels, snapshots, 2) for I and Q or (channels, snapshots, 1)
# for real values, with any strides.
Parts = NDArray[Any]

_DATATYPE = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")


@dataclass(frozen=True)
class Encoding:
    """A sample is (stored − zero) / full_scale. `rails` are the stored values at which an ADC clips."""

    dtype: np.dtype[Any]
    is_complex: bool = True
    zero: float = 0.0
    full_scale: float = 1.0
    rails: tuple[float, float] | None = None

    @classmethod
    def of(cls, dtype: DTypeLike, *, is_complex: bool = True) -> "Encoding":
        """The usual meaning of a type: floats as they are, and integers filling their range."""
        dtype = np.dtype(dtype)
        if dtype.kind == "f":
            return cls(dtype, is_complex)
        low, high = np.iinfo(dtype.name).min, np.iinfo(dtype.name).max
        half = (high - low + 1) / 2
        return cls(dtype, is_complex, low + half, half, (low, high))

    @classmethod
    def named(cls, datatype: str) -> "Encoding | None":
        """A type as SigMF spells it, such as ci16_be."""
        if not (match := _DATATYPE.fullmatch(datatype.strip().lower())):
            return None
        order, kind, bits = ">" if match[3] == "_be" else "<", match[2][0], int(match[2][1:])
        return cls.of(f"{order}{kind}{bits // 8}", is_complex=match[1] == "c")

    @property
    def parts(self) -> int:
        """Stored numbers in each sample."""
        return 2 if self.is_complex else 1

    def __str__(self) -> str:
        order = "big-endian " if self.dtype.str[0] == ">" else ""
        return f"{order}{'complex' if self.is_complex else 'real'} {self.dtype.name}"

    def with_full_scale(self, full_scale: float) -> "Encoding":
        """The same numbers, from an ADC that clips at ±`full_scale`."""
        # A converter's highest code is one short of full scale, even if its counts were saved as floats.
        top = full_scale - 1 if full_scale >= 8 else full_scale
        return replace(self, full_scale=full_scale, rails=(self.zero - full_scale, self.zero + top))

    def samples(self, parts: Parts) -> Samples:
        """Samples (K, L) in C or Fortran order, whichever is nearer. Native complex64 is not copied."""
        if not self.is_complex:
            parts = np.concatenate([parts, np.full_like(parts, self.zero)], axis=2)
        interleaved = parts.strides[0] < parts.strides[1]
        if interleaved:
            parts = parts.transpose(1, 0, 2)
        if parts.dtype == np.float32 and self.full_scale == 1:
            values = np.ascontiguousarray(parts)
        else:
            # Wide types are scaled before they are narrowed. What still overflows is named downstream.
            working = np.float32 if parts.dtype.itemsize <= 2 else np.float64
            with np.errstate(all="ignore"):
                values = parts.astype(working, order="C", copy=bool(self.zero or self.full_scale != 1))
                if self.zero:
                    values -= self.zero
                if self.full_scale != 1:
                    values /= self.full_scale
                values = values.astype(np.float32, copy=False)
        samples: Samples = values.view(np.complex64)[..., 0]
        return samples.T if interleaved else samples

    def at_rails(self, parts: Parts) -> NDArray[np.intp] | None:
        """How many samples of each channel reached full scale; None where none did, or it is unknown."""
        if self.rails is None or (parts.min() > self.rails[0] and parts.max() < self.rails[1]):
            return None
        hit = (parts <= self.rails[0]) | (parts >= self.rails[1])
        return np.asarray(np.count_nonzero(hit[..., 0] | hit[..., -1], axis=1))


# An RTL2832's codes lie evenly about 127.5; taking 128 would add a DC that looks like an emitter.
RTL_SDR = Encoding(np.dtype(np.uint8), True, 127.5, 127.5, (0, 255))
