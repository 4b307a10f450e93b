"""The qubit-rounds that an attempt at a circuit costs."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.arrays import Bools, Floats
from ftps_stim.decoding.graph.geometry import positions
from ftps_stim.limits import MAX_QUBITS
from ftps_stim.model.rounds import Rounds
from ftps_stim.sampling.gates import largest_batch
from ftps_stim.sampling.t_gates import usual_events

Keep = TypeVar("Keep", float, Floats)
_FEWEST_SHOTS, _MOST_SHOTS, _MOST_BITS = 2**13, 2**18, 2**29

ASSUMPTIONS = {
    "counted": "A round lasts until a qubit that it measured is entangled or measured again, or a new qubit is reset.",
    "stated": "The qubits and the rounds are those that the task states.",
    "earlier": "The cost is from an earlier release, whose rounds could depend on how the circuit was written. "
    "To count them afresh, collect a few more shots into the same file.",
}
"""What a cost assumes, by the basis of its rounds."""


class AttemptCost(collections.namedtuple("AttemptCost", ["before", "after"])):
    """An attempt's expected qubit-rounds up to a rule's decision, and after it if the rule drops nothing.

    Attributes:
        rounds: How many rounds a whole attempt has, if that is known.
        basis: A key of `ASSUMPTIONS`.
    """

    before: float
    after: float
    rounds: float | None = None
    basis = "earlier"

    def on(self, basis: str, rounds: float | None) -> AttemptCost:
        cost = AttemptCost(*self)
        cost.basis, cost.rounds = basis, rounds
        return cost

    @staticmethod
    def best(costs: Iterable[AttemptCost | None]) -> AttemptCost | None:
        """Of those stored for one task. They differ only by their sampling, or by an earlier release's rounds."""
        return min(filter(None, costs), key=lambda cost: (cost.basis == "earlier", cost), default=None)

    @property
    def assumption(self) -> str:
        return ASSUMPTIONS[self.basis]

    def per_state(self, keep: Keep) -> Keep:
        return self.before / keep + self.after

    def per_attempt(self, keep: Keep) -> Keep:
        return self.before + self.after * keep


def attempt_costs(
    circuit: stim.Circuit, stated_qubits: float | None, postselected: Sequence[int], seen: Mapping[str, Bools | None]
) -> dict[str, AttemptCost]:
    """By rule, from the detectors that each sees before it decides, or None for the whole history.

    There is no cost for a circuit with no rounds of its own: one with no measurement, or a qubit for each outcome.
    """
    if stated_qubits and (depth := tags.Layout.of(circuit).depth):
        basis, rounds = "stated", _stated_rounds(circuit, stated_qubits, int(np.ceil(depth)))
    elif tags.has_outcomes(circuit) or not len((rounds := Rounds.of(circuit)).qubits):
        return {}
    else:
        basis = "counted"
    spent = rounds.qubits * _begun(circuit, rounds, postselected)

    def cost(visible: Bools | None) -> AttemptCost:
        # A rule need not wait for a post-selected detector, since it scores no shot that fires one.
        end = len(spent)
        if visible is not None:
            end = 1 + np.delete(rounds.detectors * visible, list(postselected)).max(initial=0)
        return AttemptCost(*(float(f"{part.sum():.6g}") for part in np.split(spent, [end]))).on(basis, len(spent))

    return {rule: cost(visible) for rule, visible in seen.items()}


def stated_qubits(metadata: Any) -> float | None:
    qubits = metadata.get("qubits") if isinstance(metadata, dict) else None
    return float(qubits) if isinstance(qubits, int | float) and 1 <= qubits <= MAX_QUBITS else None


def _stated_rounds(circuit: stim.Circuit, qubits: float, count: int) -> Rounds:
    """A block's circuit only stands for a machine's, so its detectors' times are all that it knows of rounds."""
    coordinates = circuit.get_detector_coordinates()
    times = positions(coordinates, [detector for detector, place in coordinates.items() if place])[:, -1]
    return Rounds(np.full(count, qubits), np.nan_to_num(times, nan=count).clip(0, count - 1).astype(np.int64))


def _begun(circuit: stim.Circuit, rounds: Rounds, postselected: Sequence[int]) -> Floats:
    """The share of attempts that begin each round. One stops with a round in which a post-selected detector fires.

    Errors cancel, so the share has no formula, and shots are counted.
    """
    count = len(rounds.qubits)
    early = np.array([d for d in postselected if rounds.detectors[d] < count - 1], dtype=np.int64)
    if not len(early):
        return np.ones(count)
    early = early[np.argsort(rounds.detectors[early], kind="stable")]
    batch = largest_batch(len(rounds.detectors))
    shots = int(np.clip(_MOST_BITS // circuit.num_measurements, _FEWEST_SHOTS, _MOST_SHOTS))
    sample, stopped = usual_events(circuit), np.zeros(count)
    for _ in range(batches := shots // batch or 1):
        fired = sample(batch)[:, early >> 3] & (1 << (early & 7)).astype(np.uint8) != 0
        stopped += np.bincount(rounds.detectors[early[fired.argmax(axis=1)]], fired.any(axis=1), count)
    return 1 - (np.cumsum(stopped) - stopped) / (batches * batch)
