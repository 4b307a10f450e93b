"""The rules that use the correlations between edges, as gate-level noise has."""

import dataclasses
import numbers

from ftps_stim.arrays import Floats
from ftps_stim.decoding.result import GapResult
from ftps_stim.rules.best import OddsRule
from ftps_stim.rules.decodings import Decodings
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.shots import Shots

_USUAL_LIMIT = 6.0


class CorrelatedGapRule(Rule):
    """The gap rule on the correlated gap, whose matching also decodes the shot."""

    label = "correlated-gap"

    def soft_information(self, shots: Shots) -> Floats:
        return shots.correlated_gaps()

    def _decode(self, history: Decodings) -> GapResult:
        return history.correlated()


@dataclasses.dataclass(frozen=True, kw_only=True)
class CorrelatedRule(OddsRule):
    """Scores a shot by its failure probability, refined where its correlated gap is below `limit` nats."""

    limit: float = _USUAL_LIMIT

    label = "correlated"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.limit, bool) or not isinstance(self.limit, numbers.Real) or not float(self.limit) >= 0:
            raise ValueError(
                f"The correlated rule's limit is {self.limit!r}. Give a gap in nats from 0 up, such as 25 for a cut at "
                f"100 dB, or inf to refine every shot."
            )
        object.__setattr__(self, "limit", float(self.limit))

    def soft_information(self, shots: Shots) -> Floats:
        return shots.correlated_log_odds(self.limit)

    def _parameters(self) -> list[object]:
        return [] if self.limit == _USUAL_LIMIT else [self.limit]

    def _decode(self, history: Decodings) -> GapResult:
        return history.refined(self.limit)
