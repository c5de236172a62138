"""A search for the global minimum of any objective, in rounds of local searches.

In a round each series proposes some starts, one pool of BFGS runs polishes those of the whole
batch, and each series keeps what it wants of the results. A series says which round it needs next,
and the batch skips a round that none needs.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from .._machinery.arrays import select
from .._machinery.batching import absorb_vmap, as_one_row
from .._machinery.pool import map_where
from .bfgs import Minima, Objective, Starts, Stopping, minimise

State = TypeVar("State")
Solver = Callable[[Objective, Starts, PyTree, Stopping, int], Minima]

DONE = jnp.iinfo(jnp.int32).max  # as the next round


class Proposal(NamedTuple):
    starts: Starts
    stopping: Stopping
    notes: PyTree = None  # for `keep`


class Strategy(Protocol[State]):
    """What to try in each round. All but `lanes` is written for one series."""

    def objective(self, point: Array, data: Any, /) -> Array: ...

    def propose(self, number: Array, data: Any, state: State, /) -> Proposal: ...

    def keep(
        self, number: Array, data: Any, state: State, proposal: Proposal, found: Minima, /
    ) -> tuple[State, Array]:
        """The new state, and the number of the next round that the series needs."""

    def lanes(self, data: Any, /) -> int:
        """How many evaluations to make at once, for this batch."""


@jax.named_scope("rounds")
def search_in_rounds(
    strategy: Strategy[State],
    data: PyTree,
    states: State,
    wanted: Array,
    solver: Solver = minimise,
    proposals_are_costly: bool = False,
) -> State:
    """The last state of each series of a batch. It has no derivative.

    An enclosing `vmap` adds its series to the batch, so the strategy must not hold any of them.
    """

    def play(data: PyTree, carry: tuple[State, Array]) -> tuple[State, Array]:
        states, next_rounds = carry
        number = next_rounds.min()
        takes_part = next_rounds == number
        lanes = strategy.lanes(data)
        propose = partial(strategy.propose, number)
        if proposals_are_costly:
            proposals = map_where(takes_part, propose, (data, states), lanes)
        else:
            proposals = jax.vmap(propose)(data, states)
        starts = proposals.starts._replace(active=proposals.starts.active & takes_part[:, None])
        found = solver(strategy.objective, starts, data, proposals.stopping, lanes)
        kept = jax.vmap(partial(strategy.keep, number))(data, states, proposals, found)
        following: tuple[State, Array] = jax.vmap(select)(takes_part, kept, carry)
        return following

    def search(data: PyTree, states: State, wanted: Array) -> State:
        start = states, jnp.where(wanted, jnp.int32(0), DONE)
        return lax.while_loop(lambda carry: carry[1].min() < DONE, partial(play, data), start)[0]

    ends: State = absorb_vmap(search)(data, states, wanted) if len(wanted) else states
    return ends


def search_one(
    strategy: Strategy[State], data: PyTree, state: State, solver: Solver = minimise
) -> State:
    """`search_in_rounds` from code that is written for one series."""
    end: State = as_one_row(partial(search_in_rounds, strategy, solver=solver), data, state, True)
    return end


def round_after(number: Array, rounds: Array | int, goes_on: Array | bool = True) -> Array:
    return jnp.where(goes_on & (number + 1 < rounds), number + 1, DONE)
