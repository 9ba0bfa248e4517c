import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import igsslab
from igsslab import Ensemble, InputError
from igsslab.methods.dynamics.data import read_runs
from igsslab.methods.dynamics.ensemble.equation_search import EquationSearch, EquationSpec
from igsslab.methods.dynamics.ensemble.kernel import tune_and_score
from igsslab.optimizers.cartesian_gp import (
    FIRST_NODE,
    MOST_SYMBOLS,
    OUTPUT,
    Breeding,
    CartesianGP,
    Template,
)
from tests.references.cases import CASE_1, CASE_2
from tests.references.equations import distance

SMALL = Breeding(size=30, generations=8, tournament=3, mutation=0.2)


def unfold(genes, address):
    """A term's symbols and depth, refusing X - X and X / X."""
    if address < FIRST_NODE:
        return [address] * int(address < MOST_SYMBOLS), 0
    operator, left, right = genes[3 * (address - FIRST_NODE) :][:3]
    assert left != right or operator in (0, 2)
    (one, deep), (other, deeper) = unfold(genes, left), unfold(genes, right)
    return one + other, 1 + max(deep, deeper)


@given(st.integers(0, 8), st.booleans(), st.integers(0, 999))
def test_every_individual_keeps_the_four_constraints(symbols, controlled, seed):
    limit = symbols if controlled else 11
    search = CartesianGP(
        Template(np.array([symbols]), np.array([limit]), np.array([-1])), (0, 1), SMALL, seed
    )
    while batch := search.ask():
        for (genes,) in search.population.genes:
            used, depth = unfold(genes, genes[OUTPUT])
            assert sorted(used) == list(range(symbols))
            assert (depth <= limit, genes[-1]) == (True, -1)
        search.tell([1.0] * len(batch))


def test_the_kernel_scores_as_plain_python_does():
    table = CASE_1.simulate()
    spec = EquationSpec("HP", ((("HP", "SP"), 0), (("SP",), 1)))
    equations = EquationSearch(
        read_runs(table, None, None, None, (), {}), Ensemble(constant_range=(1, 6)), 0.0625
    )
    data = equations.stock_data(spec)
    search = CartesianGP(equations.template(spec), (1, 6), SMALL, seed=1)
    compared = diverged = 0
    while search.ask():
        genes, constants = search.population.genes, search.population.constants
        scores = tune_and_score(data, equations.tuning, np.uint64(compared), genes, constants)
        assert ((constants >= 1) & (constants <= 6)).all()
        for score, *pair in zip(scores, genes.tolist(), constants.tolist(), strict=True):
            expected = distance(spec, *pair, table.to_dict("records"), 0.0625)
            if score < 1e5:
                compared += 1
                assert score == pytest.approx(expected, rel=1e-6)
            elif np.isinf(score):
                diverged += 1
                assert not expected < 1e5
        search.tell(scores)
    assert compared > 100
    assert diverged > 0


def test_the_distance_is_equations_1_to_5():
    observed, simulated = (
        pd.DataFrame({"a": [0, 3, 7], "b": [1, 2, 3]}),
        pd.DataFrame({"a": [0, 6, 14], "b": [1, 2, 3]}),
    )
    assert igsslab.complexity_invariant_distance(observed, simulated) == pytest.approx(
        58**0.5 * 2 / 2
    )


def test_setup_1_finds_case_2():
    method = Ensemble(diagram=CASE_2.diagram(), repeats=10)
    system = igsslab.infer_dynamics(
        CASE_2.simulate(), constants={"N": 10_000}, method=method, seed=1
    )
    states = pd.DataFrame({"SP": [7000], "IP": [4000], "RP": [10]})
    assert np.allclose(system.model.rates(states), CASE_2.rates(states), rtol=0.01)


def test_setup_2_keeps_the_rules_of_a_diagram_on_any_workers():
    method = Ensemble(hidden=3, generations=5, annealing=(20, 5))
    one, two = (
        igsslab.infer_dynamics(CASE_1.simulate(), method=method, seed=1, workers=n) for n in (1, 2)
    )
    assert (one.equations, one.diagram) == (two.equations, two.diagram)
    kinds = one.diagram.kinds
    assert {kinds[cause] for cause, effect in one.diagram.links if kinds[effect] == "stock"} == {
        "flow"
    }
    assert all({"HP", "SP"} & set(loop) for loop in one.diagram.loops()["variables"])


def test_a_diagram_must_match_the_data():
    with pytest.raises(InputError, match="Unknown column or constant 'N'"):
        igsslab.infer_dynamics(CASE_2.simulate(), method=Ensemble(diagram=CASE_2.diagram()))
