"""`hdoa worker`."""

import contextlib
import logging
import signal

import click

from receiver.addresses import Address
from receiver.cli.options import SectionedCommand, with_options
from receiver.pipeline import children
from receiver.pipeline.options import Security
from receiver.pipeline.process import tune_process
from receiver.pipeline.transport.shared import SharedView
from receiver.pipeline.transport.sockets import Sockets, check_security
from receiver.pipeline.worker.server import serve
from receiver.settings.given import Settings

log = logging.getLogger(__name__)


@click.command("worker", cls=SectionedCommand)
@click.argument("address")
@with_options(Security)
@click.option("--child", is_flag=True, hidden=True)
@click.option("--shared", type=int, hidden=True)
def command(address: str, settings: Settings, child: bool, shared: int | None) -> None:
    """Estimate for the receiver that was started with --listen ADDRESS --remote-worker.

    Either may start first, and the worker outlasts the receiver. Ctrl-C ends it.

    \b
    hdoa worker tcp://phaser.local:5600 --keys keys
    """
    where, security = Address.parse(address), settings.get(Security)
    check_security(where, security)
    tune_process()
    if child:
        children.follow_parent(where, security.keys)
        logging.disable(logging.INFO)
    else:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(Sockets(security)) as sockets:
        log.info("waiting for a receiver at %s that has --remote-worker, and the same keys if any", where)
        serve(sockets, where, None if shared is None else SharedView(shared))
