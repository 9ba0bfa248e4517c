"""What each adapter adds to its library's own repeated run, and two checks of accuracy."""

from __future__ import annotations

import math
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pysd
import roadrunner
from mesa.examples.basic.schelling.model import Schelling

import igsslab
from igsslab.models import from_command, from_mesa

MAPK = Path(__file__).parents[2] / "shared" / "data" / "mapk"
ROUNDS = 100


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def compare(name: str, bare: Callable[[int], object], ours: Callable[[int], object]) -> None:
    """Print the median CPU time of each. On a busy machine, calls this short need that clock."""
    seconds = np.empty((ROUNDS, 2))
    for seed in range(ROUNDS):
        for column, contestant in enumerate((bare, ours)):
            started = cpu_seconds()
            contestant(seed)
            seconds[seed, column] = cpu_seconds() - started
    theirs, adapted = np.median(seconds, axis=0)
    print(
        f"{name}: bare {theirs * 1e3:.2f} ms, ours {adapted * 1e3:.2f} ms, "
        f"{adapted / theirs - 1:+.1%}"
    )


def vensim(folder: Path) -> None:
    file = shutil.copy(igsslab.example_data("word_of_mouth"), folder)
    bare, ours = pysd.read_vensim(file), igsslab.load_model(file)
    values = {"Contact Rate": 5.0}
    compare(
        "PySD",
        lambda _: bare.run(values, final_time=60),
        lambda seed: ours(values | {"FINAL TIME": 60}, seed),
    )


def sbml() -> None:
    file, times = MAPK / "BIOMD0000000010.xml", np.linspace(0, 20_000, 301)
    runner, ours = roadrunner.RoadRunner(str(file)), igsslab.load_model(file, times=times)

    def bare(_: int) -> object:
        runner.resetAll()
        runner["[MKKK]"] = 80
        return runner.simulate(0, times[-1], len(times))

    compare("libRoadRunner", bare, lambda seed: ours({"MKKK": 80}, seed))


def mesa() -> None:
    size = {"width": 10, "height": 10, "homophily": 0.9}
    ours = from_mesa(Schelling, steps=3, **size)

    def bare(seed: int) -> object:
        model = Schelling(**size, seed=seed)
        for _ in range(3):
            model.step()
        return model.datacollector.get_model_vars_dataframe()

    compare("Mesa", bare, lambda seed: ours({}, seed))


def command(table: Path) -> None:
    script = 'BEGIN { print "t,x"; for (i = 0; i < 1e5; i++) if (i % 2000 == 0) print i "," k * i }'
    ours = from_command(["awk", "-v", "k={k}", script])

    def bare(read: Callable[[Path], object], _: int) -> object:
        with table.open("wb") as file:
            subprocess.run(["awk", "-v", "k=0.37", script], stdout=file, check=True)
        return read(table)

    for read in (pd.read_csv, igsslab.read_table):
        name = f"awk, beside subprocess and {read.__name__}"
        compare(name, partial(bare, read), lambda seed: ours({"k": 0.37}, seed))


def mapk_references() -> None:
    cases = [
        ("BIOMD0000000010", "kholodenko", {}),
        ("BIOMD0000000010", "kholodenko_no_feedback", {"Ki": math.inf}),
        ("BIOMD0000000009", "huang_ferrell", {}),
    ]
    for file, name, values in cases:
        reference = pd.read_csv(MAPK / f"{name}_reference.csv", index_col="time")
        run = igsslab.load_model(MAPK / f"{file}.xml")(values, times=reference.index)
        gaps = abs(run[reference.columns].to_numpy() - reference) / reference.max()
        print(f"{name}: off by at most {gaps.max().max():.0e} of a variable's peak")


def ishigami(seeds: int = 20) -> None:
    def model(x: dict[str, float], seed: int) -> float:
        return math.sin(x["a"]) * (1 + 0.1 * x["c"] ** 4) + 7 * math.sin(x["b"]) ** 2

    a, b, a_with_c = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    exact = np.array([[a, a + a_with_c], [b, b], [0, a_with_c]]) / (a + b + a_with_c)
    bounds = dict.fromkeys("abc", (-math.pi, math.pi))
    errors = []
    for seed in range(seeds):
        table = igsslab.sensitivity(model, bounds, seed=seed, progress=False).table
        errors.append(abs(table[["first", "total"]].to_numpy() - exact).max())
    print(f"Ishigami, worst index: median {np.median(errors):.3f}, at most {max(errors):.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        vensim(Path(temporary))
        command(Path(temporary, "table.csv"))
    mesa()
    if MAPK.exists():
        sbml()
        mapk_references()
    else:
        print(f"Skipped SBML: this needs BioModels entries 9 and 10, and their runs, in {MAPK}.")
    ishigami()
