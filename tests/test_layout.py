"""Imports point one way, as docs/architecture.md draws them."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from helpers import ROOT

LAYERS = [
    "arrays compiling errors io problem reduction",
    "core",
    "evaluation result",
    "engine",
    "solver",
    "methods baselines",
    "plus",
    "presets options",
    "adapters",
    "problem_files",
    "checkpoint",
    "api",
    "adapters.scipy laboratory",
    *("suite", "study", "report", "cli", "__main__"),
]
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "vmch").rglob("*.py")
}


def imports(file):
    """Those inside functions and for types too. `vmch` itself only names what it loads on first use."""
    tree = ast.parse(file.read_text("utf-8"))
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            whole = f"{node.module}.{alias.name}"
            if node.module.startswith("vmch."):
                yield whole if whole in FILES else node.module


GRAPH = {name: set(imports(file)) for name, file in FILES.items() if name != "vmch"}


def layer(module):
    """The last that names it, so that a folder inside a package may have a layer of its own."""
    return max(
        k
        for k, names in enumerate(LAYERS)
        for name in names.split()
        if f"{module}.".startswith(f"vmch.{name}.")
    )


def test_no_module_imports_from_above():
    assert [(name, each) for name in GRAPH for each in GRAPH[name] if layer(each) > layer(name)] == []


def test_there_is_no_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(GRAPH)


def test_no_folder_has_more_than_sixteen_files():
    assert max(Counter(file.parent for file in FILES.values()).values()) <= 16


def test_no_method_imports_the_engine_or_an_evaluator():
    methods = [name for name in GRAPH if name.split(".")[1] in ("solver", "methods", "baselines", "plus")]
    outside = ("vmch.engine", "vmch.evaluation", "vmch.result")
    assert [(name, each) for name in methods for each in GRAPH[name] if each.startswith(outside)] == []
