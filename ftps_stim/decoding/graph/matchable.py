"""From a circuit or a model to the graph that is decoded, and what is not exact about it."""

import dataclasses
import functools
import numbers
from collections.abc import Iterable

import numpy as np
import stim

from ftps_stim import limits, tags
from ftps_stim.arrays import Words
from ftps_stim.decoding.graph import events
from ftps_stim.decoding.graph.candidates import Candidates
from ftps_stim.decoding.graph.choice import Option, choose
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.heralds import HERALD_MARK, HeraldProbe
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Matchable:
    """A syndrome graph that is ready to decode.

    Attributes:
        postselected: The detectors that no shot fires.
        approximations: Sentences that say what is not exact.
        edges: The revision of the edges: 1 for the split just as Stim or the user made it, and 2 for any other.
    """

    graph: SyndromeGraph
    forcing: Forcing
    postselected: tuple[int, ...]
    approximations: tuple[str, ...]
    edges: int

    @classmethod
    def of(
        cls,
        circuit: stim.Circuit | None = None,
        dem: stim.DetectorErrorModel | None = None,
        *,
        postselected: Iterable[int] = (),
        approximate: bool = False,
        edges: int = 2,
    ) -> "Matchable":
        """Reads `dem` if there is one, and else the circuit. With `edges=1` nothing is mended or conditioned."""
        if edges not in (1, 2):
            raise ValueError(f"There is no revision {edges!r} of the edges. Choose 1 or 2, or upgrade ftps-stim.")
        circuit = _PrintedOnce.of(circuit) if isinstance(circuit, stim.Circuit) else circuit
        source, is_released = _source(circuit, dem, edges)
        given = _checked_detectors(postselected, source.num_detectors)
        hard = tuple(sorted(given.union(*(tags.postselected_detectors(one) for one in (circuit, dem) if one))))
        candidates = Candidates(source, hard)
        if edges == 2:
            chosen = choose(candidates)
        elif candidates.as_given is not None:
            chosen = Option(candidates, candidates.as_given)
        else:
            raise ValueError("The circuit or model has hyperedges, which revision 1 of the edges does not split.")
        if chosen.approximations and not approximate:
            raise ValueError(
                f"The gaps would not be exact. {' '.join(chosen.approximations)}{chosen.remedy} To accept this, pass "
                f"approximate=True or --approximate, or give sinter the decoder ftps-approximate-RULE."
            )
        if not source.num_observables:
            raise ValueError(
                "The circuit or model has no observable, so it has no logical gap. Add an OBSERVABLE_INCLUDE."
            )
        return cls(
            graph=chosen.graph,
            forcing=chosen.forcing,
            postselected=hard,
            approximations=chosen.approximations,
            edges=1 if is_released and chosen.candidate.errors is candidates.given else 2,
        )

    def __str__(self) -> str:
        counts = {"detector": self.graph.num_detectors, "observable": self.graph.num_observables}
        words = [f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items()]
        words += [f"{len(self.postselected):,} post-selected"] * bool(self.postselected)
        return ", ".join([*words, "approximate" if self.approximations else "exact"])

    def check_kept(self, words: Words) -> None:
        """Refuses shots in which a post-selected detector fires, since the graph may know nothing of them."""
        if self.postselected and (fired := words & self._postselected_words).any():
            shot = int(fired.any(axis=1).argmax())
            detector = int(events.unpack(fired[shot], self.graph.num_detectors).argmax())
            raise ValueError(
                f"Shot {shot} (counting from 0) fires the post-selected detector D{detector}. Discard such shots "
                f"first, as in events[~events[:, decoder.postselected].any(axis=1)]."
            )

    @functools.cached_property
    def _postselected_words(self) -> Words:
        return events.indicator(np.array(self.postselected), self.graph.num_detectors)


class _PrintedOnce(stim.Circuit):  # type: ignore[misc]
    """A circuit that stays as it is. Several checks search its text, and printing a large one is slow."""

    @classmethod
    def of(cls, circuit: stim.Circuit) -> stim.Circuit:
        copy = cls()
        copy += circuit
        copy.text = str(circuit)
        return copy

    def __str__(self) -> str:
        return str(self.text)


def _source(
    circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None, edges: int
) -> tuple[stim.Circuit | stim.DetectorErrorModel, bool]:
    """What to read, checked, and whether revision 1 reads the same."""
    if not isinstance(circuit, stim.Circuit) and (circuit is not None or dem is None):
        raise ValueError(f"Expected a stim.Circuit, not {type(circuit).__name__}. For a model, use from_dem.")
    if dem is not None and not isinstance(dem, stim.DetectorErrorModel):
        raise ValueError(
            f"Expected a stim.DetectorErrorModel, not {type(dem).__name__}. For a circuit, use from_circuit."
        )
    if circuit is not None:
        limits.check_size(circuit)
    if dem is None:
        return circuit, True
    limits.check_size(dem)
    probe = None if circuit is None else HeraldProbe.of(circuit)
    if circuit is None and HERALD_MARK in str(dem):
        raise ValueError(
            "The model has heralds of erasure, but no longer says which edges they erase. Give the circuit instead."
        )
    if circuit is not None and probe is not None:
        # Revision 1 decoded a heralded circuit from its own noise, whatever the model.
        if edges == 1 or _is_own(circuit, dem):
            return circuit, True
        if probe.detectors:
            raise ValueError(
                "The circuit has heralds of erasure, and a detector error model cannot say which edges they erase. "
                "Leave the model out, and write the noise to decode with into the circuit."
            )
    if circuit is not None and (dem.num_detectors, dem.num_observables) != (
        circuit.num_detectors,
        circuit.num_observables,
    ):
        raise ValueError(
            f"The model has {dem.num_detectors} detectors and {dem.num_observables} observables, but the circuit "
            f"has {circuit.num_detectors} and {circuit.num_observables}. Give the circuit's own model."
        )
    return dem, probe is None


def _is_own(circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> bool:
    """Whether the model is just what Stim makes of the circuit, and so adds nothing to it."""
    try:
        own = circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors="^" in str(dem))
    except ValueError:
        return False
    return bool(own == dem)


def _checked_detectors(detectors: Iterable[int], count: int) -> set[int]:
    listed = list(detectors) if isinstance(detectors, Iterable) else [detectors]
    for detector in listed:
        if isinstance(detector, bool) or not isinstance(detector, numbers.Integral) or not 0 <= detector < count:
            raise ValueError(
                f"The post-selected detector {detector!r} is not an index from 0 to {count - 1}. "
                f"Give a list of indices; np.flatnonzero makes one from flags."
            )
    return set(map(int, listed))
