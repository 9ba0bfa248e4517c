import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import igsslab
from igsslab import InputError
from igsslab.tables.files import cells

CLEAN = (
    "Date,Région,cases,rate\n2020-01-05,NA,1200,0.5\n2020-01-19,Süd,87,\n2020-02-02,X,3,1234.25\n"
)
EXPECTED = pd.DataFrame(
    {
        "Date": pd.to_datetime(["2020-01-05", "2020-01-19", "2020-02-02"]).as_unit("us"),
        "Région": ["NA", "Süd", "X"],
        "cases": [1200, 87, 3],
        "rate": [0.5, np.nan, 1234.25],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return igsslab.read_table(path, **options)

    return read


def dated(form):
    text = CLEAN
    for date in EXPECTED["Date"]:
        text = text.replace(f"{date:%Y-%m-%d}", date.strftime(form))
    return text


SAME_TABLE = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "bare cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "excel hint": "sep=;\n" + EUROPEAN,
    "european thousands": EUROPEAN.replace("1200", "1.200").replace("1234", "1.234"),
    "spaced thousands": EUROPEAN.replace("1200", "1\xa0200").replace("1234", "1 234"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"').replace("1234.25", '"1,234.25"'),
    "titles": "Weekly report, 2020\nMade, checked, signed, sent\n\n" + CLEAN,
    "padded title": "Weekly report,,,\n,,,\n" + CLEAN,
    "blank rows and columns": CLEAN.replace("\n", ",,\n,,,,,\n\n"),
    "spaces": CLEAN.replace(",", " , "),
    "footnote": CLEAN + "\nSource: the health office\n",
    "total": CLEAN + "Total,,1290,\n",
    "units": CLEAN.replace("rate\n", "rate\n,,(people),[%]\n"),
    **{f"missing {gap}": CLEAN.replace("87,", f"87,{gap}") for gap in ("NA", "X", "-", "n/a")},
    **{
        form: dated(form)
        for form in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            '"%B %d, %Y"',
            "%Y/%m/%d 00:00",
        )
    },
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_files_as_people_save_them(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_notes_are_kept(read):
    notes = read("Report 7\n" + CLEAN + "Source: the office\n").attrs["notes"]
    assert notes == ["Report 7", "Source: the office"]


def test_a_dataframe_is_tidied_in_the_same_way_and_left_unchanged():
    frame = EXPECTED.astype(str).rename(columns={"cases": " cases "})
    before = frame.copy()
    pd.testing.assert_frame_equal(igsslab.read_table(frame), EXPECTED)
    assert frame.equals(before)


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["Counts by week"]}).to_excel(
            book, sheet_name="About", index=False
        )
        EXPECTED.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    pd.testing.assert_frame_equal(igsslab.read_table(path), EXPECTED)
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Data"])["D4"] = "=1+1"
    book.save(path)
    for sheet, message in {None: "sheet=", "Data Copy": "formula in D4"}.items():
        with pytest.raises(InputError, match=message):
            igsslab.read_table(path, sheet=sheet)
    pd.testing.assert_frame_equal(igsslab.read_table(path, sheet="Data"), EXPECTED)


@pytest.mark.parametrize(
    "text",
    ["Time\tS\tk\n0\t9\t0.5\n1\t8\t\n2\t7\n", "Time\t0\t1\t2\nS\t9\t8\t7\nk\t0.5\n"],
    ids=["time down", "time across"],
)
def test_vensim_and_stella_tables(read, text):
    assert read(text).to_dict("list") == {"Time": [0, 1, 2], "S": [9, 8, 7], "k": [0.5] * 3}


def test_one_column_keeps_its_gaps(read):
    assert read("rate\n1,5\n\n2,25\n\n")["rate"].fillna(0).tolist() == [1.5, 0, 2.25]


@pytest.mark.parametrize(
    ("content", "option", "value", "first"),
    [
        ("d,n\n03/04/2020,1\n05/04/2020,2", "dayfirst", True, pd.Timestamp("2020-04-03")),
        ("d,n\n03/04/2020,1\n05/04/2020,2", "dayfirst", False, pd.Timestamp("2020-03-04")),
        ("n\tt\n1,234\t1\n987\t2", "decimal", ".", 1234),
        ("n;t\n1.234;1\n987;2", "decimal", ",", 1234),
        ("город,n\nМосква,1".encode("cp1251"), "encoding", "cp1251", "Москва"),  # noqa: RUF001
        ("1,2\n3,4", "header_line", 1, 3),
    ],
)
def test_what_is_ambiguous_names_the_argument_that_settles_it(read, content, option, value, first):
    with pytest.raises(InputError, match=f"table.csv.*{option}="):
        read(content)
    assert read(content, **{option: value}).iloc[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,a\n1,2", "Two columns are named 'a'"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9", "Line 3 has 3 cells"),
        ('a,b\n1,"2\n3,4', "Check its quotes"),
        ("d,n\n31/02/2020,1", "no date"),
        ("d,n\n13/01/2020,1\n01/13/2020,2", "one order"),
        ("a;b\n1,5;1\n2.5;2", "one decimal mark"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
    ],
)
def test_bad_files_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_limits(read, monkeypatch):
    monkeypatch.setattr(cells, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="over 10 bytes"):
        read(CLEAN)


@given(st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1))
def test_what_pandas_writes_comes_back_exactly(tmp_path_factory, rows):
    frame, path = pd.DataFrame(rows, columns=["a", "b"]), tmp_path_factory.getbasetemp() / "a.csv"
    for options in ({}, {"sep": "\t"}, {"sep": ";", "decimal": ","}):
        frame.to_csv(path, index=False, **options)
        assert igsslab.read_table(path).astype(float).equals(frame)


def test_a_series_keeps_missing_weeks_as_gaps():
    series = igsslab.read_series(EXPECTED.iloc[[0, 2, 1]].assign(Date=pd.to_datetime(
        ["2020-01-05", "2020-01-26", "2020-01-12"])), "CASES")  # fmt: skip
    assert series.fillna(-1).tolist() == [1200, 87, -1, 3]
    assert len(igsslab.read_series(igsslab.example_data("boston_ili_2024_25"))) == 33
