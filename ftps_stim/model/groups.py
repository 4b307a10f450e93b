"""The errors that are left once some detectors are known not to have fired.

A kept shot holds the errors on those detectors only in groups that cancel there, and each group acts as one rarer
error on the rest. A detector is eliminated by replacing its errors with their pairwise sums: any even number of them
is a set of pairs, and no lightest correction gains from two pairs that share an error.
"""

import collections
import heapq
import math
import operator
from collections.abc import Callable

import tqdm

from ftps_stim.model.bit_sets import places
from ftps_stim.model.errors import Errors

_MOST_ERRORS = 400  # on one detector, when its turn comes
_MOST_SUMS = 20_000_000  # on all of them
_LEAST_ODDS, _HIGHEST_ORDER = 1e-12, 6  # a sum is dropped below both these odds and this power of the likeliest
_MOST_FREE, _MOST_POSTSELECTED = 4, 8  # detectors in one sum


def find_groups(errors: Errors, detectors: list[int], *, prune: bool) -> Errors | None:
    """The likeliest group with each effect on the other detectors, or None if there are too many to follow.

    With `prune` only likely groups are followed, and those with one effect add their odds.
    """
    errors = errors.where(errors.touch(detectors))
    # An effect is one integer: the post-selected detectors in their order of elimination, the rest, observables.
    degrees, hard = collections.Counter(errors.detectors.items.tolist()), set(detectors)
    order = sorted(degrees, key=lambda detector: (detector not in hard, degrees[detector], detector))
    bits = {detector: 1 << place for place, detector in enumerate(order)}
    keyed = {
        sum(map(bits.__getitem__, ends)) | mask << len(order): p / (1 - p)
        for (ends, mask), p in zip(errors.effects(), errors.probabilities.tolist(), strict=True)
    }
    if (found := _eliminate(keyed, len(hard & bits.keys()), len(order), prune=prune)) is None:
        return None
    return Errors.listed(
        (odds / (1 + odds), [(tuple(sorted(order[k] for k in places(key % (1 << len(order))))), key >> len(order))])
        for key, odds in found.items()
    ).merged()


def _eliminate(errors: dict[int, float], count: int, width: int, *, prune: bool) -> dict[int, float] | None:
    """Clears the lowest `count` of each error's `width` detector bits, from the lowest up."""
    hard, free, left = (1 << count) - 1, (1 << width) - (1 << count), _MOST_SUMS
    either: Callable[[float, float], float] = operator.add if prune else max
    least = min(_LEAST_ODDS, max(errors.values(), default=0) ** _HIGHEST_ORDER)
    # A long key makes a sum slower.
    most = min(_MOST_ERRORS, math.isqrt(2 * left // (1 + count + count * width // 2000))) if prune else _MOST_ERRORS
    # An error waits at its lowest bit. The last bucket has those that are done.
    buckets: dict[int, dict[int, float]] = collections.defaultdict(dict)
    for key, odds in errors.items():
        buckets[key & -key & hard][key] = odds
    for place in tqdm.trange(count, desc="Conditioning", unit=" detectors", delay=2, leave=False, disable=None):
        bucket = buckets.pop(1 << place, {})
        left -= len(bucket) ** 2 // 2
        if (len(bucket) > most or left < 0) and not prune:
            return None
        likeliest = heapq.nlargest(most, bucket.items(), key=operator.itemgetter(1))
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
