"""The wheel, run from outside the checkout."""

import subprocess
import sys
import zipfile
from pathlib import Path

from tests.support.running import run_hdoa

ROOT = Path(__file__).parents[3]


def test_the_wheel_holds_everything_and_runs_headless_and_in_a_window(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={tmp_path}"]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
        packed = set(wheel.namelist())
    sources = (path for name in ("hardware", "replay", "receiver") for path in (ROOT / name).rglob("*.py"))
    assert packed >= {path.relative_to(ROOT).as_posix() for path in sources}
    assert "hdoa = receiver.cli:main" in next(site.glob("*.dist-info/entry_points.txt")).read_text()

    def hdoa(line):
        done = run_hdoa(*line.split(), cwd=tmp_path, PYTHONPATH=str(site))
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert hdoa("doctor --udev-rules") == next((ROOT / "udev").glob("*.rules")).read_text(encoding="utf-8")
    assert len(hdoa("sim --headless --slots 20 --screenshot w.png").splitlines()) == 20
    assert (tmp_path / "w.png").read_bytes().startswith(b"\x89PNG")
