import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from igsslab import InputError, ModelError
from igsslab.optimizers.stepwise import Stepwise
from igsslab.runs.evaluation import Outcome, Task
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.runner import Runner


class Counting(Stepwise):
    """Proposes 0 to 19, four at a time."""

    def _steps(self):
        self.heard = []
        for start in range(0, 20, 4):
            self.heard += yield list(range(start, start + 4))


def search(score, reserve=0, cost=1, **options):
    optimizer = Counting()
    with Runner(RunDescription("test"), seed=1, **options) as runner:
        history = runner.search(Task(score, cost, releases_gil=True), optimizer, reserve)
    return optimizer, history, runner


def test_scores_do_not_depend_on_the_workers():
    with ThreadPoolExecutor(3) as executor:
        heard = [
            search(lambda n, seed: Outcome(seed + n), workers=workers)[0].heard
            for workers in (1, 4, executor)
        ]
        assert executor.submit(int).result() == 0  # the user's executor stays open
    assert heard[0] == heard[1] == heard[2]
    assert len(set(heard[0])) == 20


def test_the_budget_counts_calls_and_keeps_the_reserve():
    _, history, runner = search(lambda n, seed: Outcome(n), cost=2, budget=30, reserve=7)
    assert (len(history), runner.spent) == (8, 16)


def test_a_failure_costs_one_evaluation():
    optimizer, history, _ = search(lambda n, seed: Outcome(math.nan if n == 5 else 1 / n))
    assert [e.candidate for e in history if e.outcome.failure] == [0, 5]
    assert history[0].outcome.failure == "ZeroDivisionError: division by zero"
    assert optimizer.heard[0] == optimizer.heard[5] == math.inf


def test_a_model_that_always_fails_is_reported():
    with pytest.raises(ModelError, match=r"all 20 evaluations.*ZeroDivisionError"):
        search(lambda n, seed: 1 / 0)


def test_bad_input_ends_the_run():
    def refuse(n, seed):
        raise InputError("wrong shape")

    with pytest.raises(InputError, match="wrong shape"):
        search(refuse)


def test_progress_shows_on_request_only(capsys):
    search(lambda n, seed: Outcome(n))
    assert capsys.readouterr().err == ""
    search(lambda n, seed: Outcome(n), progress=True)
    assert "test" in capsys.readouterr().err
