import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import igsslab
from igsslab import InputError
from igsslab.models import Influenza, Town
from igsslab.models.influenza.kernel import FITS_IN_CACHE
from tests.references.influenza import DayLoop

USUAL = {"intro_rate": 0.01, "reproduction": 2.4, "infection_rate": 0.25}


@pytest.fixture(scope="module")
def town():
    return Town.synthetic(600, 10, 50, seed=1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"intro_rate": 0.002, "reproduction": 1.6},
        {"intro_rate": 0.09, "reproduction": 4, "infection_rate": 0.9},
        {"latent_days": 1, "infectious_days": 2.5, "reproduction": 5, "home_share": 0.3},
        {"intro_rate": 0, "import_rate": 0.004, "latent_days": 6},
    ],
)
def test_outcomes_are_distributed_as_in_the_day_loop(town, changes):
    ours, plain = (
        np.array([model(USUAL | changes, seed) for seed in range(1000)])
        for model in (Influenza(16, town), DayLoop(town, 16))
    )
    error = np.sqrt((ours.var(0) + plain.var(0)) / 1000)
    assert (np.abs(ours.mean(0) - plain.mean(0)) <= 4 * error).all()
    for summary in (np.sum, np.max):
        assert stats.ks_2samp(summary(ours, 1), summary(plain, 1), method="asymp").pvalue > 0.001


@pytest.mark.parametrize("places", [(600, 3_000), (0, 0)])
def test_a_town_too_large_for_the_cache_agrees_too(places):
    town = Town.synthetic(40_000, *places)
    assert town.population > FITS_IN_CACHE
    ours, plain = (
        [model(USUAL, seed).sum() for seed in range(12)]
        for model in (Influenza(10, town), DayLoop(town, 10))
    )
    assert stats.ttest_ind(ours, plain).pvalue > 0.001


def test_without_contacts_the_course_of_illness_has_its_closed_form():
    flu = Influenza(weeks=3)
    counts = flu({"intro_rate": 1, "reproduction": 0, "infection_rate": 1}, seed=1)
    for week, day in enumerate((6, 13, 20)):
        share = sum((2 / 3) ** (k - 1) / 3 * (6 / 7) ** (day - k) for k in range(1, day + 1))
        assert stats.binomtest(counts[week], flu.town.population, share).pvalue > 0.001


def test_only_the_product_of_contacts_and_infection_rate_matters(town):
    flu = Influenza(town=town)
    assert flu(USUAL, 1).equals(flu(USUAL | {"reproduction": 1.2, "infection_rate": 0.5}, 1))
    assert not flu(USUAL, 1).equals(flu(USUAL, 2))


@given(st.floats(0, 1), st.floats(0, 20), st.floats(0, 1), st.floats(0, 0.1), st.integers(0, 99))
def test_infections_explain_the_weekly_counts(town, intro, contacts, home, imports, seed):
    flu = Influenza(8, town, home_share=home, import_rate=imports)
    parameters = {"intro_rate": intro, "reproduction": contacts, "infection_rate": 0.5}
    cases = flu.infections(parameters, seed).set_index("person").fillna(10**6)
    ill = [((cases["onset"] <= day) & (day < cases["recovery"])).sum() for day in range(6, 56, 7)]
    assert flu(parameters, seed).tolist() == ill
    assert (cases["day"] == 0).sum() >= round(intro * town.population)
    caught = cases[cases["setting"] != "introduced"]
    source = cases.loc[caught["infector"]]
    assert (source["onset"].to_numpy() <= caught["day"].to_numpy()).all()
    assert (caught["day"].to_numpy() < source["recovery"].to_numpy()).all()
    shared = np.where(
        caught["setting"] == "home",
        town.home[caught.index] == town.home[source.index],
        town.place[caught.index] == town.place[source.index],
    )
    assert shared.all()
    pupils = caught[caught["setting"] == "school"]
    assert np.array_equal(pupils[["x", "y"]], town.schools[town.place[pupils.index]])


def test_people_attend_the_nearest_place_for_their_age(town):
    homes = town.homes[town.home]
    school = cdist(homes, town.schools).argmin(1)
    work = len(town.schools) + cdist(homes, town.workplaces).argmin(1)
    expected = np.select([town.age < 6, town.age <= 19, town.age <= 65], [-1, school, work], -1)
    assert np.array_equal(town.place, expected)


def test_the_default_town_has_the_papers_counts_and_household_sizes():
    town = Influenza().town
    assert (len(town.homes), len(town.schools), len(town.workplaces)) == (18_000, 300, 1_600)
    assert "Synthetic" in town.name
    sizes = np.bincount(np.bincount(town.home))[1:]
    expected = 18_000 * np.array([0.263, 0.292, 0.189, 0.128, 0.064, 0.064])
    assert stats.chisquare(sizes, expected).pvalue > 0.001


def test_degrees_become_metres():
    places = pd.DataFrame({"Latitude": [47.6, 47.61, 47.6], " LON": [179.995, 179.995, -179.995]})
    town = igsslab.build_town(homes=places, schools=places, workplaces=places)
    distances = cdist(town.homes, town.homes)[0, 1:]
    assert distances == pytest.approx([1112, 1112 * np.cos(np.radians(47.6))], rel=0.002)


def test_a_town_from_files(tmp_path):
    for name in ("Homes.csv", "schools.csv", "workplaces.csv"):
        (tmp_path / name).write_text("X;Y\n" + "".join(f"{n},5;{n}\n" for n in range(200)))
    (tmp_path / "ages.csv").write_text("age_min,age_max,share\n10,10,1\n80,,3\n")
    town = igsslab.build_town(tmp_path, household_sizes=pd.DataFrame({"size": [3], "share": [5]}))
    assert town.population == 600
    assert set(town.age) == {10, *range(80, 100)}
    assert np.mean(town.age == 10) == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"homes": None}, "needs a table of homes"),
        ({"homes": pd.DataFrame({"x": [1, None], "y": [1, 2]})}, "homes.*nothing in data row 2"),
        ({"schools": pd.DataFrame({"lon": [1], "lat": [1]})}, "homes.*Unknown column 'longitude'"),
        ({"homes": pd.DataFrame({"x": np.linspace(0, 1, 99), "y": 47.0})}, "degrees"),
        ({"ages": pd.DataFrame({"age_min": [9], "age_max": [3], "share": [1]})}, "age_max"),
        ({"household_sizes": pd.DataFrame({"size": [0], "share": [1]})}, "1 or more"),
    ],
)
def test_bad_towns_are_refused(tables, message):
    places = pd.DataFrame({"x": [0, 500], "y": [0, 500]})
    with pytest.raises(InputError, match=message):
        igsslab.build_town(**dict.fromkeys(("homes", "schools", "workplaces"), places) | tables)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"intro_rate": 0.1}, "needs a value for reproduction and infection_rate"),
        (USUAL | {"infection_rate": 1.5}, "at most 1"),
        (USUAL | {"introRate": 0.1}, "Did you mean 'intro_rate'"),
        (USUAL | {"reproduction": np.nan}, "finite number"),
    ],
)
def test_bad_parameters_are_refused(town, parameters, message):
    with pytest.raises(InputError, match=message):
        Influenza(town=town)(parameters, 1)


@pytest.mark.parametrize("real_town", [False, True])
def test_fits_florida_and_finds_the_trade_off(outside_data, real_town):
    flu = Influenza(town=igsslab.build_town(outside_data / "queen_anne") if real_town else None)
    bounds = {"intro_rate": (0, 0.1), "reproduction": (0, 4), "infection_rate": (0, 1)}
    florida = outside_data / "flu" / "florida_2017_18.csv"
    fit = igsslab.calibrate(flu, florida, bounds, loss="share_l1", seed=1)
    assert fit.error <= 35
    assert ("reproduction", "infection_rate") in fit.trade_offs
    assert not fit.on_bounds
