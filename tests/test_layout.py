"""Imports point only up the table in docs/setup.md, and never go round in a circle."""

import ast
import graphlib
import importlib.util
import re
import subprocess
import sys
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


def parts():
    """The row and the engine of each part, and the pairs (part, a part that it imports)."""
    table = (ROOT / "docs" / "setup.md").read_text().partition("## The code")[2]
    rows = re.findall(r"^\| (`.*?) \| (\w+) \|", table, re.MULTILINE)
    named = [(part, i) for i, (row, _) in enumerate(rows) for part in re.findall(r"`(\w+)", row)]
    arrows = {
        (name.split(".")[1], target.split(".")[1])
        for name, targets in imports().items()
        for target in targets
        if "." in target and name not in ("sbm_firedrake", "sbm_firedrake.__main__")
    }
    return dict(named), {part: rows[i][1] for part, i in named}, arrows


def test_imports_point_up_the_table():
    row, _, arrows = parts()
    assert [(lower, upper) for lower, upper in arrows if row[upper] > row[lower]] == []


def test_neither_engine_imports_the_other():
    _, engine, arrows = parts()
    engines = {"voxels", "Firedrake"}
    assert engines < set(engine.values())
    assert [arrow for arrow in arrows if {engine[part] for part in arrow} == engines] == []


def test_the_voxel_engine_runs_without_firedrake(tmp_path):
    script = """
import json, sys
sys.modules.update(dict.fromkeys(["firedrake", "pyop2", "tsfc", "finat", "FIAT", "loopy"]))
import numpy as np, pytest, sbm_firedrake as sbm
from sbm_firedrake.cli import main

np.save("slit.npy", np.tile(np.abs(np.arange(24) - 11.5) > 6, (8, 1)))
assert main("permeability slit.npy --solid 1 --json slit.json --output slit.pvd".split()) == 0
space = sbm.PoreSpace(sbm.Ball((0.5, 0.5), 0.3), 64, ((0, 0), (1, 1)), periodic=True)
with pytest.raises(sbm.ConvergenceError, match="DIVERGED"):
    sbm.permeability(space, options="-ksp_max_it 1")
with pytest.raises(ImportError, match="StokesProblem needs Firedrake.*with-firedrake"):
    sbm.StokesProblem
assert main("permeability slit.npy --solid 1 --element Q2/Q1".split()) == 1
import parts
flow = sbm.internal_flow(sbm.Part(parts.pipe(parts.circle(), 4)), cells=16)
assert np.isclose(flow.inflows["1"], np.pi / 32, rtol=0.01)
assert main("drag slit.npy".split()) == 1
"""
    script = f"import sys; sys.path[:0] = {[str(ROOT), str(ROOT / 'demos')]!r}" + script
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert re.findall("sbm: error: (.*) needs Firedrake", result.stderr) == [
        "--element Q2/Q1",
        "sbm drag",
    ]
