"""The layout, the public surface, the kernels' cache and the manual's examples."""

import ast
import os
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from manual import MODELLERS_TUTORIAL, TUTORIAL, broken_links, run_examples

import fastbranch as fb

ROOT = Path(__file__).parent.parent
# Each imports only those before it. "" stands for the modules at the top of the package.
LAYERS = ["kernels", "", "data", "readers", "model", "simulation", "inference", "verdict"]
LAYERS += ["planning", "dosing", "storage", "report", "api", "studies", "examples", "web", "cli"]
ON_TOP = {"__init__", "__main__", "plot"}


def layer(parts):
    if parts[0] in ON_TOP:
        return len(LAYERS)
    return LAYERS.index(parts[0] if parts[0] in LAYERS else "")


def imports():
    """For each module, by its parts after "fastbranch", the parts of each name that it imports."""
    files = {p: p.relative_to(ROOT / "fastbranch") for p in (ROOT / "fastbranch").rglob("*.py")}
    files |= {p: p.relative_to(ROOT) for p in (ROOT / "kernels").glob("*.py")}
    return {
        name.with_suffix("").parts: [
            (*node.module.split(".")[1:], alias.name)
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fastbranch")
            for alias in node.names
        ]
        for path, name in files.items()
    }


def test_imports_go_one_way():
    for module, names in imports().items():
        assert [name for name in names if layer(name) > layer(module)] == [], module


def test_no_modules_import_each_other_in_a_circle():
    found = imports()
    graph = {
        module: {name if name in found else name[:-1] for name in names} - {module}
        for module, names in found.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= set(found)  # a circle raises an error


def test_helpers_that_count_no_references_return_no_array():
    """Their callers would free it while it is still in use."""
    returned = {
        ast.unparse(node.returns)
        for path in (ROOT / "kernels").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef)
        and {"inline", "borrowing"} & set(map(ast.unparse, node.decorator_list))
    }
    assert "Number" in returned
    assert [kind for kind in returned if re.search("Array|Floats|Ints|Medium", kind)] == []


def test_reading_needs_no_model_and_no_kernel():
    code = "import sys, fastbranch as fb; fb.example('ags'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "fastbranch.readers.read" in loaded
    assert {"numba", "fastbranch.model", "fastbranch.kernels.tables"}.isdisjoint(loaded)


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in set(fb.__all__) - {"__version__"}:
        assert getattr(fb, name).__doc__
        assert f"`{name}" in manual


def test_the_cache_notices_a_callee_and_survives_damage(tmp_path):
    shutil.copy(ROOT / "kernels" / "jit.py", tmp_path)
    (tmp_path / "outer.py").write_text(
        "from jit import kernel\nfrom inner import g\n@kernel\ndef f(x):\n    return g(x)\n"
    )

    def run(factor):
        source = f"from jit import helper\n@helper\ndef g(x):\n    return {factor} * x\n"
        (tmp_path / "inner.py").write_text(source)
        code = "from outer import f; print(f(2), sum(f.stats.cache_hits.values()))"
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, env=env).split()

    assert [run(3), run(3), run(5)] == [[b"6", b"0"], [b"6", b"1"], [b"10", b"0"]]
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(b"damaged")
    assert run(5) == [b"10", b"0"]
    for path in tmp_path.rglob("*.nbc"):  # damage within the machine code still unpickles
        stored = path.read_bytes()
        if (code := max(map(stored.find, (b"\x7fELF", b"\xcf\xfa\xed\xfe")))) > 0:
            path.write_bytes(stored[: code + 64] + b"\xff" * 400 + stored[code + 464 :])
    assert [run(5), run(5)] == [[b"10", b"0"], [b"10", b"1"]]


# test_tutorials.py runs the tutorials, which need their own files.
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {TUTORIAL, MODELLERS_TUTORIAL})]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_manual(page, cli, tmp_path, monkeypatch):
    assert broken_links(page) == []
    monkeypatch.chdir(tmp_path)
    # The examples only have to run, which a few draws show as well as many.
    monkeypatch.setattr("fastbranch.planning.sources.DRAWS", 2)
    monkeypatch.setattr("fastbranch.inference.sampling.DRAWS", 40)
    plate = fb.example("simulated").to_frame()
    plate.to_csv("plate.csv", index=False)
    plate.assign(drug="a").to_csv("drugs.csv", index=False)
    run_examples(page, cli)
