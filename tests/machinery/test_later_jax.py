"""What JAX calls private or legacy may go in any release, and must then cost only speed."""

import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import maest_jax as mx
from maest_jax._machinery import entrywise
from maest_jax._machinery.targets import ACCELERATOR, tracing_for
from maest_jax._running import traced

Y = reference.arma(np.random.default_rng(0), 40, [0.5])


def test_only_the_modules_with_a_way_out_use_such_names():
    unstable = re.compile(r"jax\.(core|interpreters|_src)\b|\b_lowering\b|\.jaxpr\b")
    package = Path(mx.__file__).parent
    users = {path.name for path in package.rglob("*.py") if unstable.search(path.read_text())}
    assert users == {"deferring.py", "forks.py", "traced.py"}


@pytest.mark.heavy
def test_the_numbers_are_the_same_without_the_legacy_modules():
    script = """
import sys, jax, jax.extend.core, jaxtyping, numpy as np
if sys.argv[1] == "without":
    for name in [name for name in sys.modules if name.startswith(("jax.core", "jax.interpreters"))]:
        sys.modules[name] = None
    del jax.core, jax.interpreters
import maest_jax as mx
y = np.sin(np.arange(40.0) ** 2)
print(jax.jit(jax.grad(lambda y: mx.durbin(y, q=1, ar_order=14).ma[0]))(y).tolist())
print(mx.study({"own": lambda y: mx.burg(2 * y, p=1)}, ar=[0.5], n_obs=20, reps=8).to_frame().bias)
"""
    command = [sys.executable, "-c", script]
    printed = [subprocess.check_output([*command, modules]) for modules in ("with", "without")]
    assert printed[0] == printed[1]


def test_a_primitive_with_other_parameters_gets_the_plain_loop(monkeypatch):
    refused = []

    def renamed(*operands, **settings):
        refused.append(settings)
        raise TypeError("got an unexpected keyword argument")

    monkeypatch.setitem(entrywise._REARRANGEMENTS, "slice", renamed)
    with tracing_for(ACCELERATOR._replace(memory=1 << 29)):  # which no other test has traced for
        found = mx.loglik(Y, ar=[0.3, 0.1], ma=[0.5], mask=np.ones(40, bool))
    assert refused
    assert_allclose(found, reference.loglik(Y, [0.5], [0.3, 0.1]), rtol=1e-10)


def test_constants_that_cannot_be_read_are_never_taken_for_equal(monkeypatch):
    class Public:
        def __init__(self, lowered):
            self.as_text = lowered.as_text
            self.args_info = lowered.args_info

    digest = traced._digest
    monkeypatch.setattr(traced, "_digest", lambda lowered, unique: digest(Public(lowered), unique))
    for entry in (1.0, 2.0):
        weights = np.zeros(3000)  # so large that JAX 0.12 leaves its values out of the text
        weights[1500] = entry
        total = jax.jit(lambda x, weights=weights: (x * weights).sum())
        found, _ = traced.map_rows(("weights", entry), total, np.ones(2), x64=True)
        assert found.tolist() == [entry, entry]
