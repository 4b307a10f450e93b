"""The rule for any code: a sum over all of a shot's explanations."""

import dataclasses
import numbers

from ftps_stim.arrays import Floats
from ftps_stim.decoding.posterior.solver import LARGEST_LIMIT, USUAL_LIMIT
from ftps_stim.decoding.result import GapResult
from ftps_stim.rules.best import OddsRule
from ftps_stim.rules.decodings import Decodings
from ftps_stim.rules.shots import Shots


@dataclasses.dataclass(frozen=True, kw_only=True)
class PosteriorRule(OddsRule):
    """Scores a shot by its failure probability in the undecomposed model, from at most `limit` partial explanations."""

    limit: int = USUAL_LIMIT

    label = "posterior"
    matches = False

    def __post_init__(self) -> None:
        super().__post_init__()
        limit = self.limit
        is_number = isinstance(limit, numbers.Real) and not isinstance(limit, bool)
        if not (is_number and 1 <= limit <= LARGEST_LIMIT and limit == int(limit)):
            raise ValueError(
                f"The posterior rule's K is {limit!r}. Give a whole number of partial explanations from 1 to "
                f"{LARGEST_LIMIT}, such as the default, {USUAL_LIMIT}."
            )
        object.__setattr__(self, "limit", int(limit))

    def soft_information(self, shots: Shots) -> Floats:
        return shots._decodings.for_all_shots(shots._decodings.posterior(self.limit).log_odds)

    def _parameters(self) -> list[object]:
        return [] if self.limit == USUAL_LIMIT else [self.limit]

    def _decode(self, history: Decodings) -> GapResult:
        return history.posterior(self.limit)
