"""Combines the components' weights into those of the logical classes."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ftps_stim import limits
from ftps_stim.arrays import Floats, Ints
from ftps_stim.decoding.engines.margins import Choice, Either, bits_of
from ftps_stim.decoding.graph.forcing import Component


@dataclasses.dataclass(frozen=True)
class ClassGroup:
    """Observables that no component links to any others.

    Attributes:
        members: The index of each component that flips them.
        masks: The observables that each class flips, or None if the classes are too many to list. They are numbered
            so that their numbers XOR as the masks do. A coin picks among tied classes in this order.
    """

    observables: list[int]
    members: list[int]
    masks: Ints | None

    def numbers(self, masks: Ints) -> Ints:
        """The number of each class."""
        assert self.masks is not None
        order = np.argsort(self.masks)
        return order[np.searchsorted(self.masks, masks, sorter=order)]

    def class_weights(self, choices: Sequence[Choice], either: Either) -> Floats:
        """(classes, shots) weights, from the one choice that each member makes."""
        assert self.masks is not None
        numbers, total = np.arange(len(self.masks)), None
        for choice in choices:
            own = self.numbers(choice.masks)
            weights = choice.pooled(own, len(numbers), either)
            if total is not None:
                terms = (total[numbers ^ number] + weights[number] for number in dict.fromkeys(own.tolist()))
                weights = functools.reduce(either, terms)
            total = weights
        assert total is not None
        return total


def group_classes(components: Sequence[Component]) -> list[ClassGroup]:
    """Groups the components that share observables. One observable can span several components, as in a Y state."""
    linked: dict[int, list[int]] = {}
    for index, component in enumerate(components):
        union, members = int(np.bitwise_or.reduce(component.switch_masks)), [index]
        if union:
            for other in [other for other in linked if other & union]:
                union, members = union | other, linked.pop(other) + members
            linked[union] = members
    return [ClassGroup(bits_of(union), linked[union], _span(components, linked[union])) for union in sorted(linked)]


def _span(components: Sequence[Component], indices: list[int]) -> Ints | None:
    masks = np.zeros(1, dtype=np.int64)
    for mask in np.concatenate([components[index].switch_masks for index in indices]):
        if mask not in masks:
            if len(masks) == 1 << limits.MAX_CLASS_BITS:
                return None
            masks = np.append(masks, masks ^ mask)
    return masks
