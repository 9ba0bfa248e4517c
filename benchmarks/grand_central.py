"""A real crowd, judged on people held out from the fit: Grand Central Terminal, from DUST."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import igsslab
from igsslab.models import StationSim

DATA = Path(__file__).parents[2] / "shared" / "data" / "pedestrians"
FACTORS = ["distance", "Fw", "same_side"]
FOLDS = 10
RUNS = 200


def held_out_counts(station: StationSim, records: pd.DataFrame, attractions: bool) -> np.ndarray:
    """(runs, exits): everyone is replayed in the station, by a rule fitted to the other people."""
    counts = np.zeros((RUNS, len(station.exit_points)), int)
    fold_of = np.random.default_rng(1).permutation(len(records)) % FOLDS
    for fold in range(FOLDS):
        others, held_out = records[fold_of != fold], records[fold_of == fold]
        fit = igsslab.fit_logit(others, station, factors=FACTORS, attractions=attractions, seed=1)
        assert fit.station is not None
        gone = fit.station.records(fit.rule, RUNS, seed=fold, arrivals=held_out).dropna()
        np.add.at(counts, (gone["run"].to_numpy(int), gone["exit"].to_numpy(int)), 1)
    return counts


def main() -> None:
    if not DATA.is_dir():
        print("Skipped: the outside data in ../shared/data are absent.")
        return
    station, records = igsslab.read_crowd(
        DATA / "grand_central_gates.csv", DATA / "grand_central_pedestrians.csv"
    )
    print(igsslab.fit_logit(records, station, factors=FACTORS, attractions=True, seed=1))
    observed = records["exit"].value_counts()
    busiest = int(observed.idxmax())
    for attractions in (False, True):
        simulated = held_out_counts(station, records, attractions)[:, busiest]
        low, high = np.quantile(simulated, [0.05, 0.95])
        print(
            f"Gate {busiest}, {'with' if attractions else 'without'} attractions: "
            f"{observed.max()} observed, {low:.0f} to {high:.0f} simulated (90% band)."
        )
    print(igsslab.discover_rules(station, records, seed=1))


if __name__ == "__main__":
    main()
