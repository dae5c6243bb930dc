"""Settings of the whole process, for a receiver or a worker."""

import contextlib
import ctypes
import os
import sys

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Set this process up for a stream of slots."""
    # BLAS threads, of a library loaded or yet to be, would fight the other processes for cores.
    if not ONE_THREAD.items() <= os.environ.items():
        from threadpoolctl import threadpool_limits

        os.environ.update(ONE_THREAD)
        threadpool_limits(1)
    # glibc otherwise hands each large slot's memory back to the kernel, and faults the next one in again.
    with contextlib.suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
    # By default a result could wait 5 ms for the capture thread to let go of the interpreter.
    sys.setswitchinterval(0.001)
