"""The errors that are left once some detectors are known not to have fired.

A kept shot holds the errors on those detectors only in groups that cancel there, and each group acts as one rarer
error on the rest. A detector is eliminated by replacing its errors with their pairwise sums: any even number of them
is a set of pairs, and no lightest correction gains from two pairs that share an error.
"""

import collections
import dataclasses
import heapq
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence

from ftps_stim.decoding.graph.splitting import Splitter
from ftps_stim.decoding.model.errors import Effect, Errors

# Statistics and policies do not record these, so other values need another revision of the edges.
_MOST_ERRORS = 400  # on one detector, when its turn comes
_LEAST_ODDS, _HIGHEST_ORDER = 1e-12, 6  # a sum is dropped below both these odds and this power of the likeliest
_MOST_FREE, _MOST_POSTSELECTED = 4, 8  # detectors in one sum


@dataclasses.dataclass(frozen=True)
class Groups:
    """The groups of errors that cancel on the post-selected detectors.

    Attributes:
        odds: By their effect on the rest: the odds of the likeliest group, or if `pruned` the sum over those found.
        pruned: Whether there were too many to follow them all.
    """

    odds: dict[Effect, float]
    pruned: bool

    @classmethod
    def of(cls, errors: Errors, postselected: Sequence[int], *, prune: bool) -> "Groups | None":
        """The groups of whole errors, each of which flips a post-selected detector. None if that takes pruning."""
        chances: dict[Effect, float] = collections.defaultdict(float)
        for effect, probability in zip(errors.effects(), errors.probabilities.tolist(), strict=True):
            chances[effect] += probability * (1 - 2 * chances[effect])
        if (likeliest := max(chances.values(), default=0)) > 0.5:
            raise ValueError(
                f"An error on a post-selected detector has probability {likeliest:.3g}, and conditioning needs at most "
                f"1/2. Put its Pauli in the circuit as a gate, and make the noise what undoes it."
            )
        # An effect is one integer: the post-selected detectors in their order of elimination, the rest, observables.
        degrees, hard = collections.Counter(errors.detectors.items.tolist()), set(postselected)
        order = sorted(degrees, key=lambda detector: (detector not in hard, degrees[detector], detector))
        bits = {detector: 1 << place for place, detector in enumerate(order)}
        keyed = {
            sum(map(bits.__getitem__, ends)) | mask << len(order): p / (1 - p) for (ends, mask), p in chances.items()
        }
        found = _eliminate(keyed, len(hard & bits.keys()), len(order), prune=prune)
        if found is None:
            return None
        odds = {
            (tuple(sorted(order[place] for place in _places(key % (1 << len(order))))), key >> len(order)): value
            for key, value in found.items()
            if key and value
        }
        return cls(odds, prune)

    def as_errors(self, splitter: Splitter, *, joining: bool) -> tuple[Errors, Errors]:
        """The groups as errors made of edges, and those that cannot be. `joining` lets any two detectors be an edge."""
        chances = {effect: odds / (1 + odds) for effect, odds in self.odds.items()}
        edges = {
            effect: chance
            for effect, chance in chances.items()
            if len(effect[0]) <= 2 and (joining or splitter.chance(effect) or not splitter.spoils(effect))
        }
        kept: list[tuple[float, Sequence[Effect]]] = []
        for edge, chance in edges.items():
            # Merged with the errors that are there, an exact group's edge must weigh as the lighter of the two.
            there = 0.0 if self.pruned else splitter.chance(edge)
            if chance > there:
                kept.append(((chance - there) / (1 - 2 * there), [edge]))
        splitter.add(edges)
        lost = []
        for effect in (effect for effect in chances if effect not in edges):
            odds = math.prod(p / (1 - p) for p in map(splitter.chance, splitter.likeliest(effect) or ()))
            if (parts := splitter.parts(effect)) is None:
                lost.append((chances[effect], [effect]))
            # An exact group adds nothing if it is no likelier than edges that do the same.
            elif self.pruned or self.odds[effect] > odds * (1 + 1e-9):
                kept.append((chances[effect], parts))
        return Errors.listed(kept), Errors.listed(lost)


def _eliminate(errors: Mapping[int, float], count: int, width: int, *, prune: bool) -> dict[int, float] | None:
    """Clears the lowest `count` of each error's `width` detector bits, from the lowest up."""
    hard, free = (1 << count) - 1, (1 << width) - (1 << count)
    either: Callable[[float, float], float] = operator.add if prune else max
    least = min(_LEAST_ODDS, max(errors.values(), default=0) ** _HIGHEST_ORDER)
    # An error waits at its lowest bit. The last bucket has those that are done.
    buckets: dict[int, dict[int, float]] = collections.defaultdict(dict)
    for key, odds in errors.items():
        buckets[key & -key & hard][key] = odds
    for place in range(count):
        bucket = buckets.pop(1 << place, {})
        if len(bucket) > _MOST_ERRORS and not prune:
            return None
        likeliest = heapq.nlargest(_MOST_ERRORS, bucket.items(), key=operator.itemgetter(1))
        for index, (first, first_odds) in enumerate(likeliest):
            for second, second_odds in likeliest[index + 1 :]:
                key, odds = first ^ second, first_odds * second_odds
                if prune and odds < least:
                    break
                if not prune or (
                    (key & free).bit_count() <= _MOST_FREE and (key & hard).bit_count() <= _MOST_POSTSELECTED
                ):
                    later = buckets[key & -key & hard]
                    later[key] = either(later.get(key, 0.0), odds)
    return buckets[0]


def _places(bits: int) -> Iterator[int]:
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1
