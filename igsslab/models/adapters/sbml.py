"""SBML models, which libRoadRunner compiles and integrates with its own default tolerances."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from igsslab.errors import InputError
from igsslab.models.adapters.extras import import_extra

DEFAULT_TIMES = np.arange(101.0)  # SBML does not say how long to run, so these are arbitrary
# A rule of thumb. The library's 20,000 steps between two reports are too few for sparse data.
MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class SbmlSource:
    """The name and the text of an SBML file."""

    name: str
    text: str

    def load(self) -> SbmlEngine:
        """Compile the model."""
        try:
            return SbmlEngine(self.text)
        except (RuntimeError, ElementTree.ParseError) as error:
            raise InputError(f"libRoadRunner cannot run {self.name}: {error}") from error


def read_sbml(path: Path) -> SbmlSource:
    """Read the file, which SBML requires to be UTF-8."""
    return SbmlSource(path.name, path.read_text(encoding="utf-8-sig", errors="replace").strip())


class SbmlEngine:
    """A compiled SBML model. `file_model.Engine` describes its attributes."""

    start = 0.0
    stop: float | None = None
    time_unit: str | None = None

    def __init__(self, text: str) -> None:
        roadrunner = import_extra("roadrunner").RoadRunner
        document = ElementTree.fromstring(text)
        _refuse_what_would_be_ignored(document)
        # A reaction's own constants can be set only once they have been made global.
        self._runner = roadrunner(roadrunner.getParamPromotedSBML(text))
        self._runner.integrator.maximum_num_steps = MOST_STEPS
        self._model = model = self._runner.model
        self.data_files: list[Path] = []

        # libRoadRunner's "selections": [S] is a species' concentration, and S is its amount.
        species = [*model.getFloatingSpeciesIds(), *model.getBoundarySpeciesIds()]
        self._compartments = list(model.getCompartmentIds())
        self._selections = {
            name: name if self._runner.getHasOnlySubstanceUnits(name) else f"[{name}]"
            for name in species
        }
        local_names = _local_parameter_names(document)
        for identifier in [*model.getGlobalParameterIds(), *self._compartments]:
            self._selections[local_names.get(identifier, identifier)] = identifier

        assigned = self._runner.getAssignmentRuleIds()
        self.computed = {*assigned, *self._runner.getInitialAssignmentIds()}
        self.parameters = {
            name: float(model[selection])
            for name, selection in self._selections.items()
            if name not in self.computed
        }
        self.settable = set(self.parameters)
        by_events = [
            each.get("variable", "") for each in document.iterfind(".//{*}eventAssignment")
        ]
        changing = [*species, *self._runner.getRateRuleIds(), *assigned, *by_events]
        self.outputs = [name for name in dict.fromkeys(changing) if name in self._selections]

        # If a compartment is resized, each species keeps what the file gave: amount or density.
        self._declared_starts = {}
        for node in document.iterfind(".//{*}species"):
            name = node.get("id", "")
            if name in self.parameters:
                selection = f"[{name}]" if "initialConcentration" in node.attrib else name
                self._declared_starts[selection] = model[selection]
        self._last_values: dict[str, float] = {}
        self._last_outputs: tuple[str, ...] = ()

    def run(
        self,
        values: Mapping[str, float],
        seed: int,
        times: np.ndarray | None,
        outputs: tuple[str, ...],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the times (rows,) and the outputs (rows, outputs) of one run."""
        if outputs != self._last_outputs:
            self._runner.timeCourseSelections = [self._selections[name] for name in outputs]
            self._last_outputs = outputs
        self._set_initial_values(values)
        self._model.setRandomSeed(int(seed))
        self._runner.resetAll()

        times = DEFAULT_TIMES if times is None else times
        # The library starts at the first time that it is given, and needs two or more.
        reports = times.tolist()
        first_row = 0 if reports[0] == 0 else 1
        if first_row:
            reports.insert(0, 0.0)
        if len(reports) == 1:
            reports.append(1.0)
        table = np.array(self._runner.simulate(times=reports))
        return times, table[first_row : first_row + len(times)]

    def _set_initial_values(self, values: Mapping[str, float]) -> None:
        """Undo the last run's values, and set these.

        They are set on the compiled model, since the RoadRunner object would compile it again.
        """
        restored = {name: self.parameters[name] for name in self._last_values}
        resized = [name for name in self._compartments if name in restored or name in values]
        self._last_values = dict(values)
        for name, value in restored.items():
            self._model[f"init({self._selections[name]})"] = value
        for name in resized:
            self._model[f"init({name})"] = values.get(name, self.parameters[name])
        if resized:
            for selection, value in self._declared_starts.items():
                self._model[f"init({selection})"] = value
        for name, value in values.items():
            self._model[f"init({self._selections[name]})"] = value


def _local_parameter_names(document: ElementTree.Element) -> dict[str, str]:
    """Our name for each reaction's own constant, by the id that it gets on being made global.

    It is the file's name, such as "k", or "reaction.k" if anything else is called that too.
    """
    pairs = [
        (reaction.get("id"), node.attrib["id"])
        for reaction in document.iterfind(".//{*}reaction")
        for tag in ("parameter", "localParameter")
        for node in reaction.iterfind(f".//{{*}}{tag}[@id]")
    ]
    uses = Counter(
        node.get("id")
        for tag in ("parameter", "localParameter", "species", "compartment")
        for node in document.iterfind(f".//{{*}}{tag}")
    )
    taken = {node.get("id") for node in document.iterfind(".//{*}listOfParameters/*")}
    names = {}
    for reaction, name in pairs:
        promoted = f"{reaction}_{name}"
        if promoted in taken:
            promoted += "_1"  # as libSBML avoids the clash
        names[promoted] = name if uses[name] == 1 else f"{reaction}.{name}"
    return names


def _refuse_what_would_be_ignored(document: ElementTree.Element) -> None:
    """Refuse the kinds of model that libRoadRunner loads, but in which nothing would happen."""
    reactions = document.findall(".//{*}reaction")
    if reactions and document.find(".//{*}kineticLaw") is None:
        raise RuntimeError("no reaction has a kineticLaw, as in a map or a flux balance model.")
    if document.find(".//{*}qualitativeSpecies") is not None:
        raise RuntimeError("it is a logical model, with qualitativeSpecies.")
