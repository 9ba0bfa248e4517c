import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import stats

import igsslab
from igsslab import kernels
from igsslab.models import StationSim
from igsslab.models.station.kernel import simulate_runs
from igsslab.seeds import evaluation_seed


def python(code, folder=None):
    finished = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.strip()


def test_one_compilation_serves_every_rule_and_station_and_the_next_process():
    StationSim(steps=50).summary("rand(Fd)", 2, seed=1)
    StationSim(width=20, exits=[(0, 0)] * 3, agents=np.int32(7)).run("min(Fa - Fg)", seed=1)
    # Rules beyond the paper's, which other tests use, have a compilation of their own.
    assert sum("RichRule" not in str(each) for each in simulate_runs.signatures) == 1
    counts = python(
        "from igsslab.models import StationSim; StationSim().summary('max(Fc)', 2);"
        "from igsslab.models.station.kernel import simulate_runs as k;"
        "print(sum(k.stats.cache_hits.values()), sum(k.stats.cache_misses.values()))"
    )
    assert counts == "1 0"


def test_editing_a_callee_in_another_file_refreshes_the_cache(tmp_path):
    package = tmp_path / "igsslab"
    package.mkdir()
    (package / "__init__.py").touch()
    for name in ("kernels.py", "errors.py", "cores.py"):
        shutil.copy(Path(igsslab.__file__).with_name(name), package)
    callees = {"igsslab.inner": package / "inner.py", "users": tmp_path / "users.py"}
    for module, file in callees.items():
        file.with_stem(f"{file.stem}_caller").write_text(
            f"from igsslab.kernels import kernel\nfrom {module} import value\n"
            "@kernel\ndef answer():\n    return value()\n"
        )
    code = "import igsslab.inner_caller as a, users_caller as b; print(a.answer(), b.answer())"
    for number in ("1", "22"):
        for file in callees.values():
            file.write_text(
                f"from igsslab.kernels import helper\n@helper\ndef value():\n    return {number}\n"
            )
        assert python(code, tmp_path).split() == [number, number]


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(kernels.FunctionCache._impl_class, "_locator_classes", [])
    assert kernels.kernel(lambda x: x + 1)(1) == 2


def test_a_kernel_in_a_notebook_follows_its_edited_helper():
    code = """
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config
shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
shell.run_cell("from igsslab.kernels import helper, kernel")
for number in (1, 22):
    shell.run_cell(f"@helper\\ndef value(): return {number}")
    shell.run_cell("@kernel\\ndef answer(): return value()\\nprint(answer())")
"""
    assert python(code).split() == ["1", "22"]


@pytest.mark.parametrize("internal", ["_index_key", "load_overload", "save_overload"])
def test_kernels_run_when_a_part_of_numbas_cache_is_gone(internal, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    owner = next(kind for kind in kernels.FunctionCache.__mro__ if internal in vars(kind))
    if internal == "_index_key":
        monkeypatch.delattr(owner, internal)
    else:
        monkeypatch.setattr(owner, internal, None)
    with pytest.warns(RuntimeWarning, match="cannot use Numba's cache"):
        assert kernels.kernel(lambda x: x + 1)(1) == 2


def test_a_damaged_cache_is_replaced(monkeypatch, tmp_path):
    def increment(x):
        return x + 1

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernels.kernel(increment)(1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:-20])
    for hits in (0, 1):
        compiled = kernels.kernel(increment)
        assert compiled(1) == 2
        assert sum(compiled.stats.cache_hits.values()) == hits


def test_kernels_and_helpers_run_when_numbas_internals_cannot_be_imported(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("numba.core.caching.FunctionCache")
        patch.delattr("numba.core.cpu.CPUTargetOptions")
        patch.delattr("numba.core.codegen.JITCodeLibrary")
        bare = runpy.run_path(kernels.__file__)
    double = bare["helper"](lambda x: 2 * x)
    with pytest.warns(RuntimeWarning, match="cannot use Numba's cache"):
        assert bare["kernel"](lambda x: double(x) + 1)(3) == 7


def test_helpers_can_print_raise_and_call_each_other_in_a_circle(capsys):
    @kernels.helper
    def is_even(number):
        if number == 0:
            return True
        return is_odd(number - 1)

    @kernels.helper
    def is_odd(number):
        if number == 0:
            return False
        return is_even(number - 1)

    @kernels.helper
    def checked(number):
        print("got", number)
        if number < 0:
            raise ValueError("negative")
        return number

    answer = kernels.kernel(lambda number: is_even(checked(number)))
    assert [answer(6), answer(7)] == [True, False]
    assert capsys.readouterr().out == "got 6\ngot 7\n"
    with pytest.raises(ValueError, match="negative"):
        answer(-1)


def test_a_forked_child_can_still_simulate():
    code = (
        "import os; from igsslab.models import StationSim;"
        "go = lambda: StationSim().summary('max(Fc)', 8, seed=1, workers=2); go();"
        "child = os.fork() if hasattr(os, 'fork') else None; go();"
        "os._exit(0) if child == 0 else print(os.waitpid(child, 0)[1] if child else 0)"
    )
    assert python(code, os.curdir) == "0"


def test_bulk_exponential_draws_match_the_logarithm():
    @numba.njit
    def both(draws, uniforms):
        kernels.fill_exponential(np.uint64(5), 3, draws)
        for index in range(len(draws)):
            uniforms[index] = kernels.uniform(np.uint64(5), 3 + index)

    draws, uniforms = np.empty((2, 100_000))
    both(draws, uniforms)
    assert np.abs(draws + np.log1p(-uniforms)).max() < 1e-11
    assert stats.kstest(draws, "expon").pvalue > 0.001


def test_evaluation_seeds_are_distinct_evenly_spread_and_fit_any_generator():
    seeds = np.array([evaluation_seed(1, index) for index in range(200_000)])
    assert len(set(seeds)) == len(seeds)
    assert seeds.min() >= 0
    assert seeds.max() < 2**31
    assert stats.kstest(seeds / 2**31, "uniform").pvalue > 0.001
    assert not set(seeds[:1000]) & {evaluation_seed(2, index) for index in range(1000)}
