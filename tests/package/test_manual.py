"""The manual's examples."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from examples import python_blocks

import maest_jax as mx

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in page.read_text()
]


NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


EXAMPLES = [
    example
    for module in (mx, mx.vector, mx.distributions)
    for name in module.__all__
    if name != "vector"
    for example in doctest.DocTestFinder().find(getattr(module, name), name, globs={})
    if example.examples
]


def test_every_public_function_has_an_example():
    functions = [getattr(module, name) for module in (mx, mx.vector) for name in module.__all__]
    helps = [function.__doc__ for function in functions if inspect.isfunction(function)]
    assert len(helps) > 50
    assert [text.splitlines()[0] for text in helps if ">>>" not in text] == []


def has_a_picture(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    return any("image/png" in output.get("data", ()) for output in outputs)


def test_the_notebooks_are_stored_with_their_pictures():
    assert NOTEBOOKS
    assert [path.name for path in NOTEBOOKS if not has_a_picture(nbformat.read(path, 4))] == []


def test_the_notebooks_have_no_latex_which_the_site_would_show_raw():
    cells = [cell for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells]
    texts = [cell.source for cell in cells if cell.cell_type == "markdown"]
    assert [text for text in texts if re.search(r"\$.+\$", text)] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run(page, tmp_path):
    subprocess.run(
        [sys.executable, "-c", python_blocks(page)], check=True, cwd=tmp_path, timeout=900
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Jupyter's own
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND")
    assert has_a_picture(nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=900))


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_examples_in_the_help_print_what_they_show(example):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
