"""Each source's sensitivity and its cost in discards, from weighted shots.

The derivative of ln P(shot) by ln of a source's noise is about the number of its faults in the shot, less their mean.
Call that the shot's tally. The same derivative of ln P(any event) is the mean tally in the event. So the sensitivity is
the mean tally of the kept failures less that of the kept shots, and the cost in discards is minus the latter.
"""

import dataclasses
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.arrays import Floats, Ints
from ftps_stim.diagnosis.channels import Sites
from ftps_stim.diagnosis.evidence import Shots, Witness, as_matrix
from ftps_stim.diagnosis.failures import averaged
from ftps_stim.diagnosis.origins import Origins
from ftps_stim.rules.cutoff import Cutoff
from ftps_stim.sampling.rare.draws import normalised, ratio

GROUPINGS = ("channel", "tag", "round", "qubit")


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
                qubits = sites.in_use.get(record["source"])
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


class _Mean(NamedTuple):
    """For each source: a mean tally, its variance, and the most that one more fault in one shot would add to it."""

    value: Floats
    variance: Floats
    step: Floats


class Tallies:
    """Works out the tallies of some sources. What all shots have alike, the mean number of faults, is left out."""

    def __init__(self, origins: Origins, shares: Any) -> None:
        self._chances, self._is_free = origins.chances, origins.is_free
        inverse_variances = ratio(1.0, self._chances * (1 - self._chances))
        self._values: Any = ((origins.slopes @ shares) * inverse_variances[:, None]).tocsr()
        kinds = (abs(self._values) * chosen[:, None] for chosen in (~self._is_free, self._is_free))
        self._steps: Floats = np.minimum([kind.max(axis=0).toarray().ravel() for kind in kinds], 1)

    def estimates(
        self, batches: Sequence[Shots], failures: tuple[Any, Floats], cutoffs: Sequence[Cutoff], confidence: float
    ) -> dict[str, Floats]:
        """For each kind of estimate, (3, sources): its value, and the ends of its interval. NaN if nothing failed.

        The `failures` are as `averaged` gives them at the first cutoff. The others might as well have been chosen.
        """
        from scipy.special import ndtri

        z, (hits, weights) = -ndtri(tail_probability(confidence)), failures
        passing = np.concatenate([one.weights for one in batches])
        kept = [normalised(passing * np.concatenate([one.kept(cutoff) for one in batches])) for cutoff in cutoffs]
        is_failure = np.concatenate([one.failed for one in batches])
        free_mean, whole_mean = (self._chances * chosen @ self._values for chosen in (self._is_free, 1))

        # The mean tally of free faults in the shots that pass is known. Putting it in cancels much of the scatter.
        among_kept = self._mean(self._matrices(batches), kept[0], normalised(passing))
        among_failures = self._mean([hits], normalised(weights), 0 * weights)
        kept_slip = self._slip(batches, kept, z)
        slip = self._slip(batches, [normalised(own * is_failure) for own in kept], z) + kept_slip
        cost = whole_mean - free_mean - among_kept.value
        sensitivity = among_failures.value - whole_mean + cost if len(weights) else np.nan * cost
        variance, step = among_failures.variance + among_kept.variance, np.maximum(among_failures.step, among_kept.step)
        return {
            "sensitivity": _with_interval(_Mean(sensitivity, variance, step), slip, z),
            "discard_cost": _with_interval(among_kept._replace(value=cost), kept_slip, z),
        }

    def _mean(self, matrices: Iterable[Any], weights: Floats, less: Floats) -> _Mean:
        """The mean under the weights, less that of the free faults under others. The matrices hold the shots in turn.

        A shot moves it by its weighted tallies, which are sparse, less its weighted means, which are not.
        """
        both, by_kind = np.array([weights, -less]), np.array([weights, weights - less])
        counts, cross, squares, first = np.zeros((2, len(self._chances))), 0.0, 0.0, 0
        for hits in matrices:
            own, rows = both[:, first : first + hits.shape[0]], first + hits.tocoo().row
            counts += abs(own) @ hits
            weighted = hits.copy()
            weighted.data *= by_kind[self._is_free[hits.indices].astype(np.int64), rows]
            tallies = weighted @ self._values
            tallies.data **= 2
            cross, squares, first = cross + own @ weighted, squares + tallies.sum(axis=0), first + hits.shape[0]
        means = (counts * [np.ones_like(self._is_free), self._is_free]) @ self._values
        variance = squares + ((both @ both.T @ means - 2 * (cross @ self._values)) * means).sum(axis=0)
        steps = np.abs(by_kind).max(axis=1, initial=0)[:, None] * self._steps
        return _Mean(means[0] - means[1], np.maximum(variance, 0), steps.max(axis=0))

    def _slip(self, batches: Sequence[Shots], weights: Sequence[Floats], z: float) -> Floats:
        """How far the mean under the first weights moves under the others, beyond what chance faults would explain."""
        changes = np.array([np.zeros(len(weights[0])), *(own - weights[0] for own in weights[1:] if own.any())])
        pieces = np.split(changes, np.cumsum([len(one.weights) for one in batches[:-1]]), axis=1)
        matrices = self._matrices(batches)
        moved = sum(own @ hits for own, hits in zip(pieces, matrices, strict=True)) @ self._values
        scatter = np.outer((changes**2).sum(axis=1), self._chances * self._is_free @ self._values.power(2))
        return np.asarray(np.sqrt(np.maximum(moved**2 - z**2 * scatter, 0).max(axis=0)))

    def _matrices(self, batches: Sequence[Shots]) -> Iterator[Any]:
        return (as_matrix(one.faults, len(self._chances)) for one in batches)


def _with_interval(mean: _Mean, slip: Floats, z: float) -> Floats:
    """As Wilson's interval does, this makes room for a few more faults than were seen."""
    unseen = z**2 / 2 * mean.step
    reach = np.sqrt(z**2 * mean.variance + slip**2 + unseen**2) + unseen
    return np.array([mean.value, mean.value - reach, mean.value + reach])


def budgets(
    rng: np.random.Generator, witness: Witness, origins: Origins, cutoffs: Sequence[Cutoff], confidence: float
) -> dict[str, list[dict[str, Any]]]:
    """The records of each of `GROUPINGS`, the most sensitive first, and under "all" that of all noise together."""
    from scipy import sparse

    groupings = {by: Sources.of(origins.sites, by) for by in (*GROUPINGS, "all")}
    tallies = Tallies(origins, sparse.hstack([sources.shares for sources in groupings.values()]))
    records = [record for sources in groupings.values() for record in sources.records]
    failures = averaged(rng, witness, origins, cutoffs[0])
    for name, columns in tallies.estimates(witness.batches, failures, cutoffs, confidence).items():
        for record, numbers in zip(records, columns.T.tolist(), strict=True):
            for end, number in zip(("", "_low", "_high"), numbers, strict=True):
                record[name + end] = None if np.isnan(number) else number + 0.0
    return {
        by: sorted(sources.records, key=lambda record: -(record["sensitivity"] or 0))
        for by, sources in groupings.items()
    }
