"""The `igsslab` command."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from igsslab.errors import InputError, one_of
from igsslab.launch.catalog import SCALES, Notebook, Value, catalog
from igsslab.launch.lab import copy_notebooks, start_lab
from igsslab.version import __version__

FAILED, REFUSED, INTERRUPTED = 1, 2, 130  # exit statuses


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("igsslab", description="Run simulations backwards.")
    parser.add_argument("--version", action="version", version=f"igsslab {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    commands.add_parser("list", help="show the notebooks and their parameters").set_defaults(
        command=_list
    )

    run = commands.add_parser("run", help="run notebooks, and keep their figures and tables")
    run.set_defaults(command=_run)
    run.add_argument("names", nargs="*", metavar="NAME", help="a notebook (default: the papers)")
    run.add_argument("--scale", choices=SCALES, help="how much to simulate (default: quick)")
    run.add_argument(
        "--out",
        type=Path,
        default="results",
        metavar="DIR",
        help="writes DIR/NAME/ (default: results)",
    )
    run.add_argument(
        "-p",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter, in each of the notebooks that has it",
    )
    run.add_argument("--scheduler", metavar="ADDRESS", help="run the searches on a Dask cluster")
    run.add_argument(
        "--store", type=Path, metavar="DIR", help="where runs are kept (default: .store in --out)"
    )
    run.add_argument("--fresh", action="store_true", help="forget the notebook's stored runs first")

    lab = commands.add_parser("lab", help="copy the notebooks to a folder and open JupyterLab")
    lab.set_defaults(command=_lab)
    lab.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default="workbench",
        metavar="DIR",
        help="default: workbench",
    )
    lab.add_argument("--port", type=int, help="default: the first free one from 8888")
    lab.add_argument("--no-browser", action="store_true", help="only print the address")
    lab.add_argument("--allow-root", action="store_true", help="as in a container")
    return parser


def _list(_: argparse.Namespace) -> int:
    for notebook in catalog().values():
        print(f"{notebook.name}: {notebook.title}")
        for parameter in notebook.parameters.values():
            if parameter.name != "out":
                setting = f"{parameter.name} = {parameter.default!r}"
                print(f"    {setting:<28}  {parameter.help}")
    return 0


def _plan(arguments: argparse.Namespace) -> list[tuple[Notebook, dict[str, Value]]]:
    """Each notebook to run, with its parameters. The whole command is checked before any runs."""
    notebooks = _chosen_notebooks(arguments.names)
    given = list(arguments.parameters)
    if arguments.scale:
        given.insert(0, ("scale", arguments.scale))
    known = dict.fromkeys(name for each in notebooks for name in each.parameters if name != "out")
    texts: dict[str, str] = {}
    for name, text in given:
        if name == "out":
            raise InputError("Set the output folder with --out DIR, not with -p out.")
        one_of("parameter", name, known)
        if texts.setdefault(name, text) != text:
            raise InputError(f"{name} is given as both {texts[name]!r} and {text!r}. Keep one.")
    plan = []
    for notebook in notebooks:
        own = notebook.parameters
        values = {name: own[name].read(text) for name, text in texts.items() if name in own}
        plan.append((notebook, values))
    return plan


def _chosen_notebooks(names: Sequence[str]) -> list[Notebook]:
    """The named notebooks, each once. With no names, the papers."""
    known = catalog()
    if not names:
        return [notebook for notebook in known.values() if notebook.is_paper]
    checked = [one_of("notebook", name.removesuffix(".ipynb"), known) for name in names]
    return [known[name] for name in dict.fromkeys(checked)]


@contextlib.contextmanager
def _as_if_not_installed(module: str) -> Iterator[None]:
    """Make importing a module fail inside this block, unless it is loaded already."""
    modules: dict[str, Any] = sys.modules
    modules.setdefault(module, None)
    try:
        yield
    finally:
        if modules[module] is None:
            del modules[module]


def _run(arguments: argparse.Namespace) -> int:
    plan = _plan(arguments)
    # Imported here because papermill is slow to load, and a refusal should be immediate.
    # With it, jsonschema would spend seconds on a parser of web addresses, which is not needed.
    with _as_if_not_installed("rfc3987_syntax"):
        from igsslab.launch.batch import run_notebooks

    store = arguments.store or arguments.out / ".store"
    succeeded = run_notebooks(plan, arguments.out, store, arguments.scheduler, arguments.fresh)
    return 0 if succeeded else FAILED


def _lab(arguments: argparse.Namespace) -> int:
    for path in copy_notebooks(arguments.folder):
        print(f"Kept your {path}. Delete or rename it to get the shipped one again.")
    options = []
    if arguments.no_browser:
        options.append("--no-browser")
    if arguments.allow_root:
        options.append("--allow-root")
    if arguments.port is not None:
        options.append(f"--port={arguments.port}")
    return start_lab(arguments.folder, options)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.command(arguments))
    except (InputError, OSError) as error:
        print(f"igsslab: {error}", file=sys.stderr)
        return REFUSED if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print("igsslab: interrupted. The same command resumes.", file=sys.stderr)
        return INTERRUPTED
