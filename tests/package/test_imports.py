"""The import graph: no cycles, lazy imports included, and each layer uses only those below it."""

import ast
import graphlib
import re

import grimp
import pytest

from charlier_codegen.methods.registry import DERIVATIONS
from support.paths import ROOT

# From the top down. The packages of one set do not import each other.
LAYERS = {
    "charlier_codegen": ["emit", {"methods", "models"}, {"program", "declare"}, "symbols"],
    "charlier_codegen.methods": ["registry", set(DERIVATIONS), "common"],
    "charlier": [
        "cli",
        "plot",
        {"calibration", "smile", "surface"},
        "market",
        "_pricer",
        "_runner",
        "_specs",
        "_model",
        "_derived",
    ],
}
NATIVE_IMPORT = re.compile(r"from (\.+|charlier) import _core(, _generated_models)?")


def imports(*packages):
    graph = grimp.build_graph(*packages, cache_dir=None)
    # grimp sees only .py files, so it takes an import of the native module for one of its package.
    for module in graph.find_modules_that_directly_import("charlier") if "charlier" in packages else ():
        lines = graph.get_import_details(importer=module, imported="charlier")
        if all(NATIVE_IMPORT.fullmatch(line["line_contents"]) for line in lines):
            graph.remove_import(importer=module, imported="charlier")
    return graph


def check_no_cycle(graph):
    imported = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    graphlib.TopologicalSorter(imported).prepare()


def upward_imports(graph, package, layers):
    names = [{layer} if isinstance(layer, str) else layer for layer in layers]
    assert {f"{package}.{name}" for layer in names for name in layer} <= graph.modules
    found = graph.find_illegal_dependencies_for_layers(layers, containers={package})
    return sorted((each.importer, each.imported) for each in found)


@pytest.fixture(scope="module")
def graph():
    return imports("charlier", "charlier_codegen")


def test_there_is_no_cycle(graph):
    check_no_cycle(graph)


@pytest.mark.parametrize("package", LAYERS)
def test_no_layer_imports_a_higher_one(graph, package):
    assert upward_imports(graph, package, LAYERS[package]) == []


def test_the_generator_does_not_import_the_library(graph):
    assert not graph.direct_import_exists(importer="charlier_codegen", imported="charlier", as_packages=True)


def test_a_cycle_through_a_function_is_noticed(tmp_path, monkeypatch):
    package = tmp_path / "planted"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "high.py").write_text("from . import low\n")
    (package / "low.py").write_text("def lazy():\n    from . import high\n")
    monkeypatch.syspath_prepend(tmp_path)
    graph = imports("planted")
    with pytest.raises(graphlib.CycleError):
        check_no_cycle(graph)
    assert upward_imports(graph, "planted", ["high", "low"]) == [("planted.low", "planted.high")]


def test_no_test_imports_a_benchmark():
    benchmarks = {"bench", *(path.stem for path in (ROOT / "bench").iterdir() if path.suffix in ("", ".py"))}
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            assert not {name.partition(".")[0] for name in names} & benchmarks, f"{path}:{node.lineno}"
