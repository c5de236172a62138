"""Where to look for the global maximum: a table of starting values, built once for each model.

Local maxima of an ARMA likelihood are of a few kinds: a smaller model with a root added on the unit
circle, or with a nearly cancelling pair of AR and MA roots that fits one dip or peak of the
periodogram. So the search fits every nested order, from the smallest up. At each such *node* it
starts from the smaller models' optima times such factors. That also keeps a larger model's
likelihood above a smaller one's.

The *plan* has a row for each *round*, which is one batch of local searches at one node. A round's
candidates come in *families* of similar ones. Each is evaluated once, and only the best of a family
is *polished*, that is, taken to its maximum by BFGS. So the polished starts differ from each other.
"""

import enum
import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from .._process.model import Model
from .starts import probing_length, settling_length, spread_evenly

Node = tuple[int, ...]
_Table: TypeAlias = Any  # NumPy's while it is built, and JAX's during the search

# As a candidate's base: not a smaller model's optimum, but the closed-form estimate at this order.
_CLOSED_FORM = -1
_FAMILY_SIZE = 6
_FREQUENCIES = 36  # at which a pair of complex roots is tried
# A family's `reach`: for starts that should lie near a maximum, and for those that need not.
_NEAR = 1.0
_FAR = 4.0
# Where easy series end early, the rest get this much more reach. On the series that the rule was
# tuned on, it finds a third of the maxima that were missed.
_WIDER = 2.0
# Times this, any reflection coefficient is clipped to its limit next to ±1.
_TO_THE_CIRCLE = 1e3
# The radii of an AR and an MA root that together fit a dip in the periodogram, or a peak.
_NOTCH = 0.85, 0.99
_PEAK = 0.96, 0.8
_REAL_PAIRS = [[(0.9, 0.99), (0.97, 0.995), (0.75, 0.99)], [(0.95, 0.8), (0.8, 0.55), (0.99, 0.93)]]


class Candidate(NamedTuple):
    """The optimum at `base`, times `factors`, with its reflections scaled by `gains`."""

    base: _Table  # an index into the lattice
    factors: np.ndarray
    gains: np.ndarray


class Family(NamedTuple):
    members: list[Candidate]
    reach: float  # how far below the best a start may be and still be polished, as a multiple


class Task(enum.Enum):
    PROBE = enum.auto()  # one rough fit, to see how far this order falls short
    EXPLORE = enum.auto()  # rough fits from many starts
    CONFIRM = enum.auto()  # fits to full precision


class Round(NamedTuple):
    node: Node
    task: Task
    families: list[Family]


class Plan(NamedTuple):
    """Arrays with a row for each round."""

    node: _Table
    nested: _Table  # (rounds, nodes): the nodes whose optima are points of this one
    free: _Table  # (rounds, coefficients)
    probes: _Table
    drops_a_pair: _Table  # probes the order with one AR and one MA root fewer
    explores: _Table
    is_final: _Table  # its node's maximum is wanted, and not only as a start for others
    count: _Table  # of the candidates; the rest is padding
    candidates: Candidate  # (rounds, candidates, ...)
    family: _Table  # (rounds, candidates); None if each is a family of its own
    reach: _Table  # (rounds, families)
    in_use: _Table  # the other rounds are padding
    settling_length: _Table  # the shortest series that may skip rounds, repeated in each row


def lattice(model: Model) -> list[Node]:
    """All nested orders, each after those nested in it; the model itself is last."""
    return list(itertools.product(*(range(order + 1) for order in model.orders)))


@functools.lru_cache(maxsize=64)
def make_plan(model: Model, effort: int, every_node: bool, top: Node | None = None) -> Plan:
    """Round 0 fits the full model from one start. Each node is then explored and confirmed.

    For a mixed or a seasonal model, probes of the smaller orders come between; see `pruning`.

    With `top` it is the plan of that nested model, in arrays of the same shapes.
    """
    nodes = lattice(model)
    top = top or model.orders
    builder = _Builder(model, effort, top)
    p, q, seasonal_p, seasonal_q = top
    fitted = Model(p, q, seasonal_p=seasonal_p, seasonal_q=seasonal_q)
    pairs = [(p - 1, q - 1, seasonal_p, seasonal_q), (p, q, seasonal_p - 1, seasonal_q - 1)]
    pairs = [node for node in pairs if min(node) >= 0]
    below = [node for node in nodes if all(map(operator.le, node, top))]
    needs_probes = bool(pairs) or bool(seasonal_p or seasonal_q)
    may_skip = effort < 2 and not every_node and not (needs_probes and (not effort or model.held))
    rounds = [Round(top, Task.CONFIRM, [])]
    if may_skip and needs_probes:
        smaller = pairs + [node for node in below[-2:0:-1] if node not in pairs]
        rounds += [Round(node, Task.PROBE, builder.probe(node)) for node in smaller]
    for node in below[1:] if effort or every_node else [top]:
        if effort or every_node:
            rounds.append(Round(node, Task.EXPLORE, list(builder.explore(node))))
        task = Task.CONFIRM if node == top or every_node else Task.EXPLORE
        rounds.append(Round(node, task, list(builder.confirm(node))))
    plan = _assemble(model, rounds, effort, every_node, top)
    if may_skip:
        plan.settling_length[:] = (
            probing_length(fitted) if needs_probes else settling_length(fitted)
        )
    plan.drops_a_pair[1 : 1 + len(pairs)] = plan.probes[1 : 1 + len(pairs)]
    plan.reach[:] *= _WIDER if may_skip and min(p, q) else 1
    if top == model.orders:
        return plan
    padded: Plan = jax.tree.map(_pad_like, plan, make_plan(model, effort, every_node))
    return padded


@functools.lru_cache(maxsize=16)
def make_narrow_plan(model: Model, nodes: tuple[Node, ...]) -> Plan:
    """One round for each of these nodes: from the best nested in it, and from its closed form.

    It finds the maxima that the data suggest, and seldom those that only fit the noise.
    """
    closed_form = _closed_form(model, _NEAR)
    rounds = [
        Round(node, Task.CONFIRM, [closed_form] * (min(node[:2]) > 0))
        for node in nodes
        if any(node)
    ]
    return _assemble(model, rounds, 0, True, model.orders)


def _closed_form(model: Model, reach: float) -> Family:
    return Family([Candidate(_CLOSED_FORM, np.zeros(model.size), np.ones(model.size))], reach)


def _assemble(
    model: Model,
    rounds: list[Round],
    effort: int,
    every_node: bool,
    top: Node,
) -> Plan:
    nodes = lattice(model)
    counts = [sum(len(family.members) for family in families) for *_, families in rounds]
    shape = len(rounds), max(1, *counts)
    factors = np.zeros((*shape, model.size))
    table = Candidate(np.zeros(shape, np.int32), factors, np.ones_like(factors))
    family = np.zeros(shape, np.int32)
    reach = np.zeros((len(rounds), max(1, *(len(families) for *_, families in rounds))))
    for index, (*_, families) in enumerate(rounds):
        reach[index, : len(families)] = [group.reach for group in families]
        listed = [(number, one) for number, group in enumerate(families) for one in group.members]
        for place, (family[index, place], candidate) in enumerate(listed):
            for column, value in zip(table, candidate, strict=True):
                column[index, place] = value
    needs_screening = any(len(one.members) > 1 for *_, families in rounds for one in families)
    round_orders = np.array([node for node, *_ in rounds])
    return Plan(
        node=np.array([nodes.index(node) for node, *_ in rounds], np.int32),
        nested=np.all(np.array(nodes)[None] <= round_orders[:, None], axis=2),
        free=np.array([free_coefficients(model, node) for node, *_ in rounds]),
        probes=np.array([task is Task.PROBE for _, task, _ in rounds]),
        drops_a_pair=np.zeros(len(rounds), bool),
        explores=np.array([task is Task.EXPLORE for _, task, _ in rounds]),
        is_final=np.array([every_node or node == top for node, *_ in rounds]),
        count=np.array(counts, np.int32),
        candidates=table,
        family=family if effort or needs_screening else None,
        reach=reach * max(effort, 1),
        in_use=np.ones(len(rounds), bool),
        settling_length=np.full(len(rounds), math.inf),
    )


def _pad_like(array: np.ndarray, full: np.ndarray) -> np.ndarray:
    return np.pad(array, [(0, missing) for missing in np.subtract(full.shape, array.shape)])


def free_coefficients(model: Model, node: Node) -> np.ndarray:
    blocks = zip(model.orders, node, strict=True)
    return np.concatenate([np.arange(most) < order for most, order in blocks])


class _Builder:
    def __init__(self, model: Model, effort: int, top: Node) -> None:
        self.model = model
        self.effort = effort
        self.top = top
        self.index = {node: place for place, node in enumerate(lattice(model))}
        self.offsets = np.cumsum([0, *model.orders])

    def probe(self, node: Node) -> list[Family]:
        """From the closed form, or from the first fit without its last reflection coefficients."""
        kept = free_coefficients(self.model, node).astype(float)
        shortened = Candidate(self.index[self.top], np.zeros(self.model.size), kept)
        return [Family([*_closed_form(self.model, math.inf).members, shortened], math.inf)]

    def explore(self, node: Node) -> Iterator[Family]:
        if node != self.top:  # or round 0 began there
            yield _closed_form(self.model, _FAR)
        for block in np.flatnonzero(node).tolist():
            yield Family([self._extend(node, {block: [-root]}) for root in (0, 0.5, -0.5)], _NEAR)
        if not self.effort:
            return
        # Without cancelling pairs to try, the time goes to starts that are farther off.
        mixed = min(node[:2]) + min(node[2:]) > 0
        reach = _NEAR if mixed else _FAR
        grid_size = _FREQUENCIES * self.effort
        frequencies = np.pi * (np.arange(grid_size) + 0.5) / grid_size
        for ar, ma in ((0, 1), (2, 3)):
            if node[ma] >= 1:
                real_zeros = [self._extend(node, {ma: [r]}) for r in (0.97, -0.97)]
                yield from _families(real_zeros, 1, reach)
            if node[ma] >= 2:
                grid = frequencies[:: 2 if mixed else 1]
                zeros = [self._extend(node, {ma: _pair(0.97, w)}) for w in grid]
                yield from _families(zeros, _FAMILY_SIZE, reach)
            if min(node[ar], node[ma]) >= 1:
                for sign, radii in itertools.product((1, -1), _REAL_PAIRS):
                    pairs = [{ar: [-sign * a], ma: [-sign * m]} for a, m in radii]
                    yield Family([self._extend(node, pair) for pair in pairs], _NEAR)
            if min(node[ar], node[ma]) >= 2:
                for (a, m), grid in ((_NOTCH, frequencies), (_PEAK, frequencies[::2])):
                    pairs = [{ar: _pair(a, w), ma: _pair(m, w)} for w in grid]
                    extended = [self._extend(node, pair) for pair in pairs]
                    yield from _families(extended, _FAMILY_SIZE, _NEAR)
        if sum(node) > 1:
            # A longer polynomial has more ways to place its roots.
            families = (2 * self.effort - 1) * (1 if mixed else 2 * min(sum(node) - 1, 3))
            scattered = [self._scattered(node, k) for k in range(_FAMILY_SIZE * families)]
            yield from _families(scattered, _FAMILY_SIZE, reach)

    def confirm(self, node: Node) -> Iterator[Family]:
        """Move the optimum onto the unit circle, or off it: each can hide the other's maximum."""
        for ma in (1, 3):
            places = self.offsets[ma] + np.arange(min(node[ma], 2))
            if len(places):
                on_it = [self._rescaled(node, [place], _TO_THE_CIRCLE) for place in places]
                yield from _families(on_it, 2 if self.effort else 1, _NEAR)
                yield Family([self._rescaled(node, places, 0.85)], _NEAR)

    def _rescaled(self, node: Node, places: Sequence[int] | np.ndarray, gain: float) -> Candidate:
        gains = np.ones(self.model.size)
        gains[places] = gain
        return Candidate(self.index[node], np.zeros(self.model.size), gains)

    def _extend(self, node: Node, factors: dict[int, list[float]]) -> Candidate:
        """The optimum of the model that these factors would raise to `node`, times them."""
        base = list(node)
        tails = np.zeros(self.model.size)
        for block, factor in factors.items():
            base[block] -= len(factor)
            tails[self.offsets[block] : self.offsets[block] + len(factor)] = factor
        return Candidate(self.index[tuple(base)], tails, np.ones(self.model.size))

    def _scattered(self, node: Node, number: int) -> Candidate:
        """Spread evenly over the angles of the reflections, and so denser near the circle."""
        uniform = spread_evenly(sum(node), number)
        reflections = np.split(0.95 * np.cos(np.pi * uniform), np.cumsum(node)[:-1])
        factors = {}
        for block, block_reflections in enumerate(reflections):
            tail = np.zeros(0)
            for reflection in block_reflections:
                tail = np.r_[tail + reflection * tail[::-1], reflection]
            factors[block] = tail.tolist()
        return self._extend(node, factors)


def _pair(radius: float, frequency: float) -> list[float]:
    return [-2 * radius * np.cos(frequency), radius**2]


def _families(candidates: list[Candidate], size: int, reach: float) -> Iterator[Family]:
    for start in range(0, len(candidates), size):
        yield Family(candidates[start : start + size], reach)
