"""The public surface, the layers, and the manual's examples."""

import ast
import dataclasses
import graphlib
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import maest_jax as mx

ROOT = Path(__file__).parent.parent
MANUAL = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
LAYERS = [
    "_machinery",
    "_kernels",
    "_process",
    "_search",
    "_estimators",
    "_analysis",
    "_running",
    "_tables",
    "_panels",
    "_reports",
    "_results",
    "_study",
    "_papers",
    "_check",
    "_cli",
]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text()
]


def surface():
    for name, value in MANUAL["public_objects"]():
        yield name + MANUAL["signature"](value)
        if isinstance(value, type):
            yield from (
                f"{name}.{own}{MANUAL['signature'](member)}"
                for own, member in MANUAL["members"](value)
            )
            yield from (f"{name}.{field}" for field in getattr(value, "_fields", ()))
    yield f"mx.Fit({', '.join(field.name for field in dataclasses.fields(mx.Fit))})"
    yield from (f"mx.Status.{status.name} = {status.value}" for status in mx.Status)


def extends(current, pinned):
    """The same line, or the same signature with optional arguments appended."""
    if current == pinned or not pinned.endswith(")"):
        return current == pinned
    head = pinned.removesuffix(")").removesuffix(", **options")
    appended = current.removeprefix(head).removesuffix(pinned.removeprefix(head))
    argument = r"\w+" if pinned.startswith("mx.Fit(") else r"\w+=[^,]+"  # fields all have defaults
    return re.fullmatch(rf"((, )?(\*|{argument}))+", appended) is not None


def test_the_public_surface_is_pinned():
    """Lines may only be added: a signature that gains an argument gets a second one."""
    current, pinned = list(surface()), (ROOT / "tests" / "public_api.txt").read_text().splitlines()
    assert [line for line in current if line not in pinned] == []
    assert [line for line in pinned if not any(extends(own, line) for own in current)] == []


def test_the_reference_is_up_to_date():
    assert MANUAL["reference"]() == (ROOT / "docs" / "api.md").read_text(), "run `make reference`"


def test_imports_point_down_the_layers():
    for path in ROOT.glob("maest_jax/_*/**/*.py"):
        layer = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            target = (node.module or "").split(".")[0] if isinstance(node, ast.ImportFrom) else ""
            assert target not in LAYERS[LAYERS.index(layer) + 1 :], f"{path} imports {target}"


def test_no_modules_import_each_other_in_a_circle():
    imports = {}
    for path in ROOT.glob("maest_jax/_*/**/*.py"):
        imports[path] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                targets = [base, *(base / alias.name for alias in node.names)]
                imports[path] |= {target.with_suffix(".py") for target in targets}
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= imports.keys()


def test_importing_has_no_side_effects():
    script = """
import sys, warnings
import maest_jax._cli.main
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values), list(warnings.filters)
import maest_jax as mx
mx.mle, mx.durbin, mx.simulate, mx.vector.mle, mx.monte_carlo, mx.forecast
assert before == (jax.config.values, warnings.filters)
assert not {"pandas", "matplotlib", "optax"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], check=True, cwd=tmp_path, timeout=900)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Jupyter's own
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_the_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
