"""The parts of which logical operators are made, and the units that can be planted on each.

A unit is a free error, a kind of group, or an erasure. A Y error has a part among the X checks and one among the Z
checks, and planting it serves either. All this only aims the sampler: a poor split costs precision, and adds no bias.
"""

import dataclasses

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.effects import Effects, hashed
from ftps_stim.model.events import Lists
from ftps_stim.model.graphs import label_hypergraph
from ftps_stim.sampling.rare.draws import find, summed
from ftps_stim.sampling.rare.units import Units

HIT, ERASED, DECOY = 1, 0, -1
"""What a unit does to a part. A decoy is a fault elsewhere that makes a correlated decoder think the part likely."""

_WIDEST = 8  # detectors of an error that may be the sum of two others
_LEAST_SHARE = 0.2  # of an error's rate, which each of those two must have


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Parts:
    """Distinct parts, and the options of planting on them.

    Attributes:
        sectors: (parts,) the set of detectors in which each lies, or -1 if it spans several.
        weights: (parts,) the log odds against it, erasure aside.
        lengths: (parts,) the same, with erasure counted by its power to cause failures.
        units, targets, roles: (options,) what is planted, on which part, and to what end.
        hinted: (options,) the part's weight for a decoder that has seen what else the unit flips.
    """

    effects: Effects
    sectors: Ints
    weights: Floats
    lengths: Floats
    units: Ints
    targets: Ints
    roles: Ints
    hinted: Floats

    @classmethod
    def of(cls, plantable: Units) -> "Parts":
        real = np.flatnonzero(plantable.fault_rates > 0)
        faults, rates, units = plantable.faults.take(real), plantable.fault_rates[real], plantable.owners[real]
        is_erasure = plantable.first_site <= units
        is_group = (plantable.first_group <= units) & ~is_erasure
        known = _Known(faults, rates)
        # The detectors of a fault that is no sum of others share a sector.
        joining = faults.detectors.take(np.flatnonzero(~is_group & ~known.is_sum(faults, rates)))
        sectors = label_hypergraph(int(faults.detectors.items.max(initial=0)) + 1, joining)
        pieces, owners, piece_sectors = _split(faults, rates, sectors, known)
        _, firsts, targets = np.unique(pieces.keys, return_index=True, return_inverse=True)
        is_hit = ~is_erasure[owners]
        flipping, erasing = (np.bincount(targets, rates[owners] * own, len(firsts)) for own in (is_hit, ~is_hit))
        with np.errstate(divide="ignore"):
            weights, lengths = -np.log(np.tanh(flipping)), -np.log(np.tanh(flipping + erasing**2))

        # The first two pieces of a fault hint at each other.
        place = np.arange(len(owners))
        first = np.searchsorted(owners, owners)
        has_partner = is_hit & (np.bincount(owners)[owners] > 1)
        partners = targets[np.where(has_partner, first + (place == first), place)]
        with np.errstate(divide="ignore", invalid="ignore"):
            given = np.log(np.maximum(flipping[partners] / rates[owners] - 1, 1))
        hinted = np.where(has_partner, np.minimum(given, weights[targets]), weights[targets])
        lone = np.full(len(firsts), -1)
        lone[targets[is_hit & ~has_partner]] = owners[is_hit & ~has_partner]
        decoys = np.flatnonzero(has_partner & (lone[partners] >= 0) & (hinted < weights[targets]))
        return cls(
            effects=pieces.take(firsts),
            sectors=piece_sectors[firsts],
            weights=weights,
            lengths=np.minimum(lengths, 700),
            units=units[np.append(owners, lone[partners[decoys]])],
            targets=np.append(targets, targets[decoys]),
            roles=np.append(np.where(is_hit, HIT, ERASED), np.full(len(decoys), DECOY)),
            hinted=np.append(hinted, hinted[decoys]),
        )

    def options(self, regions: Ints, cuts: Ints) -> Ints:
        """The options of some routes, such that none offers a unit twice, since one hit would then count as two.

        Args:
            regions: (parts,) a route stays within one region. -1 for the parts on no route.
            cuts: (parts,) a route has at most one part of each cut.
        """
        chosen = np.flatnonzero(regions[self.targets] >= 0)
        units, targets = self.units[chosen], self.targets[chosen]
        # The cases of one erasure can share a part.
        chosen = chosen[np.unique(units * len(regions) + targets, return_index=True)[1]]
        units, targets = self.units[chosen], self.targets[chosen]
        rivals = units * (regions.max(initial=0) + 1) + regions[targets]
        _, firsts, teams = np.unique(hashed(hashed(rivals) ^ cuts[targets]), return_index=True, return_inverse=True)
        merits = np.where(self.roles[chosen] == DECOY, 1e-9 * np.exp(-self.hinted[chosen] / 2), 1)
        order = np.lexsort((-np.bincount(teams, merits, len(firsts)), rivals[firsts]))
        winners = order[np.unique(rivals[firsts][order], return_index=True)[1]]
        return chosen[np.isin(teams, winners)]


class _Known:
    """The likeliest fault with each syndrome."""

    def __init__(self, faults: Effects, rates: Floats) -> None:
        order = np.argsort(-rates, kind="stable")
        self._keys, firsts = np.unique(faults.syndrome_keys()[order], return_index=True)
        self._rates, self._masks = np.append(rates[order[firsts]], 0), np.append(faults.masks[order[firsts]], 0)

    def __call__(self, keys: Ints) -> tuple[Floats, Ints]:
        """Its rate and its observables, both 0 if there is none."""
        places = find(self._keys, keys)
        return self._rates[places], self._masks[places]

    def is_sum(self, faults: Effects, rates: Floats) -> Bools:
        """Whether each fault is the sum of two others that share no detector, and are not much rarer."""
        is_sum, widths = faults.widths > _WIDEST, faults.widths
        for width in range(2, _WIDEST + 1):
            left = np.flatnonzero(widths == width)
            keys = hashed(faults.detectors.take(left).items).reshape(-1, width)
            for subset in range(1, 1 << width - 1) if len(left) else ():
                inside = subset >> np.arange(width) & 1 == 1
                one, one_mask = self(np.bitwise_xor.reduce(keys[:, inside], axis=1))
                likely = np.flatnonzero(one >= _LEAST_SHARE * rates[left])
                other, other_mask = self(np.bitwise_xor.reduce(keys[likely][:, ~inside], axis=1))
                own = left[likely]
                is_sum[own] |= (other >= _LEAST_SHARE * rates[own]) & (
                    one_mask[likely] ^ other_mask == faults.masks[own]
                )
        return is_sum


def usual(lengths: Floats) -> float:
    """The mean length of the parts that happen, and at least 1."""
    chances = np.exp(lengths.min(initial=np.inf) - lengths)
    return max(float(lengths @ chances / (chances.sum() or 1)), 1.0)


def _split(faults: Effects, rates: Floats, sectors: Ints, known: _Known) -> tuple[Effects, Ints, Ints]:
    """Each fault's pieces, in order, with their faults and sectors. It splits only into likely faults."""
    rows, items = faults.detectors.rows(), faults.detectors.items
    cells, pieces = np.unique(rows * len(sectors) + sectors[items], return_inverse=True)
    owners, piece_sectors = np.divmod(cells, len(sectors))
    lists = Lists.grouped(pieces, items, len(cells))
    piece_rates, masks = known(lists.xors(hashed(lists.items)))
    bounds = np.searchsorted(owners, np.arange(len(faults) + 1))
    sizes, is_rare = np.diff(bounds), piece_rates < _LEAST_SHARE * rates[owners]
    adds_up = (Lists(bounds, masks).xors(masks) == faults.masks) & (summed(owners, is_rare, len(faults)) == 0)
    splits = (sizes == 1) | ((sizes > 1) & adds_up)
    masks = np.where(sizes[owners] == 1, faults.masks[owners], masks)
    split, whole = np.flatnonzero(splits[owners]), np.flatnonzero(~splits)
    order = np.argsort(np.append(owners[split], whole), kind="stable")
    return (
        Effects.joined(Effects(lists, masks).take(split), faults.take(whole)).take(order),
        np.append(owners[split], whole)[order],
        np.append(piece_sectors[split], np.full(len(whole), -1))[order],
    )
