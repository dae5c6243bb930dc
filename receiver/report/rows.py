"""A report's rows: what is said of each emitter, and of the whole."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import msgspec

from hardware.units import wrap_deg
from receiver.report.history import Histories, History

# With fewer, the ok slots may be the few whose doubt went unseen.
_LEAST_OK_SHARE = 0.2


class Row(msgspec.Struct, frozen=True, kw_only=True):
    """One emitter of one file, or a file that has none. docs/files.md explains the keys."""

    file: str
    emitter: int | None = None
    status: Literal["ok", "ambiguous", "no-signal", "invalid", "error"]
    angle_deg: float | None = None
    sigma_deg: float | None = None
    elevation_deg: float | None = None
    bearing_deg: float | None = None
    reference_deg: float | None = None
    error_deg: float | None = None
    frequency_hz: float | None = None
    offset_hz: float | None = None
    low_hz: float | None = None
    high_hz: float | None = None
    bandwidth_hz: float | None = None
    snr_db: float | None = None
    start_s: float | None = None
    end_s: float | None = None
    first_slot: int | None = None
    last_slot: int | None = None
    bursts: int | None = None
    slots: int | None = None
    on_share: float | None = None
    ok_share: float | None = None
    reason: str | None = None


class Answer(msgspec.Struct, frozen=True):
    """One capture. `frequencies` has each row's in words, and `picture` is a PNG."""

    rows: tuple[Row, ...]
    frequencies: tuple[str, ...] = ("",)
    notes: tuple[str, ...] = ()
    picture: bytes = b""

    @classmethod
    def failed(cls, name: str, reason: str) -> "Answer":
        return cls((Row(file=name, status="error", reason=reason),))

    def checked(self, reference_deg: float | None) -> "Answer":
        """With the error of the first emitter, which is the most often `ok`, and never merely the nearest."""
        first, *others = self.rows
        error_deg = None
        if reference_deg is not None and first.angle_deg is not None:
            error_deg = wrap_deg(first.angle_deg - reference_deg)
        first = msgspec.structs.replace(first, reference_deg=reference_deg, error_deg=error_deg)
        return msgspec.structs.replace(self, rows=(first, *others))


class Errors(msgspec.Struct, frozen=True):
    """Over the files that have a reference, of which `answered` have a direction too."""

    files: int
    answered: int
    rms_deg: float | None
    mean_deg: float | None
    largest_deg: float | None

    @classmethod
    def of(cls, answers: Sequence[Answer]) -> "Errors | None":
        rows = [each.rows[0] for each in answers if each.rows[0].reference_deg is not None]
        errors = [row.error_deg for row in rows if row.error_deg is not None]
        if not errors:
            return cls(len(rows), 0, None, None, None) if rows else None
        rms_deg = math.sqrt(sum(each**2 for each in errors) / len(errors))
        return cls(len(rows), len(errors), rms_deg, sum(errors) / len(errors), max(errors, key=abs))

    def __str__(self) -> str:
        missing = self.files - self.answered
        parts = [f"{missing} of the {self.files} files with a reference gave no direction"] if missing else []
        if self.answered:
            figures = f"rms error {self.rms_deg:.2f}° over {self.answered} file{'s' * (self.answered > 1)}"
            parts.insert(0, f"{figures}; mean {self.mean_deg:+.2f}°, largest {self.largest_deg:+.2f}°")
        return "; ".join(parts)


def rows_of(name: str, emitters: Sequence[History], file: Histories) -> Iterator[Row]:
    """A row for each emitter, or else one that says why there is none."""
    for number, each in enumerate(emitters, 1):
        yield _row(name, number, each, file.slots)
    if not emitters and 2 * file.statuses["invalid"] > file.slots:
        yield Row(file=name, status="invalid", reason=file.invalid.commonest())
    elif not emitters:
        reason = f"no signal stands above the noise in {file.slots} slot{'s' * (file.slots != 1)}"
        yield Row(file=name, status="no-signal", reason=f"{reason}; a larger --snapshots hears weaker ones")


def _row(name: str, number: int, emitter: History, file_slots: int) -> Row:
    ok_share, band = emitter.ok.count / emitter.slots, emitter.frequencies
    trusted = ok_share >= _LEAST_OK_SHARE
    angle_deg, sigma_deg = emitter.direction() if trusted else (None, None)
    reason = None
    if not trusted:
        reason = emitter.reasons.commonest() or "its direction stays in doubt beside a stronger emitter"
    elif moved := emitter.movement_deg():
        reason = "it moved from {:+.1f}° to {:+.1f}°".format(*moved)
    return Row(
        file=name,
        emitter=number,
        status="ok" if trusted else "ambiguous",
        angle_deg=angle_deg,
        sigma_deg=sigma_deg,
        elevation_deg=emitter.median("elevation_deg") if trusted else None,
        bearing_deg=emitter.median("bearing_deg") if trusted else None,
        frequency_hz=band.middle_hz if band.slots and not band.is_offset else emitter.median("frequency_hz"),
        offset_hz=emitter.median("offset_hz"),
        low_hz=band.low_hz if band.slots else None,
        high_hz=band.high_hz if band.slots else None,
        bandwidth_hz=band.width_hz or None,
        snr_db=emitter.median("snr_db"),
        start_s=emitter.start_s,
        end_s=emitter.end_s,
        first_slot=emitter.first_slot,
        last_slot=emitter.last_slot,
        bursts=emitter.bursts,
        slots=emitter.slots,
        on_share=emitter.slots / file_slots,
        ok_share=ok_share,
        reason=reason,
    )
