import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import InputError
from igsslab.tables.fluview import week_start

WEEKS = [(2014, week) for week in range(38, 54)] + [(2015, week) for week in range(1, 43)]


def export(folder, weeks=WEEKS, regions=("Florida", "New York"), kind="States"):
    rows = [
        f"{kind},{region},{year},{week},X,{'X' if week == 45 else week + 100 * number}"
        for year, week in weeks
        for number, region in enumerate(regions)
        if week != 2
    ]
    title = "PERCENTAGE OF VISITS FOR INFLUENZA-LIKE-ILLNESS REPORTED BY SENTINEL PROVIDERS"
    (folder / "ILINet.csv").write_text(
        "\n".join([title, "REGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,ILITOTAL", *rows])
    )
    return folder / "ILINet.csv"


def test_weeks_match_the_published_calendar():
    assert [str(week_start(year, 40)) for year in (2014, 2017, 2020)] == [
        "2014-09-28",
        "2017-10-01",
        "2020-09-27",
    ]
    long_years = [y for y in range(2000, 2027) if week_start(y, 53) < week_start(y + 1, 1)]
    assert long_years == [2003, 2008, 2014, 2020, 2025]


@pytest.mark.parametrize("season", ["2014-15", "2014/2015", 2014])
def test_a_season_with_week_53_and_gaps(tmp_path, season):
    series = igsslab.read_fluview(export(tmp_path), "new york", "ilitotal", season)
    expected = [
        np.nan if week in (2, 45) else 100 + week for week in [*range(40, 54), *range(1, 40)]
    ]
    np.testing.assert_array_equal(series, expected)
    assert series.index[0] == pd.Timestamp("2014-09-28")


def test_a_national_export_names_no_region(tmp_path):
    path = export(tmp_path, regions=["X"], kind="National")
    assert igsslab.read_fluview(path).equals(igsslab.read_fluview(path, "National"))
    assert len(igsslab.read_fluview(path)) == len(WEEKS)


@pytest.mark.parametrize(
    ("weeks", "options", "message"),
    [
        (WEEKS, {"region": None}, "2 regions"),
        (WEEKS, {"region": "Floida"}, "Did you mean 'Florida'"),
        (WEEKS, {"season": "2019-20"}, "no week of the season"),
        (WEEKS, {"season": "2014-17"}, "like '2017-18'"),
        (WEEKS, {"column": "% weighted ili"}, "has no value"),
        ([*WEEKS, (2015, 53)], {}, "week 53 of 2015"),
        ([*WEEKS, (2015, 3)], {}, "twice"),
    ],
)
def test_refusals(tmp_path, weeks, options, message):
    with pytest.raises(InputError, match=message):
        igsslab.read_fluview(export(tmp_path, weeks), **{"region": "Florida"} | options)
