"""A first `igsslab run`, against an earlier commit's: python -m benchmarks.whole_run df6920c

Words after the commit go to `igsslab run`, such as `--scale paper` or a notebook's name.
"""

from __future__ import annotations

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).parent.parent


def export(commit: str, folder: Path) -> Path:
    """Put a commit's files into a folder, and return it."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def cold_run(checkout: Path, words: list[str]) -> tuple[float, float]:
    """Run the command with nothing compiled or stored. Return its seconds, and its CPU seconds."""
    compileall.compile_dir(checkout / "igsslab", quiet=1)  # as installing it does
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": f"{folder}/compiled"}
        command = [sys.executable, "-m", "igsslab", "run", *words]
        started, before = time.perf_counter(), os.times()
        run = subprocess.run(
            command, cwd=folder, env=os.environ | settings, capture_output=True, text=True
        )
        seconds, after = time.perf_counter() - started, os.times()
    if run.returncode:
        sys.exit(f"igsslab run failed in {checkout}:\n{run.stderr}")
    print(run.stdout, end="")  # the time of each notebook
    user = after.children_user - before.children_user
    return seconds, user + after.children_system - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("commit", help="the commit to compare with")
    parser.add_argument("--rounds", type=int, default=1, help="runs of each, taking turns")
    arguments, words = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        sides = {
            arguments.commit: export(arguments.commit, Path(folder)),
            "This checkout": CHECKOUT.resolve(),
        }
        times: dict[str, list[float]] = {name: [] for name in sides}
        for _ in range(arguments.rounds):
            for name, checkout in sides.items():
                seconds, cpu_seconds = cold_run(checkout, words)
                times[name].append(seconds)
                busy = cpu_seconds / seconds
                print(f"{name}: {seconds:.0f} s, with {busy:.2f} cores busy\n", flush=True)
    earlier, now = map(statistics.median, times.values())
    print(f"This checkout is {earlier / now:.2f} times as fast as {arguments.commit}.")


if __name__ == "__main__":
    main()
