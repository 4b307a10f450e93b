"""From a circuit or a model to the graph that is decoded, and what is not exact about it."""

import dataclasses
from collections.abc import Iterable

import stim

from ftps_stim.arrays import Words
from ftps_stim.decoding.graph.candidates import Candidates
from ftps_stim.decoding.graph.choice import Option, choose
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.decoding.model.error_model import ErrorModel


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
    model: ErrorModel
    digest: str | None = None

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
        model = read_model(circuit, dem, postselected, edges)
        return cls.of_model(model, approximate=approximate, edges=edges)

    @classmethod
    def of_model(cls, model: ErrorModel, *, approximate: bool = False, edges: int = 2) -> "Matchable":
        """The same, for a model that has been read."""
        source, hard, is_released = model.given, model.postselected, model.circuit is not None or not model.is_heralded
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
            model=model,
            approximations=chosen.approximations,
            edges=1 if is_released and chosen.candidate.errors is candidates.given else 2,
        )

    def __str__(self) -> str:
        counts = {"detector": self.graph.num_detectors, "observable": self.graph.num_observables}
        words = [f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items()]
        words += [f"{len(self.postselected):,} post-selected"] * bool(self.postselected)
        return ", ".join([*words, "approximate" if self.approximations else "exact"])

    def check_kept(self, words: Words) -> None:
        self.model.check_kept(words)


def read_model(
    circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None, postselected: Iterable[int], edges: int
) -> ErrorModel:
    """The model that a revision of the edges reads. The first ignored any that came with a heralded circuit."""
    if edges not in (1, 2):
        raise ValueError(f"There is no revision {edges!r} of the edges. Choose 1 or 2, or upgrade ftps-stim.")
    return ErrorModel.of(circuit, None if edges == 1 and "HERALDED_" in str(circuit) else dem, postselected)
