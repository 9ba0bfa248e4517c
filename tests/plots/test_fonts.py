"""Fonts are made here and the system's are hidden, so it does not matter what is installed."""

import io
import re
import zlib

import matplotlib as mpl
import numpy as np
import pytest
from fontTools import subset
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from fontTools.ttLib import TTFont
from matplotlib import font_manager
from PIL import Image

from igsslab.plots import fonts
from igsslab.plots.figure import Plot
from igsslab.plots.live import LiveFigure
from igsslab.plots.marks import log_axis


def black_square(pen):
    pen.moveTo((0, 0))
    for corner in [(0, 1000), (1000, 1000), (1000, 0)]:
        pen.lineTo(corner)
    pen.closePath()
    return pen


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a font in which each character is a black square, behind Matplotlib's back."""
    folder = tmp_path / "fonts"
    folder.mkdir()
    (folder / "damaged.ttf").write_text("not a font")
    shipped = [f for f in font_manager.fontManager.ttflist if mpl.get_data_path() in f.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", shipped)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: map(str, folder.iterdir()))
    monkeypatch.setattr(fonts, "_reported_scripts", set())
    fonts._fonts_for.cache_clear()

    def make(name, characters, truetype=True):
        glyphs = [".notdef", "square"]
        font = FontBuilder(1000, isTTF=truetype)
        font.setupGlyphOrder(glyphs)
        font.setupCharacterMap({ord(character): "square" for character in characters})
        if truetype:
            font.setupGlyf({each: black_square(TTGlyphPen(None)).glyph() for each in glyphs})
        else:
            drawn = {each: black_square(T2CharStringPen(1000, None)) for each in glyphs}
            font.setupCFF(name, {}, {each: drawn[each].getCharString() for each in glyphs}, {})
        font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
        font.setupHorizontalHeader(ascent=1000, descent=0)
        font.setupNameTable({"familyName": name, "styleName": "Regular", "psName": name})
        font.setupOS2()
        font.setupPost()
        font.save(folder / f"{name}.otf")

    yield make
    fonts._fonts_for.cache_clear()


def black_squares(png, side):
    return (np.asarray(Image.open(io.BytesIO(png)).convert("L")) < 128).sum() / side**2


def test_installed_fonts_fill_in_for_missing_characters(install, tmp_path, caplog):
    install("Han", "感染")
    install("Kana", "か")
    plot = Plot(4, 2)
    plot.text(0.1, 0.3, "感染か", size=72, weight="bold")  # an inch high
    plot.save(tmp_path / "plot")
    assert black_squares((tmp_path / "plot.png").read_bytes(), 200) == pytest.approx(3, rel=0.03)
    pdf = (tmp_path / "plot.pdf").read_bytes()
    assert set(re.findall(rb"/BaseFont /\w+\+(\w+)", pdf)) == {b"Han", b"Kana"}
    assert not caplog.records


def test_ticks_legends_and_panels_get_them_too(install, tmp_path):
    install("Cities", "東京大阪人数")
    plot = Plot(4, 2)
    axes = plot.subplots()
    axes.bar(["東京", "大阪"], [1, 2], label="人数")
    axes.legend()
    plot.savefig(tmp_path / "plot.pdf")  # a missing character would warn, which is an error here
    assert b"+Cities" in (tmp_path / "plot.pdf").read_bytes()

    live = LiveFigure(1, 1, 2)
    with live.drawing() as (axes,):
        axes.plot([1, 2], label="人数")
    assert live.png


def test_a_postscript_font_is_not_embedded_as_truetype(install, tmp_path):
    install("Outlines", "雨", truetype=False)
    plot = Plot(2, 2)
    plot.text(0.1, 0.3, "雨", size=72)
    plot.save(tmp_path / "plot")
    assert black_squares((tmp_path / "plot.png").read_bytes(), 200) == pytest.approx(1, rel=0.03)
    pdf = (tmp_path / "plot.pdf").read_bytes()
    assert b"+Outlines" in pdf
    assert b"/FontFile2" not in pdf


@pytest.mark.usefixtures("install")
def test_with_no_font_it_says_once_what_to_install(tmp_path, recwarn):
    for name in ("患者", "死者"):
        plot = Plot(2, 2)
        plot.suptitle(name)
        plot.save(tmp_path / "plot")
    (warning,) = recwarn
    assert re.search("No installed font has 患 者.*fonts-noto-cjk", str(warning.message))


def test_a_pdf_embeds_its_glyphs_and_leaves_fonttools_as_it_was(tmp_path):
    before = subset.Options().drop_tables
    plot = Plot(2, 2)
    plot.suptitle("AVé")
    plot.save(tmp_path / "plot")
    streams = re.findall(rb"stream\n(.*?)\nendstream", (tmp_path / "plot.pdf").read_bytes(), re.S)
    (file,) = [each for each in map(zlib.decompress, streams) if each.startswith(b"\0\1\0\0")]
    font = TTFont(io.BytesIO(file))
    assert {"A", "V", "eacute"} <= set(font.getGlyphOrder())
    assert "GPOS" not in font
    assert subset.Options().drop_tables == before


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [
        (900, 2e6, ["1,000", "10,000", "100,000", "1,000,000"]),
        (0.009, 0.15, ["0.01", "0.02", "0.05", "0.1"]),
        (9e-7, 2e-3, ["10⁻⁶", "10⁻⁵", "10⁻⁴", "10⁻³"]),
        (9e6, 9e7, ["10⁷", "2\N{MULTIPLICATION SIGN}10⁷", "5\N{MULTIPLICATION SIGN}10⁷"]),
    ],
)
def test_a_log_axis_writes_all_its_numbers_in_one_way(low, high, labels):
    axes = Plot(8, 2).subplots()
    axes.set_xlim(low, high)
    log_axis(axes.xaxis)
    shown = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
    assert [each.get_text() for each in shown] == labels
