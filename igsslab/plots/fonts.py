"""Find installed fonts for the characters that a figure's own font lacks, such as Chinese ones."""

from __future__ import annotations

import contextlib
import unicodedata
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
from fontTools import subset
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from igsslab.runs.warn import warn

REGULAR, BOLD = 400, 700  # weights of type
SHOWN_CHARACTERS = 10  # in the warning
# A font's rules for placing glyphs. A PDF has placed them already, and so never reads these.
LAYOUT_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "kern"]

_reported_scripts: set[str] = set()


class _Font(NamedTuple):
    """An installed font that has some of the characters that are wanted."""

    entry: font_manager.FontEntry
    characters: frozenset[str]
    is_truetype: bool  # or else it has PostScript outlines, as Noto Sans CJK does


@contextlib.contextmanager
def fallback_fonts(figure: Figure) -> Iterator[None]:
    """Draw inside this block, and every character that any installed font has will show.

    It changes global settings for a while, so use it under `our_style`, which holds their lock.
    """
    texts = _texts(figure)
    lacking = frozenset(character for text in texts for character in _lacking(text))
    if not lacking:
        yield
        return
    fonts = _fonts_for(lacking)
    fallbacks = [_register(font.entry) for font in fonts]
    for text in texts:
        text.set_fontfamily([*_own_families(text), *fallbacks])
    _report(lacking.difference(*(font.characters for font in fonts)))
    # Matplotlib labels every Type 42 font as TrueType, and viewers garble one that is not.
    type_3 = {} if all(font.is_truetype for font in fonts) else {"pdf.fonttype": 3}
    with mpl.rc_context(type_3), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


@contextlib.contextmanager
def without_layout_tables() -> Iterator[None]:
    """Embed fonts without `LAYOUT_TABLES`, which take a third of a PDF's time to cut down.

    Matplotlib has no setting for that, so this borrows fontTools' default. Use it under
    `our_style`. If fontTools renames that default, saving is merely slower.
    """
    dropped = getattr(subset.Options, "_drop_tables_default", [])
    before = list(dropped)
    dropped.extend(LAYOUT_TABLES)
    try:
        yield
    finally:
        dropped[:] = before


def _texts(figure: Figure) -> list[Text]:
    for axis in figure.findobj(Axis):
        axis.get_majorticklabels()  # which fills them in
    return figure.findobj(Text)


def _own_families(text: Text) -> list[str]:
    return [family for family in text.get_fontfamily() if not family.endswith(" (fallback)")]


def _lacking(text: Text) -> set[str]:
    """The characters of a text that none of its own fonts has."""
    if text.get_text().isascii() or text.get_usetex() or not text.get_visible():
        return set()
    invisible = ("Cc", "Cf")  # Unicode's categories for line breaks, joiners and the like
    lacking = {each for each in text.get_text() if unicodedata.category(each) not in invisible}
    for family in _own_families(text):
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        font = FT2Font(font_manager.findfont(properties))
        lacking = {each for each in lacking if not font.get_char_index(ord(each))}
    return lacking


@cache
def _fonts_for(characters: frozenset[str]) -> list[_Font]:
    """As few fonts as will cover the characters, so that a word is not set in several styles."""
    installed = list(_installed_fonts(characters))
    chosen = []
    while useful := [font for font in installed if font.characters & characters]:
        best = min(useful, key=lambda font: (-len(font.characters & characters), _unlikeness(font)))
        chosen.append(best)
        characters -= best.characters
    return chosen


def _unlikeness(font: _Font) -> tuple[bool, int, bool, bool]:
    """Sorts first the fonts that are most like our own: upright, regular, TrueType, sans serif."""
    entry = font.entry
    weight = int(font_manager.weight_dict.get(str(entry.weight), entry.weight))
    is_sans = any(word in entry.name for word in ("Sans", "Gothic", "Hei"))
    return entry.style != "normal", abs(weight - REGULAR), not font.is_truetype, not is_sans


def _installed_fonts(characters: frozenset[str]) -> Iterator[_Font]:
    # Matplotlib lists the system's fonts only once, so it misses those that were installed later.
    listed = {entry.fname for entry in font_manager.fontManager.ttflist}
    for file in sorted(listed.union(font_manager.findSystemFonts())):
        try:
            font = FT2Font(file)
            found = frozenset(each for each in characters if font.get_char_index(ord(each)))
            # A "last resort" font has a box for every character.
            if found and "lastresort" not in Path(file).name.lower():
                profile = font.get_sfnt_table("maxp")
                is_truetype = profile is not None and profile["version"] == (1, 0)
                yield _Font(font_manager.ttfFontProperty(font), found, is_truetype)
        except (OSError, RuntimeError, TypeError, ValueError):  # gone, damaged, or only bitmaps
            continue


def _register(entry: font_manager.FontEntry) -> str:
    """List a font with Matplotlib under a family name of its own, and return that name."""
    family = f"{entry.name} (fallback)"
    listed = font_manager.fontManager.ttflist
    for weight in (REGULAR, BOLD):  # Matplotlib complains of a family that lacks a text's weight
        alias = font_manager.FontEntry(entry.fname, name=family, weight=weight, size="scalable")
        if alias not in listed:
            listed.append(alias)
    return family


def _report(characters: frozenset[str]) -> None:
    """Warn of characters that no font has, once for each script."""
    scripts = {unicodedata.name(each, "unnamed").split()[0] for each in characters}
    if scripts <= _reported_scripts:
        return
    _reported_scripts.update(scripts)
    warn(
        f"No installed font has {' '.join(sorted(characters)[:SHOWN_CHARACTERS])}, so figures show "
        "boxes instead. Install a font that does, and restart Python. For Chinese, Japanese and "
        "Korean, that is Noto Sans CJK (on Debian and Ubuntu: apt install fonts-noto-cjk). "
        "The Noto family covers most other scripts too (apt install fonts-noto-core)."
    )
