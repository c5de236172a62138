"""A search skips only the orders that hold no rival, and folds a step onto its mirror image."""

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

from maest_jax._estimators.preparation import Given, prepare
from maest_jax._likelihoods.interface import Sample
from maest_jax._process.model import Model
from maest_jax._search.lattice import Options, search
from maest_jax._search.plan import lattice, make_plan
from maest_jax._search.problem import fold


def problems_of(model, y):
    return jax.jit(lambda y: prepare(model, Sample(y), Given()))(y)[0]


def pruned_and_full(model, y):
    """The least cost at each node. A node that was only probed may be left higher."""
    problems = problems_of(model, y)
    follow = jax.jit(lambda plan: search(model, problems, Options(), plan).values)
    plan = make_plan(model, 1, False)
    return follow(plan), follow(plan._replace(settling_length=plan.settling_length + np.inf))


@pytest.mark.slow
def test_a_plainly_identified_seasonal_model_skips_the_smallest_orders(rng):
    model = Model(1, 1, False, 0, 1, 4)
    y = reference.arma(rng, (20, 400), np.convolve([1, 0.6], [1, 0, 0, 0, -0.6])[1:], [0.6])
    pruned, full = pruned_and_full(model, y)
    assert np.isinf(pruned[:, lattice(model).index((0, 1, 0, 0))]).mean() >= 0.9
    assert np.isfinite(full[:, 1:]).all()
    assert_allclose(pruned[:, -1], full[:, -1], atol=1e-7)


@pytest.mark.slow
def test_too_large_an_order_still_gets_its_rivals(rng):
    pruned, full = pruned_and_full(Model(2, 2), reference.arma(rng, (40, 200), [0.6], [0.7]))
    assert np.isinf(pruned[:, 1:]).any()
    assert_allclose(pruned[:, -1], full[:, -1], atol=0.01)


@pytest.mark.slow
def test_a_longer_ma_with_a_root_next_to_the_circle_gets_the_whole_search(rng):
    clear, near = (np.convolve([1, -root], [1, 0.5, 0.3])[1:] for root in (0.5, 1.0))
    y = np.concatenate([reference.arma(rng, (10, 400), ma) for ma in (clear, near)])
    pruned, _ = pruned_and_full(Model(0, 3), y)
    assert np.isinf(pruned[:10, 1]).all()
    assert np.isfinite(pruned[10:, 1]).mean() >= 0.9


@pytest.mark.parametrize("roots", [[1.5], [0.5, -2], [1.3j, -1.3j], [1.2, 0.5, -0.3]])
def test_a_fold_brings_back_only_the_roots_that_would_explode(roots, rng):
    model = Model(0, len(roots))
    problem = jax.tree.map(lambda leaf: leaf[0], problems_of(model, rng.standard_normal((1, 200))))
    outside = np.poly(roots)[1:].real
    harmless = np.poly(1.01 * np.array(roots) / np.abs(roots).max())[1:].real
    (folded, kept), moved = jax.jit(jax.vmap(fold, (0, None)))(
        np.stack([outside, harmless]), problem
    )
    assert moved.tolist() == [True, False]
    assert reference.largest_inverse_root(folded) < 1
    assert_allclose(kept, harmless)
    if len(roots) <= 2:
        assert_allclose(
            reference.loglik(problem.likelihood.values, folded),
            reference.loglik(problem.likelihood.values, outside),
        )
