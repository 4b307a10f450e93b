"""Cuts a component with many switches into pieces with few, so that its cost does not double with each."""

import numpy as np

from ftps_stim import limits
from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.decoding.engines.margins import PARITY, Choice, bits_of
from ftps_stim.decoding.graph.forcing import Component, Forcing
from ftps_stim.model import events
from ftps_stim.model.events import Lists
from ftps_stim.model.graphs import label_components

_MOST_ARM_SWITCHES = 3


class Cut:
    """A component as the pieces that an engine weighs. Unless a subclass cuts it, it is its own one piece."""

    def __init__(self, part: Component, pieces: list[Component] | None = None) -> None:
        self.part, self.pieces = part, pieces or [part]
        self._masks = [np.bitwise_xor.reduce(each.settings * each.switch_masks, axis=1) for each in self.pieces]

    def choices(self, weights: list[Floats], residual: Words) -> list[Choice]:
        """What the component's corrections choose from, given each piece's (shots, patterns) weights."""
        return [Choice(each.T, masks) for each, masks in zip(weights, self._masks, strict=True)]


class Views(Cut):
    """The whole graph once for each observable, with the switches of that observable alone.

    That gives every gap. It predicts the lightest class too, except where two or more gaps are zero.
    """

    def __init__(self, forcing: Forcing, part: Component) -> None:
        count, (edges, ends, loops, terminals) = len(part.detectors), unconditioned(part)
        views = []
        for bit in (1 << k for k in bits_of(int(np.bitwise_or.reduce(part.switch_masks)))):
            side = terminals & bit
            sides = np.unique(side[side != 0])
            nodes = np.append(np.arange(count), count + len(sides) * (side == 0))
            views.append(forcing.component(part.detectors, edges, nodes[ends], sides, loops & bit))
        super().__init__(part, views)


class Star(Cut):
    """Arms that meet in one detector, as patches do in a yoke.

    Each arm has that hub as its open boundary, and all its true boundaries as switches. The hub is then explained just
    if the arms end as many paths on boundaries as the component has events, up to an even number.
    """

    def __init__(self, forcing: Forcing, part: Component, hub: int, arms: Lists, *, joined: bool) -> None:
        """With `joined`, the arms' choices are multiplied out into the one choice of the component's own patterns."""
        count, (edges, ends, loops, terminals) = len(part.detectors), unconditioned(part)
        self._patterns = Cut(part) if joined else None
        if joined:
            switches = 1 << np.arange(len(part.switch_masks))
            terminals[:-1], loops[len(part.edges) :] = switches[: part.sides], switches[part.sides :]
        # An observable that most boundaries flip is moved to the rest, so that few arms have to weigh it.
        self._common = sum(1 << k for k in range(limits.MAX_OBSERVABLES) if (terminals >> k & 1).mean() > 0.5)
        self._detectors, pieces = events.indicator(part.detectors, 0), []
        for arm in (arms[k] for k in range(len(arms))):
            nodes = np.setdiff1d(ends[arm], hub)
            own = np.sort(np.where(ends[arm] == hub, len(nodes), np.searchsorted(nodes, ends[arm])), axis=1)
            sides = terminals[nodes[nodes >= count] - count] ^ self._common | PARITY
            pieces.append(forcing.component(part.detectors[nodes[nodes < count]], edges[arm], own, sides, loops[arm]))
        super().__init__(part, pieces)

    @classmethod
    def of(cls, forcing: Forcing, part: Component, *, joined: bool = False) -> "Star | None":
        """The star around the detector with the most edges, if each of its arms has few switches."""
        if len(part.switch_masks) < 2 or part.seams is not None:
            return None
        count, (_, ends, loops, _) = len(part.detectors), unconditioned(part)
        hub = int(np.bincount(ends.ravel())[:count].argmax())
        labels = label_components(count, ends[(ends != hub).all(axis=1) & (ends[:, 1] < count)])
        owners = labels[np.where((ends[:, 0] == hub) & (ends[:, 1] < count), ends[:, 1], ends[:, 0])]
        # A switch is known by its boundary's node, or by its edge. Arms with the same switches are taken as one.
        names = np.where(loops != 0, part.nodes + np.arange(len(ends)), ends[:, 1])
        switches: list[tuple[int, ...]] = [()] * count
        for owner, name in np.unique(np.column_stack([owners, names])[names >= count], axis=0).tolist():
            switches[owner] += (name,)
            if len(switches[owner]) > min(_MOST_ARM_SWITCHES, len(part.switch_masks) - 1):
                return None
        numbers: dict[tuple[int, ...], int] = {}
        arms = np.array([numbers.setdefault(each, len(numbers)) for each in switches])[owners]
        if len(np.setdiff1d(arms, arms[loops == 0])):
            return None
        arms = np.unique(arms, return_inverse=True)[1]
        return cls(forcing, part, hub, Lists.grouped(arms, np.arange(len(ends)), 0), joined=joined)

    def choices(self, weights: list[Floats], residual: Words) -> list[Choice]:
        odd = events.parities(residual[:, : len(self._detectors)], self._detectors)
        fired = Choice(np.where([~odd, odd], 0, np.inf), np.array([0, self._common | PARITY]))
        choices = [fired, *super().choices(weights, residual)]
        if self._patterns is None:
            return choices
        total, masks = choices[1]
        for option, flips in choices[2:]:
            total, masks = (total + option[:, None]).reshape(-1, len(odd)), (masks ^ flips[:, None]).ravel()
            distinct, kinds = np.unique(masks, return_inverse=True)
            if len(distinct) < len(masks):
                total, masks = Choice(total, masks).pooled(kinds, len(distinct), np.minimum), distinct
        both = np.full((2, self.part.patterns, len(odd)), np.inf)
        both[masks // PARITY, masks % PARITY] = total
        return self._patterns.choices([np.where(odd, both[1], both[0]).T], residual)


def unconditioned(part: Component) -> tuple[Ints, Ints, Ints, Ints]:
    """All a component's edges, the conditioned ones last: their indices, ends and masks. Then each boundary's mask."""
    ends = np.vstack([part.ends, part.toggles.items[part.sides :].reshape(-1, 2)])
    sides, loops = np.split(part.switch_masks, [part.sides])
    return np.append(part.edges, part.conditioned), ends, np.append(0 * part.edges, loops), np.append(sides, 0)


def quickest_cut(forcing: Forcing, part: Component, table_nodes: int) -> Cut:
    """The cut that is quickest to weigh, for an engine that has tables for graphs of up to `table_nodes`."""
    if star := Star.of(forcing, part):
        return star
    sides, loops = np.split(part.switch_masks, [part.sides])
    observables = bits_of(int(np.bitwise_or.reduce(part.switch_masks)))
    apart = sum(1 << int((sides >> k & 1).any() + (loops >> k & 1).sum()) for k in observables)
    # With a table, one more pattern costs only an augmentation.
    is_quicker = part.patterns >= apart * (2 if part.nodes <= table_nodes else 1) and len(observables) > 1
    is_needed = len(part.switch_masks) > limits.MAX_CLASS_BITS
    return Views(forcing, part) if (is_quicker or is_needed) and part.seams is None else Cut(part)
