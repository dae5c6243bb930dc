"""Settings of the whole process, for a receiver or a worker."""

import os
import sys

from receiver.system import keep_freed_memory

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def tune_process() -> None:
    """Set this process up for a stream of slots."""
    # BLAS threads, of a library loaded or yet to be, would fight the other processes for cores.
    if not ONE_THREAD.items() <= os.environ.items():
        from threadpoolctl import threadpool_limits

        os.environ.update(ONE_THREAD)
        threadpool_limits(1)
    keep_freed_memory()
    # By default a result could wait 5 ms for the capture thread to let go of the interpreter.
    sys.setswitchinterval(0.001)
