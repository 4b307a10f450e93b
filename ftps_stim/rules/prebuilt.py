"""What is slow to make from a circuit, and so is worth sending to a job's workers."""

import dataclasses
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.model.error_model import ErrorModel

_Value = TypeVar("_Value")


@dataclasses.dataclass(kw_only=True, eq=False)
class Prebuilt:
    """A model, and whatever the rules have made of it so far. It can be pickled, unlike their decoders.

    Attributes:
        approximate, edges: As for `Scorer`.
        seconds: The CPU time that the making took.
    """

    model: ErrorModel
    approximate: bool
    edges: int
    seconds: float = 0.0
    _made: dict[Hashable, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def around(cls, matchable: Matchable) -> "Prebuilt":
        approximate = bool(matchable.approximations)
        return cls(model=matchable.model, approximate=approximate, edges=matchable.edges, _made={"graph": matchable})

    @property
    def matchable(self) -> Matchable:
        """The graph, which is built, or refused, at its first use."""
        return self.once(
            "graph", lambda: Matchable.of_model(self.model, approximate=self.approximate, edges=self.edges)
        )

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        if key not in self._made:
            began = time.process_time()
            self._made[key] = make()
            self.seconds += time.process_time() - began
        value: _Value = self._made[key]
        return value
