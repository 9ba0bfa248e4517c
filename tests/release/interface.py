"""The public interface as lines of text. Running this module saves them in `snapshots/`."""

import argparse
import ast
import contextlib
import dataclasses
import inspect
import json
import runpy
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

import igsslab
from igsslab import models, plots, widgets
from tests.runs import jobs

SNAPSHOTS = Path(__file__).parent / "snapshots"
CHECKOUT = Path(igsslab.__file__).parents[1]
MODULES = (igsslab, models, models.mapk, plots, widgets)
# Only igsslab makes these, so their constructors are not public.
RETURNED = {"Abstraction", "Discovery", "Dynamics", "Fit", "Observation", "Partial", "StationRun"}
BASES = {"ValueError", "RuntimeError", "tuple", "Figure", "VBox", "Panel"}


def first_progress_report():
    reports = []
    jobs.calibrate(progress=reports.append)
    return reports[0]


def report():
    with tempfile.TemporaryDirectory() as folder:
        return igsslab.Report(folder)


EXAMPLES = {
    "Abstraction": lambda: igsslab.abstract_agents(example("AgentNetwork"), 20, None),
    "AgentNetwork": lambda: models.mapk.agents("kholodenko"),
    "Diagram": lambda: example("StockFlow").diagram(),
    "Discovery": jobs.race,
    "Dynamics": jobs.sparse,
    "Fit": jobs.calibrate,
    "Flow": lambda: models.Flow("x / 2", source="x"),
    "GraphPanel": lambda: plots.GraphPanel({}),
    "Hull": lambda: igsslab.Hull(example("Fit").history, jobs.BOUNDS, threshold=2),
    "Log": lambda: models.Log(np.zeros((0, 4)), np.zeros((0, 1))),
    "Observation": lambda: igsslab.observe_rules(models.Coagulation(seed=1), 20, seed=1),
    "Orders": lambda: models.Orders(np.zeros(1), np.zeros(1), np.zeros(1), 0.0, np.uint64(0)),
    "Partial": first_progress_report,
    "Plot": lambda: plots.Plot(2, 2),
    "Report": report,
    "Rule": lambda: igsslab.Rule.parse("max(Fd)"),
    "RuleSystem": lambda: models.RuleSystem,  # a protocol has no instances
    "StationRun": lambda: jobs.STATION.run("max(Fd)", seed=1),
    "StockFlow": lambda: models.StockFlow(
        stocks={"x": 8}, flows={"loss": example("Flow")}, stop=2, step=1
    ),
    "Town": lambda: models.Town.synthetic(50, 2, 3),
}


@cache
def example(name):
    """An instance of a public class, since some attributes exist only on instances."""
    if name in EXAMPLES:
        return EXAMPLES[name]()
    return next(getattr(module, name) for module in MODULES if name in module.__all__)()


def parameters(function):
    """With the value of a dataclass's default factory in place of its marker."""
    found = dict(inspect.signature(function).parameters)
    for field in dataclasses.fields(function) if dataclasses.is_dataclass(function) else ():
        if field.name in found and field.default_factory is not dataclasses.MISSING:
            value = field.default_factory()
            value = "an empty table" if getattr(value, "empty", False) else value  # has no ==
            found[field.name] = found[field.name].replace(default=value)
    return [each for name, each in found.items() if name != "self" and not name.startswith("_")]


def signature(function):
    plain = [each.replace(annotation=each.empty) for each in parameters(function)]
    return str(inspect.Signature(plain))


def class_lines(path, kind):
    instance = example(kind.__name__)
    is_made_by_users = kind.__name__ not in RETURNED and instance is not kind
    if is_made_by_users and not issubclass(kind, Exception):
        yield path + signature(kind)
    if bases := [base.__name__ for base in kind.__mro__[1:] if base.__name__ in BASES]:
        yield f"{path} extends {', '.join(bases)}"

    names = set(getattr(instance, "__dict__", ()))
    for base in kind.__mro__:
        if base.__module__.startswith("igsslab"):
            names |= set(vars(base))
    for base in kind.__mro__:  # what Matplotlib or ipywidgets put there is theirs to keep
        if base.__name__ in ("Figure", "VBox"):
            names -= set(vars(base()))
    if issubclass(kind, plots.Plot):
        names.discard("set")  # Matplotlib writes one into every subclass
    names = sorted(name for name in names if not name.startswith("_") or name == "__call__")
    methods = [name for name in names if inspect.isroutine(getattr(kind, name, None))]
    methods = [name for name in methods if inspect.isroutine(getattr(instance, name))]
    if attributes := [name for name in names if name not in methods]:
        yield f"{path} has {', '.join(attributes)}"
    if isinstance(instance, widgets.Panel):
        yield f"{path} controls {', '.join(instance.controls)}"
    for name in methods:
        yield f"{path}.{name}{signature(getattr(instance, name))}"


def name_lines():
    for module in MODULES:
        yield f"{module.__name__} exports {', '.join(module.__all__)}"
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value):
                yield from class_lines(path, value)
            elif callable(value):
                yield path + signature(value)


def option_lines(parser):
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for command in action.choices.values():
                yield from option_lines(command)
            continue
        count = 1 if action.nargs is None else action.nargs
        default = "" if action.default == argparse.SUPPRESS else f", default {action.default}"
        for flag in action.option_strings or ["(positional)"]:
            yield f"{parser.prog} {flag}: takes {count}{default}"
            for choice in action.choices or ():
                yield f"{parser.prog} {flag} {choice}"


def command_lines():
    """The parser has no public name, so start the command and catch it as it is about to parse."""
    catch = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    )
    with catch as parse_args, contextlib.suppress(SystemExit):
        runpy.run_module("igsslab", run_name="__main__")
    return option_lines(parse_args.call_args.args[0])


def notebook_lines():
    for path in sorted((CHECKOUT / "notebooks").rglob("*.ipynb")):
        name = path.relative_to(CHECKOUT / "notebooks").as_posix()
        yield name
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            if "parameters" in cell["metadata"].get("tags", ()):
                for line in ast.parse("".join(cell["source"])).body:
                    yield f"{name} {ast.unparse(line)}"


def released(name):
    return (SNAPSHOTS / f"{name}.txt").read_text("utf-8").splitlines()


if __name__ == "__main__":
    described = {"names": name_lines, "command": command_lines, "notebooks": notebook_lines}
    for name, lines in described.items():
        (SNAPSHOTS / f"{name}.txt").write_text("\n".join(lines()) + "\n", "utf-8")
