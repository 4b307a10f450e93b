"""Groups of faults that cancel on the watched detectors: far too many to list, so they are paths through states.

A group is grown from a root. Its state is its summed effect so far, and each further fault flips the state's pivot:
the open watched detector with the fewest faults. A beam search chooses which states to keep. The sums over paths
through those states are exact, so a state that was not kept costs only the groups that have no other path.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.effects import Effects, hashed
from ftps_stim.model.events import Lists, pairs_within
from ftps_stim.sampling.rare.background import Background
from ftps_stim.sampling.rare.draws import find, key_table, summed

_WORK = 4_000_000  # sums of a state and a fault that are tried for each of the first lengths
_MOST_PAIRS = 3_000_000
_LIKELIEST = 2**17  # paths to pairs that are kept whatever they flip, and a quarter as many for each further fault
_END_COST = 100  # of keeping a finished group's effect, in such sums
_LONGEST, _FEW_STATES = 40, 5_000  # a search ends at this length, or sooner, unless it has so few states
_SLACK = 2  # faults beyond the shortest logical operator, since longer ones outnumber it


class Wanted(NamedTuple):
    """Groups that the search could not tell from the rest. Each has a root, and need not cancel on every detector.

    Attributes:
        finishes: Whether a group ends at each of some states. Another may still go on from there.
    """

    groups: Lists
    finishes: Callable[[Effects], Bools]


class Groups:
    """The groups that start at a root, and flip something other than watched detectors.

    Attributes:
        effects, owners: One effect for each kind of group, and that kind.
        totals: (kinds,) the product of a group's rates, summed over the groups and over the paths to each.
        rates: (kinds,) about the same sum with each group counted once.
        unlisted: The share of the pairs, by rate, that are of no kind. They cannot be planted.
    """

    def __init__(
        self, faults: Effects, rates: Floats, watched: Bools, roots: Bools, wanted: Wanted | None = None
    ) -> None:
        from ftps_stim.sampling.kernels.cancelling_groups import link

        self._faults, self._rates, self._roots = faults, rates, roots
        search = _Search(faults, rates, watched)
        states, longest = search.run(np.flatnonzero(roots))
        listed = Lists.of([]) if wanted is None else wanted.groups
        passed, leaps = search.follow(listed, roots)
        states, longest = Effects.joined(states, passed), max(longest, listed.sizes.max(initial=0) + 1)
        states = states.take(np.unique(states.keys, return_index=True)[1])
        pivots = search.pivots(states)
        is_end = pivots < 0 if wanted is None else wanted.finishes(states)
        open_ = np.flatnonzero(pivots >= 0)
        offsets = np.append(0, np.cumsum(search.degrees[pivots[open_]]))
        linked = link(key_table(states.keys), pivots, search.lists, faults.keys, offsets[-1])
        arcs = np.flatnonzero(linked >= 0)
        parents, steps = search.decode(arcs, offsets, pivots[open_])
        # One more state, the last, is the empty start.
        start, firsts = len(states), np.flatnonzero(roots)
        tails: Ints = np.concatenate([open_[parents], np.full(len(firsts), start), find(states.keys, leaps.keys)])
        reached = np.append(faults.keys[firsts], leaps.keys ^ faults.keys[leaps.faults])
        heads: Ints = np.append(linked[arcs], find(states.keys, reached))
        steps = np.concatenate([steps, firsts, leaps.faults])
        self._leaps = key_table(np.sort(leaps.hashes)), _step_hashes(np.arange(len(faults)))

        moves = sparse.csr_array((rates[steps], (heads, tails)), shape=(start + 1, start + 1))
        useful = np.append(is_end, True)
        for _ in range(longest):
            useful[tails[useful[heads]]] = True
        weights = [np.arange(start + 1) // max(start, 1) * 1.0]
        for _ in range(longest):
            weights.append(moves @ weights[-1])
        self._weights = np.ascontiguousarray(np.array(weights)[:, useful])

        places, kept = np.cumsum(useful) - 1, np.flatnonzero(useful[heads])
        order = Lists.grouped(places[heads[kept]], kept, int(useful.sum()))
        self._arrivals = order.starts, places[tails[order.items]].astype(np.int32), steps[order.items].astype(np.int32)
        self._known, self._pivots = key_table(states.keys[useful[:-1]]), pivots[useful[:-1]]
        self._is_end = is_end[useful[:-1]]
        self._ends = np.flatnonzero(self._is_end)
        self.effects, self.owners = states.take(np.flatnonzero(is_end)), np.arange(len(self._ends))
        by_length = self._weights[1:, self._ends]
        self.totals: Floats = by_length.sum(axis=0)
        # Either fault of a pair may start it, but the search keeps few of the ways to start a longer group.
        paths = 1 + np.minimum(np.arange(longest), (np.arange(longest) + 1) / 2) * roots.sum() / max(len(roots), 1)
        alike = np.unique(faults.syndrome_keys(watched), return_inverse=True)[1]
        pairs = float(np.sum(roots * rates * (summed(alike, rates)[alike] - rates)))
        self.unlisted = max(0.0, 1 - float(by_length[1].sum()) / pairs) if pairs else 0.0
        self.rates: Floats = (by_length / paths[:, None]).sum(axis=0)

    @classmethod
    def of(cls, background: Background, wanted: Wanted | None = None) -> "Groups":
        """Those of the watched errors, which cancel on the post-selected detectors."""
        watched, is_watched = background.watched, background.is_watched
        return cls(watched, background.odds, is_watched, watched.keys != watched.syndrome_keys(is_watched), wanted)

    def draw(self, rng: np.random.Generator, kinds: Ints) -> Lists:
        """The faults of one path of each kind, in proportion to the product of their rates. A fault may repeat."""
        from ftps_stim.sampling.kernels.cancelling_groups import trace_back

        ends = self._ends[kinds]
        running = np.cumsum(self._weights[:, ends], axis=0)
        lengths = (running <= rng.random(len(ends)) * running[-1]).sum(axis=0)
        faults = trace_back(ends, lengths, rng.random(lengths.sum()), self._arrivals, self._rates, self._weights)
        return Lists(np.append(0, np.cumsum(lengths)), faults)

    def recognise(self, hits: Lists) -> tuple[Ints, Ints, Ints]:
        """Finds disjoint groups among each shot's distinct faults.

        Returns, for each fault: the place of its group's first fault or -1, the group's kind, and its number of paths.
        """
        from ftps_stim.sampling.kernels.cancelling_groups import recognise

        faults = self._faults.detectors.starts, self._faults.detectors.items, self._faults.keys, self._roots
        states, longest = (self._known, self._pivots, self._is_end), len(self._weights) - 1
        leaders, ends, orders = recognise(hits.starts, hits.items, faults, states, self._leaps, longest)
        return leaders, np.searchsorted(self._ends, ends), orders


class _Leaps(NamedTuple):
    """Steps that do not flip the pivot: the key of the state that each leaves, and its fault."""

    keys: Ints
    faults: Ints

    @property
    def hashes(self) -> Ints:
        return self.keys ^ _step_hashes(self.faults)


def _step_hashes(faults: Ints) -> Ints:
    """Unlike those of any detectors."""
    return hashed(-2 - faults)


class _Search:
    """The beam search for states. Its effort is counted and not timed, so its result is always the same."""

    def __init__(self, faults: Effects, rates: Floats, watched: Bools) -> None:
        self._faults, self._rates, self._watched = faults, rates, watched
        owners, detectors = faults.detectors.rows(), faults.detectors.items
        self._on = Lists.grouped(detectors[watched[detectors]], owners[watched[detectors]], len(watched))
        self.lists, self.degrees = (self._on.starts, self._on.items), np.diff(self._on.starts)

    def pivots(self, states: Effects) -> Ints:
        """The pivot of each state, or -1 for a finished group."""
        items, count = states.detectors.items, len(self._watched)
        is_open, none = self._watched[items], np.iinfo(np.int64).max
        ranks = np.full(len(states), none)
        np.minimum.at(ranks, states.detectors.rows()[is_open], (self.degrees[items] * count + items)[is_open])
        return np.where(ranks < none, ranks % max(count, 1), -1)

    def decode(self, places: Ints, offsets: Ints, pivots: Ints) -> tuple[Ints, Ints]:
        """The state and the fault at some places of a kernel's output, where each state starts at its offset."""
        parents = np.searchsorted(offsets, places, side="right") - 1
        return parents, self._on.items[self._on.starts[pivots[parents]] + places - offsets[parents]]

    def run(self, roots: Ints) -> tuple[Effects, int]:
        """The states, and the most faults that a group may have."""
        from ftps_stim.sampling.kernels.cancelling_groups import extend

        closers, closing = self._closers()
        typical = float(self._rates @ self._rates / self._rates.sum()) if len(self._rates) else 0.0
        guesses = np.append(1.0, typical**3 * 8.0 ** -np.arange(1, 24))
        faults = self._arrays(self._faults)
        beam, weights = self._faults.take(roots), self._rates[roots]
        found, known, last = [beam], np.sort(np.append(0, beam.keys)), _LONGEST
        while len(beam) and (len(found) < last or len(known) < _FEW_STATES):
            pivots = self.pivots(beam)
            open_ = np.flatnonzero(pivots >= 0)
            beam, pivots, weights = beam.take(open_), pivots[open_], weights[open_] / weights.max()
            offsets = np.append(0, np.cumsum(self.degrees[pivots]))
            promises, loose = extend(
                self._arrays(beam), faults, pivots, self.lists, self._watched, key_table(known), closers, closing,
                guesses, self._rates, weights, offsets[-1],
            )  # fmt: skip
            work = _WORK * min(1, 2 / len(found)) ** 1.5
            # Groups that leave few detectors are the rarest and the most dangerous, so each number has its own share.
            strata = np.minimum(loose, 5)
            tried = np.concatenate([_largest(promises, strata == k, int(work) // 40 // (1 + k)) for k in range(6)])
            likeliest = _largest(promises, promises > 0, max(1, _LIKELIEST >> 2 * (len(found) - 1)))
            tried = np.union1d(tried, likeliest)
            parents, steps = self.decode(tried, offsets, pivots)
            keys, firsts, same = np.unique(
                beam.keys[parents] ^ self._faults.keys[steps], return_index=True, return_inverse=True
            )
            weights = summed(same, weights[parents] * self._rates[steps])
            beam = beam.take(parents[firsts]).plus(self._faults.take(steps[firsts]))
            pivots = self.pivots(beam)
            costs = np.append(self.degrees, _END_COST)[pivots]
            kept = _affordable(summed(same, promises[tried]), costs, strata[tried[firsts]], work)
            # A decoder may misread any group, so the likely ones are all needed, and not only the dangerous ones.
            likely = np.unique(same[np.searchsorted(tried, likeliest)])
            kept = np.union1d(kept, likely[pivots[likely] < 0])
            beam, weights = beam.take(kept), weights[kept]
            found.append(beam)
            known = np.sort(np.append(known, keys[kept]))
            if not beam.widths.all():
                last = min(last, len(found) + _SLACK)
        return Effects.joined(*found), len(found) + _SLACK

    def follow(self, groups: Lists, roots: Bools) -> tuple[Effects, _Leaps]:
        """The states along a path to each group, and its leaps, where none of its faults is on the pivot."""
        legs = self._faults.detectors.rows() << 32 | self._faults.detectors.items
        states = Effects(Lists.sized(0 * groups.sizes, groups.items[:0]), 0 * groups.sizes)
        passed, leaps, fits = [], [_Leaps(groups.items[:0], groups.items[:0])], roots[groups.items]
        while len(groups):
            chosen = np.lexsort((~fits, groups.rows()))[groups.starts[:-1]]
            before, states = states.keys, states.plus(self._faults.take(groups.items[chosen]))
            # A group whose first faults cancel altogether is left there.
            is_leap = ~fits[chosen] & (states.keys != 0)
            leaps.append(_Leaps(before[is_leap], groups.items[chosen][is_leap]))
            passed.append(states.take(np.unique(states.keys, return_index=True)[1]))
            going = np.flatnonzero((groups.sizes > 1) & (states.keys != 0))
            is_left = np.bincount(chosen, minlength=len(groups.items)) == 0
            groups, states = groups.keeping(is_left).take(going), states.take(going)
            fits = find(legs, groups.items << 32 | self.pivots(states)[groups.rows()]) >= 0
        found, every = Effects.joined(states, *passed), _Leaps(*map(np.concatenate, zip(*leaps, strict=True)))
        distinct = np.unique(every.hashes, return_index=True)[1]
        return found.take(np.flatnonzero(found.keys)), _Leaps(every.keys[distinct], every.faults[distinct])

    def _arrays(self, effects: Effects) -> tuple[Ints, Ints, Ints, Ints]:
        return effects.detectors.starts, effects.detectors.items, effects.keys, effects.syndrome_keys(self._watched)

    def _closers(self) -> tuple[tuple[Ints, Ints, int], Floats]:
        """The watched syndromes of single faults and of the likeliest touching pairs, with their summed rates."""
        keys, same = np.unique(self._faults.syndrome_keys(self._watched), return_inverse=True)
        rates = summed(same, self._rates)
        likeliest = np.argsort(-rates, kind="stable")
        cells = np.unique(self._on.rows() * len(keys) + np.argsort(likeliest)[same[self._on.items]])
        detectors, members = cells // max(len(keys), 1), likeliest[cells % max(len(keys), 1)]
        # Each syndrome on a detector is paired with the likelier ones there, as far as the budget goes.
        one, other = (members[places] for places in pairs_within(detectors, _MOST_PAIRS))
        keys, same = np.unique(np.append(keys, keys[one] ^ keys[other]), return_inverse=True)
        return key_table(keys), summed(same, np.append(rates, rates[one] * rates[other]))


def _largest(promises: np.ndarray, allowed: Bools, count: int) -> Ints:
    places = np.flatnonzero(allowed & (promises > 0))
    if len(places) <= count:
        return places
    values = promises[places]
    # A partition's order among ties depends on the processor, and its threshold does not.
    least = np.partition(values, -count)[-count]
    return np.append(places[values > least], places[values == least])[:count]


def _affordable(promises: np.ndarray, costs: Ints, strata: np.ndarray, work: float) -> Ints:
    """The most promising states of each stratum, where the first strata get the most of the work."""
    order = np.lexsort((-promises, strata))
    spent = np.cumsum(costs[order])
    before = np.append(0, spent)[np.searchsorted(strata[order], strata[order])]
    order = order[np.argsort((spent - before) * (1 + strata[order].astype(np.int64)), kind="stable")]
    return order[np.cumsum(costs[order]) <= work]
