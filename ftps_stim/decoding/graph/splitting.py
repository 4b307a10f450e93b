"""Splits errors into edges from the model alone, and undoes the splits that were needless."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ftps_stim import limits
from ftps_stim.model.errors import Effect, Errors
from ftps_stim.model.graphs import label_hypergraph

# The search for a split takes up to 2**detectors steps.
_WIDEST = 16
# Of the edges between two sets of detectors, about all agree if they are one graph, and up to half do not if two.
_DISSENT = 3

_Split = tuple[float, tuple[Effect, ...]]


def rejoined(errors: Errors, detectors: int) -> Errors:
    """The errors, whole wherever no hyperedge is connected to them. If none changes, the very same object.

    Erased errors give no cause by themselves: the parts of an erased error are all free.
    """
    if len(errors.masks) == len(errors):
        return errors
    whole = errors.whole()
    chosen = (errors.sizes > 1) & (whole.widths <= 2)
    if chosen.any():
        flipped, owners = whole.detectors.items, whole.detectors.rows()
        tangled = np.bincount(flipped[np.repeat(whole.widths > 2, whole.widths)], minlength=detectors) > 0
        # Only the errors on the other detectors need following, and those are usually few.
        labels = label_hypergraph(detectors, whole.detectors.take(np.unique(owners[~tangled[flipped]])))
        tangled = np.isin(labels, labels[tangled])
        chosen[owners[tangled[flipped]]] = False
    return errors.whole(where=chosen) if (errors.sites[chosen] < 0).any() else errors


def split(errors: Errors, groups: Errors, detectors: int, *, exact: bool, wary: bool) -> tuple[Errors, Errors]:
    """Some errors and groups as edges, and those that cannot be. A part that is a sound edge already stays one."""
    # A part with no detector is no edge.
    errors = errors.whole(where=np.bincount(errors.owners, errors.widths == 0, len(errors)) > 0)
    splitter, chances = _Splitter(errors, wary), _chances(groups)
    found, lost = splitter.split()
    if exact and chances:
        chances = _Edges(_chances(errors.where(errors.sites < 0).whole())).gains(chances)
    narrow = {effect: p for effect, p in chances.items() if len(effect[0]) <= 2}
    splitter.add({edge: p for edge, p in narrow.items() if splitter.chance(edge) or not splitter.spoils(edge)})
    edges, wide, left = (list[tuple[float, Sequence[Effect]]]() for _ in range(3))
    for effect, p in chances.items():
        if parts := splitter.parts(effect) or (exact and effect in narrow and (effect,)):
            (edges if effect in narrow and not wary else wide).append((p, parts))
        else:
            left.append((p, [effect]))
    # A group is too rare to be a reason for splitting the true edges around it.
    found = rejoined(Errors.joined([found, Errors.listed(edges)]), detectors)
    return Errors.joined([found, Errors.listed(wide)]), Errors.joined([lost, Errors.listed(left)])


def _chances(errors: Errors) -> dict[Effect, float]:
    """The chance of each part, in an order that does not depend on the errors'. Erasure makes only a rare edge."""
    chances: dict[Effect, float] = collections.defaultdict(float)
    probabilities = np.where(errors.sites < 0, errors.probabilities, 1e-9)[errors.owners]
    for effect, probability in zip(errors.effects(), probabilities.tolist(), strict=True):
        chances[effect] += probability * (1 - 2 * chances[effect])
    return {effect: float(f"{chance:.12g}") for effect, chance in sorted(chances.items())}


class _Edges:
    """Some edges, and the likeliest way to build anything else from them."""

    def __init__(self, chances: Mapping[Effect, float]) -> None:
        self._chances: dict[tuple[int, ...], dict[int, float]] = {}
        self.add({effect: chance for effect, chance in chances.items() if len(effect[0]) <= 2})

    def add(self, edges: Mapping[Effect, float]) -> None:
        """Offers more edges, or likelier ones, to later splits."""
        for (detectors, mask), probability in edges.items():
            self._chances.setdefault(detectors, {})[mask] = max(probability, self.chance((detectors, mask)))
        self._known: dict[tuple[int, ...], dict[int, _Split]] = {(): {0: (1.0, ())}}

    def chance(self, edge: Effect) -> float:
        """The probability of an edge, or 0 if there is no such edge."""
        return self._chances.get(edge[0], {}).get(edge[1], 0.0)

    def likeliest(self, effect: Effect) -> tuple[Effect, ...] | None:
        """The likeliest edges that share out an effect's detectors and have its observables."""
        detectors, mask = effect
        splits = self._splits(detectors) if len(detectors) <= _WIDEST else {}
        return splits[mask][1] if mask in splits else None

    def gains(self, groups: Mapping[Effect, float]) -> dict[Effect, float]:
        """What each exact group adds. A correction takes it or the edges that do the same, whichever is lighter."""

        def odds(p: float) -> float:
            return min(p, 1 - p) / max(p, 1 - p)

        gains = {}
        for effect, p in sorted(groups.items(), key=lambda group: len(group[0][0])):
            parts, there = self.likeliest(effect), min(self.chance(effect), 1 - self.chance(effect))
            if p > there and odds(p) > (
                math.prod(odds(self.chance(part)) for part in parts) * (1 + 1e-9) if parts else 0
            ):
                gains[effect] = (p - there) / (1 - 2 * there)
                if len(effect[0]) <= 2:
                    self.add({effect: p})
        return gains

    def _splits(self, detectors: tuple[int, ...]) -> dict[int, _Split]:
        """By the observables that they flip, the likeliest edges that have each of the detectors once."""
        if (known := self._known.get(detectors)) is not None:
            return known
        best: dict[int, _Split] = {}
        first, rest = detectors[:1], detectors[1:]
        for k in range(len(detectors)):
            ends = first + rest[k : k + 1]
            for mask, chance in self._chances.get(ends, {}).items():
                for other, (product, parts) in self._splits(rest[:k] + rest[k + 1 :]).items():
                    if chance * product > best.get(mask ^ other, (-1.0,))[0]:
                        best[mask ^ other] = chance * product, ((ends, mask), *parts)
        self._known[detectors] = best
        return best


class _Splitter(_Edges):
    """The edges that some errors make by themselves, less those that are better split."""

    def __init__(self, errors: Errors, wary: bool) -> None:
        self._errors, self._effects, chances = errors, errors.effects(), _chances(errors)
        super().__init__(chances)
        self._forest = _Forest()
        self._looped: set[int] = set()
        for detectors, mask in self._crossings(chances, wary):
            del self._chances[detectors][mask]

    def spoils(self, edge: Effect) -> bool:
        """Whether an edge would join two graphs, or close an observable-flipping loop in one that has few."""
        if len(edge[0]) < 2 or not all(end in self._forest or (end,) in self._chances for end in edge[0]):
            return False
        roots, mask = self._forest.ends(edge)
        return len(roots) == 2 or (mask != 0 and not roots <= self._looped)

    def parts(self, effect: Effect) -> tuple[Effect, ...] | None:
        """The effect as one edge if it is one, or else as few edges."""
        parts = (effect,) if self.chance(effect) else self.likeliest(effect)
        return parts and self._paired(parts)

    def split(self) -> tuple[Errors, Errors]:
        """The model's errors as edges, and those that cannot be made of edges."""
        errors, starts = self._errors, np.cumsum(self._errors.sizes) - self._errors.sizes
        pieces = [self.parts(effect) if effect[0] else (effect,) for effect in self._effects]
        lost = [part for part, piece in enumerate(pieces) if piece is None]
        for part in sorted(lost, key=self._effects.__getitem__):
            pieces[part] = self.parts(self._effects[part]) or self._with_new_edge(self._effects[part])
        whole = np.logical_and.reduceat([piece is not None for piece in pieces], starts) if len(errors) else starts > 0
        split = Errors.listed(
            (probability, [edge for piece in pieces[start : start + size] for edge in piece or ()])
            for probability, start, size in zip(
                *(array[whole].tolist() for array in (errors.probabilities, starts, errors.sizes)), strict=True
            )
        )
        split = dataclasses.replace(split, tags=errors.tags[whole], sites=errors.sites[whole])
        return split, errors.where(~whole)

    def _paired(self, parts: tuple[Effect, ...]) -> tuple[Effect, ...]:
        """Makes one new edge of two boundary edges of a graph, which would each pay for the same error."""
        for one, other in itertools.combinations([part for part in parts if len(part[0]) == 1], 2):
            edge = one[0] + other[0], one[1] ^ other[1]
            if not self.spoils(edge):
                return self._paired((edge, *(part for part in parts if part not in (one, other))))
        return parts

    def _with_new_edge(self, effect: Effect) -> tuple[Effect, ...] | None:
        """Splits off all that an error does to one graph, as a new edge, if known edges make up the rest."""
        detectors, mask = effect
        shares = collections.defaultdict(list)
        for detector in detectors if len(detectors) <= _WIDEST else ():
            if detector in self._forest:
                shares[self._forest.find(detector)[0]].append(detector)
        options = [
            (product, ((tuple(share), mask ^ other), *parts))
            for share in shares.values()
            if len(share) <= 2
            for other, (product, parts) in self._splits(tuple(d for d in detectors if d not in share)).items()
        ]
        options = [(product, parts) for product, parts in options if not self.spoils(parts[0])]
        return max(options)[1] if options else None

    def _crossings(self, chances: Mapping[Effect, float], wary: bool) -> list[Effect]:
        """The edges that are better split, like a Y error at a corner, which joins the X and Z graphs.

        Such an edge is the sum of two boundary edges, but so are many true ones. Two sets of detectors are different
        graphs if the edges between them disagree on the observables, or are rarer than the hyperedges that span them
        and hold no such edge. A `wary` count takes in all those hyperedges.
        """
        forest, doubtful, sure = self._forest, [], []
        for edge in sorted((edge for edge in chances if len(edge[0]) == 2), key=chances.__getitem__, reverse=True):
            (first, second), mask = edge
            if any(self.chance(((second,), mask ^ own)) for own in self._chances.get((first,), ())):
                doubtful.append(edge)
            else:
                forest.join(edge)
                sure.append(edge)
        unsettled = [edge for edge in doubtful if len(forest.roots(edge[0])) == 2]
        touching = collections.defaultdict(list)
        for effect in [*unsettled, *(effect for effect in chances if len(effect[0]) > 2)] if unsettled else []:
            for root in forest.roots(effect[0]):
                touching[root].append(effect)
        apart = []
        for edge in unsettled:
            roots = forest.roots(edge[0])
            if len(roots) == 1 or roots in apart:
                continue
            fewer, more = sorted(roots, key=lambda root: len(touching[root]))
            spanning = [effect for effect in dict.fromkeys(touching[fewer]) if roots <= forest.roots(effect[0])]
            between = {effect: forest.ends(effect)[1] for effect in spanning if len(effect[0]) == 2}
            pairs, mask = {ends for ends, _ in between}, between[edge]
            support = sum(chances[other] * (1 if own == mask else -_DISSENT) for other, own in between.items())
            wide = [effect for effect in spanning if len(effect[0]) > 2]
            if support <= sum(chances[e] for e in wide if wary or pairs.isdisjoint(itertools.combinations(e[0], 2))):
                apart.append(roots)
            else:
                forest.join(edge)
                touching[more] += touching.pop(fewer)
                touching[min(roots)] = touching.pop(more)
        loops = collections.Counter(forest.find(edge[0][0])[0] for edge in sure if self.spoils(edge))
        self._looped |= {root for root, count in loops.items() if count > limits.MAX_CLASS_BITS}
        return list(filter(self.spoils, doubtful))


class _Forest:
    """Connected detectors, each with the observables that the way to its root flips."""

    def __init__(self) -> None:
        self._parents: dict[int, tuple[int, int]] = {}

    def __contains__(self, detector: int) -> bool:
        return detector in self._parents

    def find(self, detector: int) -> tuple[int, int]:
        frame = 0
        while (up := self._parents.get(detector, (detector, 0)))[0] != detector:
            above, mask = self._parents[up[0]]
            self._parents[detector] = above, mask ^ up[1]
            detector, frame = above, frame ^ mask ^ up[1]
        return detector, frame

    def roots(self, detectors: Iterable[int]) -> set[int]:
        return {self.find(detector)[0] for detector in detectors}

    def ends(self, edge: Effect) -> tuple[set[int], int]:
        """The roots of an edge's ends, and the observables that the way between them flips."""
        (first, one), (second, other) = map(self.find, edge[0])
        return {first, second}, edge[1] ^ one ^ other

    def join(self, edge: Effect) -> None:
        roots, mask = self.ends(edge)
        if len(roots) == 2:
            self._parents |= {min(roots): (min(roots), 0), max(roots): (min(roots), mask)}
