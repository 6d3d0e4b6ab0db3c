"""Imports point only up the table in docs/setup.md, and never go round in a circle."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imports():
    """The modules that each imports, inside functions and for types too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "sbm_firedrake").rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                targets = (f"{home}.{alias.name}" for alias in node.names)
                graph[name] |= {target if target in paths else home for target in targets}
    return graph


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_imports_point_up_the_table():
    table = (ROOT / "docs" / "setup.md").read_text().partition("## The code")[2]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    rank = {part: i for i, row in enumerate(rows) for part in re.findall(r"`(\w+)", row)}
    parts = {
        (name.split(".")[1], target.split(".")[1])
        for name, targets in imports().items()
        for target in targets
        if "." in target and name != "sbm_firedrake.__main__"
    }
    assert [(lower, upper) for lower, upper in parts if rank[upper] > rank[lower]] == []
