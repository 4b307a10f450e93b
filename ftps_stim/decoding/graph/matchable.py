"""From a circuit or a model to the graph that is decoded, and what is not exact about it."""

import dataclasses
import logging
from collections.abc import Iterable

import stim

from ftps_stim import limits
from ftps_stim.decoding.graph.choice import Candidate, choose, is_matchable
from ftps_stim.decoding.graph.decomposition import Written
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.model.error_model import ErrorModel

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Matchable:
    """A syndrome graph that is ready to decode.

    Attributes:
        approximations: Sentences that say what is not exact.
        edges: The revision of the edges: 1 for the split just as Stim or the user made it, and 2 for any other.
        digest: The graph's fingerprint, unless the edges are of revision 1 or simply the errors themselves.
        is_undecomposed: Whether each edge is a whole error or group, with its true chance.
    """

    model: ErrorModel
    graph: SyndromeGraph
    forcing: Forcing
    approximations: tuple[str, ...]
    edges: int
    digest: str | None
    is_undecomposed: bool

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
        return cls.of_model(read_model(circuit, dem, postselected, edges), approximate=approximate, edges=edges)

    @classmethod
    def of_model(cls, model: ErrorModel, *, approximate: bool = False, edges: int = 2) -> "Matchable":
        """The same, for a model that has been read."""
        limits.check_observables(model.num_observables)
        written = Written(model, respell=edges == 2)
        if edges == 1 and not written.is_complete:
            raise ValueError("The circuit or model has hyperedges, which revision 1 of the edges does not split.")
        chosen = choose(model, written) if edges == 2 else Candidate(model, written, written.errors)
        if chosen.omissions and not approximate and (edges == 1 or not is_matchable(model, written)):
            remedy = "The rule `posterior` needs no edges."
            if len(chosen.lost):
                remedy = (
                    f"The likeliest one left out is `{chosen.lost.likeliest()}`. Decompose such hyperedges in a model "
                    f"of your own, post-select the detectors that they flip, or use the rule `posterior`."
                )
            raise ValueError(
                f"The gaps would not be exact, even for the edges. {' '.join(chosen.omissions)} {remedy} To match all "
                f"the same, pass approximate=True or --approximate, or give sinter the decoder ftps-approximate-RULE."
            )
        if not model.num_observables:
            raise ValueError(
                "The circuit or model has no observable, so it has no logical gap. Add an OBSERVABLE_INCLUDE."
            )
        approximations = chosen.approximations + (model.approximations if model.misleads_matching else ())
        if unasked := approximations[len(chosen.omissions) if approximate else 0 :]:
            _log.warning("The gaps are not exact for the circuit's noise. %s", " ".join(unasked))
        is_first = written.is_plain and chosen.errors is written.errors
        is_split = bool((chosen.errors.sizes > 1).any())
        is_whole = not (len(chosen.lost) or model.eliminated or is_split)
        return cls(
            model=model,
            graph=chosen.graph,
            forcing=chosen.forcing,
            approximations=approximations,
            edges=1 if is_first else 2,
            digest=None if is_first or is_whole else chosen.graph.digest(),
            is_undecomposed=not is_split and not model.approximations,
        )


def read_model(
    circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None, postselected: Iterable[int], edges: int
) -> ErrorModel:
    """The model that a revision of the edges reads. The first ignored any that came with a heralded circuit."""
    if edges not in (1, 2):
        raise ValueError(f"There is no revision {edges!r} of the edges. Choose 1 or 2, or upgrade ftps-stim.")
    return ErrorModel.of(circuit, None if edges == 1 and "HERALDED_" in str(circuit) else dem, postselected)
