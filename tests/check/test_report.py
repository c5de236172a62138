"""`maest check`."""

import os
import re
import subprocess
import sys

import pytest

from maest_jax._check import cases, report
from maest_jax._cli.main import main


def test_check_reports_agreement_and_fails_on_a_mismatch(monkeypatch, capsys):
    command = ["check", "--only", "yule_walker", "--series", "8"]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert re.search(r"Devices: cpu.*float64.*ok.*float32.*ok.*agrees", printed, re.S)
    assert "No GPU was used" in printed
    assert "Everything agrees" not in printed
    case = cases.CASES["yule_walker"]
    wrong = case._replace(function=lambda y: case.function(y.at[:, 0].set(0)))
    monkeypatch.setitem(cases.CASES, "yule_walker", wrong)
    assert main(command) == 1
    assert "MISMATCH" in capsys.readouterr().out
    assert main(["check", "--only", "nothing"]) == 2


def test_a_gpu_can_be_required(capsys):
    assert main(["check", "--require-gpu"]) == 1
    (message,) = capsys.readouterr().out.splitlines()
    assert "no GPU" in message


def test_check_goes_on_where_jax_has_no_cpu(monkeypatch, capsys):
    monkeypatch.setenv("MAEST_JAX_TARGET", "accelerator")
    monkeypatch.setattr(report, "cpu_devices", list)
    assert main(["check", "--only", "yule_walker", "--series", "8"]) == 0
    assert capsys.readouterr().out.count("| no CPU |") == 2


@pytest.mark.slow
@pytest.mark.parametrize(("platforms", "status"), [("cuda", 0), ("no_such_platform", 1)])
def test_a_missing_platform_is_no_traceback(platforms, status):
    command = [sys.executable, "-m", "maest_jax", "check", "--only", "yule_walker", "--series", "8"]
    environment = os.environ | {"JAX_PLATFORMS": platforms}
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode == status
    assert "no gpu" in ended.stdout.lower()
    assert "Traceback" not in ended.stderr


@pytest.mark.slow
def test_the_whole_check_passes():
    subprocess.run([sys.executable, "-m", "maest_jax", "check", "--series", "8"], check=True)
