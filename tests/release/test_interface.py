"""A program that was written against the release keeps working. Additions are allowed."""

import inspect
import pkgutil
import re
import runpy
import subprocess
import sys
import threading
import time

import pytest

import igsslab
from igsslab import models
from tests.release import interface
from tests.release.interface import example, parameters, released

Parameter = inspect.Parameter


def claims(verb):
    """Each line `path verb a, b` of the snapshot, as the path and the list."""
    found = (re.fullmatch(rf"([\w.]+) {verb} (.*)", line) for line in released("names"))
    return [pytest.param(line[1], line[2].split(", "), id=line[1]) for line in found if line]


def signatures():
    found = (re.fullmatch(r"([\w.]+)\((.*)\)", line) for line in released("names"))
    return [pytest.param(line[1], line[2], id=line[1]) for line in found if line]


def find(path):
    """A module, function or class. Or a method, bound to an instance."""
    owner_path, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(owner_path)
    return getattr(example(owner.__name__) if inspect.isclass(owner) else owner, name)


def read_parameters(text):
    settings = {"MetaAgents": igsslab.MetaAgents, "Observers": igsslab.Observers}
    return parameters(eval(f"lambda {text}: None", settings | {"Pedestrians": models.Pedestrians}))


def breaks(before, now):
    """The ways in which a call that fitted the parameters `before` could go wrong `now`."""
    old, new = ({each.name: each for each in group} for group in (before, now))
    if gone := [f"{name} is gone" for name in old if name not in new]:
        return gone
    found = []
    for place, was in enumerate(before):
        if new[was.name].kind != was.kind:
            found.append(f"{was.name} is of another kind")
        elif was.kind < Parameter.KEYWORD_ONLY and now[place].name != was.name:
            found.append(f"{was.name} has moved")
        if was.default is not Parameter.empty and new[was.name].default != was.default:
            found.append(f"{was.name} has another default")
    if [name for name in new if name in old] != list(old):
        found.append("the order differs")
    for each in now:
        is_starred = each.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        if each.name not in old and each.default is Parameter.empty and not is_starred:
            found.append(f"{each.name} is new and has no default")
    return found


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("a, b=1, e=0, *, f=0, c=2, d=3, **more", []),
        ("a, *, c=2, d=3", ["b is gone"]),
        ("a, *, b=1, c=2, d=3", ["b is of another kind"]),
        ("a, e=0, b=1, *, c=2, d=3", ["b has moved"]),
        ("a, b, *, c=2, d=4", ["b has another default", "d has another default"]),
        ("a, b=1, *, d=3, c=2", ["the order differs"]),
        ("a, b=1, *, c=2, d=3, e", ["e is new and has no default"]),
    ],
)
def test_the_comparison_allows_only_additions(now, expected):
    assert breaks(read_parameters("a, b=1, *, c=2, d=3"), read_parameters(now)) == expected


@pytest.mark.parametrize(("path", "names"), claims("exports"))
def test_modules_keep_their_names(path, names):
    module = pkgutil.resolve_name(path)
    assert [name for name in names if name not in module.__all__] == []
    assert [name for name in names if not hasattr(module, name)] == []


@pytest.mark.parametrize(("path", "text"), signatures())
def test_arguments_stay(path, text):
    assert breaks(read_parameters(text), parameters(find(path))) == []


@pytest.mark.parametrize(("path", "names"), claims("has"))
def test_attributes_stay(path, names):
    instance = example(find(path).__name__)
    assert instance is find(path) or isinstance(instance, find(path))
    assert [name for name in names if inspect.ismethod(getattr(instance, name))] == []


@pytest.mark.parametrize(("path", "names"), claims("extends"))
def test_base_classes_stay(path, names):
    assert set(names) <= {base.__name__ for base in find(path).__mro__}


@pytest.mark.parametrize(("path", "names"), claims("controls"))
def test_panels_keep_their_controls(path, names):
    assert set(names) <= set(example(find(path).__name__).controls)


def test_command_flags_stay():
    assert set(released("command")) - set(interface.command_lines()) == set()


def test_notebook_parameters_stay():
    assert set(released("notebooks")) - set(interface.notebook_lines()) == set()


def test_the_command_finds_every_notebook_and_gives_the_version():
    def output(argument):
        command = [sys.executable, "-m", "igsslab", argument]
        return subprocess.check_output(command, cwd=interface.CHECKOUT, text=True)

    names = set(re.findall(r"(\w+)\.ipynb", "\n".join(released("notebooks"))))
    assert names <= set(re.findall(r"^\w+", output("list"), re.MULTILINE))
    assert igsslab.__version__ in output("--version")


def test_example_data_keep_their_names():
    seasons = [f"boston_ili_{years}" for years in ("2018_19", "2019_20", "2022_23", "2024_25")]
    for name in [*seasons, "predators_and_prey", "example_models"]:
        assert igsslab.example_data(name).is_file()


@pytest.mark.parametrize("cores", [1, 3])
def test_the_environment_sets_the_number_of_cores(cores, monkeypatch):
    def thread_name(parameters, seed):
        time.sleep(0.02)  # so that no thread can take all the work
        return {"thread": threading.current_thread().name}

    thread_name.releases_gil = True
    monkeypatch.setenv("IGSSLAB_CORES", str(cores))
    threads = igsslab.sweep(thread_name, {"x": range(30)})["thread"]
    assert threads.tail(20).nunique() == cores  # the first calls may be a trial in this thread


def test_the_taught_ways_to_add_a_model_and_an_optimizer_work(tmp_path, capsys):
    script = tmp_path / "example.py"
    script.write_text("\n".join(released("architecture_examples")), "utf-8")
    fit = runpy.run_path(str(script))["fit"]
    biases = re.findall(r"'bias': ([\d.]+)", capsys.readouterr().out)
    # A walk that rises by 0.4 a step goes up with chance 0.7.
    assert [float(bias) for bias in biases] == pytest.approx([0.7, 0.7], abs=0.1)
    assert fit.method == "shrinking"


def test_the_taught_module_of_kernels_keeps_its_names():
    from igsslab.kernels import helper, kernel, uniform

    assert all(map(callable, (helper, kernel, uniform)))
