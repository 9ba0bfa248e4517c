import ast
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import networkx as nx
import pytest

import igsslab

PACKAGE = Path(igsslab.__file__).parent
LAYERS = [
    {"errors", "plot_registry", "table_reader", "version"},
    {"cores"},
    {"bundled", "kernels", "seeds"},
    {"models", "optimizers", "runs", "tables"},
    {"methods"},
    {"plots"},
    {"launch", "widgets"},
    {"cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imported_names(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imported_parts(file):
    for name in imported_names(file):
        if name.startswith("igsslab."):
            yield name.split(".")[1]


def test_imports_point_one_way():
    for file in PACKAGE.rglob("*.py"):
        home = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for part in imported_parts(file):
            assert part == home or HEIGHT[part] < HEIGHT[home], f"{file} imports {part}"


def module_name(file):
    parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def names_imported_by_text(file):
    """In a file that imports by name at run time, any string may be the name of a module."""
    source = file.read_text(encoding="utf-8")
    if not re.search(r"import_module|__import__", source):
        return
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
            yield f"{module_name(file)}.{node.value}"
            if "." in node.value:
                yield f"igsslab.{node.value}"


def test_there_is_no_import_cycle():
    """Imports inside functions, for type checkers and through importlib all count."""
    files = {module_name(file): file for file in PACKAGE.rglob("*.py")}
    graph = nx.DiGraph()
    for module, file in files.items():
        imported = {
            name if name in files else name.rpartition(".")[0] for name in imported_names(file)
        }
        imported.update(names_imported_by_text(file))
        if (stub := file.with_suffix(".pyi")).exists():
            imported.update(
                f"{module}{path}" for path in re.findall(r"from (\S+)", stub.read_text())
            )
        graph.add_edges_from((module, other) for other in imported & files.keys() - {module})
    assert graph.has_edge("igsslab", "igsslab.plots")
    assert [group for group in nx.strongly_connected_components(graph) if len(group) > 1] == []


def test_a_result_plots_in_a_process_that_never_named_the_plots():
    code = """
import sys, igsslab
model = lambda parameters, seed: [parameters["a"]]
fit = igsslab.calibrate(model, [0.3], {"a": (0, 1)}, budget=60, workers=1, seed=1)
assert "matplotlib" not in sys.modules
assert fit.plot().data["fit"]["observed"].tolist() == [0.3]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def distribution(requirement):
    return re.sub(r"[_.]", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def test_every_library_that_is_imported_is_declared():
    settings = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    declared = set(map(distribution, tomllib.loads(settings)["project"]["dependencies"]))
    optional = {("cluster.py", "distributed"), ("result.py", "arviz")}  # extras
    optional.add(("system_dynamics.py", "pysd"))
    providers, undeclared = metadata.packages_distributions(), set()
    for file in PACKAGE.rglob("*.py"):
        modules = {name.split(".")[0] for name in imported_names(file)}
        for module in modules - sys.stdlib_module_names - {"igsslab"}:
            if declared.isdisjoint(map(distribution, providers.get(module, []))):
                undeclared.add((file.name, module))
    assert undeclared == optional


@pytest.mark.parametrize("package", [igsslab, igsslab.models, igsslab.plots, igsslab.widgets])
def test_every_public_name_loads(package):
    assert package.__all__
    assert all(getattr(package, name).__doc__ for name in package.__all__)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, igsslab.cli; sys.exit(bool({'numba', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
