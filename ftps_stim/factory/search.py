"""The search for the cheapest keep fraction and sequence of protocols."""

import dataclasses
import heapq
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.factory.buffer import MAX_ATTEMPTS, fewest_attempts, flush_probability
from ftps_stim.factory.protocols import Protocol

_GRID = 20_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Choice:
    """The candidate, by its index, and the protocols that cost the least for each distilled state."""

    candidate: int
    protocols: tuple[Protocol, ...]
    cost: float


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Branch:
    """Some first levels, with the error rate that they give each candidate and the price of the blocks they use."""

    protocols: tuple[Protocol, ...]
    candidates: Ints
    error_rate: Floats
    cost: Floats

    @property
    def inputs(self) -> int:
        return math.prod(protocol.inputs for protocol in self.protocols)

    def only(self, chosen: Bools) -> "_Branch":
        arrays = {name: getattr(self, name)[chosen] for name in ("candidates", "error_rate", "cost")}
        return dataclasses.replace(self, **arrays)

    def then(self, protocol: Protocol) -> "_Branch":
        branch = self.only(protocol.helps(self.error_rate))
        return _Branch(
            protocols=(*self.protocols, protocol),
            candidates=branch.candidates,
            error_rate=protocol.error_rate(branch.error_rate),
            cost=branch.cost * protocol.cost(branch.error_rate),
        )


def cheapest(
    keep: Floats,
    p_prep: Floats,
    price: Floats,
    *,
    target: float,
    protocols: Sequence[Protocol],
    max_levels: int,
    max_buffer: int,
    p_flush: float,
) -> Choice | None:
    """The best of all candidates (keep[i], p_prep[i]) and sequences of protocols, if any reaches the target.

    An attempt at a block costs price[i]. Branches are opened in order of a lower bound on their cost,
    so the search ends without trying most of them.
    """
    fewest_inputs = min(protocol.inputs for protocol in protocols)
    least_cost = _LeastCost(target, protocols, max_levels)
    best: Choice | None = None
    order = itertools.count()
    queue: list[tuple[float, int, _Branch, Floats]] = []

    def offer(branch: _Branch) -> None:
        more = range(1, max_levels - len(branch.protocols) + 1)
        allowed = sum(branch.inputs * fewest_inputs**levels <= max_buffer for levels in more)
        bound = branch.cost / keep[branch.candidates] * least_cost.of(branch.error_rate, allowed)
        if len(bound) and math.isfinite(bound.min()):
            heapq.heappush(queue, (float(bound.min()), next(order), branch, bound))

    offer(_Branch(protocols=(), candidates=np.arange(len(keep)), error_rate=p_prep, cost=price))
    while queue and queue[0][0] < (limit := math.inf if best is None else best.cost):
        _, _, branch, bound = heapq.heappop(queue)
        branch = branch.only(bound < limit)
        done = branch.only(branch.error_rate <= target)
        if len(done.candidates):
            attempts = fewest_attempts(done.inputs, keep[done.candidates], p_flush)
            filled = 1 - flush_probability(done.inputs, attempts, keep[done.candidates])
            with np.errstate(divide="ignore"):
                # With no distillation there is no buffer to fill: each block that is kept is a state.
                each = attempts / done.inputs / filled if done.protocols else 1 / keep[done.candidates]
            costs = np.where(attempts <= MAX_ATTEMPTS, done.cost * each, np.inf)
            if costs.min() < limit:
                winner = int(done.candidates[costs.argmin()])
                best = Choice(candidate=winner, protocols=done.protocols, cost=float(costs.min()))
        if len(branch.protocols) < max_levels:
            for protocol in protocols:
                if branch.inputs * protocol.inputs <= max_buffer:
                    offer(branch.then(protocol))
    return best


class _LeastCost:
    """A lower bound on the states of some error rate that are spent on one that meets the target.

    A lower error rate never costs more, so the cheapest protocols are found once for a grid of rates, level by level,
    and a rate between two of them takes the cost of the lower.
    """

    def __init__(self, target: float, protocols: Sequence[Protocol], max_levels: int) -> None:
        digits = -math.log(target)
        self._rates = np.append(target, np.exp(-np.geomspace(digits, min(digits, 1) / 2, _GRID)[1:]))
        self._costs = [np.append(1.0, np.full(_GRID, np.inf))]
        for levels in range(max_levels):
            costs = self._costs[-1][1:]
            for protocol in protocols:
                rest = self.of(protocol.error_rate(self._rates), levels)
                spent = np.where(protocol.helps(self._rates), protocol.cost(self._rates) * rest, np.inf)
                costs = np.minimum(costs, spent)
            self._costs.append(np.append(1.0, costs))

    def of(self, error_rate: Floats, levels: int) -> Floats:
        """The bound with at most `levels` levels: infinite if they cannot reach the target."""
        return self._costs[levels][np.searchsorted(self._rates, error_rate)]
