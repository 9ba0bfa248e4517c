"""Where the notebooks and data that ship with the package are."""

from __future__ import annotations

from pathlib import Path


def bundled(folder: str) -> Path:
    """`notebooks` or `data`: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent) / folder
