"""Fit a structure that has hidden stocks.

Such a fit has many local optima, and no data suggest where its constants should start. So hundreds
of random guesses are simulated at once, and least squares goes on from the best few. An oscillation
is first fitted in segments of about one cycle, within which a wrong period does little harm.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from igsslab.methods.dynamics.checks import POOR_FIT
from igsslab.methods.dynamics.hidden.scaling import in_conventional_scale
from igsslab.methods.dynamics.sparse.candidate import DIVERGED_SCORE, outcome_of
from igsslab.methods.dynamics.sparse.least_squares import Solution, solve
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting, Scheme
from igsslab.methods.dynamics.sparse.structure import Structure
from igsslab.runs.evaluation import Outcome

# Tuned on the first half of benchmarks/hidden_systems.py.
GUESSES = 128  # of the constants
STARTS_A_GUESS = 4  # of the hidden stocks, in each segment
TRIED_GUESSES = 5
FIRST_ITERATIONS = 10  # for each of those
FINISHED_GUESSES = 2
ITERATIONS = 40
NEW_SPREAD = 1.1  # the SD of the logarithm of a guess, for a new constant or start
KNOWN_SPREAD = 0.4  # likewise, for one that a smaller model has fitted

# Rules of thumb.
SEGMENT_GROWTH = 3
NEGATIVE_COST = 8.0  # in deviance, for a hidden stock that goes below 0 when nothing observed does
POOR_FIT_COST = 25.0  # with very few rows, a model that explains nothing would else be cheapest
NEGLIGIBLE_DIP = 0.02  # below 0, as a share of that stock's peak


class Start(NamedTuple):
    """A `structure` whose new constants are 0, and a `path` that is NaN for a new hidden stock."""

    structure: Structure
    path: np.ndarray


@dataclass(frozen=True, eq=False)
class Guesser:
    """What the data suggest about the size of constants that have never been fitted.

    Attributes:
        sizes: The typical size of each stock and input.
        rate: The typical rate of change, per unit of time and of stock.
        cycle_rows: The rows in about one cycle of the data. Infinite if they do not oscillate.
    """

    sizes: np.ndarray
    rate: float
    cycle_rows: float

    def constants(self, structure: Structure, flow_columns: list[int]) -> np.ndarray:
        """The structure's constants, with each new one set so that its flow has a typical size."""
        sizes = self.sizes.tolist()
        thetas = {
            term: term.theta or sizes[term.shape.arguments[0]] for term in structure.theta_terms
        }
        coefficients = []
        for flow in structure.flows:
            if flow.coefficient:
                coefficients.append(flow.coefficient)
                continue
            changes = [
                sizes[stock] * (1 if stock in flow_columns else self.rate) for stock in flow.stocks
            ]
            value = flow.term.shape.value(sizes, [thetas.get(flow.term)], lambda *_: 1.0)
            coefficients.append(min(changes) / value)
        return np.array([*coefficients, *thetas.values()])


def fit_start(
    shooting: MultipleShooting, prior: Prior, guesser: Guesser, start: Start, seed: int
) -> Outcome:
    """Fit a structure to whole runs from random guesses."""
    segments = shooting.cut(guesser.cycle_rows)
    with np.errstate(all="ignore"):
        guesses = _best_guesses(segments, guesser, start, np.random.default_rng(seed))
        rough = _ranked([solve(segments, *guess, FIRST_ITERATIONS) for guess in guesses])
        finished = [_lengthened(shooting, fit, guesser) for fit in rough[:FINISHED_GUESSES]]
        return _outcome(shooting, prior, _ranked(finished))


def fit_neighbour(
    guesser: Guesser,
    shooting: MultipleShooting,
    prior: Prior,
    guess: np.ndarray,
    structure: Structure,
    _seed: int,
) -> Outcome:
    """Fit a structure to whole runs from its own constants, and the path of a similar model."""
    with np.errstate(all="ignore"):
        fits = _ranked([solve(shooting, structure, guess, ITERATIONS)])
        if not fits or fits[0].deviance > shooting.deviance(guess) + shooting.counts.sum():
            # That is far worse than the similar model, so it may be a local optimum.
            rows = min(guesser.cycle_rows, len(shooting.data.runs[0])) / SEGMENT_GROWTH
            rough = solve(shooting.cut(max(rows, 4)), structure, guess, FIRST_ITERATIONS)
            if rough:
                fits = _ranked([*fits, _lengthened(shooting, rough, guesser)])
        return _outcome(shooting, prior, fits)


def _best_guesses(
    segments: MultipleShooting, guesser: Guesser, start: Start, generator: np.random.Generator
) -> list[tuple[Structure, np.ndarray]]:
    """The best few of many random guesses, each as a structure with constants, and its path."""
    structure = start.structure
    spreads = np.where(structure.constants == 0, NEW_SPREAD, KNOWN_SPREAD)[:, None]
    factors = np.exp(spreads * generator.normal(size=(structure.size, GUESSES)))
    constants = guesser.constants(structure, segments.flow_columns)[:, None] * factors
    constants[: len(structure.flows), 0] = 0  # if the first set diverged, all would be given up
    initial = _random_starts(segments, guesser, start.path, generator)
    paths = segments.integrate_sets(
        segments.program(structure),
        np.repeat(constants, STARTS_A_GUESS, axis=1),
        initial,
        segments.timeline,
    )

    errors = (paths - segments.observed[..., None]) * segments.weights[..., None]
    squares = np.add.reduceat(np.einsum("rsn,rsn->rn", errors, errors), segments.first_rows)
    squares = np.nan_to_num(squares, nan=math.inf).reshape(-1, GUESSES, STARTS_A_GUESS)
    totals = squares.min(axis=2).sum(axis=0)
    totals[0] = math.inf
    guesses = []
    for guess in np.argsort(totals)[:TRIED_GUESSES]:
        set_of_segment = guess * STARTS_A_GUESS + squares[:, guess].argmin(axis=1)
        path = paths[np.arange(len(paths)), :, set_of_segment[segments.segment_of_row]]
        guesses.append((structure.with_constants(constants[:, guess]), path))
    return guesses


def _random_starts(
    segments: MultipleShooting, guesser: Guesser, path: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Shape (segments, stocks, sets): starts near `path`, and anywhere for a new hidden stock."""
    known = path[segments.first_rows]
    draws = generator.normal(size=(*known.shape, GUESSES * STARTS_A_GUESS))
    initial = np.repeat(known[..., None], draws.shape[-1], axis=2)
    never_negative = segments.data.never_negative
    for stock, weights in enumerate(segments.weights.T):
        draw = draws[:, stock]
        if weights.any():
            if never_negative[stock]:  # a start that is lost in the noise may still have to grow
                small = np.exp(NEW_SPREAD * draw - 1) / weights.max()
                initial[:, stock] = np.maximum(initial[:, stock], small)
        elif np.isfinite(known[:, stock]).all():
            initial[:, stock] *= np.exp(KNOWN_SPREAD * draw)
        else:
            size = guesser.sizes[stock]
            initial[:, stock] = size * (
                np.exp(NEW_SPREAD * draw) if never_negative[stock] else draw
            )
            initial[:, stock, ::STARTS_A_GUESS] *= 0.01  # many stocks start nearly empty
    return initial * segments.free_starts[..., None]


def _lengthened(shooting: MultipleShooting, fit: Solution, guesser: Guesser) -> Solution | None:
    """Carry a fit on segments over to whole runs, in stages."""
    rows = guesser.cycle_rows
    while len((segments := shooting.cut(rows)).first_rows) > len(shooting.first_rows):
        longer = solve(segments, fit.structure, fit.path)
        if longer is None:
            return None
        fit = longer
        rows *= SEGMENT_GROWTH
    return solve(shooting, fit.structure, fit.path, ITERATIONS)


def _has_idle_stock(structure: Structure, observed_count: int) -> bool:
    """Whether some hidden stock never changes, or acts on nothing observed, even indirectly."""
    acting = set(range(observed_count))
    for _ in range(structure.stock_count):
        for flow in structure.flows:
            if acting.intersection(flow.stocks):
                acting |= flow.term.shape.variables
    changing = {stock for flow in structure.flows for stock in flow.stocks}
    return not set(range(observed_count, structure.stock_count)) <= acting & changing


def _ranked(fits: list[Solution | None]) -> list[Solution]:
    return sorted((fit for fit in fits if fit), key=lambda fit: fit.deviance)


def _outcome(shooting: MultipleShooting, prior: Prior, fits: list[Solution]) -> Outcome:
    """The first fit as plain arrays, with what it costs to have a hidden stock below 0."""
    if not fits or _has_idle_stock(fits[0].structure, len(shooting.data.columns)):
        return Outcome(DIVERGED_SCORE)
    solution = in_conventional_scale(shooting, fits[0])
    if not shooting.scheme.euler:
        # Nothing observed keeps a hidden stock slow, so a fit could exploit the error of the steps.
        finer = replace(shooting, scheme=Scheme(euler=False, step=shooting.scheme.step / 2))
        path = finer.simulate(solution.structure, solution.path[shooting.first_rows])
        if path is None:
            return Outcome(DIVERGED_SCORE)
        solution = replace(solution, deviance=max(solution.deviance, shooting.deviance(path)))
    hidden = solution.path[:, len(shooting.data.columns) :]
    dips = hidden.min(axis=0) < -NEGLIGIBLE_DIP * np.abs(hidden).max(axis=0)
    penalty = NEGATIVE_COST * dips.sum() if prior.expects_amounts else 0.0
    squares = np.where(shooting.weights > 0, shooting.observed - solution.path, 0) ** 2
    if (squares.sum(axis=0) / shooting.counts > (POOR_FIT * shooting.scale) ** 2).any():
        penalty += POOR_FIT_COST
    return outcome_of(shooting, prior, solution, float(penalty))
