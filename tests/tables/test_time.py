"""However its times are written and ordered, 1000 exp(0.05 i) comes back as that."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import igsslab
from igsslab import InputError
from igsslab.methods.calibration.alignment import align
from igsslab.methods.calibration.observations import read_observations
from igsslab.methods.dynamics.data import read_runs
from igsslab.models import StationSim

ROWS = 20
CASES = 1000 * np.exp(0.05 * np.arange(ROWS))


def iso(first):
    return [(first + timedelta(weeks=n)).isocalendar()[:2] for n in range(ROWS)]


def spelled(form, pairs):
    return [form.format(*pair) for pair in pairs]


def parts(names, pairs):
    return dict(zip(names, zip(*pairs, strict=True), strict=True))


def dates(form, first, frequency):
    return list(pd.date_range(first, periods=ROWS, freq=frequency).strftime(form))


WINTER = iso(date(2023, 10, 23))  # weeks 43 to 52, and 1 to 10
ISO_53 = iso(date(2004, 10, 11))
MMWR_53 = [(2014, week) for week in range(44, 54)] + [(2015, week) for week in range(1, 11)]
MMWR_52 = [(2015, week) for week in range(43, 53)] + [(2016, week) for week in range(1, 11)]
EARLY_WEEKS = [(2024, week) for week in range(1, 21)]
MONTHS = [(2022 + n // 12, n % 12 + 1) for n in range(4, 4 + ROWS)]
QUARTERS = [(2018 + n // 4, n % 4 + 1) for n in range(ROWS)]
SEASONS = [(year, (year + 1) % 100) for year in range(1992, 1992 + ROWS)]
DAYS = [(day.year, day.month, day.day) for day in pd.date_range("2024-02-20", periods=ROWS)]
BERLIN = {
    step: [t.isoformat() for t in pd.date_range(first, periods=ROWS, freq=step, tz="Europe/Berlin")]
    for step, first in {"D": "2024-03-20", "h": "2024-10-26 20:00"}.items()
}
LABELS = {
    "years": {"year": range(2001, 2021)},
    "years in German": {"Jahr": range(2001, 2021)},
    "years under any name": {"harvest": range(2001, 2021)},
    "days from 0": {"day": range(ROWS)},
    "days from 1": {"Day": range(1, ROWS + 1)},
    "Day 1": {"when": [f"Day {n}" for n in range(1, ROWS + 1)]},
    "fractions": {"t": np.arange(ROWS) / 4},
    "R's monthly time": {"time": (1949 + np.arange(ROWS) / 12).round(3)},
    **{
        form: {"week": spelled(form, WINTER)}
        for form in (
            "{}-W{:02}",
            "{}W{}",
            "{}-{:02}",
            "{}/{}",
            "{}-W{:02}-1",
            "{}{:02}",
            "{}.{:02}",
        )
    },
    "KW": {"Meldewoche": spelled("KW {1}/{0}", WINTER)},
    "S for a week": {"semaine": spelled("{}-S{:02}", WINTER)},
    "S for a semester": {"TIME_PERIOD": [f"{2010 + n // 2}-S{n % 2 + 1}" for n in range(ROWS)]},
    "the RKI's MW": parts(["Meldejahr", "MW"], WINTER),
    "2022.05": {"Date": spelled("{}.{:02}", MONTHS)},
    "05.2022": {"Monat": spelled("{1:02}.{0}", MONTHS)},
    "May2022": {"month": dates("%b%Y", "2022-05", "MS")},
    "2018.1": {"quarter": spelled("{}.{}", QUARTERS)},
    "decimal years": {"date": 2018 + np.arange(ROWS) / 4},
    "200220": {"date": dates("%y%m%d", "2020-02-20", "D")},
    "202343 as a date": {"date": spelled("{}{:02}", WINTER)},
    "provisional years": {"year": [*range(2001, 2019), "2019*", "2020 (p)"]},
    "1900-1904": {"period": [f"{year}-{year + 4}" for year in range(1900, 2000, 5)]},
    "time_s": {"time_s": range(ROWS)},
    "weeks under any name": {"label": spelled("{}-W{:02}", WINTER)},
    "202343 under any name": {"key": spelled("{}{:02}", WINTER)},
    "2024-01 as a week": {"year_week": spelled("{}-{:02}", EARLY_WEEKS)},
    "weeks that wrap": {"week": [week for _, week in WINTER]},
    "weeks that wrap after 53": {"week": [week for _, week in MMWR_53]},
    "year and week": parts(["year", "week"], WINTER),
    "week and year": parts(["Week", "Year"], [pair[::-1] for pair in WINTER]),
    "season and week": {"season": ["2023-24"] * ROWS, "week": [week for _, week in WINTER]},
    "the season's year": {"year": [2023] * ROWS, "week": [week for _, week in WINTER]},
    "the season's weeks": {"year": [year for year, _ in WINTER], "week": range(1, ROWS + 1)},
    "ISO week 53": {"week": spelled("{}-W{:02}", ISO_53)},
    "ISO week 53, bare": {"period": spelled("{}-{:02}", ISO_53)},
    "ISO week 53, in parts": parts(["YEAR", "WEEK"], ISO_53),
    "MMWR week 53": parts(["YEAR", "WEEK"], MMWR_53),
    "MMWR week 53, with W": {"week": spelled("{}-W{:02}", MMWR_53)},
    "no MMWR week 53": parts(["YEAR", "WEEK"], MMWR_52),
    "no MMWR week 53, by name": {"mmwr_week": spelled("{}-W{:02}", MMWR_52)},
    **{form: {"month": spelled(form, MONTHS)} for form in ("{}M{:02}", "{}-{}", "{1}/{0}")},
    "202301": {"period": spelled("{}{:02}", MONTHS)},
    "year and month": parts(["year", "month"], MONTHS),
    "year and month's name": {
        "Year": [y for y, _ in MONTHS],
        "Month": dates("%b", "2022-05", "MS"),
    },
    "months' names": {"Month": dates("%B", "2022-05", "MS")},
    "months that wrap": {"month": [month for _, month in MONTHS]},
    "Jan-68": {"Month": dates("%b-%y", "1968-01", "MS")},
    "Dec-99": {"Month": dates("%b-%y", "1999-03", "MS")},
    "firsts of months": {"date": dates("%d/%m/%Y", "2020-01", "MS")},
    "last working days": {"date": dates("%Y-%m-%d", "2020-01", "BME")},
    **{form: {"Quarter": spelled(form, QUARTERS)} for form in ("{}Q{}", "Q{1} {0}", "{}-Q{}")},
    "year and Q1": {"year": [y for y, _ in QUARTERS], "qtr": [f"Q{q}" for _, q in QUARTERS]},
    **{form: {"season": spelled(form, SEASONS)} for form in ("{}-{:02}", "{}/{:02}")},
    "seasons under any name": {"winter": spelled("{}-{:02}", SEASONS)},
    "20230115": {"date": dates("%Y%m%d", "2023-01-15", "D")},
    "20230115, weekly": {"day": dates("%Y%m%d", "2023-01-15", "7D")},
    "year, month and day": parts(["year", "month", "day"], DAYS),
    "Jan-30": {"date": dates("%b-%d", "2023-01-20", "D")},
    "4-Nov": {"date": dates("%d-%b", "2023-11-04", "7D")},
    "Excel's days": {"Date": range(45_000, 45_140, 7)},
    "date, year and week": {"date": dates("%F", "2023-10-23", "7D")}
    | parts(["yr", "week"], WINTER),
    "days as clocks change": {"time": BERLIN["D"]},
    "hours as clocks change": {"time": BERLIN["h"]},
    "date and clock": {
        "date": dates("%F", "2024-01-01", "6h"),
        "time": dates("%H:%M", "2024-01-01", "6h"),
    },
}
ROW_ORDERS = {
    "in order": np.arange(ROWS),
    "newest first": np.arange(ROWS)[::-1],
    "with gaps": np.delete(np.arange(ROWS), [2, 3, 15]),
}


def saved(folder, labels, rows=slice(None)):
    pd.DataFrame({**labels, "cases": CASES}).iloc[rows].to_csv(folder / "cases.csv", index=False)
    return folder / "cases.csv"


def error_of_truth(observed, output=CASES):
    options = {"budget": 5, "method": "monte_carlo", "seed": 1}
    return igsslab.calibrate(lambda p, seed: output, observed, {"a": (0, 1)}, **options)


@pytest.mark.parametrize("order", ROW_ORDERS)
@pytest.mark.parametrize("kind", LABELS)
def test_every_reader_gets_the_same_series(tmp_path, kind, order):
    rows = ROW_ORDERS[order]
    path = saved(tmp_path, LABELS[kind], rows)
    expected = np.where(np.isin(np.arange(ROWS), rows), CASES, np.nan)
    np.testing.assert_allclose(igsslab.read_series(path), expected)
    assert error_of_truth(path).error < 1e-9
    (run,) = read_runs(path, None, None, None, (), {}).runs
    assert list(run) == ["cases"]
    periods = (run.index - run.index[0]) / (run.index[-1] - run.index[0]) * (ROWS - 1)
    np.testing.assert_allclose(periods, np.sort(rows), atol=0.15)
    np.testing.assert_allclose(run["cases"], CASES[np.sort(rows)])


@pytest.mark.parametrize("kind", ["year and week", "2019Q1", "weeks that wrap", "years"])
def test_shuffled_rows_fit_the_true_parameters(tmp_path, kind):
    labels = LABELS.get(kind, LABELS["{}Q{}"])
    path = saved(tmp_path, labels, np.random.default_rng(0).permutation(ROWS))

    def growth(parameters, seed):
        return parameters["a"] * np.exp(parameters["r"] * np.arange(ROWS))

    fit = igsslab.calibrate(growth, path, {"a": (100, 3000), "r": (-0.2, 0.2)}, budget=300, seed=1)
    assert fit.parameters == pytest.approx({"a": 1000, "r": 0.05}, rel=0.01)
    assert "put in time order" in repr(fit).splitlines()[0]


@pytest.mark.parametrize(
    ("kind", "unit"), [("{}Q{}", "quarters"), ("ISO week 53", "weeks"), ("{}/{:02}", "years")]
)
def test_rates_are_per_period(tmp_path, kind, unit):
    system = igsslab.infer_dynamics(saved(tmp_path, LABELS[kind]))
    assert system.constants["value"].tolist() == pytest.approx([0.05], rel=1e-3)
    assert unit in system.model.time


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020-01", periods=ROWS, freq="M"),
        pd.date_range("2024-03-20", periods=ROWS, tz="Europe/London"),
        pd.Index(range(2001, 2021)),
        pd.Index(spelled("{}-W{:02}", WINTER)),
        pd.Index(dates("%F", "2020-01-05", "7D")),
        pd.MultiIndex.from_tuples(WINTER, names=["year", "week"]),
    ],
    ids=lambda index: str(index[0]),
)
def test_an_index_holds_the_time_too(index):
    series = pd.Series(CASES, index, name="cases").drop(index[4])[::-1]
    assert igsslab.read_series(series.to_frame()).isna().tolist() == [n == 4 for n in range(ROWS)]
    assert error_of_truth(series).error < 1e-9
    assert error_of_truth(series, pd.Series(CASES, index)).error < 1e-9


@pytest.mark.parametrize("kind", ["days from 0", "days from 1", "years", "{}-W{:02}"])
def test_a_missing_last_row_is_noted(tmp_path, kind):
    fit = error_of_truth(saved(tmp_path, LABELS[kind], slice(-1)))
    assert fit.error < 1e-9
    assert "compared with row 1" in " ".join(fit.notes)


def test_a_model_with_a_value_for_each_row_is_told_of_the_gaps(tmp_path):
    rows = ROW_ORDERS["with gaps"]
    fit = error_of_truth(saved(tmp_path, LABELS["years"], rows), CASES[rows])
    assert fit.error < 1e-9
    assert "make it return 20" in " ".join(fit.notes)


def test_the_report_opens_with_what_was_read(tmp_path):
    labels = {"week": spelled("{}-W{:02}", WINTER), "source": ["lab"] * ROWS}
    path = saved(tmp_path, labels, ROW_ORDERS["with gaps"])
    for result in (error_of_truth(path), igsslab.infer_dynamics(path)):
        assert repr(result).splitlines()[0] == (
            "Read 17 rows of cases with a period of 1 week, from 2023-W43 to 2024-W10. Gaps: 3 "
            "period(s) with no row, after 2023-W44, 2024-W05. The weeks were read as ISO weeks. "
            "Dropped: source (text)."
        )


def test_short_years_get_the_century_that_keeps_them_together(tmp_path):
    for first in ("1965-01", "1999-03", "2024-01"):
        path = saved(tmp_path, {"Month": dates("%b-%y", first, "MS")})
        assert igsslab.read_table(path)["Month"][0] == pd.Timestamp(first)


def test_the_header_decides_whether_a_week_53_is_missing(tmp_path):
    for header, weeks in {"iso_week": 21, "epiweek": 20}.items():
        path = saved(tmp_path, {header: spelled("{}{:02}", MMWR_52)})
        assert len(igsslab.read_series(path)) == weeks


def test_a_season_sorted_by_week_number_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="add a year column"):
        igsslab.read_series(saved(tmp_path, {"week": sorted(week for _, week in WINTER)}))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"week": [*range(1, 11)] * 2}, "repeats the time 1 in data row 11.*run="),
        ({"week": [*spelled("{}-W{:02}", WINTER[1:]), "2024-W53"]}, "week 53 of 2024"),
        ({"month": [*spelled("{}M{:02}", MONTHS[1:]), "2024M13"]}, "month 13 of 2024"),
        ({"week": [*spelled("{}-W{:02}", WINTER[1:]), "later"]}, "'later', which is not a time"),
        ({"day": [*range(19), None]}, "no time in data row 20"),
    ],
)
def test_bad_times_are_refused(tmp_path, labels, message):
    for read in (igsslab.read_series, error_of_truth, igsslab.infer_dynamics):
        with pytest.raises(InputError, match=message):
            read(saved(tmp_path, labels))


@given(st.dates(date(1950, 1, 1), date(2040, 1, 1)), st.sets(st.integers(0, 200), min_size=2))
def test_iso_weeks_agree_with_the_standard_library(first, offsets):
    offsets = np.array(sorted({0, 1, *offsets}))
    weeks = [f"{first + timedelta(weeks=int(n)):%G-W%V}" for n in offsets]
    series = igsslab.read_series(pd.DataFrame({"iso_week": weeks, "n": offsets})[::-1])
    assert series.dropna().index.tolist() == series.dropna().tolist() == offsets.tolist()


def test_departures_may_be_timed_by_the_clock():
    station, seconds = StationSim(agents=12, steps=30), np.arange(12) * 2 + 1
    people = pd.DataFrame({"exit": np.arange(12) % 2, "entry_time": 0, "exit_time": seconds})
    expected = igsslab.read_departures(people, station)
    for first, form in (("2024-05-01 08:00", "%F %T"), ("08:00", "%T"), ("00:00", "%T")):
        clock = {
            name: (pd.Timestamp(first) + pd.to_timedelta(people[name], "s")).dt.strftime(form)
            for name in ("entry_time", "exit_time")
        }
        assert igsslab.read_departures(people.assign(**clock), station).equals(expected)
    counts = pd.DataFrame({"step": range(30), "exit 0": np.arange(30) % 5 == 0, "exit 1": 0}) * 1
    expected = igsslab.read_departures(counts, station)
    for steps in (range(1, 31), pd.date_range("2024-05-01 08:00", periods=30, freq="10s")):
        assert igsslab.read_departures(counts.assign(step=steps)[::-1], station).equals(expected)


def test_departures_as_the_clocks_change():
    left = ["2021-03-28T01:59:58+01:00", "2021-03-28T03:00:01+02:00"]
    people, station = pd.DataFrame({"exit": [0, 1], "exit_time": left}), StationSim(steps=9)
    expected = igsslab.read_departures(people.assign(exit_time=[0, 3]), station)
    assert igsslab.read_departures(people, station).equals(expected)


@pytest.mark.parametrize("years", [[2001, 2002, 2003], range(1950, 2010, 10)])
def test_few_or_distant_years_in_an_index_are_put_in_order(years):
    cases = CASES[: len(years)]
    assert error_of_truth(pd.Series(cases, years)[::-1], cases).error == 0


def test_a_series_that_looks_like_years_is_not_the_time():
    table = pd.DataFrame({"stock": range(2020, 2000, -1), "day": range(ROWS), "cases": CASES})
    assert igsslab.read_series(table).tolist() == CASES.tolist()


def test_the_models_time_may_have_another_name():
    observed = pd.DataFrame({"day": range(1, 6), "cases": CASES[:5]})
    output = pd.DataFrame({"t": range(1, ROWS + 1), "cases": CASES})
    assert error_of_truth(observed, output).error == 0


def test_labels_that_are_not_times_get_a_note(tmp_path):
    fit = error_of_truth(saved(tmp_path, {"period": list("abcdefghijklmnopqrst")}))
    assert "in the order given" in fit.reading[0]


def test_a_year_may_be_printed_only_once(tmp_path):
    years = [None if quarter > 1 else year for year, quarter in QUARTERS]
    path = saved(tmp_path, {"year": years, "quarter": [quarter for _, quarter in QUARTERS]})
    np.testing.assert_allclose(igsslab.read_series(path), CASES)


def test_a_named_season_may_be_sorted_by_week_number(tmp_path):
    labels = LABELS["season and week"]
    path = saved(tmp_path, labels, np.argsort(labels["week"]))
    np.testing.assert_allclose(igsslab.read_series(path), CASES)


@pytest.mark.parametrize("name", ["period", "season", "temps", "hours"])
def test_a_measurement_may_have_a_times_name(name):
    measured = (20 + 10 * np.sin(2 * np.arange(ROWS))).round(2)
    table = pd.DataFrame({name: measured, "time": range(ROWS), "cases": CASES})
    data = read_runs(table, None, None, None, (), {})
    assert (data.time, data.stocks) == ("time", [name, "cases"])
    if name != "hours":
        assert igsslab.read_series(table.drop(columns="time")).tolist() == CASES.tolist()


def test_a_filtered_tables_row_numbers_are_not_years():
    table = pd.DataFrame({"day": range(ROWS), "cases": CASES})[::-1].set_axis(range(1990, 2010))
    assert igsslab.read_series(table).tolist() == CASES.tolist()
    assert error_of_truth(table).error == 0


def test_an_array_has_no_column_of_times():
    array = np.transpose([range(2020, 2000, -1), range(ROWS)])
    assert error_of_truth(array, array).error == 0


def test_a_model_may_put_its_years_across_as_the_data_do():
    row = pd.DataFrame([CASES[:3]], columns=["2001", "2002", "2003"])
    assert error_of_truth(row, row).error == 0


@pytest.mark.parametrize("labels", [["spring", "summer", "fall"], ["baseline", "1 h", "2 days"]])
def test_words_for_times_keep_their_order(labels):
    table = pd.DataFrame({"time": labels, "cases": CASES[:3]})
    assert error_of_truth(table, CASES[:3]).error == 0
    with pytest.warns(UserWarning, match="in the order given"):
        assert igsslab.read_series(table).tolist() == CASES[:3].tolist()


def test_the_influenza_panel_counts_on_over_new_year():
    panel = igsslab.widgets.InfluenzaPanel(pd.Series(CASES, [week for _, week in WINTER]))
    assert panel._yours.tolist() == CASES.tolist()


@pytest.mark.parametrize("order", [np.arange(12), np.arange(12)[::-1], np.arange(12) * 5 % 12])
def test_departures_may_cross_midnight(order):
    station, seconds = StationSim(agents=12, steps=30), np.arange(12) * 2
    people = pd.DataFrame({"exit": 0, "entry_time": seconds, "exit_time": seconds + 5})
    clock = {
        name: (pd.Timestamp("23:59:50") + pd.to_timedelta(people[name], "s")).dt.strftime("%T")
        for name in ("entry_time", "exit_time")
    }
    found = igsslab.read_departures(people.assign(**clock).iloc[order], station)
    assert found.equals(igsslab.read_departures(people, station))


@pytest.mark.parametrize("name", ["generation", "days_since_start"])
def test_loosely_named_counts_are_the_time(name):
    table = pd.DataFrame({"cases": [9, 7, 5, 3], name: [4, 2, 1, 0]})
    np.testing.assert_array_equal(igsslab.read_series(table), [3, 5, 7, np.nan, 9])


def test_generation_beside_a_year_is_a_series():
    table = pd.DataFrame({"generation": [10, 20, 30], "year": [2001, 2002, 2003]})
    assert igsslab.read_series(table).tolist() == [10, 20, 30]


def test_species_may_be_numbered():
    table = pd.DataFrame({"year": np.repeat([2001, 2002, 2003], 2), "species": [7, 12] * 3})
    assert igsslab.read_series(table.assign(n=range(6)), "species 12").tolist() == [1, 3, 5]


@pytest.mark.parametrize(("data", "model"), [("MS", "ME"), ("ME", "MS")])
def test_month_ends_match_month_starts(data, model):
    observed = pd.Series(CASES[:4], pd.date_range("2024-02-01", periods=4, freq=data))
    output = pd.Series(range(1, 13), pd.date_range("2024-01-01", periods=12, freq=model))
    assert align(output, read_observations(observed, None)).values[:, 0].tolist() == [2, 3, 4, 5]
