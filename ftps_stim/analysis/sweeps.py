"""Statistics gathered into sweeps of the noise strength."""

import dataclasses
import json
from collections.abc import Callable, Collection, Sequence
from typing import Any

from ftps_stim.analysis.metadata import by_metadata, describe, fields, number, told_apart
from ftps_stim.analysis.threshold import Threshold, estimate_threshold
from ftps_stim.collection.statistics import Statistics

_NOISE_KEYS = ("p_error", "p", "p_erasure")
_SIZE_KEYS = ("distance", "d")
_KEYS_THAT_GROW = (*_SIZE_KEYS, "depth", "rounds", "r", "qubits", "q")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sweep:
    """The statistics of one rule whose tasks differ in their noise.

    Attributes:
        key: The metadata key that measures the noise. Along a ray of erasure and Pauli noise it is the stronger's.
        metadata: What the tasks have in common.
        statistics: By rising noise.
    """

    rule: str
    key: str
    metadata: dict[str, Any]
    statistics: tuple[Statistics, ...]

    @property
    def noise(self) -> list[float]:
        """The noise strength of each of the statistics."""
        return [number(one.metadata, self.key) or 0.0 for one in self.statistics]

    @property
    def sizes(self) -> list[float]:
        """The `distance` or `d` of each of the statistics."""
        return [number(one.metadata, *_SIZE_KEYS) or 0.0 for one in self.statistics]

    @property
    def sample(self) -> Statistics:
        """Statistics that are named as the whole sweep is."""
        return dataclasses.replace(max(self.statistics, key=lambda one: one.approximations), metadata=self.metadata)

    def threshold(self, confidence: float = 0.95) -> Threshold:
        """Where the error rates of its sizes cross, with no shot dropped by the rule.

        Failures are common there, so of weighted shots it takes just those with nothing planted.
        """
        return estimate_threshold(
            sizes=self.sizes,
            noise=self.noise,
            shots=[one.shots - one.discards for one in self.statistics],
            errors=[one.errors for one in self.statistics],
            confidence=confidence,
        )


def noise_sweeps(statistics: Sequence[Statistics], *, across: Collection[str] = ()) -> list[Sweep]:
    """Gathers tasks that differ only in noise, and in the keys `across`.

    Erasure may stay fixed, or grow in proportion to the Pauli noise; whichever gives fewer sweeps is taken.
    """
    noisy = [one for one in statistics if number(one.metadata, "p_error", "p") or number(one.metadata, "p_erasure")]
    if not noisy:
        raise ValueError(
            "No task has a p_error, p or p_erasure above 0 in its metadata, so there is no noise to sweep."
        )
    return min((_gather(noisy, across, line) for line in (_at_fixed_erasure, _along_a_ray)), key=len)


def threshold_sweeps(statistics: Sequence[Statistics]) -> list[Sweep]:
    """Gathers tasks that differ only in noise and size. Of rules that count the same failures, one is kept."""
    sized = [one for one in statistics if number(one.metadata, *_SIZE_KEYS) and one.shots > one.discards]
    if not sized:
        raise ValueError(
            "No task has plain shots kept and a distance or d in its metadata, so there are no sizes to compare."
        )
    distinct: dict[str, Sweep] = {}
    for sweep in noise_sweeps(sized, across=_KEYS_THAT_GROW):
        points: dict[tuple[float, float], Statistics] = {}
        for size, noise, one in zip(sweep.sizes, sweep.noise, sweep.statistics, strict=True):
            if (other := points.setdefault((size, noise), one)) is not one:
                raise ValueError(
                    f"The tasks [{describe(other.metadata)}] and [{describe(one.metadata)}] have the same size and "
                    f"noise, so they are not on one set of curves. Choose one family of blocks with --where."
                )
        distinct.setdefault(json.dumps([(one.metadata, one.shots, one.errors) for one in sweep.statistics]), sweep)
    return list(distinct.values())


def _pauli_key(metadata: Any) -> str:
    return "p_error" if "p_error" in fields(metadata) else "p"


def _at_fixed_erasure(metadata: Any) -> tuple[str, dict[str, float]]:
    if number(metadata, "p_error", "p") is None:
        return "p_erasure", {_pauli_key(metadata): 0}
    erasure = number(metadata, "p_erasure")
    return _pauli_key(metadata), {"p_erasure": erasure} if erasure else {}


def _along_a_ray(metadata: Any) -> tuple[str, dict[str, float]]:
    pauli, erasure = number(metadata, "p_error", "p"), number(metadata, "p_erasure")
    if pauli is None or erasure is None:
        return _at_fixed_erasure(metadata)
    # People round the probabilities that they type.
    ratio = float(f"{erasure / pauli:.3g}")
    return "p_erasure" if ratio > 1 else _pauli_key(metadata), {f"p_erasure/{_pauli_key(metadata)}": ratio}


def _gather(
    statistics: Sequence[Statistics], across: Collection[str], line: Callable[[Any], tuple[str, dict[str, float]]]
) -> list[Sweep]:
    ignored = {*_NOISE_KEYS, *across}
    sweeps = []
    for tasks in by_metadata(told_apart(statistics), without=ignored):
        common = {key: value for key, value in fields(tasks[0].metadata).items() if key not in ignored}
        lines: dict[str, list[Statistics]] = {}
        for one in tasks:
            lines.setdefault(repr((one.rule, one.weighted, line(one.metadata))), []).append(one)
        for members in lines.values():
            key, erasure = line(members[0].metadata)
            ordered = tuple(sorted(members, key=lambda one: number(one.metadata, key) or 0))
            sweeps.append(Sweep(rule=members[0].rule, key=key, metadata=common | erasure, statistics=ordered))
    return sweeps
