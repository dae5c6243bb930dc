"""A libiio board as a front-end that outlives its connections."""

import logging
import math
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import msgspec
import numpy as np

from hardware.array import Layout, Samples
from hardware.errors import InputError, LinkError, RunError
from hardware.files.text import printable
from hardware.frontend import Adjustment, Beams, FrontEnd, Slot, SourceInfo
from hardware.limits import check_slot_size
from hardware.options.source import SourceOptions
from hardware.radios.libiio.address import cause, checked_uri, may_pass
from hardware.radios.libiio.board import Board, BoardTuning, Facts
from hardware.radios.libiio.link import Link
from hardware.radios.libiio.search import seek_signal
from hardware.radios.offset_tuning import MIN_SNAPSHOTS, recentre
from hardware.radios.options import RadioOptions
from hardware.shifters import form_subarrays
from hardware.units import format_hz

log = logging.getLogger(__name__)

OPENING_PATIENCE_S = 6.0

_FIRST_PAUSE_S, _LAST_PAUSE_S = 0.1, 1.0
_SNAPSHOTS = 4096


class IioRadio(FrontEnd):
    """Any error ends the link. The next read builds another, and sets the board again from nothing.

    `again` says that an earlier try at opening broke off, which counts as a reconnection.
    """

    def __init__(
        self, driver: type[Board], options: RadioOptions, source: SourceOptions, *, again: bool
    ) -> None:
        self.facts = facts = driver.facts
        self._driver, self._options = driver, _checked(options, facts)
        self.tuning = BoardTuning(
            source.frequency_hz or facts.default.frequency_hz,
            source.sample_rate_hz or facts.default.sample_rate_hz,
            facts.default.gain_db if options.gain_db is None else options.gain_db,
        )
        facts.check(self.tuning)
        self._link = Link(options.timeout_s)
        self._link.has_broken = again
        # Also runs when the interpreter exits, where a buffer that is still open would crash it.
        self._closer = weakref.finalize(self, self._link.close_at_exit)
        self._board: Board | None = None
        self._closed = self._warned_of_band = False
        self._epoch = int(again)  # what `info.connection` was before this link's own phase jumps
        with self._link.in_use, self._talking("cannot open"):
            board = self._connect()
            layout = Layout.line(len(self._rows), facts.elements, facts.spacing)
            self.info = SourceInfo(
                label=facts.name,
                layout=source.layout_within(layout) if facts.elements > 1 else layout,
                snapshots=source.snapshots or _SNAPSHOTS,
                realtime=True,
                needs_calibration=True,
                wiring=self._options.wiring(),
                mirrored_by_default=options.mirror is None and facts.mirrored,
                switches_elements=facts.phase_bits is not None,
                phase_bits=facts.phase_bits,
                controls=("frequency_hz", "gain_db"),
            )
            check_slot_size(layout.subarrays, self.info.snapshots)
            self._tune(board, self.tuning)
            rate_hz = self.tuning.sample_rate_hz
            if not math.isclose(rate_hz, source.sample_rate_hz or rate_hz, rel_tol=1e-3):
                raise InputError(f"{facts.name} runs at {format_hz(rate_hz)}; leave out --sample-rate")
        self._asked = Beams.broadside(self.info.layout)
        self._latched: tuple[Beams, Beams] | None = None  # as asked, and as held
        self.start_counting()

    def start_counting(self) -> None:
        """Make the next slot number 0, at time 0."""
        self._index = self._lost = 0
        self._start_s: float | None = None

    @contextmanager
    def _talking(self, failure: str) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._board = None
            self._link.close(broken=not isinstance(error, InputError))
            # pyadi-iio raises plain Exception, and whatever a garbled reply trips over.
            if isinstance(error, InputError | RunError) or not isinstance(error, Exception):
                raise
            where = self._link.uri or self._options.uri
            raise LinkError(printable(f"{failure} {self.facts.name} at {where}: {cause(error)}")) from error

    def _connect(self) -> Board:
        board = self._driver(self._link, self._options)
        if self._options.channels not in (None, len(board.channels)):
            raise InputError(
                f"{self.facts.name} has {len(board.channels)} channels; choose among them with "
                "--channel-order, and leave out --channels"
            )
        wanted = [board.channels[n] for n in self._options.order(len(board.channels))]
        self._rows = np.argsort(np.argsort(wanted))
        self._link.attach(board.sdr, sorted(wanted))
        self._link.uri = str(self._options.uri)
        self._board, self._latched = board, None
        return board

    def _connected(self) -> Board:
        if self._closed:
            raise RunError(f"{self.facts.name} has been closed")
        if self._board is not None:
            return self._board
        self._epoch = self.info.connection + 1
        try:
            with self._talking("cannot reach"):
                board = self._connect()
                self._tune(board, self.tuning)
        except InputError as error:  # a board that is starting up shows only some of its devices
            raise LinkError(str(error)) from error
        return board

    def _tune(self, board: Board, tuning: BoardTuning) -> None:
        self._link.begin_tuning()
        band_hz = self.facts.antenna_band_hz
        if band_hz and not band_hz[0] <= tuning.frequency_hz <= band_hz[1] and not self._warned_of_band:
            self._warned_of_band = True
            log.warning(
                "outside %s to %s the antennas and the oscillator of %s may not work",
                *map(format_hz, band_hz),
                self.facts.name,
            )
        offset_hz = self.facts.lo_offset_hz(tuning)
        taken = board.tune(replace(tuning, frequency_hz=tuning.frequency_hz - offset_hz))
        self.tuning = taken = replace(taken, frequency_hz=tuning.frequency_hz)
        self.info = msgspec.structs.replace(
            self.info,
            frequency_hz=taken.frequency_hz,
            sample_rate_hz=taken.sample_rate_hz,
            gain_db=taken.gain_db,
            lo_offset_hz=offset_hz,
            connection=self._epoch + board.phase_jumps,
        )

    def retune(self, tuning: BoardTuning) -> None:
        """Change the tuning. If that fails, the next read restores the old one."""
        self.facts.check(tuning)
        with self._link.in_use:
            board = self._connected()
            with self._talking("cannot retune"):
                self._tune(board, tuning)

    def _apply(self, change: Adjustment) -> None:
        self.retune(
            replace(
                self.tuning,
                frequency_hz=self.tuning.frequency_hz if change.frequency_hz is None else change.frequency_hz,
                gain_db=self.tuning.gain_db if change.gain_db is None else change.gain_db,
            )
        )

    def set_weights(self, beams: Beams) -> None:
        if self.facts.elements > 1:
            self._asked = beams

    def read(self, snapshots: int) -> Slot:
        check_slot_size(len(self._rows), snapshots)
        with self._link.in_use:
            samples, beams, taken_s = self._capture(max(snapshots, MIN_SNAPSHOTS * self.facts.zero_if))
        parts, full_scale = samples.view(np.float32), self.facts.full_scale
        clipped = np.flatnonzero((parts.max(axis=1) >= full_scale - 1) | (parts.min(axis=1) <= -full_scale))
        # With elements switched off the combiner still divides by √M, but a slot's weights have unit norm.
        on_share = np.count_nonzero(beams.weights, axis=1).clip(1) / beams.weights.shape[1]
        parts /= full_scale * np.sqrt(on_share, dtype=np.float32)[:, None]
        if self.facts.inverted != self._options.conjugate:
            np.conjugate(samples, out=samples)
        if self.facts.zero_if:
            recentre(samples, self.info.lo_offset_hz / self.tuning.sample_rate_hz)
            samples = np.ascontiguousarray(samples[:, :snapshots])
        if self._start_s is None:
            self._start_s = taken_s
        lost, self._lost = self._lost - 1, 0
        self._index += lost + 1
        return Slot(
            self._index - 1,
            samples,
            beams,
            time_s=taken_s - self._start_s,
            lost=lost,
            clipped=tuple(clipped.tolist()),
        )

    def _capture(self, snapshots: int) -> tuple[Samples, Beams, float]:
        """Converter counts (K, L), the beams that were held, and the time."""
        board, asked = self._connected(), self._asked
        self._lost += 1  # until it has been captured
        with self._talking("lost"):
            if self._latched is None or self._latched[0] is not asked:
                self._latched = asked, replace(asked, weights=board.steer(asked.weights))
            taken_s = time.monotonic()
            samples = self._link.capture(snapshots, self.tuning.sample_rate_hz)[self._rows]
            board.confirm()
        return samples, self._latched[1], taken_s

    def close(self) -> None:
        self._closed = True
        with self._link.in_use:
            self._board = None
            self._closer.detach()
            self._link.close()


def _checked(options: RadioOptions, facts: Facts) -> RadioOptions:
    if facts.elements == 1 and (options.sdr_uri or options.negate_phases):
        raise InputError(f"--sdr-uri and --negate-phases are for the phaser; leave them out for {facts.name}")
    return msgspec.structs.replace(
        options,
        mirror=facts.mirrored if options.mirror is None else options.mirror,
        uri=checked_uri(options.uri, "--uri", facts.example_uri),
        sdr_uri=None
        if options.sdr_uri is None
        else checked_uri(options.sdr_uri, "--sdr-uri", "ip:192.168.2.1"),
    )


def open_iio_radio(driver: type[Board], options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """Connect, look for the signal where that is wanted, and form the subarrays that were asked for.

    A board that is there but fails is tried again for a while. A wrong address is an error at once.
    """
    deadline_s, pause_s = math.inf, _FIRST_PAUSE_S
    while True:
        try:
            radio = _searched(IioRadio(driver, options, source, again=deadline_s < math.inf), options, source)
        except LinkError as error:
            if deadline_s == math.inf:
                if not may_pass(error.__cause__):
                    raise
                deadline_s = time.monotonic() + OPENING_PATIENCE_S
                log.warning("%s; trying again for %g s", error, OPENING_PATIENCE_S)
            if time.monotonic() + pause_s > deadline_s:
                raise
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, _LAST_PAUSE_S)
        else:
            return radio if driver.facts.elements > 1 else form_subarrays(radio, source)


def _searched(radio: IioRadio, options: RadioOptions, source: SourceOptions) -> IioRadio:
    try:
        seek_signal(radio, search=options.find, frequency_given=source.frequency_hz is not None)
    except BaseException:
        radio.close()
        raise
    radio.start_counting()
    return radio
