"""Checks of a radio: that it opens, that each channel hears, and that its wiring and signs are right."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from hardware.array import Complex, Real, Samples
from hardware.calibration.model import Calibration
from hardware.calibration.validity import calibration_warnings, in_order_of
from hardware.errors import InputError, RunError
from hardware.frontend import Beams, FrontEnd
from hardware.options.source import SourceOptions
from hardware.radios import open_radio
from hardware.radios.libiio.board import board_at
from hardware.radios.options import RadioOptions
from hardware.units import format_hz
from receiver.calibration.capture import ReferenceReader
from receiver.calibration.measure import measure_channels, measure_elements
from receiver.doctor.channels import channel_faults
from receiver.doctor.finding import Finding

_SNAPSHOTS = 8192
_DEAD_DB = 8.0
_MIN_COHERENCE = 0.02
# Element errors of ±40° leave the true direction about 0.8 of the power.
_FITS, _CLEARLY_BETTER = 0.6, 1.5


def check_radio(
    board: str | None,
    options: RadioOptions,
    source: SourceOptions,
    angle_deg: float | None,
    calibration: Calibration | None,
    *,
    assume_calibrated: bool = False,
) -> Iterator[Finding]:
    """Each check is made only if those that it rests on have passed."""
    subject = "board"
    try:
        with open_radio(board or board_at(options), options, source) as radio:
            if assume_calibrated:
                radio.info = msgspec.structs.replace(radio.info, needs_calibration=False)
            info = radio.info
            calibration = in_order_of(calibration, info)
            tuned = "" if info.frequency_hz is None else f", at {format_hz(info.frequency_hz)}"
            port = f", on antenna port {info.antenna}" if info.antenna else ""
            yield Finding("ok", subject, f"{info.label} with {info.layout.subarrays} channels{tuned}{port}")
            for warning in calibration_warnings(calibration, info):
                yield replace(Finding.of("calibration", RunError(warning)), verdict="note")
            subject = "channels"
            beam = _loudest_beam(radio)
            survey = _capture(radio, beam)
            # A lagging channel would pass for a dead one.
            named = channel_faults(
                survey,
                info.layout,
                info.frequency_hz,
                phases_known=not info.needs_calibration and bool(source.spacing or source.circle),
            )
            faults = [
                Finding.of(subject, RunError(text))
                for text in named
                if "dead" not in text and "zeros" not in text
            ]
            faults = faults or list(
                _check_channels(survey, drops_dc=not (info.lo_offset_hz or info.steerable))
            )
            yield from faults or [Finding("ok", subject, f"all hear the source, at {_levels(survey)} dBFS")]
            if faults:
                return
            if info.layout.elements > 1:
                subject = "shifters"
                yield (shifters := _check_shifters(radio, options, beam))
                if shifters.verdict != "ok":
                    return
            subject = "sign"
            yield _check_sign(radio, options, angle_deg, calibration)
    except (InputError, RunError) as error:
        yield Finding.of(subject, error)


def _capture(radio: FrontEnd, phasors: Complex) -> Samples:
    """A slot (K, L) with these weights (K, M), less any DC offset that phase shifters cannot tell apart."""
    plain = Beams.broadside(radio.info.layout)
    radio.set_weights(replace(plain, weights=(plain.weights * phasors).astype(np.complex64)))
    slot = radio.read(_SNAPSHOTS)
    if slot is None:
        raise RunError("the radio stopped sending; check it")
    if slot.clipped:
        raise RunError(f"channel {', '.join(map(str, slot.clipped))} is clipping; lower --gain")
    as_it_is = radio.info.layout.elements > 1 or radio.info.lo_offset_hz
    return slot.samples if as_it_is else slot.samples - slot.samples.mean(axis=1, keepdims=True)


def _beams(radio: FrontEnd) -> Complex:
    """M orthogonal settings (M, M) of one subarray: any source is in one of their beams."""
    return np.fft.fft(np.eye(radio.info.layout.elements))


def _loudest_beam(radio: FrontEnd) -> Complex:
    beams = _beams(radio)
    return np.asarray(beams[np.argmax([np.linalg.norm(_capture(radio, beam)) for beam in beams])])


def _level_db(samples: Samples) -> Real:
    return np.asarray(10 * np.log10(np.mean(np.abs(samples) ** 2, axis=1, dtype=float) + 1e-20))


def _levels(samples: Samples) -> str:
    return ", ".join(f"{level_db:.0f}" for level_db in _level_db(samples))


def _check_channels(samples: Samples, *, drops_dc: bool) -> Iterator[Finding]:
    level_db = _level_db(samples)
    scaled = samples / 10 ** (level_db[:, None] / 20)
    coherence = np.abs(scaled @ scaled.conj().T / samples.shape[1]) ** 2
    np.fill_diagonal(coherence, 0)
    hears = coherence.max(axis=1) > _MIN_COHERENCE
    # With two channels, one that is dead leaves the other nothing to agree with; its level tells.
    dead = ~hears if hears.any() else (level_db < level_db.max() - _DEAD_DB) | ~samples.any(axis=1)
    for channel in np.flatnonzero(dead):
        text = f"channel {channel} is dead: it hears no source, at {level_db[channel]:.0f} dBFS"
        yield Finding("FAULT", "channels", text, "check its antenna, cable and connector")
    if not hears.any() and not dead.any():
        yield Finding(
            "FAULT",
            "channels",
            f"no signal that the channels share, at {_levels(samples)} dBFS",
            "switch the source on and check the cables; try --find, or raise --gain"
            + "\na tone exactly at --frequency is taken for DC offset: tune a little beside it" * drops_dc,
        )


def _toggle(flag: str, given: bool) -> str:
    return f"{'leave out' if given else 'give'} --{flag}"


def _check_shifters(radio: FrontEnd, options: RadioOptions, best: Complex) -> Finding:
    """Steer the first subarray alone: only its channel may respond, and by the phase that was asked for."""
    swing_db = np.ptp([_level_db(_capture(radio, np.array([beam, best]))) for beam in _beams(radio)], axis=0)
    if swing_db.max() < 1:
        text = "the phase shifters change nothing"
        return Finding(
            "FAULT", "shifters", text, "check the board's supply, and that the source is in front of it"
        )
    if swing_db[1] > swing_db[0]:
        cure = _toggle("channel-order 1,0", options.channel_order == (1, 0))
        return Finding(
            "FAULT", "shifters", "the two channels are swapped", f"swap the Pluto's cables, or {cure}"
        )
    before, after = (_capture(radio, np.array([best * turn, best])) for turn in (1, 1j))
    # y = wᴴ·x, so weights turned by +90° must turn the channel by −90°.
    if np.angle(np.vdot(after[1], after[0]) * np.vdot(before[0], before[1])) > 0:
        cure = _toggle("negate-phases", options.negate_phases)
        return Finding("FAULT", "shifters", "phases turn the wrong way", f"{cure}, and check the sign again")
    return Finding("ok", "shifters", "each channel follows its own subarray's phases")


def _check_sign(
    radio: FrontEnd, options: RadioOptions, angle_deg: float | None, calibration: Calibration | None
) -> Finding:
    """Compare the wavefront with those from the stated angle and from its mirror image."""
    layout = radio.info.layout
    array = layout.at(radio.info.frequency_hz)
    if angle_deg is None or abs(np.sin(np.radians(angle_deg))) < 0.25:
        cure = "put the source about 30° to your right, standing behind the board, and give --angle 30"
        return Finding("note", "sign", "not checked", cure)
    capture = ReferenceReader(radio, snapshots=None, offset_hz=0.0, bandwidth_hz=None, remove_dc=False)
    flat = np.ones((layout.subarrays, layout.elements), np.complex128)
    channels, elements = calibration.gains(layout) if calibration else (flat[:, 0], flat)
    if capture.steerable:
        # Within a subarray the wavefront shows without knowing the channels' phases.
        front, axis = measure_elements(capture, array.steering(angle_deg)) / elements, -1
    else:
        front, axis = (measure_channels(capture, flat)[0] / channels)[:, None] / elements, -2
    front = np.exp(1j * np.angle(front))
    stated, mirrored = (
        float(np.mean(np.abs((front * array.steering(angle).conj()).mean(axis=axis)) ** 2))
        for angle in (angle_deg, -angle_deg)
    )
    known = capture.steerable or calibration is not None or not radio.info.needs_calibration
    caveat = "" if known else " (uncalibrated, so this may be chance)"
    if stated > max(_FITS, _CLEARLY_BETTER * mirrored):
        return Finding("ok", "sign", f"the source is on the side of {angle_deg:g}°{caveat}")
    if mirrored > max(_FITS, _CLEARLY_BETTER * stated):
        cure = (
            f"give --{'no-' if radio.info.wiring and radio.info.wiring.mirror else ''}mirror, "
            "and calibrate again"
        )
        if not capture.steerable:
            cure += (
                f"\nif the spectrum is back to front too, {_toggle('conjugate', options.conjugate)} instead"
            )
        return Finding(
            "FAULT", "sign", f"the source shows at {-angle_deg:g}°, not {angle_deg:g}°{caveat}", cure
        )
    if known:
        cure = "check the angle, --spacing and --channel-order, and keep reflectors away"
        return Finding("FAULT", "sign", f"the source shows neither at {angle_deg:g}° nor at its mirror", cure)
    cure = "run hdoa calibrate with the source at 0°, move the source, and check again with --calibration"
    return Finding("note", "sign", "cannot tell without a calibration", cure)
