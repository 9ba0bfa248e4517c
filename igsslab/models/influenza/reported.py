"""An influenza season as surveillance sees it.

People pass from susceptible through exposed and infectious to recovered, a day at a time. Some are
immune from the start. Transmission drifts through the season, as weather, holidays and new strains
make it do. Only a share of the new cases is reported, other illnesses add a steady background, and
the weekly reports scatter more than Poisson counts would.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special, stats

from igsslab.errors import InputError, number, one_of, positive, whole_number
from igsslab.kernels import kernel

# Chosen on the Boston seasons of 2018-19 and 2024-25, and Florida's of 2016-17 and 2017-18.
WEEKS_BETWEEN_CHANGES = 2
CHANGE_SD = 0.2  # of the logarithm of transmission, from one change to the next
DISPERSIONS = (0.03, 0.5)
NEEDED = ("reproduction", "immune", "initial", "reporting", "background", "dispersion")
MOST_WEEKS = 80  # which keeps the parameters below the 50 that an inference takes
SHARES = ("immune", "initial")


@kernel
def _new_cases(
    reproduction: np.ndarray,
    immune: np.ndarray,
    initial: np.ndarray,
    latent_days: float,
    infectious_days: float,
    weekly: np.ndarray,
) -> None:
    """Fill `weekly` (seasons, weeks) with the share of people who fall ill in each week."""
    for season in range(len(weekly)):
        exposed = infectious = initial[season] * (1 - immune[season]) / 2
        susceptible = 1 - immune[season] - exposed - infectious
        for week in range(weekly.shape[1]):
            contacts = reproduction[season, week] / infectious_days
            weekly[season, week] = 0
            for _ in range(7):
                # x / (1 + x / 2) is very nearly 1 - exp(-x), and much quicker.
                force = contacts * infectious
                infected = susceptible * min(force / (1 + force / 2), 1.0)
                onsets = exposed / latent_days
                susceptible -= infected
                exposed += infected - onsets
                infectious += onsets - infectious / infectious_days
                weekly[season, week] += onsets


@dataclass(frozen=True)
class ReportedInfluenza:
    """Weekly reports of an SEIR epidemic. `priors` suggests ranges for all its parameters.

    The parameters are:

    - `reproduction`: cases that one case causes in week 0, if nobody is immune.
    - `change_week_2`, `change_week_4`, ...: how much the logarithm of that has changed over the
      two weeks before. By default 0.
    - `immune`: the share of people who are immune at the start.
    - `initial`: the share of the others who are infected at the start.
    - `reporting`: the reports if everyone fell ill. For counts that is the population times the
      share of cases reported, and for rates per 100,000 it is 100,000 times that share.
    - `background`: the reports each week that other illnesses cause.
    - `dispersion`: the reports' SD as a share of their mean, beyond that of counting.
    - `rate_per_case`: give it for rates, as what one case adds to the rate. Reports are then gamma
      distributed. Without it they are negative binomial counts.

    Attributes:
        weeks: The length of the season.
        latent_days: The mean time from exposure to being infectious.
        infectious_days: The mean time for which a person is infectious.

    Example:
        >>> flu = ReportedInfluenza(weeks=20)
        >>> season = {"reproduction": 1.6, "immune": 0.2, "initial": 1e-3, "reporting": 5000}
        >>> int(flu.expected(season | {"background": 10}).idxmax())
        12
    """

    behaviour_version: ClassVar[int] = 1  # raise it when a seed gives other numbers
    posterior_budget: ClassVar[int] = 1_500_000  # a call of the likelihood takes microseconds

    weeks: int = 33
    latent_days: float = 2.0
    infectious_days: float = 3.0

    def __post_init__(self) -> None:
        if whole_number("weeks", self.weeks) > MOST_WEEKS:
            raise InputError(
                f"ReportedInfluenza takes at most {MOST_WEEKS} weeks, not {self.weeks}. "
                "Fit one season at a time."
            )
        number("latent_days", self.latent_days, least=1)
        number("infectious_days", self.infectious_days, least=1)

    def __call__(self, parameters: Mapping[str, float], seed: int | None = None) -> pd.Series:
        """Simulate one season's reports.

        Args:
            parameters: Those listed above.
            seed: Fixes the scatter of the reports.

        Returns:
            The reports, indexed by `week` from 0.
        """
        means, generator = self.expected(parameters), np.random.default_rng(seed)
        dispersion = positive("dispersion", parameters.get("dispersion"))
        if "rate_per_case" in parameters:
            scales = positive("rate_per_case", parameters["rate_per_case"]) + dispersion**2 * means
            reports = generator.gamma(means / scales, scales)
        else:
            reports = generator.poisson(generator.gamma(dispersion**-2, dispersion**2 * means))
        return pd.Series(reports, means.index, name="reports")

    def expected(self, parameters: Mapping[str, float]) -> pd.Series:
        """The mean of the reports, without their scatter.

        Args:
            parameters: Those listed above. `dispersion` is not needed.

        Returns:
            The mean for each `week` from 0.
        """
        if missing := [name for name in NEEDED[:-1] if name not in parameters]:
            raise InputError(
                f"ReportedInfluenza also needs {', '.join(missing)}. To change only some priors, "
                "write model.priors(cases) | {'reproduction': (1, 3)}."
            )
        for name in NEEDED[:-1]:
            number(name, parameters[name], least=0, most=1 if name in SHARES else math.inf)
        weeks = pd.RangeIndex(self.weeks, name="week")
        return pd.Series(self._means(self._as_columns(parameters))[0], weeks, name="reports")

    def priors(self, cases: Any) -> dict[str, Any]:
        """Wide priors that suit these data's size, for `infer_parameters`.

        Args:
            cases: The weekly counts or rates, as an array, a Series or a table's last column. NaN
                is a gap. For a file, pass `igsslab.read_series(path)`.

        Returns:
            A range or a distribution for each parameter.
        """
        values = _weekly_values(cases)
        total, quiet = values.mean() * self.weeks, np.quantile(values[values > 0], 0.25)
        priors = {
            "reproduction": (1.0, 2.5),
            "immune": (0.0, 0.5),
            "initial": (1e-6, 1e-2, "log"),
            "reporting": (0.5 * total, 100 * total, "log"),
            "background": (0.01 * quiet, 2 * quiet, "log"),
            "dispersion": (*DISPERSIONS, "log"),
        }
        if (values % 1).any():
            priors["rate_per_case"] = (1e-4 * quiet, 0.3 * quiet, "log")
        return priors | dict.fromkeys(self._changes, stats.norm(0, CHANGE_SD))

    def batch_log_likelihood(self, parameters: Mapping[str, Any], data: np.ndarray) -> np.ndarray:
        """How likely the data are, which `infer_parameters` uses instead of simulating.

        Args:
            parameters: Those listed above, each a number or an array with one for each season.
            data: The reports (weeks, 1), with NaN for gaps.

        Returns:
            The log likelihood of each season's parameters, up to a constant. It is -inf for
            parameters that the model does not take, such as a negative share.
        """
        if (data < 0).any():
            raise InputError(f"Reports cannot be negative, but the data have {np.nanmin(data):g}.")
        columns = self._as_columns(parameters)
        possible = np.all(
            [columns[name] >= 0 for name in columns if name not in self._changes]
            + [columns[name] <= 1 for name in SHARES],
            axis=0,
        )
        found = np.full(len(possible), -np.inf)
        kept = {name: column[possible] for name, column in columns.items()}
        found[possible] = self._log_likelihood(kept, data)
        return found

    def _log_likelihood(self, columns: Mapping[str, np.ndarray], data: np.ndarray) -> np.ndarray:
        seen = ~np.isnan(data[:, 0])
        means, reports = np.maximum(self._means(columns)[:, seen], 1e-300), data[seen, 0]
        dispersion = columns["dispersion"][:, None]
        if "rate_per_case" not in columns:
            if (reports % 1).any():
                raise InputError("The reports are rates, so they need a prior for rate_per_case.")
            size = dispersion**-2
            terms = special.gammaln(reports + size) - special.gammaln(size) + size * np.log(size)
            terms += reports * np.log(means) - (reports + size) * np.log(means + size)
            return terms.sum(axis=1)
        scales = columns["rate_per_case"][:, None] + dispersion**2 * means
        shapes, zero = means / scales, reports == 0
        # A rate of 0 stands for anything too small to show: below half the smallest that did.
        shown = np.where(zero, reports[~zero].min(initial=np.inf) / 2, reports)
        terms = shapes * np.log(shown / scales) - shown / scales - special.gammaln(shapes)
        below = special.gammainc(shapes[:, zero], shown[zero] / scales[:, zero])
        terms[:, zero] = np.log(below + 1e-300)
        return terms.sum(axis=1)

    @property
    def _changes(self) -> list[str]:
        ends = range(
            WEEKS_BETWEEN_CHANGES, self.weeks + WEEKS_BETWEEN_CHANGES, WEEKS_BETWEEN_CHANGES
        )
        return [f"change_week_{week}" for week in ends]

    def _as_columns(self, parameters: Mapping[str, Any]) -> dict[str, np.ndarray]:
        for name in parameters:
            one_of("parameter", name, [*NEEDED, "rate_per_case", *self._changes])
        given = dict.fromkeys(self._changes, 0.0) | dict(parameters)
        arrays = np.broadcast_arrays(*map(np.atleast_1d, given.values()))
        return {name: np.array(array, float) for name, array in zip(given, arrays, strict=True)}

    def _means(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """The mean reports (seasons, weeks)."""
        changes = np.column_stack([columns[name] for name in self._changes])
        # Each change builds up evenly over its own weeks, and then stays.
        elapsed = np.arange(self.weeks) / WEEKS_BETWEEN_CHANGES
        progress = np.clip(elapsed - np.arange(changes.shape[1])[:, None], 0, 1)
        reproduction = columns["reproduction"][:, None] * np.exp(changes @ progress)
        weekly = np.empty_like(reproduction)
        days = float(self.latent_days), float(self.infectious_days)
        _new_cases(reproduction, columns["immune"], columns["initial"], *days, weekly)
        return columns["reporting"][:, None] * weekly + columns["background"][:, None]


def _weekly_values(cases: Any) -> np.ndarray:
    if isinstance(cases, pd.DataFrame):
        cases = cases.select_dtypes("number").iloc[:, -1:]
    try:
        values = np.asarray(cases, float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            "cases must be numbers. For a file, pass igsslab.read_series(path)."
        ) from None
    values = values[~np.isnan(values)]
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise InputError("cases must be counts or rates of 0 or more, and not all 0.")
    return values
