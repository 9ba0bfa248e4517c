"""Where the notebooks and data that ship with the package are."""

from __future__ import annotations

from pathlib import Path

from igsslab.errors import one_of


def bundled(folder: str) -> Path:
    """`notebooks` or `data`: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent) / folder


def example_data(name: str) -> Path:
    """The path of a table or model that ships with igsslab, such as "boston_ili_2024_25"."""
    files = {
        path.stem: path
        for path in sorted(bundled("data").iterdir())
        if path.suffix in (".csv", ".py")
    }
    return files[one_of("example", name, files)]
