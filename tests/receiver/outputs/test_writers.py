"""Results on a disk that fills, and in a pipe that closes."""

import errno
import io
import os
import signal

import pytest

from hardware.errors import RunError
from receiver.outputs.writers import JsonLines
from receiver.sink import ReaderGoneError

LINE = b'{"slot":1234567}'


@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_a_full_disk_leaves_whole_lines(tmp_path, mode):
    resource = pytest.importorskip("resource")
    path = tmp_path / "r.jsonl"
    path.write_bytes(LINE + b"\n")
    output = JsonLines(path.open(mode), "r.jsonl")
    for _ in range(100):
        output.write(None, LINE)
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(RunError, match=r"cannot write the results to r\.jsonl"):
            output.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert path.read_bytes() == (LINE + b"\n") * (1000 // 17)


class _FailsAsOnWindows(io.FileIO):
    def write(self, data):
        raise OSError(errno.EINVAL, "Invalid argument")


def test_einval_means_a_closed_pipe_only_in_a_pipe(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    for target, raised in ((writing, ReaderGoneError), (tmp_path / "r.jsonl", RunError)):
        with _FailsAsOnWindows(target, "w") as stream:
            output = JsonLines(stream, "it")
            output.write(None, LINE)
            with pytest.raises(raised):
                output.flush()
