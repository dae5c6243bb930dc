"""Where batches run: in this process, on local cores, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from hardware.errors import InputError, RunError
from receiver.evaluation.tally import Tally
from receiver.evaluation.trials import Batch, run_batch
from receiver.pool import process_count, process_pool, use_one_thread

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10
_CLUSTER_BACKLOG = 4096


@dataclass(frozen=True)
class Workers:
    """Takes batches, up to `backlog` at a time. `explain` turns a failure into what people are told."""

    submit: Callable[[Batch], Future[Tally]]
    backlog: int
    explain: Callable[[BaseException], BaseException] = lambda error: error


def open_workers(
    *, batches: int, count: int | None, scheduler: str | None
) -> AbstractContextManager[Workers]:
    """The cluster at `scheduler`, or else `count` local processes, though no more than there are batches."""
    if scheduler is not None:
        return _cluster(scheduler)
    count = process_count(count, jobs=batches)
    return _processes(count) if count > 1 else _here()


@contextmanager
def _here() -> Iterator[Workers]:
    def submit(batch: Batch) -> Future[Tally]:
        future: Future[Tally] = Future()
        future.set_result(run_batch(batch))
        return future

    with threadpool_limits(1):
        yield Workers(submit, 1)


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    def explain(error: BaseException) -> BaseException:
        if isinstance(error, BrokenExecutor):
            return RunError("a worker process died, perhaps for lack of memory; try fewer --workers")
        return error

    with process_pool(count) as submit:
        yield Workers(lambda batch: submit(partial(run_batch, batch)), 2 * count, explain)


def _run_remotely(batch: Batch, asked_version: str) -> Tally:
    if (own := version("hybrid-doa")) != asked_version:
        raise RunError(f"a worker has hybrid-doa {own}, not {asked_version}")
    use_one_thread()
    return run_batch(batch)


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs a page of tracebacks on losing its scheduler, which is told here in a line."""
    logger = logging.getLogger(name)
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask; run pip install 'dask[distributed]'") from None
    try:
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    # Given no address, Dask would start a cluster of its own.
    if not host or not 0 < port < 65536:
        raise InputError(f"--scheduler: {address!r} is not an address; write it like tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, RuntimeError, TypeError) as error:
        raise RunError(
            f"no Dask scheduler answers at {address} ({error}); start one, or leave out --scheduler"
        ) from None

    def explain(error: BaseException) -> BaseException:
        if isinstance(error, InputError) or not isinstance(error, Exception):
            return error
        cause = str(error).strip().partition("\n")[0] or "it dropped the work"
        return RunError(
            f"the cluster at {address} failed ({cause}); check that its scheduler is running, and that the "
            "scheduler and every worker have this version of hybrid-doa"
        )

    with _quiet("distributed.client"), client:
        if not client.nthreads():  # type: ignore[no-untyped-call]
            log.warning("the cluster at %s has no workers yet; waiting for some", address)
        executor, own = client.get_executor(pure=False), version("hybrid-doa")  # type: ignore[no-untyped-call]
        yield Workers(lambda batch: executor.submit(_run_remotely, batch, own), _CLUSTER_BACKLOG, explain)
