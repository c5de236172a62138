"""Whole processes on four devices that take an accelerator's path give the CPU's numbers."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import python_blocks
from numpy.testing import assert_allclose

from maest_jax._check import report
from maest_jax._cli.main import main

pytestmark = pytest.mark.devices

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "tests" / "processes" / "every_host_function.py"
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]\d+)?")
# The reference needs no more than one device, which saves compiling for the others.
SETTINGS = {
    "CPU": {"MAEST_JAX_TARGET": "", "JAX_NUM_CPU_DEVICES": "1"},
    "accelerator": {"MAEST_JAX_TARGET": "accelerator"},
}


def run(path, folder, *arguments):
    cache = folder.parent / "cache"  # which the tests share, as they have programs in common
    environment = os.environ | SETTINGS[path] | {"MAEST_JAX_CACHE": str(cache)}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, env=environment, cwd=folder, text=True, timeout=1500)


def assert_same_text(found, expected):
    """The words are the same, and the numbers to four decimals."""
    assert NUMBER.sub(" ", found).split() == NUMBER.sub(" ", expected).split()
    numbers = (np.array(NUMBER.findall(text), float) for text in (found, expected))
    assert_allclose(*numbers, rtol=1e-4, atol=1.01e-4)


@pytest.mark.parametrize("calls", ["padded", "commands", "panels", "vectors", "choices", "studies"])
def test_every_host_function_and_command(calls, tmp_path):
    def results(path):
        run(path, tmp_path, SCRIPT, calls, path)
        return pickle.loads((tmp_path / path).read_bytes())[0]

    for found, expected in zip(results("accelerator"), results("CPU"), strict=True):
        if isinstance(expected, pd.DataFrame):
            pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-6)
        elif isinstance(expected, str):
            assert_same_text(found, expected)
        else:
            assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_the_readmes_examples(tmp_path):
    examples = python_blocks(ROOT / "README.md")
    found, expected = (run(path, tmp_path, "-c", examples) for path in ("accelerator", "CPU"))
    assert "coverage" in expected
    assert_same_text(found, expected)


def test_check_times_command_buffers_and_uses_every_device(monkeypatch, capsys):
    monkeypatch.setenv("MAEST_JAX_TARGET", "accelerator")
    monkeypatch.delitem(report._TOLERANCES, "float32")  # which halves the compiling
    assert main(["check", "--only", "css,fit,study", "--series", "4"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "float64" in line]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    assert [(name, buffers, devices) for name, _, buffers, devices, *_ in rows] == [
        ("css", "on", "1 of 1"),
        ("css", "off", "1 of 1"),
        ("fit", "on", "4 of 4"),
        ("study", "on", "4 of 4"),
    ]
    assert all(float(row[4]) < 1e-6 for row in rows)
