"""What a set of faults would do to the real circuit, worked out from a few words for each fault."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.model import events
from ftps_stim.model.effects import Effects, hashed
from ftps_stim.model.errors import odd_items
from ftps_stim.model.events import Lists, pairs_within
from ftps_stim.model.t_gates.gates import TGates
from ftps_stim.model.t_gates.law import Law

ALARM, _SYNDROME, _MASK, _HELD = range(4)
"""The first columns of a summary. `ALARM` hashes the parities of post-selected detectors that no gate can flip."""

_MOST_COINS = 3  # whose falls are all listed
_MOST_PAIRS = 2**21


class Outcomes(NamedTuple):
    """The equally likely outcomes of some sets of faults, given that they pass. Of many, only a sample.

    Attributes:
        chances: (sets,) that each passes.
        owners: (outcomes,) the set of each, in order. A set that cannot pass has none.
        syndromes, masks: (outcomes,) a hash of the detectors that each fires, and its observables.
        rows: Those of the `Law` that each adds to its faults' effect.
    """

    chances: Floats
    owners: Ints
    syndromes: Ints
    masks: Ints
    rows: Lists

    @property
    def each(self) -> Floats:
        """(sets,) the chance of passing with any one of its outcomes."""
        return np.asarray(self.chances / np.maximum(np.bincount(self.owners, minlength=len(self.chances)), 1))

    def share(self, chosen: Bools) -> Floats:
        """(sets,) the chance of passing with one of the chosen outcomes."""
        return np.asarray(self.each * np.bincount(self.owners, chosen, len(self.chances)))


class Forecast:
    """Summarises the effects of the frame circuit's faults. A set's summary is the XOR of its faults'."""

    def __init__(self, gates: TGates, postselected: Sequence[int]) -> None:
        self.law = law = Law(gates, postselected)
        self._first_gate = first = gates.first_observable
        detectors = np.arange(first + gates.count)
        is_hard, is_real = np.isin(detectors, postselected), law.rows.items < first
        masks = np.where(is_real, 0, 1 << np.maximum(law.rows.items - first, 0))
        self._rows = Effects(law.rows.keeping(is_real), law.rows.xors(masks))
        self._row_keys = self._rows.syndrome_keys(~is_hard)

        held = np.array(law.pivots[: law.held], dtype=np.int64)
        alarms = hashed(detectors) * is_hard
        # A pivot then counts as the other post-selected detectors of its row, so that no row raises an alarm.
        alarms[held] ^= self._rows.syndrome_keys(is_hard)[: law.held]
        syndromes = hashed(detectors) * (~is_hard & (detectors < first))
        pivots = np.zeros((len(detectors), len(law.pivots)), dtype=np.bool_)
        pivots[held, np.arange(law.held)] = True
        inverted = np.eye(len(detectors), len(gates.images), -first, dtype=np.bool_)
        pivot_words, gate_words = (events.pack(bits).view(np.int64) for bits in (pivots, inverted))
        self._table = np.column_stack([alarms, syndromes, 0 * detectors, pivot_words, gate_words])
        self._first_gate_word = _HELD + pivot_words.shape[1]
        self._held = events.pack(np.arange(len(law.pivots))[None] < law.held)

        # The first coins fall in every way, and any others at random.
        falls = np.random.default_rng(0).integers(2**63, size=(1 << _MOST_COINS, len(law.pivots) // 64 + 1))
        falls[:, 0] = falls[:, 0] >> _MOST_COINS << _MOST_COINS | np.arange(len(falls))
        self._falls = falls.view(np.uint64)

    def summaries(self, effects: Effects) -> Ints:
        """(effects, columns)."""
        lists = effects.detectors
        summaries = np.column_stack([lists.xors(column[lists.items]) for column in self._table.T])
        summaries[:, _MASK] = effects.masks
        return summaries

    def chances(self, summaries: Ints) -> Floats:
        """That no post-selected detector fires."""
        return self._tossed(summaries, np.zeros(len(summaries), dtype=np.int64))[0]

    def outcomes(self, summaries: Ints) -> Outcomes:
        chances, coins, _ = self._tossed(summaries, np.zeros(len(summaries), dtype=np.int64))
        counts = (chances > 0) << np.minimum(coins, _MOST_COINS)
        owners = np.repeat(np.arange(len(counts)), counts)
        own = summaries[owners]
        flipped = self._tossed(own, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners])[2]
        is_flipped = events.unpack(flipped, len(self._rows))
        rows = Lists.sized(is_flipped.sum(axis=1), np.nonzero(is_flipped)[1])
        syndromes = own[:, _SYNDROME] ^ rows.xors(self._row_keys[rows.items])
        return Outcomes(chances, owners, syndromes, own[:, _MASK] ^ rows.xors(self._rows.masks[rows.items]), rows)

    def pairs(self, summaries: Ints, odds: Floats) -> tuple[Ints, Outcomes]:
        """(pairs, 2) faults that raise no alarm together, and do not each pass alone, with their outcomes.

        If there are too many, it leaves out those of two rare faults.
        """
        order = np.lexsort((-odds, summaries[:, ALARM]))
        pairs = np.sort(order[np.column_stack(pairs_within(summaries[order, ALARM], _MOST_PAIRS))])
        pairs = pairs[(self.chances(summaries) == 0)[pairs].any(axis=1)]
        return pairs, self.outcomes(summaries[pairs[:, 0]] ^ summaries[pairs[:, 1]])

    def real_effects(self, effects: Effects) -> tuple[Effects, Ints]:
        """The outcomes of some effects in full, and the owner of each."""
        outcomes = self.outcomes(self.summaries(effects))
        own, added = effects.detectors.take(outcomes.owners), self._rows.detectors.take(outcomes.rows.items)
        own = own.keeping(own.items < self._first_gate)
        places = np.append(own.rows(), outcomes.rows.rows()[added.rows()])
        detectors = odd_items(places, np.append(own.items, added.items), len(own))
        return Effects(detectors, outcomes.masks), outcomes.owners

    def _tossed(self, summaries: Ints, falls: Ints) -> tuple[Floats, Ints, Words]:
        """The chance of passing, how many coins are then still free, and the rows flipped if they fall as given."""
        before, inverted = (
            np.ascontiguousarray(words).view(np.uint64)
            for words in (summaries[:, _HELD : self._first_gate_word], summaries[:, self._first_gate_word :])
        )
        after, tosses = self.law.tossing_pivots(self._falls[falls], before, inverted)
        passes = (summaries[:, ALARM] == 0) & ~(after & self._held).any(axis=1)
        return np.ldexp(passes.astype(np.float64), -tosses[:, 0]), tosses[:, 1], before ^ after
