"""Runs every benchmark, or those named, each in a process of its own."""

import subprocess
import sys

NAMES = (
    "estimators",
    "pipeline",
    "pipeline_radio",
    "window",
    "large_file",
    "pipeline_memory",
    "matrix",
    "accuracy",
    "small_arrays",
    "crowded_band",
    "real_arrays",
    "phaser_link",
    "hunt",
    "heading",
    "page",
)


def main() -> int:
    failed = 0
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES:
            sys.exit(f"{name!r} is not one of the benchmarks: {', '.join(NAMES)}")
        print(f"\n── {name} ──", flush=True)
        failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
    return failed


if __name__ == "__main__":
    sys.exit(main())
