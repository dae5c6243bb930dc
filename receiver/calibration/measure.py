"""Measuring a calibration from one source at a known angle.

Channel k gives c_k·w_kᴴ·(g_k ⊙ a_k)·s. The elements g come first, through phase settings alone, and
then the channels c. Both rest on products of different channels, which noise does not bias.
"""

import logging
from collections.abc import Callable

import numpy as np

from hardware.array import Array, Complex, Layout, Real, Samples
from hardware.calibration.model import Calibration
from hardware.errors import InputError, RunError
from hardware.frontend import FrontEnd
from hardware.shifters import DigitalShifters
from receiver.calibration.capture import Block, ReferenceReader

log = logging.getLogger(__name__)

MAX_CHANNELS = 1024

_SLOTS = 16
_SNAPSHOTS = 1 << 16
_MAX_SAMPLES = 1 << 22
# Noise reaches n·ρ² = 30 once in 1e13 tries. The floor on ρ² keeps out crosstalk, which a long capture shows.
_MIN_SIGNIFICANCE, _MIN_COHERENCE = 30.0, 0.02
_DOUBTFUL_RESIDUAL_DEG, _MAX_RESIDUAL_DEG = 5.0, 20.0
_WEAK_ELEMENT_DB = -15.0
_UNEVEN_CHANNELS_DB = 10.0
_MAX_RAMP_MISFIT, _RAMP_LEFT, _MIN_RAMP_DEG = 0.1, 0.3, 3.0
_TINY = 1e-300


def by_element(front_end: FrontEnd) -> FrontEnd:
    """Subarrays that are formed digitally are measured with a channel for each element."""
    if not isinstance(front_end, DigitalShifters):
        return front_end
    layout = front_end.info.layout
    return DigitalShifters(front_end.source, Layout.of(layout.positions, 1, layout.unit))


def measure_calibration(
    front_end: FrontEnd,
    *,
    angle_deg: float,
    snapshots: int | None = None,
    offset_hz: float = 0.0,
    bandwidth_hz: float | None = None,
    remove_dc: bool = False,
    lags: tuple[float, ...] | None = None,
    alone: bool = True,
    progress: Callable[[float], None] = lambda share: None,
) -> Calibration:
    """Measure a front-end, and leave it with other weights. Raises `RunError` rather than fit noise.

    The source is `offset_hz` from the centre; with `bandwidth_hz`, only that much of the band is used.
    The channels' `lags` are measured unless they are given. A measurement that is not `alone` is one of
    several angles, and leaves the warnings about echoes and a wrong angle to their combination.
    `progress` is told the share that is done before each slot, and may raise to stop the measurement.
    """
    front_end = by_element(front_end)
    info = front_end.info
    if info.layout.subarrays > MAX_CHANNELS:
        raise InputError(f"at most {MAX_CHANNELS} channels can be calibrated; lower --subarrays")
    if not abs(angle_deg) <= 360:
        raise InputError(f"--angle must be from -360 to 360, not {angle_deg}")
    array = info.layout.at(info.frequency_hz and info.frequency_hz + offset_hz)
    steering = array.steering(angle_deg)
    capture = ReferenceReader(
        front_end,
        snapshots=snapshots,
        offset_hz=offset_hz,
        bandwidth_hz=bandwidth_hz,
        remove_dc=remove_dc,
        lags=lags,
    )
    elements = np.ones_like(steering)
    first = 0.8 if capture.steerable else 0.0  # about the elements' share of the slots
    if capture.steerable:
        elements = measure_elements(capture, steering, lambda share: progress(first * share)) / steering
        elements /= np.sqrt(np.mean(np.abs(elements) ** 2, axis=1, keepdims=True)) + _TINY
        elements *= np.exp(-1j * np.angle(elements.sum(axis=1, keepdims=True)))
    channels, residual_deg = measure_channels(
        capture, elements * steering, lambda share: progress(first + (1 - first) * share)
    )
    channels /= np.median(np.abs(channels))
    by_number = np.empty(elements.size, np.complex128)
    by_number[np.ravel(info.layout.members)] = elements.ravel()
    hybrid = info.layout.elements > 1
    if alone:
        _warn(
            _decibels(channels),
            _decibels(by_number),
            residual_deg,
            unmeasured=hybrid and not capture.steerable,
        )
        _warn_of_ramp(array, elements if capture.steerable else channels.reshape(1, -1), angle_deg)
    return Calibration(
        channel_gain_db=_rounded(_decibels(channels) - _decibels(channels).mean()),
        channel_phase_deg=_rounded(np.degrees(np.angle(channels / channels[0]))),
        element_gain_db=_rounded(_decibels(by_number)) if hybrid else (),
        element_phase_deg=_rounded(np.degrees(np.angle(by_number))) if hybrid else (),
        frequency_hz=info.frequency_hz,
        gain_db=info.gain_db,
        residual_deg=round(residual_deg, 3),
        connection=info.connection,
        channel_lag_samples=_rounded(capture.lags) if capture.lags is not None and capture.lags.any() else (),
        wiring=info.wiring,
    )


def measure_elements(
    capture: ReferenceReader, guess: Complex, progress: Callable[[float], None] = lambda share: None
) -> Complex:
    """What each element (K, M) receives, up to one complex factor for each subarray.

    Half of the subarrays hold still on the source, as a reference for its waveform, while the others
    step through 2M settings. A second round has references that are sure not to be in a null.
    """
    subarrays, elements = guess.shape
    index = np.arange(elements)
    turns = np.vstack(
        [np.outer(index, index) / elements, np.random.default_rng(0).random((elements, elements))]
    )
    field = guess.copy()
    for done, moving in enumerate(np.arange(subarrays) % 2 == half for half in (0, 1, 0, 1)):
        matched, combiner = _matched(field), None
        settings, responses = [], []
        for step, setting in enumerate(np.exp(2j * np.pi * turns).astype(np.complex64)):
            progress((done + step / len(turns)) / 4)
            halves = capture.halves(np.where(moving[:, None], matched * setting, matched))
            if halves is None:
                raise RunError("the source ended before every element was measured; use a longer one")
            samples = np.hstack([half.samples for half in halves])
            if combiner is None:
                combiner = _dominant(samples[~moving])
            reference = combiner.conj() @ samples[~moving]
            responses.append(samples[moving] @ reference.conj() / (np.vdot(reference, reference) + _TINY))
            settings.append(halves[0].weights[moving].conj())
        inverse = np.linalg.pinv(np.stack(settings, axis=1).astype(np.complex128))
        field[moving] = np.einsum("kms,sk->km", inverse, np.array(responses))
    return field


def measure_channels(
    capture: ReferenceReader, field: Complex, progress: Callable[[float], None] = lambda share: None
) -> tuple[Complex, float]:
    """Channel gains (K,) given what the elements receive, and the rms phase error that they leave.

    The error is taken on samples that the fit has not seen and, with phase shifters, at new settings.
    """
    random = np.random.default_rng(1)
    fit: list[Block] = []
    check: list[Block] = []
    count = 0
    while (len(fit) < _SLOTS or count < _SNAPSHOTS) and count * len(field) < _MAX_SAMPLES and len(fit) < 256:
        enough = min(len(fit) / _SLOTS, count / _SNAPSHOTS)
        progress(max(enough, count * len(field) / _MAX_SAMPLES, len(fit) / 256))
        jitter = np.exp(1j * random.uniform(-np.pi / 3, np.pi / 3, field.shape)).astype(np.complex64)
        halves = capture.halves(_matched(field) * jitter if capture.steerable else None)
        if halves is None:
            break
        fit.append(halves[0])
        check.append(halves[1])
        count += 2 * halves[0].samples.shape[1]
    if not fit:
        raise RunError("the source is too short to calibrate from; use a longer one")
    residual_deg = _residual_deg(check, field, _solve(fit, field), only_dc=capture.only_dc)
    return _solve(fit + check, field), residual_deg


def _solve(blocks: list[Block], field: Complex) -> Complex:
    """Least squares for c in R_jk = c_j·b_j·(c_k·b_k)*, j ≠ k, one side at a time."""
    responses = np.array([_response(block, field) for block in blocks])
    counts = np.array([block.samples.shape[1] for block in blocks])
    aligned = np.hstack(
        [b.conj()[:, None] * block.samples for b, block in zip(responses, blocks, strict=True)]
    )
    cross = aligned @ aligned.conj().T
    exposure = (np.abs(responses.T) ** 2 * counts) @ np.abs(responses) ** 2 + _TINY
    # This has the noise in it. Two channels cannot do better: their product does not split their gains.
    levels = np.sqrt(np.diag(cross).real / np.diag(exposure))
    np.fill_diagonal(cross, 0)
    np.fill_diagonal(exposure, 0)
    if len(levels) == 2:
        return np.asarray(levels * np.exp([0, 1j * np.angle(cross[1, 0])]))
    gains = levels * np.exp(1j * np.angle(_dominant(aligned)))
    for _ in range(50):
        gains = (gains + cross @ gains / (exposure @ np.abs(gains) ** 2 + _TINY)) / 2
    return np.asarray(gains)


def _residual_deg(blocks: list[Block], field: Complex, gains: Complex, *, only_dc: bool) -> float:
    """Compare each channel with the waveform that all the others give. Refuse what does not hold up."""
    products = np.empty((len(blocks), len(gains)), np.complex128)
    own, others = np.zeros(len(gains)), np.zeros(len(gains))
    turn = np.exp(-1j * np.angle(gains))
    for n, block in enumerate(blocks):
        response = _response(block, field)
        aligned = (turn * response.conj())[:, None] * block.samples
        weighted = aligned * np.abs(gains)[:, None]
        rest = weighted.sum(axis=0) - weighted
        products[n] = (aligned * rest.conj()).sum(axis=1)
        own += (np.abs(aligned) ** 2).sum(axis=1)
        others += (np.abs(rest) ** 2).sum(axis=1)
    coherence = np.abs(products.sum(axis=0)) ** 2 / (own * others + _TINY)
    count = sum(block.samples.shape[1] for block in blocks)
    deaf = np.flatnonzero(~(coherence >= max(_MIN_SIGNIFICANCE / count, _MIN_COHERENCE)))
    if len(deaf):
        raise RunError(_why_deaf(deaf.tolist(), len(gains), count, only_dc=only_dc))
    residual_deg = float(np.degrees(np.sqrt(np.average(np.angle(products) ** 2, weights=np.abs(products)))))
    if residual_deg > _MAX_RESIDUAL_DEG:
        raise RunError(
            f"no calibration fits: {residual_deg:.0f}° rms is left over; keep one source still and alone, "
            "and check a board's wiring with hdoa doctor"
        )
    return residual_deg


def _why_deaf(deaf: list[int], channels: int, count: int, *, only_dc: bool) -> str:
    if only_dc:
        return (
            "no signal to calibrate on, except at 0 Hz where the receiver's own DC offset is; "
            "set --frequency a little beside the source"
        )
    if count < 2 * _MIN_SIGNIFICANCE:
        return "too few snapshots to tell a signal from noise; use a longer source, or a wider --bandwidth"
    if len(deaf) < channels:
        return (
            f"channel {', '.join(map(str, deaf[:16]))} does not hear the source; check its antenna and cable"
        )
    return (
        "no signal to calibrate on: the channels share nothing but noise; check the source and the cables, "
        "and find a weak signal with --find, or with --offset and --bandwidth"
    )


def _warn(channel_gain_db: Real, element_gain_db: Real, residual_deg: float, *, unmeasured: bool) -> None:
    if unmeasured:
        log.warning(
            "a recording's weights cannot be changed, so its channels are calibrated but not its elements"
        )
    for number in np.flatnonzero(element_gain_db < _WEAK_ELEMENT_DB)[:16]:
        log.warning(
            "element %d is %.0f dB below its subarray, and may be dead", number, -element_gain_db[number]
        )
    # A steady reflection leaves no residual, since it fits as well as a cable does. Its fades give it away.
    spread_db = np.ptp(np.percentile(channel_gain_db, [5, 95], method="nearest"))
    if spread_db > _UNEVEN_CHANNELS_DB:
        log.warning(
            "the channels' gains differ by %.0f dB; unless a cable is at fault these are reflections, which "
            "will spoil other angles: calibrate in the open, and check a second known angle",
            spread_db,
        )
    if residual_deg > _DOUBTFUL_RESIDUAL_DEG:
        log.warning(
            "the residual is large; a stronger, steadier source away from reflections would do better"
        )


def _warn_of_ramp(array: Array, errors: Complex, angle_deg: float) -> None:
    """Phase errors that grow evenly along the array are those of a source at another angle.

    Each row of `errors` has a phase of its own: the elements of a subarray, or all the channels.
    """
    if errors.shape[1] < 3 or errors.size != array.subarrays * array.elements:
        return
    limit_deg = 90 if array.is_line else 180
    scan_deg = np.append(np.linspace(-limit_deg, limit_deg, 721), angle_deg)
    turns = (array.steering(scan_deg) * array.steering(angle_deg).conj()).reshape(-1, *errors.shape)
    left = 1 - np.abs(np.vecdot(turns, np.exp(1j * np.angle(errors))) / errors.shape[1]).mean(axis=1)
    best = int(left.argmin())
    apart_deg = abs((scan_deg.item(best) - angle_deg + 180) % 360 - 180)
    # Few phases fall on a line by chance, so they must fit it more closely.
    most = min(_MAX_RAMP_MISFIT, 0.01 * (errors.size - len(errors) - 1) ** 1.5)
    if apart_deg > _MIN_RAMP_DEG and left.item(best) < min(most, _RAMP_LEFT * left.item(-1)):
        log.warning(
            "the phases form a ramp, as if the source were at %.0f° and not at --angle %g; "
            "unless the cables grow evenly longer, check the angle and calibrate again",
            scan_deg.item(best),
            angle_deg,
        )


def _matched(field: Complex) -> Samples:
    """The weights that add up each subarray's elements in phase."""
    return np.asarray(
        np.exp(1j * np.angle(field * field[:, :1].conj())) / np.sqrt(field.shape[1]), np.complex64
    )


def _response(block: Block, field: Complex) -> Complex:
    return np.asarray((block.weights.conj() * field).sum(axis=1))


def _dominant(samples: Complex) -> Complex:
    """The strongest wave's pattern (K,) across channels that are first brought to one level."""
    levels = np.linalg.norm(samples, axis=1) + 1e-150
    scaled = samples / levels[:, None]
    coherence = scaled @ scaled.conj().T
    return np.asarray(np.linalg.eigh(coherence)[1][:, -1] * levels.min() / levels)


def _decibels(gains: Complex) -> Real:
    return np.asarray(20 * np.log10(np.maximum(np.abs(gains), 1e-4)))


def _rounded(values: Real) -> tuple[float, ...]:
    return tuple((values.round(3) + 0.0).tolist())
