"""Phase shifters: their finite steps, and digital ones for sources with a channel for each element."""

from dataclasses import replace

import msgspec
import numpy as np

from hardware.array import Layout, Samples
from hardware.frontend import Adapter, Beams, FrontEnd, Slot, SourceInfo
from hardware.limits import check_slot_size
from hardware.options.source import SourceOptions
from hardware.switched.front_end import Switched


def quantise(weights: Samples, bits: int) -> Samples:
    """The nearest unit-norm weights (K, M) that phase shifters of this many bits can hold.

    A weight of zero stays zero: its element is switched off.
    """
    step_rad = 2 * np.pi / 2**bits
    phase_rad = np.round(np.angle(weights).astype(np.float64) / step_rad) * step_rad
    on = weights != 0
    count = np.maximum(on.sum(axis=1, keepdims=True), 1)
    return np.asarray(np.where(on, np.exp(1j * phase_rad) / np.sqrt(count), 0), np.complex64)


class DigitalShifters(Adapter):
    """Forms the subarrays of `layout` from the first K·M channels of an element-level front-end."""

    def __init__(self, source: FrontEnd, layout: Layout) -> None:
        self._layout = layout
        self._members = np.array(layout.members)
        self._in_order = bool((self._members.ravel() == np.arange(self._members.size)).all())
        self._beams = Beams.broadside(layout)
        super().__init__(source)

    def _adapted(self, info: SourceInfo) -> SourceInfo:
        return msgspec.structs.replace(info, layout=self._layout, recorded_plan=None, switches_elements=True)

    def set_weights(self, beams: Beams) -> None:
        if self._layout.elements > 1:
            self._beams = beams

    def read(self, snapshots: int) -> Slot | None:
        check_slot_size(self.source.info.layout.subarrays, snapshots)
        slot = self.source.read(snapshots)
        self._follow_source()
        if slot is None:
            return None
        subarrays, elements = self._members.shape
        used = slot.samples[: self._members.size] if self._in_order else slot.samples[self._members.ravel()]
        if elements == 1:
            samples = used if used.flags.forc else np.ascontiguousarray(used)
        else:
            grouped = np.ascontiguousarray(used).reshape(subarrays, elements, -1)
            # A NaN in a file must reach the estimator, which names it.
            with np.errstate(invalid="ignore", over="ignore"):
                samples = (self._beams.weights.conj()[:, None, :] @ grouped)[:, 0]
        clipped = slot.clipped and tuple(
            np.flatnonzero(np.isin(self._members, slot.clipped).any(axis=1)).tolist()
        )
        return replace(slot, samples=samples, beams=self._beams, clipped=clipped)


def form_subarrays(source: FrontEnd, options: SourceOptions) -> FrontEnd:
    """A source with a channel for each element, or with a switch, as the array that the options ask for."""
    try:
        if options.switched:
            return Switched(source, options)
        options.check_unswitched()
        layout = options.layout_within(source.info.layout)
    except BaseException:
        source.close()
        raise
    return source if layout == source.info.layout else DigitalShifters(source, layout)
