"""Imports point one way, as docs/architecture.md draws them."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT

LAYERS = [
    {
        "arrays",
        "compiling",
        "errors",
        "files",
        "moved",
        "numerals",
        "systems",
        "tables",
        "text",
        "problem",
        "reduction",
    },
    *({name} for name in ("evaluate", "engine", "solver")),
    {"methods", "baselines"},
    *({name} for name in ("plus", "interfaces", "suite", "study", "report", "cli", "__main__")),
]
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "vmch").rglob("*.py")
}


def imports(file):
    """Those inside functions too. `vmch` itself only names what it loads on first use."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            whole = f"{node.module}.{alias.name}"
            if node.module.startswith("vmch."):
                yield whole if whole in FILES else node.module


GRAPH = {name: set(imports(file)) for name, file in FILES.items() if name != "vmch"}


def layer(module):
    return next(k for k, names in enumerate(LAYERS) if module.split(".")[1] in names)


def test_no_module_imports_from_above():
    assert [(name, each) for name in GRAPH for each in GRAPH[name] if layer(each) > layer(name)] == []


def test_there_is_no_circle_and_no_import_by_an_old_path():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(GRAPH)
