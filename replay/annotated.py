"""Choosing a signal by one of a SigMF recording's annotations."""

import json

from hardware.errors import InputError
from replay.dataset import Dataset
from replay.options import ReplayOptions
from replay.recording.sigmf_schema import Annotation


def chosen_annotation(dataset: Dataset, options: ReplayOptions) -> Annotation | None:
    """The one with that label, or else that number, counted from 1 as `hdoa info` lists them."""
    if (wanted := options.annotation) is None:
        return None
    listed = dataset.annotations
    found = [each for each in listed if each.label == wanted]
    if not found and wanted.isdecimal() and len(wanted) < 10:
        found = list(listed[int(wanted) - 1 : int(wanted)])
    if len(found) != 1:
        cause = f"{len(found)} annotations labelled" if found else "no annotation"
        raise InputError(
            f"{dataset.name} has {cause} {wanted!r}; give one of the numbers that hdoa info lists"
        )
    if found[0].start >= dataset.store.length:
        raise InputError(f"annotation {wanted!r} begins after the end of {dataset.name}")
    return found[0]


def with_band(
    options_json: str | None, marked: Annotation | None, centre_hz: float | None, rate_hz: float | None
) -> str | None:
    """A recording's estimation options, with the annotation's band selected if it has one."""
    if marked is None or marked.low_hz is None or marked.high_hz is None or marked.high_hz <= marked.low_hz:
        return options_json
    if rate_hz is None:
        raise InputError("an annotation's band needs the sample rate; give --sample-rate")
    # The edges are RF frequencies, or offsets where the writer did not know the centre.
    middle_hz = (marked.low_hz + marked.high_hz) / 2
    offset_hz = (
        middle_hz - centre_hz if centre_hz and abs(middle_hz - centre_hz) <= rate_hz / 2 else middle_hz
    )
    band = {"offset": offset_hz, "bandwidth": min(marked.high_hz - marked.low_hz, rate_hz)}
    recorded = json.loads(options_json or "{}")
    return json.dumps((recorded if isinstance(recorded, dict) else {}) | band)
