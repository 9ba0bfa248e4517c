"""`help()` answers for every public name. Ruff checks the form of each docstring."""

import inspect
import re

import pytest

import igsslab

PACKAGES = [igsslab, igsslab.models, igsslab.models.mapk, igsslab.plots, igsslab.widgets]
JOBS = [
    *("abstract_agents", "calibrate", "discover_rules", "infer_dynamics", "observe_rules"),
    *("infer_parameters", "score_rules", "sweep", "read_series", "read_table"),
    *("load_model", "sensitivity"),
]
MODELS = [
    "AgentNetwork",
    "Coagulation",
    "Influenza",
    "ReportedInfluenza",
    "StationSim",
    "StockFlow",
    "mapk.simulate",
]


def members_of(value):
    own = [kind for kind in getattr(value, "__mro__", ()) if kind.__module__.startswith("igsslab")]
    return {name: getattr(value, name, None) for kind in own for name in vars(kind)}.items()


def public_callables():
    for package in PACKAGES:
        for name in package.__all__:
            value = getattr(package, name)
            if callable(value):
                yield f"{package.__name__}.{name}", value
            for member, method in members_of(value):
                ours = getattr(method, "__module__", None) or ""
                public = member == "__call__" or not member.startswith("_")
                if public and inspect.isroutine(method) and ours.startswith("igsslab"):
                    yield f"{package.__name__}.{name}.{member}", method


CALLABLES = dict(public_callables())


@pytest.mark.parametrize("name", CALLABLES)
def test_arguments_and_result_are_described(name):
    value = CALLABLES[name]
    if inspect.isclass(value) and issubclass(value, Exception):
        assert value.__doc__
        return
    text, signature = inspect.getdoc(value), inspect.signature(value)
    if inspect.isclass(value):  # a result's shared attributes are described on its base class
        text = "\n".join(kind.__doc__ or "" for kind in value.__mro__)
    described = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^ +([\w, *]+):", text))))
    needed = {n for n in signature.parameters if n != "self" and not n.startswith("_")}
    if getattr(value, "_is_protocol", False):
        needed = set()
    assert needed - described == set()
    if not inspect.isclass(value) and signature.return_annotation not in ("None", None):
        assert "Returns:" in text


@pytest.mark.parametrize("name", [*JOBS, *(f"models.{model}" for model in MODELS)])
def test_jobs_and_models_have_an_example(name):
    assert ">>> " in inspect.getdoc(CALLABLES[f"igsslab.{name}"])
