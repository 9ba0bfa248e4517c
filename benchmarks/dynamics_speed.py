"""The paper's method: whole runs, and one candidate against a plain-Python evaluator."""

from __future__ import annotations

from functools import partial

import numpy as np

import igsslab
from benchmarks.measure import side_by_side
from igsslab.methods.dynamics.data import read_runs
from igsslab.methods.dynamics.ensemble.equation_search import EquationSearch, EquationSpec
from igsslab.methods.dynamics.ensemble.kernel import tune_and_score
from igsslab.models import StockFlow
from igsslab.optimizers.cartesian_gp import Breeding, CartesianGP
from tests.references.cases import CASE_1, CASE_2
from tests.references.equations import distance


def one_run(case: StockFlow, method: igsslab.Ensemble, seed: int) -> None:
    igsslab.infer_dynamics(
        case.simulate(), constants=case.constants, method=method, seed=seed, progress=False
    )


def per_candidate() -> None:
    """On the populations of a real search, with all that the kernel does besides simulating."""
    table = CASE_2.simulate()
    spec = EquationSpec("IP", ((("SP", "IP", "N"), 1), (("IP",), -1)))
    equations = EquationSearch(
        read_runs(table, None, None, None, (), CASE_2.constants), igsslab.Ensemble(), 0.58
    )
    data = equations.stock_data(spec)
    breeding = Breeding(size=50, generations=100, tournament=3, mutation=0.05)
    search = CartesianGP(equations.template(spec), (0, 2), breeding, seed=1)
    populations = []
    stream = np.uint64(1)
    while search.ask():
        populations.append(search.population)
        search.tell(tune_and_score(data, equations.tuning, stream, *populations[-1]))
    rows = table.assign(N=10_000.0).to_dict("records")
    plain = [
        pair
        for genes, numbers in populations
        for pair in zip(genes.tolist(), numbers.tolist(), strict=True)
    ]
    python, kernel = side_by_side(
        lambda _: [distance(spec, *pair, rows, 0.58) for pair in plain],
        lambda _: [
            tune_and_score(data, equations.tuning, stream, g, c.copy()) for g, c in populations
        ],
        rounds=3,
    )
    python, kernel = python / len(plain), kernel / (31 * len(plain))  # 31 sets of constants each
    print(
        f"A candidate: Python {python * 1e6:.0f} us, kernel {kernel * 1e6:.2f} us, "
        f"ratio {python / kernel:.0f}"
    )


if __name__ == "__main__":
    per_candidate()
    for name, case, limits, hidden in (
        ("Case 1", CASE_1, (1, 6), 3),
        ("Case 2", CASE_2, (0, 2), 2),
    ):
        methods = ({"diagram": case.diagram()}, {"hidden": hidden})
        runs = (
            partial(one_run, case, igsslab.Ensemble(constant_range=limits, **m)) for m in methods
        )
        print("{}: Setup 1 {:.2f} s, Setup 2 {:.1f} s".format(name, *side_by_side(*runs, rounds=1)))
