import re
import runpy
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parent.parent
PAGES = [
    CHECKOUT / "README.md",
    CHECKOUT / "figures" / "README.md",
    *sorted((CHECKOUT / "docs").rglob("*.md")),
]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text("\n".join(examples(page)), encoding="utf-8")
    runpy.run_path("example.py")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_computed_pages_are_current():
    for page, text in runpy.run_path(str(CHECKOUT / "docs" / "refresh.py"))["PAGES"].items():
        assert (CHECKOUT / page).read_text(encoding="utf-8") == text(), "Run: make docs"


def test_the_figures_stay_small():
    files = [path for path in (CHECKOUT / "figures").rglob("*") if ".store" not in path.parts]
    assert sum(path.stat().st_size for path in files) < 25e6
