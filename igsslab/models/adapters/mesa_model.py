"""A Mesa model class as a model `(parameters, seed)`, or `(rule, seed)`."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, whole_number
from igsslab.models.adapters.extras import import_extra
from igsslab.models.adapters.names import unknown_name

_SEED_ARGUMENTS = ("rng", "seed")  # Mesa now prefers the first


def from_mesa(model_class: type, steps: int, **arguments: Any) -> MesaModel:
    """Make a model of a Mesa class, which reports the model variables of its `DataCollector`.

    Args:
        model_class: A subclass of `mesa.Model`. Its arguments are the parameters. It must also
            take `rng` or `seed`, and pass that on to `mesa.Model`.
        steps: The steps of a run.
        **arguments: Values for the class, in place of its defaults.

    Returns:
        A model `(parameters, seed)`. If the class takes a `rule`, it also suits `discover_rules`.

    Example:
        >>> from mesa.examples.basic.schelling.model import Schelling
        >>> model = from_mesa(Schelling, steps=3, width=8, height=8)
        >>> model({"density": 0.5}, seed=1)["happy"].shape
        (4,)
    """
    mesa = import_extra("mesa")
    if not (isinstance(model_class, type) and issubclass(model_class, mesa.Model)):
        raise InputError(
            f"from_mesa takes a subclass of mesa.Model, without brackets, not {model_class!r:.80}."
        )
    return MesaModel(model_class, whole_number("steps", steps), arguments)


class MesaModel:
    """A Mesa class, with the steps and the arguments that `from_mesa` was given."""

    behaviour_version = 1  # raise it when a seed gives other numbers

    def __init__(self, model_class: type, steps: int, arguments: Mapping[str, Any]) -> None:
        self.model_class = model_class
        self.steps = steps
        self.arguments = dict(arguments)
        named, self._takes_any_name = _arguments_of(model_class)
        self._seed_argument = next((name for name in _SEED_ARGUMENTS if name in named), "")
        if not self._seed_argument:
            raise InputError(
                f"{model_class.__name__} takes no seed, so its runs could not be repeated. Give "
                "its __init__ the argument rng=None, and call super().__init__(rng=rng)."
            )
        self._defaults = {name: named[name] for name in named if name not in _SEED_ARGUMENTS}
        self._refuse_unknown(arguments)

    @property
    def parameters(self) -> dict[str, Any]:
        """The default of each argument that has one."""
        defaults = self._defaults | self.arguments
        return {
            name: each for name, each in defaults.items() if each is not inspect.Parameter.empty
        }

    def __call__(self, parameters: Any = None, seed: int = 0) -> Any:
        """Run the model, and return its variables with a row for each time that it collected them.

        Given a `Rule` in place of the parameters, it passes that to the class as `rule`, and
        returns only the last row, as `discover_rules` compares one row for each run.
        """
        if hasattr(parameters, "choose"):
            return self({"rule": parameters}, seed).iloc[-1].rename(None)
        given = {} if parameters is None else dict(parameters)
        self.check_parameters(given)
        arguments = copy.deepcopy(self.arguments) | given  # a run may alter a list or a graph
        model = self.model_class(**arguments, **{self._seed_argument: int(seed)})
        try:
            steps_taken = 0
            while steps_taken < self.steps and model.running:
                model.step()
                steps_taken += 1
            table = _model_variables(model)
        finally:
            # Mesa 3 keeps a counter for each model, which keeps every run in memory for good.
            getattr(import_extra("mesa").Agent, "_ids", {}).pop(model, None)

        collects_every_step = len(table) - steps_taken in (0, 1)
        if steps_taken < self.steps and collects_every_step:
            # A model that has stopped itself stays as it is, so that all runs have one length.
            rows = np.arange(len(table) + self.steps - steps_taken)
            table = table.take(np.minimum(rows, len(table) - 1)).reset_index(drop=True)
        table.index.name = "step"
        return table

    def check_parameters(self, names: Iterable[str]) -> None:
        """Refuse names that the class does not take, and the lack of one that it needs."""
        given = [*names, *self.arguments]
        self._refuse_unknown(given)
        for name, default in self._defaults.items():
            if default is inspect.Parameter.empty and name not in given:
                raise InputError(
                    f"{self.model_class.__name__} needs a value for {name!r}. Give it to from_mesa."
                )

    def __repr__(self) -> str:
        return f"The Mesa model {self.model_class.__name__}, run for {self.steps:,} steps."

    def _refuse_unknown(self, names: Iterable[str]) -> None:
        for name in names:
            if name in _SEED_ARGUMENTS:
                raise InputError(f"Leave out {name!r}: each run is given a seed of its own.")
            if name not in self._defaults and not self._takes_any_name:
                raise unknown_name("parameter", name, self._defaults)


def _arguments_of(model_class: type) -> tuple[dict[str, Any], bool]:
    """The default of each argument of the class, and whether it may take other names too.

    A class with `**kwargs` is taken to pass them on to its base class.
    """
    defaults: dict[str, Any] = {}
    for kind in model_class.__mro__:
        if "__init__" not in vars(kind):
            continue
        _, *arguments = inspect.signature(vars(kind)["__init__"]).parameters.values()
        is_inherited = bool(defaults) or kind.__init__ is not model_class.__init__  # type: ignore[misc]
        for each in arguments:
            if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
                # A base class's required argument may well be supplied by its subclass.
                may_be_supplied = is_inherited and each.default is each.empty
                defaults.setdefault(each.name, None if may_be_supplied else each.default)
        if not any(each.kind == each.VAR_KEYWORD for each in arguments):
            return defaults, False
        if any(name in defaults for name in _SEED_ARGUMENTS):
            break
    return defaults, True


def _model_variables(model: Any) -> pd.DataFrame:
    collector = getattr(model, "datacollector", None)
    if collector is None:
        kind = import_extra("mesa").DataCollector
        collector = next((each for each in vars(model).values() if isinstance(each, kind)), None)
    name = type(model).__name__
    if collector is None or not collector.model_reporters:
        raise InputError(f"{name} reports nothing. Give it a DataCollector with model_reporters.")
    table = collector.get_model_vars_dataframe()
    if table.empty:
        raise InputError(f"{name} collected nothing. Call its DataCollector's collect in step.")
    return table
