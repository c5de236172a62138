"""Which rounds of a `plan` a series can do without, by what its fits have shown so far.

A rival of the first fit spends some roots on the noise, and fits the rest with a smaller model. So
if the first fit explains the series, and a *probe* of a smaller order falls far short of it, no
rival comes from that order or from any within it. Those orders are then *out of reach*.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from .._machinery.shapes import Count, Flag, Scalar
from .._process.model import Model
from .bfgs import Minima
from .plan import Plan
from .problem import Problem, to_tails
from .rounds import DONE
from .starts import MOST_LACK_OF_FIT, is_clear_of_the_circle, lack_of_fit

# A probe is far if it falls short by this much log-likelihood, and a mixed model explains a series
# if its `lack_of_fit` is below the next number. Both were tuned on every other M1 and Tourism
# series, and on seed 0 of `benchmarks/hard_series.py`.
_LEAST_MARGIN = 16.0
_MOST_LACK_OF_FIT_IF_MIXED = 1.5
# Rival maxima cluster near the unit circle. One whose roots are more than this / n_obs from it is
# taken to have none close by.
ISOLATED_ROOT_MARGIN = 10.0
# Up to this many lags, the last round's few starts find all such rivals of a pure MA.
_MOST_CONFIRMED_LAGS = 2


class Evidence(NamedTuple):
    explained: Flag  # the first fit is as good as the pilot
    clear: Flag  # and its roots are far from the unit circle
    out_of_reach: Bool[Array, " rounds"]


def no_evidence(series: int, plan: Plan) -> Evidence:
    no = jnp.zeros(series, bool)
    return Evidence(no, no, jnp.zeros((series, len(plan.node)), bool))


def of_the_first_fit(model: Model, plan: Plan, problem: Problem, first: Minima) -> Evidence:
    """The fit must be the one before flipping.

    An MA with a root and its reciprocal is a false maximum, which flipping would disguise as a
    double root.
    """
    count = problem.n_obs
    log_variance = 2 * first.values / count - math.log(2 * math.pi * math.e)
    is_mixed = plan.drops_a_pair.any()
    most = jnp.where(is_mixed, _MOST_LACK_OF_FIT_IF_MIXED, MOST_LACK_OF_FIT)
    explained = lack_of_fit(problem.pilot, count, log_variance) < most
    explained &= count >= plan.settling_length[0]
    tails = to_tails(model, first.points)
    clear = first.converged & is_clear_of_the_circle(model, tails, count)
    if model.q > _MOST_CONFIRMED_LAGS:
        is_long_ma = ~plan.probes.any() & (plan.free[0].sum() > _MOST_CONFIRMED_LAGS)
        explained &= ~is_long_ma | is_clear_of_the_circle(model, tails, count, ISOLATED_ROOT_MARGIN)
    # Without roots that could cancel, a smaller order holds no rival of a fit that explains.
    return Evidence(explained, clear, explained & ~plan.probes.any() & ~plan.is_final)


def with_a_probe(plan: Plan, round_: Plan, evidence: Evidence, margin: Scalar) -> Evidence:
    """`margin` is how far this round's log-likelihood fell short of the best."""
    is_far = round_.probes & (margin > _LEAST_MARGIN) & jnp.isfinite(margin)
    return evidence._replace(out_of_reach=evidence.out_of_reach | is_far & round_.nested[plan.node])


def is_settled(plan: Plan, evidence: Evidence) -> Flag:
    """Whether every smaller order is out of reach."""
    return evidence.explained & jnp.all(evidence.out_of_reach | plan.is_final | ~plan.in_use)


def next_round(plan: Plan, number: Count, evidence: Evidence) -> Count:
    explained, clear, out_of_reach = evidence
    is_identified = explained & clear & jnp.all(out_of_reach | ~plan.drops_a_pair)
    needed = jnp.where(plan.probes, explained, ~(plan.explores & is_settled(plan, evidence)))
    numbers = jnp.arange(len(needed), dtype=jnp.int32)
    needed &= plan.in_use & (numbers > number) & ~out_of_reach & ~is_identified
    return jnp.min(jnp.where(needed, numbers, DONE))
