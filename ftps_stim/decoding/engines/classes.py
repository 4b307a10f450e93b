"""Combines the components' weights into predictions and gaps."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from ftps_stim import limits
from ftps_stim.arrays import Floats, Ints
from ftps_stim.decoding.graph.forcing import Component

Either = Callable[[Floats, Floats], Floats]
"""The weight of two alternatives together: `np.minimum` for matching, or a sum of their probabilities."""


@dataclasses.dataclass(frozen=True)
class ClassGroup:
    """Observables that no component links to any others, and the logical classes that they can reach.

    Attributes:
        masks: The observables that each class flips. Classes are numbered so that their numbers XOR as the masks do.
        members: For each component of the group, its index and the class of each of its patterns.
    """

    masks: Ints
    members: list[tuple[int, Ints]]

    def class_weights(self, pattern_weights: Sequence[Floats], either: Either) -> Floats:
        """(classes, shots) weights, from every component's (shots, patterns) weights."""
        numbers = np.arange(len(self.masks))
        total = None
        for index, classes in self.members:
            own: dict[int, Floats] = {}
            for number, weights in zip(classes.tolist(), pattern_weights[index].T, strict=True):
                own[number] = either(own[number], weights) if number in own else weights
            combined = np.full((len(numbers), len(own[0])), np.inf)
            for number, weights in own.items():
                if total is None:
                    combined[number] = weights
                else:
                    combined = either(combined, total[numbers ^ number] + weights)
            total = combined
        assert total is not None
        return total

    def observables(self) -> list[int]:
        """The observables that some class flips."""
        union = int(np.bitwise_or.reduce(self.masks))
        return [k for k in range(union.bit_length()) if union >> k & 1]


def group_classes(components: Sequence[Component]) -> list[ClassGroup]:
    """Groups the components that share observables. One observable can span several components, as in a Y state."""
    linked: dict[int, list[int]] = {}
    for index, component in enumerate(components):
        union, members = int(np.bitwise_or.reduce(component.switch_masks)), [index]
        if union:
            for other in [other for other in linked if other & union]:
                union, members = union | other, linked.pop(other) + members
            linked[union] = members
    return [_group(components, linked[union]) for union in sorted(linked)]


def _group(components: Sequence[Component], indices: list[int]) -> ClassGroup:
    numbers = {0: 0}
    for index in indices:
        for mask in components[index].switch_masks.tolist():
            if mask not in numbers:
                numbers |= {other ^ mask: number + len(numbers) for other, number in numbers.items()}
            if len(numbers) > 1 << limits.MAX_CLASS_BITS:
                raise ValueError(
                    f"Errors link the observables into too many logical classes (the limit is "
                    f"2^{limits.MAX_CLASS_BITS}). Keep fewer observables in the model."
                )
    members = []
    for index in indices:
        switches = np.array([numbers[mask] for mask in components[index].switch_masks.tolist()])
        members.append((index, np.bitwise_xor.reduce(components[index].settings * switches, axis=1)))
    return ClassGroup(np.array(list(numbers), dtype=np.int64), members)
