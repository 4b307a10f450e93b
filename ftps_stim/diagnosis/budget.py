"""Each source's sensitivity and its cost in discards, from weighted shots.

The derivative of ln P(shot) by ln of a source's noise is about the number of its faults in the shot, less their mean.
Call that the shot's tally. The same derivative of ln P(any event) is the mean tally in the event. So the sensitivity is
the mean tally of the kept failures less that of the kept shots, and the cost in discards is minus the latter.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.arrays import Floats, Ints
from ftps_stim.diagnosis.channels import Sites
from ftps_stim.diagnosis.evidence import Shots
from ftps_stim.diagnosis.origins import Origins
from ftps_stim.rules.cutoff import Cutoff
from ftps_stim.sampling.rare.draws import ratio

GROUPINGS = ("channel", "tag", "round", "qubit")

# A shot's weight among the kept failures, the kept shots and all that pass. Only free faults count in the last.
_PASSED = 2
# The mean tally of free faults is 0 in the shots that pass. Taking it away cancels most of the kept shots' scatter.
_ESTIMATES = {"sensitivity": np.array([1.0, -1.0, 1.0]), "discard_cost": np.array([0.0, -1.0, 1.0])}


def check_grouping(by: object) -> None:
    if not isinstance(by, str) or by not in GROUPINGS:
        raise ValueError(f"A budget cannot be by {by!r}. Choose one of {', '.join(GROUPINGS)}.")


def source_name(source: object, by: str) -> str:
    """A source as tables and figures show it."""
    return f"(no {by})" if source in ("", None) else str(source)


@dataclasses.dataclass(frozen=True, eq=False)
class Sources:
    """A way to group the sites.

    Attributes:
        records: The name of each source, and what else says where it is.
        shares: Sparse (sites, sources).
    """

    records: list[dict[str, Any]]
    shares: Any

    @classmethod
    def of(cls, sites: Sites, by: str) -> "Sources":
        """By one of `GROUPINGS`, or else all in one. A site on several qubits is shared equally among them."""
        everyone, instructions = np.arange(len(sites)), [visit.channel.instruction for visit in sites.visits]
        if by == "qubit":
            idle = np.flatnonzero(sites.qubits.sizes == 0)
            names = [*sites.qubits.items.tolist(), *[None] * len(idle)]
            found = cls._named(np.append(sites.qubits.rows(), idle), names, len(sites))
            for record in found.records:
                record["coordinates"] = sites.coordinates.get(record["source"])
            return found
        if by == "round":
            found = cls._named(everyone, sites.rounds.tolist(), len(sites))
            ticks = np.array([visit.tick for visit in sites.visits])[sites.owners]
            for record, own in zip(found.records, found.shares.T.tolil().rows, strict=True):
                qubits = len(np.unique(sites.qubits.take(np.array(own)).items))
                record |= {"first_tick": int(ticks[own].min()), "last_tick": int(ticks[own].max()), "qubits": qubits}
            return found
        labels = [{"channel": one.name, "tag": one.tag}.get(by, "all") for one in instructions]
        return cls._named(everyone, [labels[visit] for visit in sites.owners.tolist()], len(sites))

    @classmethod
    def _named(cls, sites: Ints, names: Sequence[Hashable], count: int) -> "Sources":
        from scipy import sparse

        places = {name: place for place, name in enumerate(dict.fromkeys(names))}
        shares = 1 / np.bincount(sites)[sites], (sites, np.array([places[name] for name in names], dtype=np.int64))
        return cls([{"source": name} for name in places], sparse.csr_array(shares, shape=(count, len(places))))


class Tallies:
    """The tallies of some sources in a run's shots."""

    def __init__(self, batches: Sequence[Shots], origins: Origins, shares: Any) -> None:
        from scipy import sparse

        self._batches, self._is_free = batches, origins.is_free
        inverse_variances = ratio(1.0, origins.chances * (1 - origins.chances))
        self._values: Any = sparse.csr_array(sparse.diags_array(inverse_variances) @ origins.slopes @ shares)
        # The means of free faults cancel between the kept shots and those that pass.
        self._usual = np.array([origins.chances] * 2 + [origins.chances * origins.is_free]) @ self._values
        # The most that one more fault adds to a tally, if it is not free, and if it is.
        kinds = (sparse.diags_array(1.0 * chosen) @ abs(self._values) for chosen in (~self._is_free, self._is_free))
        self._steps: Floats = np.minimum([kind.max(axis=0).toarray().ravel() for kind in kinds], 1)

    def estimates(self, cutoff: Cutoff, others: Sequence[Cutoff], confidence: float) -> dict[str, Floats]:
        """For each kind of estimate, (3, sources): its value, and the ends of its interval. NaN if nothing failed.

        The `others` are cutoffs that might as well have been chosen, at the same confidence.
        """
        from scipy.special import ndtri

        z, found = -ndtri(tail_probability(confidence)), {}
        totals, means = self._means(cutoff)
        moved = [self._means(other) for other in others]
        for name, signs in _ESTIMATES.items():
            variances, heaviest = self._scatter(cutoff, signs * ratio(1.0, totals), means)
            changes = [signs @ (own - means) for sums, own in moved if sums[signs != 0].all()]
            slip = np.abs([np.zeros(len(variances)), *changes]).max(axis=0)
            # As in Wilson's interval, this makes room for a few more faults in shots as heavy as any that were seen.
            unseen = z**2 / 2 * (heaviest[:, None] * self._steps).max(axis=0)
            reach = np.sqrt(z**2 * variances + slip**2 + unseen**2) + unseen
            value = signs @ (means - self._usual) if totals[signs != 0].all() else np.full(len(reach), np.nan)
            found[name] = np.array([value, value - reach, value + reach])
        return found

    def _means(self, cutoff: Cutoff) -> tuple[Floats, Floats]:
        """The three sums of weights, and (3, sources) the mean tallies under them, before the usual ones are taken."""
        totals, counts = np.zeros(3), np.zeros((3, len(self._is_free)))
        for shots in self._batches:
            weights = _weights(shots, cutoff)
            totals += weights.sum(axis=1)
            counts += weights @ self._hits(shots, np.ones(len(shots.faults.items)))
        counts[_PASSED] *= self._is_free
        return totals, ratio(counts, totals[:, None]) @ self._values

    def _scatter(self, cutoff: Cutoff, factors: Floats, means: Floats) -> tuple[Floats, Floats]:
        """The variance of an estimate for each source, and the most that a shot weighs in it, as for `_steps`.

        A shot moves the estimate by its weighted tallies, which are sparse, less its weighted means, which are not.
        """
        variances, heaviest = np.zeros(means.shape[1]), np.zeros(2)
        for shots in self._batches:
            weights = _weights(shots, cutoff) * factors[:, None]
            by_kind = np.array([weights[:_PASSED].sum(axis=0), weights.sum(axis=0)])
            kinds = self._is_free[shots.faults.items].astype(np.int64)
            tallies = self._hits(shots, by_kind[kinds, shots.faults.rows()]) @ self._values
            variances += tallies.power(2).sum(axis=0)
            variances += ((weights @ weights.T @ means - 2 * weights @ tallies) * means).sum(axis=0)
            heaviest = np.maximum(heaviest, np.abs(by_kind).max(axis=1))
        return np.maximum(variances, 0), heaviest

    def _hits(self, shots: Shots, values: Floats) -> Any:
        from scipy import sparse

        return sparse.csr_array(
            (values, shots.faults.items, shots.faults.starts), (len(shots.faults), len(self._is_free))
        )


def _weights(shots: Shots, cutoff: Cutoff) -> Floats:
    kept = shots.weights * shots.kept(cutoff)
    return np.array([kept * shots.failed, kept, shots.weights])


def budgets(
    batches: Sequence[Shots], origins: Origins, cutoff: Cutoff, others: Sequence[Cutoff], confidence: float
) -> dict[str, list[dict[str, Any]]]:
    """The records of each of `GROUPINGS`, the most sensitive first, and under "all" that of all noise together."""
    from scipy import sparse

    groupings = {by: Sources.of(origins.sites, by) for by in (*GROUPINGS, "all")}
    tallies = Tallies(batches, origins, sparse.hstack([sources.shares for sources in groupings.values()]))
    records = [record for sources in groupings.values() for record in sources.records]
    for name, columns in tallies.estimates(cutoff, others, confidence).items():
        for record, numbers in zip(records, columns.T.tolist(), strict=True):
            keys = name, f"{name}_low", f"{name}_high"
            record |= {
                key: None if np.isnan(number) else number + 0.0 for key, number in zip(keys, numbers, strict=True)
            }
    return {
        by: sorted(sources.records, key=lambda record: -(record["sensitivity"] or 0))
        for by, sources in groupings.items()
    }
