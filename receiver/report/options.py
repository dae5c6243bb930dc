"""The options of a report."""

from pathlib import Path
from typing import Annotated

from hardware.options.declaration import Option, Options


class ReportOptions(Options, frozen=True, kw_only=True):
    """What a report is checked against, and where it goes."""

    references: Annotated[
        Path | None, Option("True angles, in the columns file and angle_deg; adds each error.", "FILE.csv")
    ] = None
    output: Annotated[Path | None, Option("Also write a .csv, .json or .html file.", "FILE")] = None
    overwrite: Annotated[bool, Option("Let --output replace a file, unless it is an input.")] = False
    calibration: Annotated[Path | None, Option("Apply this file from hdoa calibrate.", "FILE")] = None
    workers: Annotated[int | None, Option("Files at a time (one for each core).", "N", low=1, high=1024)] = (
        None
    )
