"""Give the user a copy of the notebooks, and open JupyterLab on it."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from igsslab.bundled import bundled
from igsslab.launch.catalog import notebook_files


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the notebooks that `folder` lacks. Return the user's edited ones, which are kept."""
    kept = []
    for source in notebook_files():
        copy = folder / source.relative_to(bundled("notebooks"))
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(source.read_bytes())
        elif copy.read_bytes() != source.read_bytes():
            kept.append(copy)
    return kept


def start_lab(folder: Path, options: Sequence[str]) -> int:
    """Run JupyterLab on localhost, with its usual token, until the user stops it."""
    command = [sys.executable, "-m", "jupyterlab", "--ip=127.0.0.1", *options]
    command.append("--LabApp.default_url=/lab/tree/start_here.ipynb")
    if sys.platform == "win32":
        return subprocess.call(command, cwd=folder)
    # Jupyter takes this process over, so that Ctrl-C and kill reach it.
    sys.stdout.flush()
    os.chdir(folder)
    return os.execv(sys.executable, command)
