import os
import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest

from igsslab.models import simd, simd_llvm, simd_plain

EDGES = [0.0, -0.0, 1.0, -1.0, 2.5, -2.5, 1e-310, 1e300, np.inf, -np.inf, np.nan, 7.0]


@pytest.fixture(params=[simd_llvm, simd_plain], ids=["llvm", "plain"])
def vectors(request):
    return request.param


def test_arithmetic_is_numpys_for_every_pair_of_edge_values(vectors):
    @numba.njit(error_model="numpy")
    def calculate(inputs, outputs):
        for start in range(1, inputs.shape[1] - 1, vectors.VECTOR_SIZE):
            a, b = vectors.load(inputs, 0, start), vectors.load(inputs, 1, start)
            results = (
                a + b, a - b, a * b, a / b, 2 - a, a / 3, vectors.broadcast(4),
                1.0 * (a <= b), 1.0 * (a >= b), 1.0 * (a > b), 1.0 * (a == b), 1.0 * (a > 1),
                vectors.sqrt(a), vectors.floor(a), vectors.absolute(a),
                vectors.where(a, b, 9), vectors.where(a > b, 1, b),
            )  # fmt: skip
            for row in range(len(results)):
                vectors.store(outputs, row, start, results[row])

    a, b = (grid.ravel() for grid in np.meshgrid(EDGES, EDGES))
    with np.errstate(all="ignore"):
        expected = [
            *(a + b, a - b, a * b, a / b, 2 - a, a / 3, np.full(len(a), 4)),
            *(a <= b, a >= b, a > b, a == b, a > 1),
            *(np.sqrt(a), np.floor(a), np.abs(a)),
            *(np.where(np.nan_to_num(a), b, 9), np.where(a > b, 1, b)),
        ]
    # A column of margin on each side misaligns the vectors, and shows any write out of range.
    margin = ((0, 0), (1, 1))
    outputs = np.zeros((len(expected), len(a) + 2))
    calculate(np.pad([a, b], margin), outputs)
    np.testing.assert_array_equal(outputs, np.pad(expected, margin))


def test_total_adds_each_element_once(vectors):
    powers = 2.0 ** np.arange(20).reshape(2, 10)
    total = numba.njit(lambda table: vectors.total(vectors.load(table, 1, 2)))
    assert total(powers) == powers[1, 2 : 2 + vectors.VECTOR_SIZE].sum()


def test_matches_and_lowest_bit_find_what_numpy_finds(vectors):
    @numba.njit
    def find(values, start, wanted):
        vectors.prefetch(values, 10**12)  # far outside the array, which must be harmless
        bits = vectors.matches(values, start, wanted)
        return bits, vectors.lowest_bit(bits) if bits else -1

    mixed = np.random.default_rng(0).choice(np.array([0, 1, 257, 65535], np.uint16), 100)
    for values in (mixed, np.arange(100, dtype=np.uint16)):
        for start in (0, 3, 36):
            for wanted in (0, 1, 63, 99, 257, 65535):
                found = np.flatnonzero(values[start : start + 64] == wanted).tolist()
                expected = sum(1 << position for position in found), min(found, default=-1)
                assert find(values, start, wanted) == expected


def test_whole_numbers_and_their_comparisons_are_numpys(vectors):
    @numba.njit
    def calculate(reals, wholes, by):
        nonzero = 0
        for start in range(0, 32, vectors.VECTOR_SIZE):
            vectors.store_whole(wholes, 0, start, vectors.load(reals, 0, start))
            nonzero |= np.int64(vectors.nonzero_bits(vectors.load(reals, 0, start))) << start
        return nonzero, vectors.within(wholes, 0, 0, 1, 0, by)

    def bits(flags):
        return sum(1 << int(position) for position in np.flatnonzero(flags))

    random = np.random.default_rng(0)
    reals = random.uniform(0, 2**18, (1, 32)) * random.integers(0, 2, 32)
    wholes = random.integers(0, 2**16, (2, 32), np.uint16)
    nonzero, near = calculate(reals, wholes, 30_000)
    np.testing.assert_array_equal(wholes[0], reals[0].astype(int) % 2**16)
    assert nonzero == bits(reals[0])
    assert near == bits(wholes[0] - wholes[1] <= 30_000)


def test_the_fast_implementation_is_chosen_unless_it_is_switched_off(monkeypatch):
    monkeypatch.delenv("IGSSLAB_NO_SIMD", raising=False)
    assert simd._choose_implementation() is simd_llvm
    monkeypatch.setenv("IGSSLAB_NO_SIMD", "1")
    assert simd._choose_implementation() is simd_plain


@pytest.mark.parametrize("fault", ["missing", "does not compile", "wrong results"])
def test_the_fallback_steps_in_when_numbas_internals_fail(fault, monkeypatch):
    monkeypatch.delenv("IGSSLAB_NO_SIMD", raising=False)
    if fault == "missing":
        monkeypatch.delitem(sys.modules, simd_llvm.__name__)
        monkeypatch.delattr("numba.extending.lower_builtin")
    else:
        uncached = numba.njit(simd_llvm._use_everything.py_func)
        monkeypatch.setattr(simd_llvm, "_use_everything", uncached)
        if fault == "does not compile":
            monkeypatch.setattr(simd_llvm, "cgutils", None)
        else:
            monkeypatch.setattr(simd_llvm, "floor", simd_llvm.absolute)
    with pytest.warns(RuntimeWarning, match="Slower plain code"):
        assert simd._choose_implementation() is simd_plain


SIMULATIONS = """
from igsslab.models import Flow, Influenza, StationSim, StockFlow, Town

results = []
for agents in (13, 50, 300):  # with 300, neighbours are found on the grid
    exits = [(40, 5), (40, 20), (25, 30)]
    station = StationSim(agents=agents, steps=200, width=40, height=30, exits=exits)
    for rule in ("rand(Fd + Fc + Fw + Fg + Fa)", "max(Fd + 2Fc)", "min(Fa - Fg)", "rand(0)"):
        results += [station.summary(rule, runs=10, seed=1), station.run(rule, seed=2).trails]
flu = Influenza(10, Town.synthetic(600, 10, 50), import_rate=0.001)
results.append(flu.infections({"intro_rate": 0.01, "reproduction": 2, "infection_rate": 0.3}, 1))
flows = {"falls ill": Flow("S * I / 2000", "S", "I"), "recovers": Flow("I / 4", "I")}
results.append(StockFlow(stocks={"S": 990, "I": 10}, flows=flows, stop=30, step=1).simulate())
"""


def test_the_models_give_the_very_same_results_with_the_fallback(tmp_path):
    save = """
import sys, pandas
from igsslab.models import simd
pandas.to_pickle((simd.VECTOR_SIZE, results), sys.argv[1])
"""
    here = {}
    exec(SIMULATIONS, here)
    command = [sys.executable, "-c", SIMULATIONS + save, tmp_path / "results"]
    subprocess.run(command, env=os.environ | {"IGSSLAB_NO_SIMD": "1"}, check=True)
    vector_size, plain_results = pd.read_pickle(tmp_path / "results")
    assert vector_size == 1
    for fast, plain in zip(here["results"], plain_results, strict=True):
        pd.testing.assert_frame_equal(fast, plain, check_exact=True)
