"""Measuring, checking and saving a calibration in the middle of a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

import msgspec

from hardware.calibration.file import save_calibration
from hardware.calibration.model import Calibration
from hardware.errors import InputError, RunError
from hardware.frontend import Adjustment
from hardware.units import in_front_deg
from receiver.estimation import Setup
from receiver.pipeline.capture.session import Session
from receiver.settings.given import Settings


class Calibrator:
    """Works on one session. Any thread may read `progress`, which is None between jobs, and `cancel`."""

    def __init__(self, session: Session) -> None:
        self.progress: float | None = None
        self._session = session
        self._measured: list[tuple[float, Calibration]] = []
        self._cancelled = False

    def cancel(self) -> None:
        """Stop the job under way, which then changes nothing."""
        self._cancelled = True

    def measure(self, angle_deg: float, *, adds: bool) -> str:
        """Measure at an angle, together with the earlier ones if it `adds` to them, and use the result."""
        from receiver.calibration.measure import by_element, measure_calibration
        from receiver.calibration.references import combine

        session, earlier = self._session, self._measured if adds else []
        asked = session.numbered.setup.estimation
        with self._job():
            calibration = measure_calibration(
                session.front_end,
                angle_deg=angle_deg,
                offset_hz=asked.offset_hz or 0.0,
                bandwidth_hz=asked.bandwidth_hz,
                remove_dc=asked.remove_dc,
                lags=earlier[0][1].channel_lag_samples if earlier else None,
                progress=self._advance,
            )
        measured, check = [*earlier, (angle_deg, calibration)], None
        if earlier:
            info = by_element(session.front_end).info
            calibration, check = combine(measured, info.layout, Setup(info, asked).array())
        settings = session.choices.settings.without("calibration")
        session.choose(
            replace(session.choices, settings=settings, calibration=calibration, calibration_name="measured")
        )
        self._measured = measured
        text = f"calibrated at {', '.join(f'{each:g}°' for each, _ in measured)}"
        if calibration.residual_deg is not None:
            text += f", with a residual of {calibration.residual_deg:.1f}°"
        if check:
            text += (
                f"; at angles left out, the error went from {check.before_deg:.1f}° to "
                f"{check.after_deg:.1f}° rms"
            )
        return text

    def check(self, angle_deg: float) -> str:
        """Judge the calibration by a source at a known angle. Raises `RunError` if it fails.

        After a failure no slot is `ok`, until a check passes or the calibration changes.
        """
        from receiver.api import estimate
        from receiver.calibration.check import CHECK_SLOTS, judge_check

        session, calibration = self._session, self._in_use()
        setup, records = session.numbered.setup, []
        if not abs(angle_deg) <= 360:
            raise InputError(f"the angle must be from -360 to 360, not {angle_deg}")
        # If it passes, it holds for the radio as it is now, whatever has changed since it was measured.
        info = session.front_end.info
        calibration = msgspec.structs.replace(
            calibration, connection=info.connection, frequency_hz=info.frequency_hz, gain_db=info.gain_db
        )
        with self._job():
            slots = estimate(session.front_end, setup.estimation, calibration=calibration)
            for record in islice(slots, CHECK_SLOTS):
                records.append(record)
                self._advance(len(records) / CHECK_SLOTS)
        verdict = judge_check(in_front_deg(angle_deg) if setup.array().is_line else angle_deg, records)
        if not verdict.passed:
            session.choose(replace(session.choices, failed=(session.choices.calibration, verdict.text)))
            raise RunError(verdict.text)
        name = session.choices.calibration_name or "recorded"
        session.choose(replace(session.choices, calibration=calibration, calibration_name=name, failed=None))
        return verdict.text

    def save(self, path: Path, *, overwrite: bool) -> None:
        """Write the calibration in use, which is then known by that name."""
        save_calibration(self._in_use(), path, overwrite=overwrite)
        choices = self._session.choices
        settings = choices.settings | Settings({"calibration": path})
        self._session.choices = replace(choices, settings=settings, calibration_name=str(path))

    def _in_use(self) -> Calibration:
        if (calibration := self._session.numbered.setup.calibration) is None:
            raise InputError("there is no calibration in use")
        return calibration

    def _advance(self, share: float) -> None:
        if self._cancelled:
            raise RunError("cancelled; the calibration is as it was")
        self.progress = share

    @contextmanager
    def _job(self) -> Iterator[None]:
        session, self._cancelled, self.progress = self._session, False, 0.0
        try:
            yield
        finally:
            self.progress = None
            if "position" in session.front_end.info.controls:  # the job used some of the file
                session.front_end.adjust(Adjustment(position=session.position))
                session.note_seek(session.position)
