"""The settings that choose a code path, and command buffers."""

import jax
import numpy as np
import pytest

import maest_jax as mx
from maest_jax._machinery import command_buffers, compiling, loops, targets
from maest_jax._machinery.compiling import compiled, compiler_options

FLAG = "xla_gpu_enable_command_buffer"


@pytest.fixture
def forced(monkeypatch):
    monkeypatch.setenv("MAEST_JAX_TARGET", "accelerator")


def test_every_way_of_calling_takes_the_forced_path(monkeypatch):
    marked = compiled()(lambda x: x + int(targets.on_cpu()))

    def paths():
        committed = jax.device_put(0.0, jax.devices()[0])
        traced = jax.jit(lambda x: marked(x))(0.0), jax.vmap(marked)(np.zeros(1))[0]
        return [int(value) for value in (marked(0.0), marked(committed), *traced)]

    assert paths() == [1] * 4
    monkeypatch.setenv("MAEST_JAX_TARGET", "accelerator")
    assert paths() == [0] * 4


@pytest.mark.parametrize("name", ["MAEST_JAX_TARGET", "MAEST_JAX_COMMAND_BUFFERS"])
def test_a_misspelt_setting_is_refused(name, forced, monkeypatch):
    monkeypatch.setenv(name, "gpu")
    with pytest.raises(ValueError, match=f"{name} must be"):
        mx.burg(np.arange(9.0), p=1)


def test_only_an_accelerators_loops_go_into_command_buffers(monkeypatch):
    assert FLAG not in compiler_options()
    monkeypatch.setenv("MAEST_JAX_TARGET", "accelerator")
    assert "WHILE" in compiler_options()[FLAG]


@pytest.mark.parametrize(
    ("name", "value"), [("MAEST_JAX_COMMAND_BUFFERS", "off"), ("XLA_FLAGS", f"--{FLAG}=FUSION")]
)
def test_a_user_can_overrule_that(name, value, forced, monkeypatch):
    assert FLAG in compiler_options()
    monkeypatch.setenv(name, value)
    assert FLAG not in compiler_options()


@pytest.mark.parametrize("options", [{FLAG: "NO_SUCH_COMMAND"}, {"xla_no_such_option": "WHILE"}])
def test_an_xla_that_refuses_the_option_does_without(options, forced, monkeypatch):
    monkeypatch.setattr(command_buffers, "OPTIONS", options)
    monkeypatch.setattr(command_buffers, "are_accepted", command_buffers.are_accepted.__wrapped__)
    assert compiler_options() == {}


def test_a_cpu_gets_wide_vectors_unless_xla_or_the_user_says_otherwise(monkeypatch):
    width = compiling._VECTOR_WIDTH
    monkeypatch.setattr(compiling, "_takes_wide_vectors", compiling._takes_wide_vectors.__wrapped__)
    assert compiler_options()[width] == 512
    monkeypatch.setenv("XLA_FLAGS", f"--{width}=256")
    assert width not in compiler_options()
    monkeypatch.setattr(compiling, "_VECTOR_WIDTH", "xla_no_such_option")
    assert "xla_no_such_option" not in compiler_options()


def test_a_cpus_path_can_be_traced_where_jax_has_no_cpu(monkeypatch):
    def without_a_cpu(backend=None):
        raise RuntimeError(f"Unknown backend {backend}.")

    with monkeypatch.context() as patch, targets.tracing_for(targets.CPU):
        patch.setattr(jax, "local_devices", without_a_cpu)
        total, _ = loops.fused_scan(lambda total, x: (total + x, None), np.zeros(()), np.ones(20))
    assert total == 20
