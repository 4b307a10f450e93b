"""The syndrome graph of a detector error model."""

import collections
import dataclasses
import functools
import re

import numpy as np
import stim

from ftps_stim import limits, tags
from ftps_stim.arrays import Floats, Ints
from ftps_stim.decoding.graph.decomposition import decomposed_model
from ftps_stim.decoding.graph.heralds import HERALD_MARK, HeraldProbe

BOUNDARY = -1

_ERROR = re.compile(r"^error(?:\[(.*)\])?\(([^)]*)\) *(.*)$", re.MULTILINE)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class SyndromeGraph:
    """Detectors joined by the errors that flip them.

    An edge is a distinct effect: up to two detectors and a set of observables. An outcome is one cause of an edge.
    Each tagged outcome of a block stays separate, and all other causes of an edge merge into one outcome.

    Attributes:
        model: The detector error model that was read.
        ends: (edges, 2) detectors. A missing end is BOUNDARY and comes last.
        masks: (edges,) the observables that each edge flips, as bits.
        outcome_edges: (outcomes,) the edge of each outcome.
        outcome_weights: (outcomes,) ln((1 - p) / p).
        outcome_positions: The position of each outcome that has a tag, by its index.
        heralds: The detectors that report erasure.
        erasures: (n, 2) pairs of a herald and an edge that it erases.
    """

    model: stim.DetectorErrorModel
    num_detectors: int
    num_observables: int
    ends: Ints
    masks: Ints
    outcome_edges: Ints
    outcome_weights: Floats
    outcome_positions: dict[int, tuple[float, ...]]
    heralds: Ints
    erasures: Ints

    @classmethod
    def from_circuit(cls, circuit: stim.Circuit, *, dem: stim.DetectorErrorModel | None = None) -> "SyndromeGraph":
        """The graph of a circuit. `dem` replaces the circuit's own model, unless the circuit has heralds."""
        if not isinstance(circuit, stim.Circuit):
            raise ValueError(f"Expected a stim.Circuit, not {type(circuit).__name__}. For a model, use from_dem.")
        limits.check_size(circuit)
        probe = HeraldProbe.of(circuit)
        if probe is not None:
            return cls._read(_matchable_model(probe.circuit), probe)
        if dem is None:
            return cls._read(_matchable_model(circuit), None)
        if (dem.num_detectors, dem.num_observables) != (circuit.num_detectors, circuit.num_observables):
            raise ValueError(
                f"The model has {dem.num_detectors} detectors and {dem.num_observables} observables, but the circuit "
                f"has {circuit.num_detectors} and {circuit.num_observables}. Give the circuit's own model."
            )
        limits.check_size(dem)
        return cls._read(dem, None)

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel) -> "SyndromeGraph":
        """The graph of a model whose errors are graphlike or decomposed."""
        if not isinstance(dem, stim.DetectorErrorModel):
            raise ValueError(
                f"Expected a stim.DetectorErrorModel, not {type(dem).__name__}. For a circuit, use from_circuit."
            )
        limits.check_size(dem)
        if HERALD_MARK in str(dem):
            raise ValueError(
                "The model has heralds of erasure, but no longer says which edges they erase. Give the circuit instead."
            )
        return cls._read(dem, None)

    @classmethod
    def _read(cls, dem: stim.DetectorErrorModel, probe: HeraldProbe | None) -> "SyndromeGraph":
        edges: dict[tuple[int, int, int], int] = {}
        edge_of_part: dict[str, int | None] = {}
        outcomes: dict[tuple[int, str], int] = {}
        positions: dict[int, tuple[float, ...]] = {}
        causes: list[int] = []
        probabilities: list[float] = []
        probed: dict[tuple[str, int], float] = collections.defaultdict(float)
        # Stim prints a model's probabilities in full, and its text reads far faster than its objects.
        for tag, probability, targets in _ERROR.findall(str(dem.flattened())):
            p = float(probability)
            if p == 0:
                continue
            flipped: list[int] = []
            for part in targets.split(" ^ "):
                if part not in edge_of_part:
                    effect = _effect(part, error=f"error({p:.6g}) {targets}")
                    edge_of_part[part] = None if effect is None else edges.setdefault(effect, len(edges))
                edge = edge_of_part[part]
                if edge in flipped:
                    flipped.remove(edge)
                elif edge is not None:
                    flipped.append(edge)
            position = tags.outcome_position(tag) if tag else None
            for edge in flipped:
                if probe is not None and tag in probe.channels:
                    probed[tag, edge] += p
                    continue
                outcome = outcomes.setdefault((edge, "" if position is None else tag), len(outcomes))
                if position is not None:
                    positions[outcome] = position
                causes.append(outcome)
                probabilities.append(p)

        effects = np.array(list(edges), dtype=np.int64).reshape(-1, 3)
        with np.errstate(divide="ignore"):
            weights = np.log1p(-np.array(probabilities)) - np.log(probabilities)
        return cls(
            model=dem,
            num_detectors=dem.num_detectors,
            num_observables=dem.num_observables,
            ends=effects[:, :2],
            masks=effects[:, 2],
            outcome_edges=np.array([edge for edge, _ in outcomes], dtype=np.int64),
            outcome_weights=_merged(weights, np.array(causes, dtype=np.int64), len(outcomes)),
            outcome_positions=positions,
            heralds=np.array(probe.detectors if probe else [], dtype=np.int64),
            erasures=np.array(probe.erasures(probed) if probe else [], dtype=np.int64).reshape(-1, 2),
        )

    def weights(self, *, merge: bool, scale: Floats | float = 1.0) -> Floats:
        """The weight of each edge: what a correction pays to flip it, infinite if only erasure can.

        Args:
            merge: Whether parallel outcomes act as one likelier error. If not, a correction uses the lightest.
            scale: A factor on each outcome's weight.
        """
        weights = self.outcome_weights * scale
        if merge:
            return _merged(weights, self.outcome_edges, len(self.ends))
        lightest = np.full(len(self.ends), np.inf)
        np.minimum.at(lightest, self.outcome_edges, np.abs(weights))
        lightest *= _signs(weights, self.outcome_edges, len(self.ends))
        return lightest

    @functools.cached_property
    def undetectable_error_rate(self) -> float:
        """The chance that faults which flip no detector flip an observable: a floor that no rule can lower."""
        hidden = self.ends[:, 0] == BOUNDARY
        chances = {0: 1.0}
        for mask, weight in zip(self.masks[hidden].tolist(), self.weights(merge=True)[hidden], strict=True):
            p = float(np.exp(-np.logaddexp(0, weight)))
            reached = {*chances, *(other ^ mask for other in chances)}
            if len(reached) > 1 << limits.MAX_CLASS_BITS:
                raise ValueError("Undetectable faults reach too many logical classes. Keep fewer observables.")
            chances = {c: chances.get(c, 0) * (1 - p) + chances.get(c ^ mask, 0) * p for c in reached}
        return sum((chance for mask, chance in chances.items() if mask), 0.0)


def _matchable_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    try:
        dem = decomposed_model(circuit)
    except ValueError as error:
        cause = " ".join(str(error).split("\n\n")[0].split())
        if "decompose" in cause:
            raise ValueError(
                f"The circuit has hyperedges that Stim cannot decompose, so matching gives no exact gap. Choose "
                f"detectors so that each X or Z error flips at most two, and write erasure with HERALDED_ERASE. "
                f"Stim says: {cause}"
            ) from None
        raise ValueError(f"Stim cannot make a detector error model of the circuit: {error}") from None
    limits.check_size(dem)
    return dem


def _effect(part: str, *, error: str) -> tuple[int, int, int] | None:
    """The two ends and the observables of one part of an error, or None if it flips nothing."""
    detectors: set[int] = set()
    mask = 0
    for target in part.split():
        if target[0] == "D":
            detectors ^= {int(target[1:])}
        else:
            mask ^= 1 << int(target[1:])
    if len(detectors) > 2:
        raise ValueError(
            f"`{error}` is a hyperedge: it flips {len(detectors)} detectors at once, and matching allows two. "
            f"Decompose it, with decompose_errors=True or `stim analyze_errors --decompose_errors`."
        )
    if not detectors and not mask:
        return None
    first, second, *_ = *sorted(detectors), BOUNDARY, BOUNDARY
    return first, second, mask


def _merged(weights: Floats, groups: Ints, count: int) -> Floats:
    """The weight of an odd number of each group's independent errors happening."""
    with np.errstate(divide="ignore"):
        unlikely = np.exp(-np.logaddexp(0, np.abs(weights)))
        p = -np.expm1(np.bincount(groups, np.log1p(-2 * unlikely), count)) / 2
        merged: Floats = np.copysign(np.log1p(-p) - np.log(p), _signs(weights, groups, count))
    return merged


def _signs(weights: Floats, groups: Ints, count: int) -> Floats:
    """-1 for the groups whose likeliest state flips their edge."""
    return np.where(np.bincount(groups, weights < 0, count) % 2, -1.0, 1.0)
