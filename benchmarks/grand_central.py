"""How far StationSim gets with one real run: Grand Central Terminal, from the DUST project."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import igsslab
from igsslab.models import Pedestrians, StationSim

DATA = Path(__file__).parents[2] / "shared" / "data" / "pedestrians"


def main() -> None:
    if not DATA.is_dir():
        print("Skipped: the outside data in ../shared/data are absent.")
        return
    gates = igsslab.read_table(DATA / "grand_central_gates.csv")
    people = igsslab.read_table(DATA / "grand_central_pedestrians.csv")
    # The model's arrivals go on to its last step, so stop where the real ones do. A step is 1 s.
    steps = int(people["entry_time_s"].max())
    people["exit_time_s"] = people["exit_time_s"].where(people["exit_time_s"] < steps)
    points, speeds = gates[["x_m", "y_m"]].to_numpy().tolist(), people["speed_m_s"]
    station = StationSim(
        agents=len(people),
        steps=steps,
        width=gates["x_m"].max(),
        height=gates["y_m"].max(),
        entrances=points,
        exits=points,
        exit_widths=list(gates["width_m"]),
        waves=steps,
        mean_delay=0,
        pedestrians=Pedestrians(
            speed_mean=speeds.mean(),
            speed_sd=speeds.std(),
            speed_min=speeds.min(),
            separation=0.5,
            crowd_radius=7,
        ),
    )
    found = igsslab.discover_rules(station, people, budget=20_000, seed=1)
    print(found, f"{people['exit_time_s'].count()} of {len(people)} left in {steps} s.", sep="\n")
    scores = igsslab.score_rules(station, people, [found.best, "rand(0)"], repeats=5, seed=2)
    print(scores.groupby("rule", sort=False)["error"].mean())
    simulated = station.summary(found.best, 100, seed=3).groupby("exit")["cumulative_mean"].last()
    observed = people.dropna(subset="exit_time_s")["exit"].value_counts()
    print(pd.DataFrame({"observed": observed, "best rule": simulated}).fillna(0).T.round())


if __name__ == "__main__":
    main()
