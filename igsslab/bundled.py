"""Where the notebooks and data that ship with the package are."""

from __future__ import annotations

from pathlib import Path

from igsslab.errors import one_of


def bundled(folder: str) -> Path:
    """The path of the folder "notebooks" or "data".

    It is inside the package when that is installed from a wheel, and beside it in a clone.
    """
    package = Path(__file__).resolve().parent
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent) / folder


def example_data(name: str) -> Path:
    """Find a table or model that ships with igsslab.

    Args:
        name: The file's name without its ending, such as "boston_ili_2024_25".

    Returns:
        The file's path.
    """
    files = {
        path.stem: path
        for path in sorted(bundled("data").iterdir())
        if path.suffix in (".csv", ".py", ".mdl")
    }
    return files[one_of("example", name, files)]
