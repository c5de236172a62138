"""`maest check`."""

import re
import subprocess
import sys

import pytest

from maest_jax._check import cases
from maest_jax._cli.main import main


def test_check_reports_agreement_and_fails_on_a_mismatch(monkeypatch, capsys):
    command = ["check", "--only", "yule_walker", "--series", "8"]
    assert main(command) == 0
    report = capsys.readouterr().out
    assert re.search(r"Devices: cpu.*float64.*ok.*float32.*ok.*agrees", report, re.S)
    case = cases.CASES["yule_walker"]
    wrong = case._replace(function=lambda y: case.function(y.at[:, 0].set(0)))
    monkeypatch.setitem(cases.CASES, "yule_walker", wrong)
    assert main(command) == 1
    assert "MISMATCH" in capsys.readouterr().out
    assert main(["check", "--only", "nothing"]) == 2


@pytest.mark.slow
def test_the_whole_check_passes():
    subprocess.run([sys.executable, "-m", "maest_jax", "check", "--series", "8"], check=True)
