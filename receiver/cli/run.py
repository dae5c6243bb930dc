"""What `sim`, `replay` and `live` share: run a receiver, with a window if there can be one."""

import contextlib
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from subprocess import Popen

import click

from hardware.errors import RunError
from hardware.options.source import SourceOptions
from receiver.cli.console import Console
from receiver.cli.options import CONFIG_PATH
from receiver.cli.view import check_screenshot_path
from receiver.estimation import Estimation
from receiver.outputs.geojson import GeoJson
from receiver.outputs.map_server import MapServer
from receiver.outputs.writers import JsonLines, check_only_results, check_results_path, open_results
from receiver.paths import check_not_input, check_only_picture, recording_files
from receiver.pipeline import children
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.main_loop import Pipeline
from receiver.pipeline.options import NetworkOptions, RunOptions
from receiver.pipeline.process import tune_process
from receiver.settings.given import Settings
from receiver.sink import Output
from receiver.station.options import StationOptions
from receiver.system import ending_signals, has_display, say_without_waiting
from replay.options import ReplayOptions

log = logging.getLogger(__name__)

_SCREENSHOT_SLOTS = 100
_LAST_CHANCE_S = 8
_SAME_SIGNAL_S = 1.0


def run_receiver(origin: SourceSpec, settings: Settings) -> None:
    """Run until the source ends, the window is closed or a signal comes."""
    options, network = settings.get(RunOptions), settings.get(NetworkOptions)
    _check_outputs(origin, options)
    tune_process()
    watched = not options.headless and not options.screenshot
    if watched and not has_display():
        log.info("there is no display, so this runs headless")
        watched = False
    endless = not origin.files or settings.get(ReplayOptions).loop
    if options.screenshot and endless and not options.slots:
        settings |= Settings({"slots": _SCREENSHOT_SLOTS})

    pipeline = Pipeline(origin, settings, watched=watched)
    with contextlib.ExitStack() as stack:
        stack.enter_context(_stopped_by_signals(pipeline))
        station, served = settings.get(StationOptions), list[Output]()
        if station.http is not None:
            offset_hz = settings.get(Estimation).offset_hz or 0.0
            tuned_hz = settings.get(SourceOptions).frequency_hz
            server = MapServer(station, offset_hz=offset_hz, tuned_hz=tuned_hz, insecure=network.insecure)
            served.append(server)
            stack.callback(server.close)
            pipeline.http = server.address
            log.info("serving %s/doa.xml and %s/DOA_value.html", server.url, server.url)
            log.info("the map is at %s/", server.url.replace("*", socket.gethostname()))
        stack.enter_context(pipeline)
        # Only now is it known which files the source really reads.
        written = [path for path in (options.output, options.screenshot) if path]
        check_not_input(written, pipeline.capture.controls.session.inputs())
        if options.output and not options.overwrite:
            check_only_results(options.output)
        window = _open_window(pipeline, options, stack) if watched or options.screenshot else None
        if network.listen or network.stay or (endless and not options.slots and not window):
            listeners = pipeline.listeners
            log.info(
                "listening at %s",
                listeners.address if network.listen else " ".join(listeners.private_arguments),
            )
        if network.remote_worker:
            log.info("waiting for hdoa worker")
        _report(pipeline, options, window, served, station=station.station, stay=network.stay)


def _report(
    pipeline: Pipeline,
    options: RunOptions,
    window: Popen[bytes] | None,
    served: list[Output],
    *,
    station: str,
    stay: bool,
) -> None:
    headless = window is None or options.headless
    terminal = sys.stdout is not None and sys.stdout.isatty()
    console = Console(live=headless and terminal, progress=headless, slots=options.slots)

    def tick() -> None:
        status = pipeline.status()
        console.show(status)
        # A window outlasts its file, but not --slots; one that takes a screenshot closes itself.
        counted_out = status.ended and pipeline.capture.at_limit and not (options.screenshot or stay)
        if counted_out or (window and window.poll() is not None):
            pipeline.stopping = True

    outputs: list[Output] = [console]
    try:
        with contextlib.ExitStack() as stack:
            if options.output and options.output.suffix.lower() == ".geojson":
                outputs.append(GeoJson(options.output, station))
            elif options.output:
                outputs.append(open_results(options.output))
            if headless and not terminal and sys.stdout is not None:
                outputs.append(JsonLines(sys.stdout.buffer, "standard output", owned=False))
            for output in outputs:
                stack.callback(output.close)
            pipeline.run([*outputs, *served], stay=stay or window is not None, tick=tick)
    finally:
        if (status := pipeline.status()).captured:
            for line in (*console.emitter_lines(), console.summary(status)):
                log.info("%s", line)
    if window and window.returncode:
        raise RunError(f"the window failed (status {window.returncode}); --headless runs without it")


def _check_outputs(origin: SourceSpec, options: RunOptions) -> None:
    """Refuse, before anything is opened, an output that cannot be written or would replace an input."""
    outputs: list[Path] = recording_files(options.record) if options.record else []
    if options.output:
        check_results_path(options.output)
        outputs.append(options.output)
    if options.screenshot:
        check_screenshot_path(options.screenshot)
        if not options.overwrite:
            check_only_picture(options.screenshot)
        outputs.append(options.screenshot)
    inputs = [*origin.files, options.calibration, click.get_current_context().meta.get(CONFIG_PATH)]
    check_not_input(outputs, [path for path in inputs if path])


def _open_window(pipeline: Pipeline, options: RunOptions, stack: contextlib.ExitStack) -> Popen[bytes] | None:
    """Start `hdoa view`, and wait until it is on the screen. Qt aborts the process where it cannot start."""
    screenshot = [f"--screenshot={options.screenshot}"] if options.screenshot else []
    window = children.spawn("view", *pipeline.listeners.private_arguments, *screenshot)
    stack.callback(children.end, window)
    if pipeline.await_window(lambda: window.poll() is None):
        return window
    if options.screenshot:
        raise RunError("--screenshot needs the window, which could not start; hdoa doctor names the cure")
    if pipeline.capture.controls.unopened:
        raise RunError("the radio could not be opened, and the window could not start")
    log.warning("the window could not start, so this runs headless; hdoa doctor names the cure")
    pipeline.capture.controls.pacer.watched = False
    return None


@contextlib.contextmanager
def _stopped_by_signals(pipeline: Pipeline) -> Iterator[None]:
    """Ctrl-C, SIGTERM or a hang-up ends the run in order. A second, or a stuck output, ends it at once."""

    first_s: float | None = None

    def give_up() -> None:
        say_without_waiting(b"hdoa: error: stopped without finishing; the last results may be missing\n")
        os._exit(1)  # the children follow, and a recording survives as it would kill -9

    last_chance = threading.Timer(_LAST_CHANCE_S, give_up)
    last_chance.daemon = True

    def stop(number: int, frame: object) -> None:
        nonlocal first_s
        if first_s is None:
            first_s, pipeline.stopping = time.monotonic(), True
            last_chance.start()
        # timeout, make and sudo each pass on a signal that the process has already had.
        elif time.monotonic() - first_s > _SAME_SIGNAL_S:
            give_up()

    before = {number: signal.signal(number, stop) for number in ending_signals()}
    try:
        yield
    finally:
        last_chance.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
