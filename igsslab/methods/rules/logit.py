"""Fit the weights of a `logit` rule to recorded choices, and judge it on choices held out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from igsslab.errors import InputError, whole_number
from igsslab.methods.result import Result, as_html
from igsslab.methods.rules.choices import Choices, read_choices
from igsslab.methods.rules.likelihood import WEIGHT_PRIOR, Estimate, estimate, spreads
from igsslab.models import StationSim
from igsslab.models.rule import Rule
from igsslab.seeds import resolve_seed
from igsslab.tables.read import TableSource

ATTRACTION = "attraction"  # the name of the factor that holds the fitted attractions
COIN, FACTORS, WITH_ATTRACTIONS = "A coin", "The factors", "The factors and attractions"
INTERVAL = 0.95
BAND = 0.9
# Rules of thumb.
DIGITS = 4  # of a weight in the rule
MISFIT_P_VALUE = 0.01
UNSETTLED = 0.2  # a weight is unsettled if its standard error is above this share of the prior's
CONSTANT = 1e-9  # a factor is constant if it differs between options by less than this share


@dataclass(frozen=True, eq=False, repr=False)
class LogitFit(Result):
    """What `fit_logit` found.

    Attributes:
        rule: The fitted rule. Any attractions enter it as a factor `attraction`, with weight 1.
        weights: A row for each factor: its `weight`, `standard_error`, and the `low` and `high`
            ends of its 95% interval.
        attractions: What is added to each option's sum, counted from the least attractive one.
            None unless they were asked for.
        log_losses: The mean log loss of a choice that was held out from the fit: for a coin, for
            the factors alone, and with any attractions. Lower is better.
        counts: A row for each option: how often it was taken (`observed`), and what the held-out
            predictions give (`expected`, with the 90% band from `low` to `high`).
        fits: Whether the observed counts are in keeping with the expected ones.
        notes: What explains the choices and what is only fitted, in sentences.
        station: The station in which `rule` runs, with any attractions added. None without one.
    """

    rule: Rule
    weights: pd.DataFrame
    attractions: pd.Series | None
    log_losses: pd.Series
    counts: pd.DataFrame
    fits: bool
    notes: list[str]
    station: StationSim | None

    def log_loss(self, choices: TableSource) -> float:
        """Judge the fit on other choices.

        Args:
            choices: A table of the kind that was fitted.

        Returns:
            The mean, over the choices, of minus the log of the chance of the option taken.
        """
        held_out = read_choices(choices, self.station, list(self.weights.index))
        attractions = pd.Series(dtype=float) if self.attractions is None else self.attractions
        # An option that was never seen gets the average attraction.
        added = attractions.reindex(held_out.options).fillna(attractions.mean()).fillna(0)
        weights, errors = self.weights[["weight", "standard_error"]].to_numpy().T
        return float(Estimate(weights, errors, added.to_numpy()).log_losses(held_out).mean())

    def plot(self) -> Any:
        """The weights with their intervals, and the observed counts against the expected ones.

        Returns:
            A `Plot`.
        """
        return self._plot("logit_fit")

    def __repr__(self) -> str:
        table = self.weights.to_string(float_format="{:.3g}".format)
        return "\n".join([f"Fitted rule: {self.rule}.", table, *self.notes])

    def _repr_html_(self) -> str:
        return as_html(f"Fitted rule: {self.rule}.", self.weights, *self.notes)


def fit_logit(
    choices: TableSource,
    station: StationSim | None = None,
    *,
    factors: Sequence[str] | None = None,
    attractions: bool = False,
    folds: int = 10,
    seed: int | None = None,
) -> LogitFit:
    """Fit the weights of a `logit` rule by maximum likelihood. No model is run.

    Args:
        choices: A table with a row for each option of each choice: the `agent`, the `option`,
            whether it was `chosen`, and a column for each factor. With a station, a row for each
            pedestrian instead, with `entrance` and `exit`, as `read_records` reads it.
        station: The station whose exits are the options, and whose factors score them.
        factors: The factors to weigh. By default, all that the table gives.
        attractions: Whether to fit a constant for each option too. That describes which options
            are popular, and does not explain why.
        folds: The choices are split into this many parts, and each is predicted from the others.
        seed: Fixes that split. The weights do not depend on it.

    Returns:
        A `LogitFit`, with the `rule`, its `weights` with intervals, and held-out `log_losses`.

    Example:
        >>> station = StationSim(own_factors={"shop": [[1, 0], [0, 0], [0, 1]]})
        >>> records = station.records("logit(1.5shop - 2Fw)", runs=50, seed=1)
        >>> fit = fit_logit(records, station, factors=["shop", "Fw"], seed=1)
        >>> bool(fit.weights["low"]["shop"] < 1.5 < fit.weights["high"]["shop"])
        True
    """
    seed = resolve_seed(seed)
    data, notes = _without_constant_factors(read_choices(choices, station, factors))
    if attractions and ATTRACTION in (station.factors if station else data.factors):
        raise InputError(
            f"The name {ATTRACTION} is needed for the attractions. Rename that factor."
        )
    agents = whole_number("The number of choices", len(data.chosen), least=2)
    folds = min(whole_number("folds", folds, least=2), agents)
    parts = np.array_split(np.random.default_rng(seed).permutation(agents), folds)

    log_losses = {COIN: np.log(data.is_open.sum(axis=1)).mean()}
    models = {FACTORS: False, WITH_ATTRACTIONS: True} if attractions else {FACTORS: False}
    for name, with_attractions in models.items():
        log_chances = _held_out_log_chances(data, parts, with_attractions)
        log_losses[name] = -log_chances[np.arange(agents), data.chosen].mean()
    counts, fits = _counts(data, np.exp(log_chances))

    fitted = estimate(data, attractions)
    weights = _weights_table(fitted, data.factors)
    terms = {name: float(f"{weight:.{DIGITS}g}") for name, weight in weights["weight"].items()}
    added = None
    if attractions:
        added = pd.Series(fitted.attractions - fitted.attractions.min(), data.options)
        terms[ATTRACTION] = 1
        if station:
            own_factors = {**(station.own_factors or {}), ATTRACTION: added.tolist()}
            station = replace(station, own_factors=own_factors)
    return LogitFit(
        rule=Rule("logit", terms, station.factors if station else list(terms)),
        weights=weights,
        attractions=added,
        log_losses=pd.Series(log_losses, name="log_loss").rename_axis("model"),
        counts=counts,
        fits=fits,
        notes=[*_notes_on_losses(log_losses, fits), *_notes_on_weights(weights, data), *notes],
        station=station,
        method="likelihood",
        seed=seed,
        settings={"factors": data.factors, "attractions": attractions, "folds": folds},
    )


def _without_constant_factors(data: Choices) -> tuple[Choices, list[str]]:
    """The choices without the factors that never differ between options, and a note of those."""
    varies = spreads(data) > CONSTANT * np.abs(data.scores).max(axis=(0, 1))
    if not varies.any():
        raise InputError("No factor differs between the options of a choice. Add one that does.")
    names = np.array(data.factors)
    notes = [f"{name} never differs between options, so it is left out." for name in names[~varies]]
    return data._replace(scores=data.scores[..., varies], factors=names[varies].tolist()), notes


def _held_out_log_chances(
    data: Choices, parts: Sequence[np.ndarray], with_attractions: bool
) -> np.ndarray:
    """(agents, options): each part's log chances, by a fit to the other parts."""
    log_chances = np.empty(data.is_open.shape)
    for part in parts:
        others = np.setdiff1d(np.arange(len(log_chances)), part)
        log_chances[part] = estimate(data.of(others), with_attractions).log_chances(data.of(part))
    return log_chances


def _counts(data: Choices, chances: np.ndarray) -> tuple[pd.DataFrame, bool]:
    """The table for `LogitFit.counts`, and whether no count is far off."""
    observed = np.bincount(data.chosen, minlength=len(data.options))
    expected = chances.sum(axis=0)
    # Each count is taken to be binomial, with the mean and variance that the chances give.
    chance = (chances**2).sum(axis=0) / np.maximum(expected, np.finfo(float).tiny)
    trials = np.ceil(expected / np.maximum(chance, np.finfo(float).tiny)).clip(min=1)
    count = stats.binom(trials, expected / trials)
    low, high = count.interval(BAND)
    tails = np.minimum(count.cdf(observed), count.sf(observed - 1))
    table = pd.DataFrame(
        {"observed": observed, "expected": expected, "low": low, "high": high},
        index=pd.Index(data.options, name="option"),
    )
    return table, bool(2 * len(table) * tails.min() > MISFIT_P_VALUE)


def _weights_table(fitted: Estimate, factors: list[str]) -> pd.DataFrame:
    low, high = stats.norm.interval(INTERVAL, fitted.weights, fitted.standard_errors)
    columns = {"weight": fitted.weights, "standard_error": fitted.standard_errors}
    return pd.DataFrame(columns | {"low": low, "high": high}, pd.Index(factors, name="factor"))


def _notes_on_losses(losses: dict[str, float], fits: bool) -> list[str]:
    notes = [
        f"On choices held out from the fit, the log loss is {losses[COIN]:.2f} for a coin and "
        f"{losses[FACTORS]:.2f} for the factors alone. That difference is what the factors explain."
    ]
    if WITH_ATTRACTIONS in losses:
        notes.append(
            f"With a fitted attraction for each option it is {losses[WITH_ATTRACTIONS]:.2f}. That "
            "further step is no explanation: it records which options were popular here, and "
            "does not carry over to another place."
        )
    if not fits:
        notes.append("The rule does not fit: some options are taken far more or less than it says.")
    return notes


def _notes_on_weights(weights: pd.DataFrame, data: Choices) -> list[str]:
    notes = []
    spans_zero = (weights["low"] <= 0) & (weights["high"] >= 0)
    if spans_zero.any():
        notes.append(f"The interval includes 0 for: {', '.join(weights.index[spans_zero])}.")
    unsettled = weights["standard_error"] * spreads(data) > UNSETTLED * WEIGHT_PRIOR
    if unsettled.any():
        notes.append(
            f"The data do not settle the weights of {', '.join(weights.index[unsettled])}, so "
            "their intervals mean little. They vary together, or predict every choice."
        )
    return notes
