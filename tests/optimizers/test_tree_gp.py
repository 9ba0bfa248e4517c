import random
from collections import defaultdict
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from igsslab import Evolution, InputError
from igsslab.optimizers.deap_adapter import Grammar, TreeOperators
from igsslab.optimizers.tree_gp import AdaptiveGP, StandardGP

GRAMMAR = Grammar(["pick", "drop"], ["+", "-"], list("abc"))


def depth(tree):
    """The levels of a tree, which must be well formed."""
    assert tree[0] in GRAMMAR.roots
    waiting, deepest = [2], 0
    for node in tree[1:]:
        level = waiting.pop()
        deepest = max(deepest, level)
        assert node in GRAMMAR.operators or node in GRAMMAR.terminals
        waiting += [level + 1] * 2 * (node in GRAMMAR.operators)
    assert not waiting
    return deepest


def drive(optimizer, score):
    """Return the generations as {round: [[Individual, ...], ...]}."""
    while batch := optimizer.ask():
        optimizer.tell([score(tree) for tree in batch])
    rounds = defaultdict(lambda: defaultdict(list))
    for individual in optimizer.log:
        rounds[individual.round][individual.generation].append(individual)
    return [list(generations.values()) for generations in rounds.values()]


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(0, 4))
def test_variation_keeps_types_and_depth_limits(seed, least, extra):
    trees = TreeOperators(GRAMMAR, least, least + extra, random.Random(seed))
    pair = trees.grow(), trees.grow()
    for _ in range(20):
        assert all(least <= depth(tree) <= least + extra for tree in pair)
        pair = [trees.mutate(tree) for tree in trees.cross(*pair)]


@pytest.mark.parametrize("algorithm", [StandardGP, AdaptiveGP])
def test_solves_a_noiseless_problem(algorithm):
    def score(tree):
        return abs(tree.count("a") - 3) + abs(tree.count("b") - 1) + tree.count("c")

    solved = 0
    for seed in range(10):
        optimizer = algorithm(GRAMMAR, Evolution(), seed)
        drive(optimizer, score)
        solved += optimizer.best.fitness == 0
    assert solved >= 9


def test_with_no_improvement_each_round_ends_after_its_patience():
    rounds = drive(AdaptiveGP(GRAMMAR, Evolution(), 1), lambda tree: 1.0)
    assert [[len(generation) for generation in each] for each in rounds] == [[30] * 11] * 5


def test_with_constant_improvement_the_population_shrinks_to_its_floor():
    falling = iter(range(0, -(10**6), -1))
    first, second = drive(AdaptiveGP(GRAMMAR, Evolution(rounds=2), 1), lambda tree: next(falling))
    assert [len(generation) for generation in first] == [30, 30, 25, 20, 15, 10] + [5] * 44
    assert [len(generation) for generation in second[:3]] == [30, 25, 20]


def test_fitness_is_the_lowest_score_of_the_same_spelling_and_elites_carry_over():
    noise, lowest, expected = random.Random(0), {}, []
    optimizer = AdaptiveGP(GRAMMAR, Evolution(), 2)
    while batch := optimizer.ask():
        scores = [noise.random() + len(tree) / 20 for tree in batch]
        for tree, score in zip(batch, scores, strict=True):
            lowest[tree] = min(score, lowest.get(tree, score))
        expected += [lowest[tree] for tree in batch]
        optimizer.tell(scores)
    assert [individual.fitness for individual in optimizer.log] == expected
    assert optimizer.best.fitness == min(expected)

    for before, after in pairwise(drive(optimizer, None)):
        final = {each.tree: each.fitness for generation in before for each in generation}
        assert [each.tree for each in after[0][:5]] == sorted(final, key=final.get)[:5]


def test_standard_gp_forgets_and_answers_from_its_last_generation():
    rising = iter(range(10**6))
    optimizer = StandardGP(GRAMMAR, Evolution(), 1)
    (generations,) = drive(optimizer, lambda tree: next(rising))
    assert [len(generation) for generation in generations] == [30] * 50
    assert (optimizer.best.generation, optimizer.best.fitness) == (49, 49 * 30)


def test_nan_never_wins():
    optimizer = StandardGP(GRAMMAR, Evolution(generations=1), 1)
    drive(optimizer, lambda tree: float("nan") if tree[0] == "pick" else 1.0)
    assert optimizer.best.tree[0] == "drop"


@pytest.mark.parametrize("settings", [{"population": 1}, {"mutation": 2}, {"max_depth": 99}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Evolution(**settings)
