import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

import igsslab

CHECKOUT = Path(__file__).parent.parent
PAGES = [
    CHECKOUT / "README.md",
    CHECKOUT / "figures" / "README.md",
    *sorted((CHECKOUT / "docs").rglob("*.md")),
]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def name(page):
    return page.relative_to(CHECKOUT).as_posix()


def run_examples(page):
    Path("example.py").write_text("\n".join(examples(page)), encoding="utf-8")
    return runpy.run_path("example.py")


@pytest.fixture(scope="module")
def refresh():
    return runpy.run_path(str(CHECKOUT / "docs" / "refresh.py"))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_examples_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
    printed = capsys.readouterr().out
    assert printed.strip()
    if page.name in ("README.md", "tutorial.md"):  # a first result should need no apology
        assert "budget" not in printed


def test_the_tutorial_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = run_examples(CHECKOUT / "docs" / "tutorial.md")
    first, second = made["first"], made["second"]
    assert (first.fits, second.fits) == (False, True)
    assert first.samples["reproduction"].median() == pytest.approx(1.2, abs=0.05)
    low, _, high = second.interval(0.9).loc["reproduction"]
    assert (low, high) == pytest.approx((1.5, 1.7), abs=0.05)
    assert "reproduction and initial trade off" in str(second)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    """`make site` checks their anchors too."""
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_computed_pages_are_current(refresh):
    for page, text in refresh["PAGES"].items():
        assert (CHECKOUT / page).read_text(encoding="utf-8") == text(), "Run: make docs"


def test_claims_and_checks_are_listed_apart_with_their_cautions(refresh, tmp_path):
    report = igsslab.Report(tmp_path)
    report.claim("It converges", "None", "-3", True)
    report.claim("It is fast", "2 s", "1 s", True, timed=True, caution="only 2 runs")
    report.claims()
    claims = [
        "| Claim | Published | Ours | Verdict | Caution |",
        "| --- | --- | --- | --- | --- |",
        "| It converges | None | -3 | replicates |  |",
        "| It is fast | 2 s | 1 s | replicates | only 2 runs |",
    ]
    assert refresh["claims_and_checks"](tmp_path).splitlines() == claims

    report.check("Is it stable?", "a|b", False)
    report.check("Does it scale?", "9 s", True, timed=True)
    report.checks()
    report.table("spot_checks", pd.DataFrame({"step": [1]}))  # no list of checks, despite its name
    first, heading, second = refresh["claims_and_checks"](tmp_path).split("\n\n")
    assert first.splitlines() == claims
    assert "Further checks" in heading
    assert second.splitlines() == [
        "| Question | Ours | Answer |",
        "| --- | --- | --- |",
        r"| Is it stable? | a\|b | no |",
        "| Does it scale? | 9 s | yes |",
    ]


def test_the_figures_stay_small():
    files = [path for path in (CHECKOUT / "figures").rglob("*") if ".store" not in path.parts]
    assert sum(path.stat().st_size for path in files) < 25e6
