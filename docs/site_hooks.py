"""MkDocs hooks. The site has the repository's layout, so the same links work in both."""

from __future__ import annotations

import importlib
import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

CHECKOUT = Path(__file__).resolve().parents[1]
NAMES = "docs/reference/api.md"  # the list of public names, which refresh.py writes
LOCAL_LINK = re.compile(r"\]\((?!https?:)([^)#]+)")
ATTRIBUTES = re.compile(r"\nAttributes:\n((?: {4}.*\n?)+)")


class OurDocstrings(griffe.Extension):
    """Adapts docstrings as mkdocstrings reads them."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:  # only under the plural is an example shown as code
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        """Add the attributes that a base class describes, such as every result's `seed`."""
        for base in cls.mro():
            described = base.docstring and ATTRIBUTES.search(base.docstring.value)
            if described and cls.docstring:
                cls.docstring.value += f"\n\nAttributes: Inherited attributes:\n{described[1]}"


def linked_files() -> set[Path]:
    """The README, the docs, and every file of the repository that their links lead to."""
    found: set[Path] = set()
    waiting = [CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md")]
    while waiting:
        path = waiting.pop().resolve()
        # MkDocs reports a link to anything that is left out here.
        if path in found or not path.is_file() or not path.is_relative_to(CHECKOUT):
            continue
        found.add(path)
        if path.suffix == ".md":
            waiting += [path.parent / link for link in LOCAL_LINK.findall(path.read_text("utf-8"))]
    return found


def api_page(package: str) -> str:
    """Ask mkdocstrings for each of a package's public names. A subpackage has its own page."""
    module = importlib.import_module(package)
    names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
    entries = [f"::: {package}.{name}" for name in names if callable(getattr(module, name))]
    return "\n\n".join([f"# {package}", module.__doc__, *entries])


def on_files(files: Files, config: MkDocsConfig) -> Files:
    site = Files([file for file in files if file.src_dir != config.docs_dir])  # the theme's files
    for path in sorted(linked_files()):
        name = path.relative_to(CHECKOUT).as_posix()
        site.append(File(name, str(CHECKOUT), config.site_dir, config.use_directory_urls))
    for package in re.findall(r"(?m)^## (\S+)", (CHECKOUT / NAMES).read_text("utf-8")):
        site.append(File.generated(config, f"api/{package}.md", content=api_page(package)))
    return site


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Link each listed name to its entry. The build then fails if a name has none."""
    if page.file.src_uri != NAMES:
        return markdown
    lines, package = [], ""
    for line in markdown.splitlines():
        if line.startswith("## "):
            package = line.removeprefix("## ")
        lines.append(re.sub(r"^- `(\w+)`", rf"- [`\1`][{package}.\1]", line))
    return "\n".join(lines)
