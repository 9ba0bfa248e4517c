"""Tables as R, pandas, NetLogo, Mesa, Vensim, Excel and statistics offices write them."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import igsslab
from igsslab import InputError
from igsslab.methods.dynamics.data import read_runs
from igsslab.tables.files import bulk, cells

DAYS = range(10)
SHEEP, WOLVES = [120 + 7 * day for day in DAYS], [150 - day**2 for day in DAYS]
ROWS = list(zip(DAYS, SHEEP, WOLVES, strict=True))


def lines(form, header="", rows=ROWS):
    return header + "".join(form.format(*row, n=n + 1) + "\n" for n, row in enumerate(rows))


def across(values, form="{}"):
    return ",".join(map(form.format, values))


NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"Wolf Sheep.nlogo"\n"experiment"\n'
    '"12/01/2024 10:00:00:000 +0000"\n"min-pxcor","max-pxcor","min-pycor","max-pycor"\n'
    '"-25","25","-25","25"\n'
)
PLOT = (
    '"export-plot data (NetLogo 6.4.0)"\n"Wolf Sheep.nlogo"\n"12/01/2024 10:00:00:000 +0000"\n\n'
    '"MODEL SETTINGS"\n"grass?","gain"\n"false","4"\n\n"""populations"""\n'
    '"x min","x max","y min","y max","autoplot?","current pen","legend open?","number of pens"\n'
    '"0","100","0","200","true","""sheep""","true","2"\n\n'
    '"pen name","pen down?","mode","color","interval","x"\n"""sheep""","true","0","105","1","9"\n'
    '"""wolves""","true","0","15","1","9"\n\n"""sheep""",,,,"""wolves"""\n'
    '"x","y","color","pen down?","x","y","color","pen down?"\n'
)
YEARS = range(1990, 2000)
SAME_SERIES = {
    "pandas' row names": lines("{0},{0},{1},{2}", ",day,sheep,wolves\n"),
    "pandas' index as the time": lines("{},{},{}", ",sheep,wolves\n"),
    "write.csv": lines('"{n}",{},{},{}', '"","day","sheep","wolves"\n'),
    "write.csv, twice": lines('"{n}",{n},{},{},{}', '"","X","day","sheep","wolves"\n'),
    "write.table": lines('"{n}" {} {} {}', '"day" "sheep" "wolves"\n'),
    "write.table, unquoted": lines("{n} {} {} {}", "day sheep wolves\n"),
    "write.table, with tabs": lines("{n}\t{}\t{}\t{}", "day\tsheep\twolves\n"),
    "spaces": lines("{} {} {}", "day sheep wolves\n"),
    "aligned": lines("{:>5}{:>9}{:>9}", "Counts of animals in the park\n  day    sheep   wolves\n"),
    "spaces and decimal commas": lines("{} {},0 {},0", "day sheep wolves\n"),
    "savetxt": lines("{:e} {:e} {:e}", "# day sheep wolves\n"),
    "Vensim's dat": lines("{0}\t{1}", "sheep\n") + lines("{0}\t{2}", "wolves\n"),
    "Vensim's dat, spaced": lines(" {0} {1}", "sheep\n") + lines(" {0} {2}", "wolves\n"),
    "dashes for units": lines("{},{},{}", "day,sheep,wolves\n,-,-\n"),
    "words for units": lines("{},{},{}", "day,sheep,wolves\nd,head,animals/km2\n"),
    "long": lines("{0},sheep,{1}\n{0},wolves,{2}", "day,species,count\n"),
    "long, in blocks": lines("sheep,{1},{0}", "kind,n,day\n") + lines("wolves,{2},{0}"),
    "long, with codes": lines("{0},S,sheep,{1}\n{0},W,wolves,{2}", "day,code,species,count\n"),
    "wide": f"species,{across(YEARS)}\nsheep,{across(SHEEP)}\nwolves,{across(WOLVES)}\n",
    "wide, with no corner": f",{across(YEARS)}\nsheep,{across(SHEEP)}\nwolves,{across(WOLVES)}\n",
    "wide, from R": f"kind,{across(YEARS, 'X{}')}\nsheep,{across(SHEEP)}\nwolves,{across(WOLVES)}",
    "wide, by date": (
        f"State,Kind,Lat,{across(range(10, 20), '1/{}/20')}\n"
        f",sheep,51.5,{across(SHEEP)}\n,wolves,48.1,{across(WOLVES)}\n"
    ),
    "wide, by week": (
        f"kind,{across(range(1, 11), '2024-W{:02}')}\nsheep,{across(SHEEP)}\n"
        f"wolves,{across(WOLVES)}\n"
    ),
    "the World Bank's": (
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        f'"Country Name","Country Code","Indicator Name",{across(YEARS)},\n'
        f'"sheep","SHP","Population, total",{across(SHEEP)},\n'
        f'"wolves","WLF","Population, total",{across(WOLVES)},\n'
    ),
    "settings above": lines("{},{},{}", "By,a,b\nOn,2024-01-05,noon\n\nday,sheep,wolves\n"),
    "Eurostat's TSV": "\n".join(
        "\t".join([keys, *map(form.format, values)])
        for keys, form, values in [
            ("freq,animal\\TIME_PERIOD", "{} ", YEARS),
            ("A,sheep", "{} ", SHEEP),
            ("A,wolves", "{} p", WOLVES),
        ]
    ),
    "Eurostat's CSV": lines(
        "12/01/24 23:00:00,sheep,{0},{1},\n12/01/24 23:00:00,wolves,{0},{2},",
        "LAST UPDATE,animal,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n",
    ),
    "DataBank's": (
        f"Country Name,Country Code,{across(YEARS, '{0} [YR{0}]')}\nsheep,SHP,{across(SHEEP)}\n"
        f"wolves,WLF,{across(WOLVES)}\n,,\nData from database: World Development Indicators,,\n"
    ),
    "BehaviorSpace": lines(
        '"1","{}","{}","{}"', NETLOGO + '"[run number]","[step]","sheep","wolves"\n'
    ),
    "export-plot": lines('"{0}","{1}","105","true","{0}","{2}","15","true"', PLOT),
}  # fmt: skip


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def runs_in(source, **options):
    given = {"time": None, "run": None, "stocks": None, "inputs": (), "constants": {}} | options
    return read_runs(source, **given)


@pytest.mark.parametrize("kind", SAME_SERIES)
def test_every_layout_gives_the_same_series(file, kind):
    path = file(SAME_SERIES[kind])
    assert igsslab.read_series(path, "wolves").tolist() == WOLVES
    (run,) = runs_in(path).runs
    assert run.to_dict("list") == {"sheep": SHEEP, "wolves": WOLVES}
    assert np.diff(run.index).tolist() == [1] * 9
    output = np.transpose([SHEEP, WOLVES])
    assert igsslab.calibrate(lambda p, seed: output, path, {"a": (0, 1)}, budget=5).error == 0


def test_row_names_are_dropped_with_a_note(file):
    table = igsslab.read_table(file(SAME_SERIES["write.csv"]))
    assert list(table) == ["day", "sheep", "wolves"]
    assert table.attrs["notes"] == ["Dropped the row names in the first column."]
    assert igsslab.read_table(file(",n\n1990,5\n1991,6\n")).shape == (2, 2)


def test_series_are_chosen_by_name(file):
    path = file(SAME_SERIES["the World Bank's"])
    assert igsslab.read_series(path, "SHP").tolist() == SHEEP
    for column, message in {None: "column= to one of sheep, wolves", "shep": "'sheep'"}.items():
        with pytest.raises(InputError, match=message):
            igsslab.read_series(path, column)


def test_long_tables_with_several_measures(file):
    path = file(lines("{0},North,{1},{2}\n{0},South,{2},{1}", "day,region,cases,deaths\n"))
    assert igsslab.read_series(path, "South cases").tolist() == WOLVES
    assert len(runs_in(path, run="region").runs) == 2
    with pytest.raises(InputError, match="North cases, South cases"):
        igsslab.read_series(path, "cases")
    with pytest.raises(InputError, match=r"stocks=.*run="):
        runs_in(path)


def test_years_down_and_months_across(file):
    months = pd.date_range("2000", periods=12, freq="MS").strftime("%b")
    path = file(f"Year,{across(months)}\n1949,{across(range(12))}\n1950,{across(range(12, 20))}\n")
    assert igsslab.read_series(path).tolist() == list(range(20))


@pytest.mark.parametrize("header", ["week,cases,deaths", "Time,cases,deaths", "Days,cases,deaths"])
def test_empty_cells_are_gaps_outside_vensim_and_stella(file, header):
    table = igsslab.read_table(file(f"{header}\n1,5,1\n2,9,\n3,14,\n"))
    assert table["deaths"].fillna(-1).tolist() == [1, -1, -1]


def test_stella_calls_its_stop_time_final(file):
    table = igsslab.read_table(file("Months,S,k\n1,9,0.5\n2,8,\n3,7,\nFinal,6,\n"))
    assert table.to_dict("list") == {"Months": [1, 2, 3, 4], "S": [9, 8, 7, 6], "k": [0.5] * 4}


def test_stella_calls_its_start_time_initial(file):
    table = igsslab.read_table(file("Months,S\nInitial,9\n1,8\n2,7\n"))
    assert table["Months"].tolist() == [0, 1, 2]


def test_a_laboratorys_table_is_not_filled_down(file):
    table = igsslab.read_table(file("Time (h),od,glucose\n0,5,1\n2,9,\n4,14,\n"))
    assert table["glucose"].isna().tolist() == [False, True, True]


def test_months_down_and_years_across(file):
    path = file("Month,2019,2020,2021\nJan,1,2,3\nFeb,4,5,6\nApr,7,8,9\n")
    assert igsslab.read_series(path, "2020").fillna(0).tolist() == [2, 5, 0, 8]


def test_a_table_is_not_turned_if_one_of_its_columns_is_named(file):
    path = file(lines("{0},plot {0},{1},{2},{2}", "age,name,x1,x2,x3\n"))
    assert igsslab.read_series(path, "x1").tolist() == SHEEP
    assert runs_in(path, time="age").runs[0]["x1"].tolist() == SHEEP


@pytest.mark.parametrize("text", ["New cases\n1 120\n1 135\n", "new cases\n1 120\n1 035\n"])
def test_a_phrase_or_a_leading_zero_shows_that_spaces_part_thousands(file, text):
    assert igsslab.read_table(file(text)).iloc[0].tolist() == [1120]


def test_spaces_may_part_cells_or_thousands(file):
    assert igsslab.read_table(file("day cases\n1 120\n2 135\n")).shape == (2, 2)
    assert igsslab.read_table(file("cases\n1 120\n2 135\n"))["cases"].tolist() == [1120, 2135]
    assert igsslab.read_table(file("new cases\n980\n1 135\n"))["new cases"].tolist() == [980, 1135]
    with pytest.raises(InputError, match="separator="):
        igsslab.read_table(file("new cases\n1 120\n1 135\n4 200\n"))


TWO_RUNS = {
    "table": lines(
        '"1","4","true","{0}","{1}"\n"2","5","true","{0}","{2}"',
        NETLOGO + '"[run number]","gain","grass?","[step]","count sheep"\n',
    ),
    "spreadsheet": lines(
        ',"{1}","{2}"',
        NETLOGO + '"[run number]","1","2"\n"gain","4","5"\n"grass?","true","true"\n'
        '"[reporter]","count sheep","count sheep"\n"[final]","183","69"\n"[steps]","9","9"\n\n'
        '"[all run data]","count sheep","count sheep"\n',
    ),
    "spreadsheet with steps": lines(
        ',"{0}","{1}","{0}","{2}"',
        NETLOGO + '"[run number]","1","1","2","2"\n"gain","4",,"5",\n'
        '"[total steps]","9","9","9","9"\n\n'
        '"[all run data]","[step]","count sheep","[step]","count sheep"\n',
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", TWO_RUNS)
def test_behaviorspace_runs_stay_apart(file, form):
    path = file(TWO_RUNS[form])
    data = runs_in(path)
    assert (data.stocks, data.inputs, data.time) == (["count sheep"], ["gain"], "[step]")
    assert [run["count sheep"].tolist() for run in data.runs] == [SHEEP, WOLVES]
    assert igsslab.read_series(path, "run 2 count sheep").tolist() == WOLVES
    with pytest.raises(InputError, match="run 1 count sheep, run 2 count sheep"):
        igsslab.read_series(path, "count sheep")


@pytest.mark.parametrize("agents", [None, {"id": "unique_id"}])
def test_mesa_batch_runs(tmp_path, agents):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import mesa

        class Growth(mesa.Model):
            def __init__(self, torus, size, seed=None):
                super().__init__(seed=seed)
                mesa.Agent.create_agents(self, 3)
                self.datacollector = mesa.DataCollector({"cells": lambda m: 2**m.steps}, agents)
                self.datacollector.collect(self)

            def step(self):
                self.datacollector.collect(self)

        options = {"iterations": 2, "max_steps": 9, "data_collection_period": 1}
        rows = mesa.batch_run(
            Growth, {"torus": False, "size": 5}, display_progress=False, **options
        )
    pd.DataFrame(rows).to_csv(tmp_path / "batch.csv")
    for source in (pd.DataFrame(rows), tmp_path / "batch.csv"):
        data = runs_in(source)
        assert (data.stocks, data.inputs, data.constants) == (["cells"], [], {"size": 5})
        assert [run["cells"].tolist()[:9] for run in data.runs] == [[2**n for n in range(9)]] * 2
        assert "torus (true or false)" in " ".join(data.reading)


def test_formulas_that_were_never_calculated(tmp_path):
    def workbook(*results):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            page = book.add_worksheet()
            page.write_column("A1", ["day", 0, 1, 2])
            page.write_column("B1", ["cells", 1])
            for row, result in enumerate(results, 3):
                page.write_formula(f"B{row}", f"=B{row - 1}*2", value=result)
        return tmp_path / "book.xlsx"

    assert igsslab.read_table(workbook(2, 4))["cells"].tolist() == [1, 2, 4]
    with pytest.raises(InputError, match=r"B3 was never calculated. Open .* save"):
        igsslab.read_table(workbook(0, 0))


def test_merged_cells(tmp_path):
    page = openpyxl.Workbook().active
    for row in (
        ["Counts"],
        ["year", "week", "North", None, "South"],
        [None, None, "cases", "deaths", "cases", "deaths"],
        [2023, 51, 5, 0, 7],
        [None, 52, 6, 1, 8, 2],
    ):
        page.append(row)
    for area in ("A1:F1", "A2:A3", "B2:B3", "C2:D2", "E2:F2", "A4:A5", "E4:F4"):
        page.merge_cells(area)
    page.parent.save(tmp_path / "book.xlsx")
    table = igsslab.read_table(tmp_path / "book.xlsx")
    assert table[["year", "North deaths", "South deaths"]].to_numpy().tolist() == [
        [2023, 0, 7],
        [2023, 1, 2],
    ]


def long_table():
    generator, rows = np.random.default_rng(0), 2000
    table = pd.DataFrame(
        {
            "date": pd.date_range("2000", periods=rows).strftime("%d/%m/%Y"),
            "place": generator.choice(["NA", "Cork, East", "X"], rows),
            "count": generator.integers(999, size=rows).astype(object),
            "rate": generator.normal(size=rows),
            "late": np.where(np.arange(rows) == 1000, 0.25, np.nan),
        }
    )
    table.loc[900, "rate"] = np.nan
    return table


@pytest.mark.parametrize("odd", [7, "1 234", "n/a", "many"])
@pytest.mark.parametrize(
    "options",
    [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "lineterminator": "\r\n"}, {"sep": " "}],
    ids=str,
)
def test_pandas_reads_the_bulk_just_as_we_read_cells(tmp_path, monkeypatch, options, odd):
    table, path = long_table(), tmp_path / "long.csv"
    table.loc[1100, "count"] = odd
    text = table.to_csv(na_rep="NA", **options)
    path.write_bytes(f"A title\n\n{text}\nSource: the office\n".encode())
    expected = igsslab.read_table(path)
    monkeypatch.setattr(bulk, "SAMPLE_CELLS", 500)
    monkeypatch.setattr(cells, "MAX_CELLS_ONE_BY_ONE", 0)
    found = igsslab.read_table(path)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert (found.shape, found.attrs) == ((2000, 5), expected.attrs)


def test_the_limit_counts_cells(file, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 6)
    assert igsslab.read_table(file('a,b\n"1,2,3",1\n"4,5,6",2\n')).shape == (2, 2)
    with pytest.raises(InputError, match="over 6 cells"):
        igsslab.read_table(file("a,b\n1,2\n3,4\n5,6\n"))


def test_a_monday_is_not_a_row_of_units(file):
    assert len(igsslab.read_table(file("day,cases\nMon,1\nTue,2\nWed,3\n"))) == 3
