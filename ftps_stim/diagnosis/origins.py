"""Which of a circuit's sites can cause each fault that the weighted sampler knows, and how its chance follows theirs.

The sampler's faults are the model's errors, and then its erasures. What a fault flips is the sum of what its parts
flip, and so is the hash of that. So one model of the parts alone places every fault of every channel. With real T
gates, the gates that a fault inverts count among what it flips.
"""

import dataclasses
from typing import Any

import numpy as np
import stim

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.diagnosis.channels import HERALD, PARTS, Channel, Sites
from ftps_stim.model.effects import Effects
from ftps_stim.model.errors import Errors, spell
from ftps_stim.model.events import Lists
from ftps_stim.model.t_gates.faults import Faults
from ftps_stim.model.t_gates.gates import TGates
from ftps_stim.sampling.rare.draws import find
from ftps_stim.sampling.rare.planter import Planter

_ROUNDING = 1e-5  # of the probabilities in a file


@dataclasses.dataclass(frozen=True, eq=False)
class _Ways:
    """The ways in which sites go wrong.

    Attributes:
        numbers: As in `Channel.chances`.
        keys: The hash of what each flips.
        slopes: The rise of its Poisson rate, for a rise of 1 in ln of its channel's probabilities.
    """

    sites: Ints
    numbers: Ints
    keys: Ints
    chances: Floats
    slopes: Floats

    @classmethod
    def joined(cls, pieces: list["_Ways"]) -> "_Ways":
        whole, real = np.empty(0, dtype=np.int64), np.empty(0)
        none = cls(whole, whole, whole, real, real)
        return cls(*map(np.concatenate, zip(*(vars(one).values() for one in [none, *pieces]), strict=True)))

    def where(self, chosen: Bools) -> "_Ways":
        return _Ways(*(column[chosen] for column in vars(self).values()))


class Origins:
    """The sampler's faults, traced back to the circuit.

    Attributes:
        first_erasure: How many of the faults are errors.
        chances: (faults,) that each is in an attempt. An error that is likelier than not is there when it is undone.
        slopes: Sparse (faults, sites): the rise of that chance, for a rise of 1 in ln of a site's noise.
        alarms: (2, faults) hashes of the post-selected detectors that each flips. Those of a passing shot cancel in the
            first row, which leaves out what T gates may flip too.
        is_free: (faults,) whether each leaves the chance of passing as it is.
        left_out: The channels that are too strong to have a slope.
    """

    def __init__(self, sites: Sites, planter: Planter) -> None:
        from scipy import sparse

        self.sites, background = sites, planter.units.background
        self._errors, self.first_erasure = background.errors, len(background.errors)
        ways, erasures = _ways(sites)
        order = np.argsort(self._errors.keys)
        found = find(self._errors.keys[order], ways.keys)
        self._ways = _Ways.joined([ways.where(found >= 0), erasures])
        faults = np.append(order[found[found >= 0]], self.first_erasure + np.arange(len(erasures.sites)))
        if not self._ways.chances.any():
            raise ValueError("None of the circuit's noise flips a detector or an observable, so no shot can fail.")
        self._by_fault = Lists.grouped(faults, np.arange(len(faults)), self.first_erasure + len(background.site_rates))
        assert self._by_fault.sizes.all() and len(erasures.sites) == len(background.site_rates)

        self.chances: Floats = np.append(np.empty(self.first_erasure), erasures.chances)
        self.chances[background.free_places] = -np.expm1(-2 * background.free_rates) / 2
        self.chances[background.watched_places] = background.odds / (1 + background.odds)
        # An error is the parity of a count, so its chance levels off at 1/2.
        damping = np.append(1 - 2 * self.chances[: self.first_erasure], np.ones(len(erasures.sites)))
        is_strong = np.isnan(self._ways.slopes)
        slopes = np.where(is_strong, 0, self._ways.slopes * damping[faults])
        self.slopes: Any = sparse.csr_array((slopes, (faults, self._ways.sites)), (len(self.chances), len(sites)))
        strong = (sites.visits[visit].channel for visit in np.unique(sites.owners[self._ways.sites[is_strong]]))
        self.left_out = list(dict.fromkeys(channel.instruction.name for channel in strong))

        self.alarms: Ints = np.zeros((2, len(self.chances)), dtype=np.int64)
        self.alarms[:, background.watched_places] = (
            background.alarms,
            background.watched.syndrome_keys(background.is_watched),
        )
        self.is_free: Bools = np.append(np.ones(self.first_erasure, dtype=np.bool_), background.site_rates > 0)
        self.is_free[background.watched_places] = False

    def describe(self, fault: int) -> dict[str, Any]:
        """A fault by the likeliest way in which it comes about, and the first of those."""
        ways = self._by_fault[fault]
        best = ways[self._ways.chances[ways].argmax()]
        place, flips = self.sites.place(int(self._ways.sites[best]), int(self._ways.numbers[best])), None
        if fault < self.first_erasure and not self.sites.has_t_gates:
            flips = spell((tuple(self._errors.detectors[fault].tolist()), int(self._errors.masks[fault])))
        if fault < self.first_erasure and (self._ways.chances[ways] > 0.5).sum() % 2:
            place["fault"] = f"no {place['fault']}"
        return place | {
            "flips": flips,
            "probability": float(self.chances[fault]),
            "equivalents": len(ways) - 1,
        }


def _ways(sites: Sites) -> tuple[_Ways, _Ways]:
    """Those that are errors, and then one for each erasure. A herald that has no detector makes no erasure."""
    parts, errors, erasures = _part_keys(sites), [], []
    for visit, first, last in zip(sites.visits, sites.firsts, sites.firsts[1:], strict=False):
        own, chances = np.arange(first, last), visit.channel.chances
        if visit.channel.is_heralded:
            is_seen = parts[own, HERALD.bit_length() - 1] != 0
            erasures.append(_erasures(own[is_seen], visit.channel))
            own, chances = own[~is_seen], chances[HERALD:] * (np.arange(HERALD) > 0)
        numbers = np.flatnonzero(chances)
        keys = np.bitwise_xor.reduce(parts[own, None, :] * (numbers[:, None] >> np.arange(PARTS) & 1), axis=2)
        each = (np.tile(column, len(own)) for column in (chances[numbers], _slopes(chances)[numbers]))
        errors.append(_Ways(np.repeat(own, len(numbers)), np.tile(numbers, len(own)), keys.ravel(), *each))
    return _Ways.joined(errors), _Ways.joined(erasures)


def _erasures(sites: Ints, channel: Channel) -> _Ways:
    rates, none = np.full(len(sites), min(1.0, channel.chances.sum())), np.zeros(len(sites), dtype=np.int64)
    return _Ways(sites, none, none, rates, np.where(rates < 1 - _ROUNDING, rates, np.nan))


def _part_keys(sites: Sites) -> Ints:
    """(sites, parts): the hash of what each flips."""
    if sites.has_t_gates:
        errors = Faults(TGates(sites.probe)).errors
    else:
        errors = Errors.of(stim.Circuit(sites.probe).detector_error_model())
    keys = np.zeros(PARTS * len(sites), dtype=np.int64)
    keys[errors.tags.astype(np.int64)] = Effects.of(errors).keys
    return keys.reshape(-1, PARTS)


def _slopes(chances: Floats) -> Floats:
    """NaN for a channel that always acts, or that leaves some parity to a fair coin.

    A parity that a channel flips with chance q has the mean 1 - 2q. The rates of the independent errors that make up
    the channel are the Walsh transform of ln of those means.
    """
    from scipy.linalg import hadamard

    signs = hadamard(len(chances))
    losses = (1 - signs) @ chances
    if np.isclose([*losses, chances.sum()], 1, rtol=0, atol=_ROUNDING).any():
        return np.full(len(chances), np.nan)
    return np.asarray(signs @ (-losses / (1 - losses)) / len(chances))
