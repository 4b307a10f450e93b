"""`ErrorModel`: a circuit or a detector error model, checked and read."""

import contextlib
import copy
import dataclasses
import functools
import numbers
import re
from collections.abc import Iterable, Sequence

import numpy as np
import stim

from ftps_stim import limits, tags
from ftps_stim.arrays import Words
from ftps_stim.model import events
from ftps_stim.model.erasure import HERALD_MARK, Erasures, probed, without_sites
from ftps_stim.model.errors import Errors
from ftps_stim.model.exclusive import exclusive_channels
from ftps_stim.model.groups import find_groups
from ftps_stim.model.t_gates.faults import Faults
from ftps_stim.model.t_gates.groups import reweighed

# A file or a pickle holds six digits of each of a circuit's probabilities.
_ROUNDING = 3e-5
# Stim subtracts from 1 to split these channels into independent errors.
_FAINTEST, _SPLIT_CHANNEL = 1e-13, re.compile(r"DEPOLARIZE[12](?:\[[^]]*\])?\(([^)]*e-[^)]*)\)")


class ErrorModel:
    """What can happen in a shot. Stim is asked for the errors only when they are first needed.

    Attributes:
        circuit: The probe of the circuit, or None if the errors are those of a given model.
        sites: The circuit's erasures, without their cases.
        is_heralded: Whether the circuit has a heralded channel, with a detector or not.
        given: The model that was given, if any, as it was written.
        postselected: The detectors that no kept shot fires.
        has_t_gates: Whether the circuit has real T gates. Its errors are then the outcomes of its single faults.
    """

    def __init__(
        self, circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None, postselected: Iterable[int]
    ) -> None:
        if not isinstance(circuit, stim.Circuit) and (circuit is not None or dem is None):
            raise ValueError(f"Expected a stim.Circuit, not {type(circuit).__name__}. For a model, use from_dem.")
        if not isinstance(dem, stim.DetectorErrorModel | None):
            raise ValueError(
                f"Expected a stim.DetectorErrorModel, not {type(dem).__name__}. For a circuit, use from_circuit."
            )
        circuit = None if circuit is None else _PrintedOnce.of(circuit)
        sources = [source for source in (dem, circuit) if source is not None]
        for source in sources:
            limits.check_size(source)
        sizes = [(source.num_detectors, source.num_observables) for source in sources]
        self.num_detectors: int = sizes[0][0]
        self.num_observables: int = sizes[0][1]
        given = checked_detectors(postselected, self.num_detectors)
        self.postselected = tuple(sorted(set(given).union(*map(tags.postselected_detectors, sources))))
        self.circuit, self.sites = probed(circuit)
        self.is_heralded = self.circuit is not circuit
        self.has_t_gates = tags.has_t_gates(circuit)
        self._exclusive = {} if circuit is None else exclusive_channels(self.circuit)
        self._interference = Faults.of(self.circuit).approximations if self.has_t_gates else ()
        self._probe = self.circuit if self._interference else None
        self._is_faint = dem is None and any(float(p) < _FAINTEST for p in _SPLIT_CHANNEL.findall(str(circuit)))
        self.given = dem
        if dem is None or (self.is_heralded and is_own(circuit, dem)):
            return
        if circuit is None and HERALD_MARK in str(dem):
            raise ValueError(
                "The model has heralds of erasure, but no longer says which edges they erase. Give the circuit instead."
            )
        if self.sites.names:
            raise ValueError(
                "The circuit has heralds of erasure, and a detector error model cannot say which edges they erase. "
                "Leave the model out, and write the noise to decode with into the circuit."
            )
        if sizes[0] != sizes[-1]:
            raise ValueError(
                f"The model has {sizes[0][0]} detectors and {sizes[0][1]} observables, but the circuit "
                f"has {sizes[-1][0]} and {sizes[-1][1]}. Give the circuit's own model."
            )
        # A model that is not the circuit's own is taken at its word.
        if self.approximations and not is_own(circuit, dem):
            self._exclusive, self._interference = {}, ()
        self.circuit, self.dem = None, dem

    @classmethod
    def of(
        cls,
        circuit: stim.Circuit | None = None,
        dem: stim.DetectorErrorModel | None = None,
        postselected: Iterable[int] = (),
    ) -> "ErrorModel":
        """Reads `dem` if there is one, and else the circuit. `postselected` adds to the tagged detectors."""
        return cls(circuit, dem, postselected)

    @property
    def approximations(self) -> tuple[str, ...]:
        """Sentences that say how the errors differ from the circuit's noise. Erasures are exact, as `sites`."""
        names = " and ".join(self._exclusive)
        exclusion = f"The cases of {names} exclude each other, but are taken as independent errors."
        rounding = f"Stim's model rounds off depolarizing noise below {_FAINTEST:g}, and may lose it."
        return (exclusion,) * bool(names) + (rounding,) * self._is_faint + self._interference

    @property
    def misleads_matching(self) -> bool:
        """Whether the approximations can change which correction is the lightest."""
        return any(self._exclusive.values()) or bool(self._interference)

    def without_erasure(self) -> "ErrorModel":
        """The model of the shots in which no herald fires, conditioned as this one is."""
        quiet = copy.copy(self)
        quiet.circuit, quiet.eliminated = without_sites(self.circuit), self.eliminated
        quiet.whole, quiet.erasures = self.whole.where(self.whole.sites < 0), self.sites
        vars(quiet).pop("dem", None)
        return quiet

    @functools.cached_property
    def linear(self) -> "ErrorModel":
        """The model of the circuit's own faults, whose effects add. It is this one, unless some invert T gates.

        Each gate then has a further detector, which says that it is inverted. The errors keep their channels' tags.
        """
        if not self._interference:
            return self
        linear = ErrorModel.of(dem=Faults.of(self._probe).linear_dem, postselected=self.postselected)
        linear.sites, linear._exclusive, linear._is_faint = self.sites, self._exclusive, self._is_faint
        return linear

    @functools.cached_property
    def dem(self) -> stim.DetectorErrorModel:
        """The given model, or the undecomposed one of the probe."""
        assert self.circuit is not None
        if self.has_t_gates:
            return Faults.of(self.circuit).dem
        try:
            dem = self.circuit.detector_error_model(approximate_disjoint_errors=True)
        except ValueError as error:
            raise ValueError(f"Stim cannot make a detector error model of the circuit: {error}") from None
        limits.check_size(dem)
        return dem

    @functools.cached_property
    def whole(self) -> Errors:
        """All the errors and cases of erasure, each in one part, with their tags."""
        return self.sites.read(self.dem).whole()

    @functools.cached_property
    def errors(self) -> Errors:
        """The independent errors, one for each effect, in an order that does not depend on how they were written."""
        return self.whole.where(self.whole.sites < 0).merged()

    @functools.cached_property
    def erasures(self) -> Erasures:
        if not self.sites.names:
            return self.sites
        return dataclasses.replace(self.sites, cases=self.whole.where(self.whole.sites >= 0))

    @functools.cached_property
    def eliminated(self) -> list[int]:
        """The post-selected detectors to condition on. With no hyperedge there is no need: they just never fire.

        Where faults invert T gates there always is, since the errors' own groups would have the wrong chances.
        Groups cannot change with the shot, so this leaves out those that an erasure or a very likely error flips.
        """
        hard = self.postselected
        if not hard or (self.errors.widths.max(initial=0) <= 2 and not self._interference):
            return []
        cases, heralds = self.erasures.cases, self.sites.heralds
        live = cases.where(~np.isin(cases.sites, heralds.rows()[np.isin(heralds.items, hard)]))
        likely = self.errors.where(self.errors.probabilities > 0.5)
        unfit = np.append(live.detectors.items, likely.detectors.items)
        return sorted(set(hard).intersection(self.whole.detectors.items.tolist()).difference(unfit.tolist()))

    @functools.cached_property
    def exact_groups(self) -> Errors | None:
        """The groups of errors that cancel on the eliminated detectors, or None if there are too many."""
        return self._groups(prune=False) if self.eliminated else Errors.listed([])

    @functools.cached_property
    def groups(self) -> Errors:
        """All of them, or else the likely ones."""
        found = self.exact_groups
        found = self._groups(prune=True) if found is None else found
        assert found is not None
        return found

    def _groups(self, *, prune: bool) -> Errors | None:
        found = find_groups(self.errors, self.eliminated, prune=prune)
        if found is None or not self._interference:
            return found
        return reweighed(found, Faults.of(self._probe), self.eliminated)

    @functools.cached_property
    def floor(self) -> float:
        """The chance that faults which flip no detector leave the likeliest class. No rule gets below it.

        It leaves out groups that are too many or may hold exclusive cases, and is 0 if the errors cannot be read.
        """
        if self.num_observables > limits.MAX_OBSERVABLES:
            return 0.0
        groups = None if self.approximations else self.exact_groups
        faults = Errors.joined([self.whole, groups]) if groups else self.whole
        hidden = faults.where((faults.widths == 0) & (faults.sites < 0)).merged()
        chances = {0: 1.0}
        for mask, p in zip(hidden.masks.tolist(), hidden.probabilities.tolist(), strict=True):
            reached = {*chances, *(other ^ mask for other in chances)}
            if len(reached) > 1 << limits.MAX_CLASS_BITS:
                # This takes no faults to cancel, which needs three of them.
                return float(-np.expm1(np.log1p(-np.minimum(hidden.probabilities, 1 - hidden.probabilities)).sum()))
            chances = {c: chances.get(c, 0) * (1 - p) + chances.get(c ^ mask, 0) * p for c in reached}
        return sum(sorted(chances.values())[:-1], 0.0)

    def describe(self, approximations: Sequence[str], exact_for: str | None) -> str:
        """The model's sizes, and how exactly it is decoded, for a decoder's `repr`."""
        counts = {"detector": self.num_detectors, "observable": self.num_observables}
        words = [f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items()]
        words += [f"{len(self.postselected):,} post-selected"] * bool(self.postselected)
        words += ["approximate"] if approximations else [f"exact for {exact_for}"] * bool(exact_for)
        return ", ".join(words)

    def check_kept(self, words: Words) -> None:
        """Refuses shots in which a post-selected detector fires, since a decoder may know nothing of them."""
        if self.postselected and (fired := words & self._postselected_words).any():
            shot = int(fired.any(axis=1).argmax())
            detector = int(events.unpack(fired[shot], self.num_detectors).argmax())
            raise ValueError(
                f"Shot {shot} (counting from 0) fires the post-selected detector D{detector}. Discard such shots "
                f"first, as in events[~events[:, decoder.postselected].any(axis=1)]."
            )

    @functools.cached_property
    def _postselected_words(self) -> Words:
        return events.indicator(np.array(self.postselected), self.num_detectors)


class _PrintedOnce(stim.Circuit):  # type: ignore[misc]
    """A circuit that stays as it is. Several checks search its text, and printing a large one is slow."""

    @classmethod
    def of(cls, circuit: stim.Circuit) -> stim.Circuit:
        same = cls()
        same += circuit
        return same

    def __str__(self) -> str:
        return self._text

    @functools.cached_property
    def _text(self) -> str:
        return str(super().__str__())


def own_model(circuit: stim.Circuit, *, decompose: bool = False) -> stim.DetectorErrorModel:
    """Stim's model of a circuit. Stim would take a T gate for S, so there it is ours, which is never decomposed."""
    if tags.has_t_gates(circuit):
        return Faults.of(circuit).dem
    return circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors=decompose)


def is_own(circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> bool:
    """Whether a model has the errors of the circuit, however it splits, orders or rounds them."""
    for decompose in dict.fromkeys(["^" in str(dem), False]):
        with contextlib.suppress(ValueError):
            model = own_model(circuit, decompose=decompose)
            if model == dem:
                return True
            own, given = (Errors.of(one).whole().merged() for one in (model, dem))
            if own.effects() == given.effects() and np.allclose(own.probabilities, given.probabilities, _ROUNDING, 0):
                return (model.num_detectors, model.num_observables) == (dem.num_detectors, dem.num_observables)
    return False


def checked_detectors(detectors: Iterable[int], count: int) -> tuple[int, ...]:
    """Post-selected detectors as distinct indices, in order."""
    listed = list(detectors) if isinstance(detectors, Iterable) else [detectors]
    remedy = "Give a list of indices; np.flatnonzero makes one from flags, after np.unpackbits if they are packed."
    for one in listed:
        if isinstance(one, bool) or not isinstance(one, numbers.Real) or not 0 <= float(one) < count or float(one) % 1:
            raise ValueError(
                f"The post-selected detector {one!r} is not an index from 0 to {count - 1}, a whole number. {remedy}"
            )
    is_packed = getattr(detectors, "dtype", None) == np.uint8 and len(listed) == -(-count // 8)
    if listed and (is_packed or (len(listed) == count > 2 and max(listed) <= 1)):
        raise ValueError(f"The post-selected detectors look like a mask. {remedy}")
    return tuple(sorted(set(map(int, listed))))
