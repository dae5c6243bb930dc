"""A calibration from sources at several known angles, checked at angles that the fit has not seen."""

import csv
import io
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from hardware.array import Array, Complex, Layout, Real
from hardware.calibration.model import Calibration, ResponseTable
from hardware.errors import InputError
from hardware.files.text import printable, read_text
from receiver.estimators.arrays.field import FieldOfView

log = logging.getLogger(__name__)

MAX_REFERENCES = 720
_ANGLE = re.compile(r"((true|truth|stated|reference)(_angle)?|angle|azimuth)(_deg|_degrees)?")
_TABLE_GAIN = 0.7  # a table has many more numbers to fit, so it must leave at most this share of the error
_MIN_TABLE_ANGLES = 5
_MIN_TABLE_ERROR_DEG = 0.2  # below this there is nothing for a table to gain


@dataclass(frozen=True)
class Check:
    """Rms errors in degrees, each at an angle that was left out of the fit."""

    before_deg: float
    gains_deg: float
    table_deg: float | None

    @property
    def prefers_table(self) -> bool:
        return (
            self.table_deg is not None
            and _MIN_TABLE_ERROR_DEG < self.gains_deg > self.table_deg / _TABLE_GAIN
        )

    @property
    def after_deg(self) -> float:
        return self.table_deg if self.prefers_table and self.table_deg is not None else self.gains_deg


def read_references(path: Path) -> list[tuple[Path, float]]:
    """The recordings and angles of a table with the columns `file` and `angle_deg`.

    Files count from its folder.
    """
    text = read_text(path)
    lines = text.splitlines()
    # A title may stand above the header.
    first = next(
        (n for n, line in enumerate(lines) if {"file", "angle_deg"} <= {*_names(re.split("[,;\t]", line))}),
        None,
    )
    if first is None:
        raise InputError(f"{path} needs a line that names the columns file and angle_deg")
    header = lines[first]
    delimiter = max(",;\t", key=header.count)
    try:
        rows = [
            (number, [cell.strip() for cell in row])
            for number, row in enumerate(
                csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
            )
            if number > first and any(cell.strip() for cell in row)
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    names = _names(header.split(delimiter))
    if not 1 <= len(rows) - 1 <= MAX_REFERENCES:
        raise InputError(f"{path} must list 1 to {MAX_REFERENCES} recordings")
    references = []
    for number, row in rows[1:]:
        cells = dict(zip(names, row, strict=False))
        try:
            angle_deg = float(
                cells.get("angle_deg", "").replace("−", "-").replace(",", ".").removesuffix("°")
            )
        except ValueError:
            angle_deg = math.nan
        if not (cells.get("file") and abs(angle_deg) <= 360) or any(row[len(names) :]):
            raise InputError(printable(f"{path}, line {number}: give a file, and an angle from -360 to 360"))
        references.append((path.parent / cells["file"], angle_deg))
    return references


def _names(cells: list[str]) -> list[str]:
    """`Angle (deg)` or `azimuth` becomes `angle_deg`."""
    names = ["_".join(re.findall("[a-z]+", cell.lower())) for cell in cells]
    angles = [name for name in names if _ANGLE.fullmatch(name)]
    # Of several such columns, only one that is named in full can be told to be the true angle.
    return ["angle_deg" if [name] == angles else name for name in names]


def combine(
    measured: Sequence[tuple[float, Calibration]], layout: Layout, array: Array
) -> tuple[Calibration, Check | None]:
    """One calibration from those that were measured at each angle. Three angles or more allow the check."""
    angles_deg = np.array([angle_deg for angle_deg, _ in measured])
    errors = np.array([(c[:, None] * g).ravel() for c, g in (each.gains(layout) for _, each in measured)])
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    gains = _gains(errors)
    check = _check(angles_deg, errors, array) if len(np.unique(angles_deg)) > 2 else None
    if check and check.after_deg >= check.before_deg:
        log.warning(
            "this calibration does not help: the array is as good without it, "
            "and the errors are probably echoes"
        )

    by_subarray = gains.reshape(layout.subarrays, layout.elements)
    channels = np.sqrt(np.mean(np.abs(by_subarray) ** 2, axis=1)) * np.exp(
        1j * np.angle(by_subarray.sum(axis=1))
    )
    elements = np.empty(gains.size, np.complex128)
    elements[np.ravel(layout.members)] = (by_subarray / channels[:, None]).ravel()
    channels /= np.exp(np.log(np.abs(channels)).mean() + 1j * np.angle(channels[0]))
    first = measured[0][1]
    hybrid = layout.elements > 1
    return msgspec.structs.replace(
        first,
        channel_gain_db=_decibels(channels),
        channel_phase_deg=_degrees(channels),
        element_gain_db=_decibels(elements) if hybrid else (),
        element_phase_deg=_degrees(elements) if hybrid else (),
        residual_deg=max(each.residual_deg or 0.0 for _, each in measured),
        table=_table(angles_deg, errors, gains) if check and check.prefers_table else None,
    ), check


def _gains(errors: Complex) -> Complex:
    """The g (N,) that best gives each row of `errors` (A, N), up to a factor for each row."""
    return np.asarray(np.linalg.svd(errors, full_matrices=False)[2][0] + 1e-6)


def _table(angles_deg: Real, errors: Complex, gains: Complex) -> ResponseTable:
    """What the gains leave at each angle, with its common phase and level taken out."""
    left = errors / gains * np.exp(-1j * np.angle(errors @ gains.conj()))[:, None]
    rising, row_of = np.unique((angles_deg + 180) % 360 - 180, return_inverse=True)
    rows = [left[row_of == n].mean(axis=0) for n in range(len(rising))]
    return ResponseTable(tuple(rising.tolist()), tuple(map(_decibels, rows)), tuple(map(_degrees, rows)))


def _check(angles_deg: Real, errors: Complex, array: Array) -> Check:
    """Leave-one-out cross-validation, with a plain scan as the estimator."""
    grid = FieldOfView(array, 90.0 if array.is_line else 180.0)
    count = min(max(1441, round(32 * grid.limit / grid.array_beamwidth)), (1 << 22) // errors.shape[1] + 2)
    scan_deg = np.linspace(-grid.fov_deg, grid.fov_deg, count)
    steering = array.steering(scan_deg).reshape(count, -1)
    tabulates = array.elements == 1 and len(np.unique(angles_deg)) >= _MIN_TABLE_ANGLES
    misses = []
    for n, angle_deg in enumerate(angles_deg.tolist()):
        heard, others = errors[n] * array.steering(angle_deg).ravel(), angles_deg != angle_deg
        gains = _gains(errors[others])
        models = [(heard, steering), (heard / gains, steering)]
        if tabulates:
            table = _table(angles_deg[others], errors[others], gains)
            models.append((heard / gains, steering * table.at(scan_deg, wraps=grid.wraps)))
        found = [scan_deg[(np.abs(b @ h.conj()) / np.linalg.norm(b, axis=1)).argmax()] for h, b in models]
        misses.append([grid.degrees(grid.at(each)) - grid.degrees(grid.at(angle_deg)) for each in found])
    before, after, *table_deg = np.sqrt(np.mean(((np.array(misses) + 180) % 360 - 180) ** 2, axis=0)).tolist()
    return Check(before, after, table_deg[0] if table_deg else None)


def _decibels(gains: Complex) -> tuple[float, ...]:
    return tuple((np.round(20 * np.log10(np.clip(np.abs(gains), 1e-4, 1e4)), 3) + 0.0).tolist())


def _degrees(gains: Complex) -> tuple[float, ...]:
    return tuple((np.round(np.degrees(np.angle(gains)), 3) + 0.0).tolist())
