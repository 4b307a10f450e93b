"""The errors of a detector error model, as arrays."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np
import stim
from numpy.typing import NDArray

from ftps_stim import limits
from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.events import Lists

Effect = tuple[tuple[int, ...], int]
"""The detectors that something flips, in order, and its observables as bits."""

_ERROR = re.compile(r"^ *error(?:\[(.*)\])?\(([^)]*)\)(.*)$", re.MULTILINE)
_STRUCTURE = re.compile(r"\n *(?:(repeat|shift_detectors).* (\d+)(?: \{)?|\})(?=\n)")
# Targets become integers: a detector is itself, and anything else is negative.
_NEW_ERROR, _NEW_PART, _OBSERVABLE = -1, -2, -3
_SHIFT = 32
_OF_ERRORS = "probabilities", "tags", "sites", "sizes"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Errors:
    """Independent errors, each made of one or more parts.

    Attributes:
        probabilities: (errors,), all above 0.
        tags: (errors,) strings.
        sites: (errors,) -1, or the site of an erasure. The probability is then given that its herald has fired.
        sizes: (errors,) the number of parts of each. Parts are listed error by error.
        detectors: Those that each part flips, in order.
        masks: (parts,) the observables that each part flips, as bits.
    """

    probabilities: Floats
    tags: NDArray[np.object_]
    sites: Ints
    sizes: Ints
    detectors: Lists
    masks: Ints

    @classmethod
    def of(cls, dem: stim.DetectorErrorModel) -> "Errors":
        """Reads a model, and unrolls its repeat blocks."""
        limits.check_observables(dem.num_observables)
        # Stim prints a model's probabilities in full, and its text reads far faster than its objects.
        first, *rest = _STRUCTURE.split(f"\n{dem}\n")
        blocks, shift = [_parsed(first)], 0
        outer: list[tuple[list[Errors], int, int]] = []
        for kind, number, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            if kind == "repeat":
                outer.append((blocks, shift, int(number)))
                blocks, shift = [], 0
            elif kind == "shift_detectors":
                shift += int(number)
            else:
                body, step = cls.joined(blocks), shift
                blocks, shift, count = outer.pop()
                blocks.append(body._repeated(shift + step * np.arange(count)))
                shift += step * count
            if "error" in text:
                blocks.append(_parsed(text)._repeated(np.array([shift])))
        return cls.joined(blocks)

    @classmethod
    def listed(cls, errors: Iterable[tuple[float, Sequence[Effect]]]) -> "Errors":
        """Untagged errors, from the probability and the parts of each."""
        errors = list(errors)
        parts = [part for _, own in errors for part in own]
        return cls(
            probabilities=np.array([probability for probability, _ in errors], dtype=np.float64),
            tags=np.full(len(errors), "", dtype=object),
            sites=np.full(len(errors), -1),
            sizes=np.array([len(own) for _, own in errors], dtype=np.int64),
            detectors=Lists.sized(
                np.array([len(detectors) for detectors, _ in parts], dtype=np.int64),
                np.array([detector for detectors, _ in parts for detector in detectors], dtype=np.int64),
            ),
            masks=np.array([mask for _, mask in parts], dtype=np.int64),
        )

    @classmethod
    def joined(cls, pieces: Sequence["Errors"]) -> "Errors":
        """The errors of each piece in turn."""
        pieces = [piece for piece in pieces if len(piece)] or [cls.listed([])]
        if len(pieces) == 1:
            return pieces[0]
        return cls(
            detectors=Lists.sized(
                np.concatenate([piece.widths for piece in pieces]),
                np.concatenate([piece.detectors.items for piece in pieces]),
            ),
            **{name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in (*_OF_ERRORS, "masks")},
        )

    def __len__(self) -> int:
        return len(self.probabilities)

    @property
    def widths(self) -> Ints:
        """(parts,) how many detectors each part flips."""
        return np.diff(self.detectors.starts)

    @property
    def owners(self) -> Ints:
        """(parts,) the error of each part."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def firsts(self) -> Ints:
        """(parts,) the first detector of each part, or -1."""
        return np.append(self.detectors.items, -1)[np.where(self.widths > 0, self.detectors.starts[:-1], -1)]

    def effects(self) -> list[Effect]:
        """The effect of each part."""
        starts, items = self.detectors.starts.tolist(), self.detectors.items.tolist()
        return [(tuple(items[a:b]), mask) for a, b, mask in zip(starts, starts[1:], self.masks.tolist(), strict=False)]

    def take(self, chosen: Ints) -> "Errors":
        """The errors with the given indices."""
        parts = Lists.sized(self.sizes, np.arange(len(self.masks))).take(chosen).items
        own = {name: getattr(self, name)[chosen] for name in _OF_ERRORS}
        return Errors(detectors=self.detectors.take(parts), masks=self.masks[parts], **own)

    def where(self, chosen: Bools) -> "Errors":
        return self.take(np.flatnonzero(chosen))

    def regrouped(self, labels: Ints) -> "Errors":
        """An error of its own for the parts of each error that have one label."""
        keys = self.owners << _SHIFT | labels
        order, (groups, sizes) = np.argsort(keys, kind="stable"), np.unique(keys, return_counts=True)
        own = {name: getattr(self, name)[groups >> _SHIFT] for name in _OF_ERRORS[:-1]}
        return Errors(detectors=self.detectors.take(order), masks=self.masks[order], sizes=sizes, **own)

    def touch(self, detectors: Sequence[int]) -> Bools:
        """(errors,) whether any part flips one of the detectors."""
        if not len(detectors):
            return np.zeros(len(self), dtype=np.bool_)
        return np.bincount(np.repeat(self.owners, self.widths), np.isin(self.detectors.items, detectors), len(self)) > 0

    def likeliest(self) -> str:
        """The likeliest error, as a model spells it."""
        ((detectors, mask),) = self.take(np.array([self.probabilities.round(12).argmax()])).whole().effects()
        return f"error({self.probabilities.max():.3g}) {spell((detectors[:20], mask))}"

    def whole(self, where: Bools | None = None) -> "Errors":
        """The same errors, each as a single part. With `where` only those, which then come last."""
        if len(self.masks) == len(self):
            return self
        if where is not None:
            return self.joined([self.where(~where), self.where(where).whole()])
        return dataclasses.replace(
            self,
            sizes=np.ones(len(self), dtype=np.int64),
            detectors=odd_items(np.repeat(self.owners, self.widths), self.detectors.items, len(self)),
            masks=np.bitwise_xor.reduceat(self.masks, np.cumsum(self.sizes) - self.sizes),
        )

    def merged(self) -> "Errors":
        """Of whole, independent errors: one for each effect, sorted by their detectors and then their observables."""
        ranks, longer, place = np.zeros(len(self), dtype=np.int64), np.arange(len(self)), 0
        widths = self.widths
        # Each pass ranks the errors that still tie by one more detector, within the places that their tie has.
        while len(longer):
            following = np.append(self.detectors.items + 1, 0)[
                np.where(widths[longer] > place, self.detectors.starts[longer] + place, -1)
            ]
            keys = ranks[longer] << _SHIFT | following
            ordered = np.sort(keys)
            first, last = np.searchsorted(ordered, keys), np.searchsorted(ordered, keys, "right")
            ranks[longer] += first - np.searchsorted(ordered, keys - following)
            longer, place = longer[(following > 0) & (last - first > 1)], place + 1
        kinds = np.unique(self.masks, return_inverse=True)[1]
        _, firsts, numbers = np.unique(ranks << _SHIFT | kinds, return_index=True, return_inverse=True)
        merged = dataclasses.replace(self.take(firsts), probabilities=odd(self.probabilities, numbers, len(firsts)))
        return merged.where((merged.probabilities > 0) & ((merged.widths > 0) | (merged.masks != 0)))

    def _repeated(self, shifts: Ints) -> "Errors":
        return Errors(
            detectors=Lists.sized(np.tile(self.widths, len(shifts)), (shifts[:, None] + self.detectors.items).ravel()),
            **{name: np.tile(getattr(self, name), len(shifts)) for name in (*_OF_ERRORS, "masks")},
        )


def spell(effect: Effect) -> str:
    """An effect as the targets of an error."""
    detectors, mask = effect
    return " ".join([*(f"D{d}" for d in detectors), *(f"L{k}" for k in range(mask.bit_length()) if mask >> k & 1)])


def spell_errors(errors: Errors) -> str:
    """The lines of a model, with the parts of each error kept apart."""
    parts, columns = map(spell, errors.effects()), (errors.tags, errors.probabilities.tolist(), errors.sizes.tolist())
    return "\n".join(
        f"error{f'[{tag}]' if tag else ''}({probability!r}) {' ^ '.join(itertools.islice(parts, size))}"
        for tag, probability, size in zip(*columns, strict=True)
    )


def odd(probabilities: Floats, groups: Ints, count: int) -> Floats:
    """The chance that an odd number of each group's independent errors happen."""
    with np.errstate(divide="ignore"):
        biases = np.log1p(-2 * np.minimum(probabilities, 1 - probabilities))
    chances = -np.expm1(np.bincount(groups, biases, count).astype(np.float64)) / 2
    return np.where(np.bincount(groups, probabilities > 0.5, count) % 2, 1 - chances, chances)


def odd_items(rows: Ints, items: Ints, count: int) -> Lists:
    """For each of `count` rows, the items that it is given an odd number of times, in order."""
    keys = rows << _SHIFT | items
    # The keys are nearly in order, which the stable sort is quick to see.
    keys.sort(kind="stable")
    # Of each run of equal keys, the last stays if the run is odd.
    if len(repeats := np.flatnonzero(keys[1:] == keys[:-1])):
        firsts = np.maximum.accumulate(np.where(np.diff(repeats, prepend=-2) > 1, repeats, 0))
        pairs = repeats[(repeats - firsts) % 2 == 0]
        keys = np.delete(keys, np.append(pairs, pairs + 1))
    return Lists.sized(np.bincount(keys >> _SHIFT, minlength=count), keys & (1 << _SHIFT) - 1)


def _parsed(text: str) -> Errors:
    """The errors of some lines that neither repeat nor shift."""
    found = [line for line in _ERROR.findall(text) if line[1] not in ("0", "-0")]
    if not found:
        return Errors.listed([])
    tags, probabilities, targets = zip(*found, strict=True)
    spelled = f" {_NEW_ERROR}".join(["", *targets]).replace("^", str(_NEW_PART)).replace("L", f"{_OBSERVABLE} ")
    codes = np.fromstring(spelled.replace("D", ""), np.int64, sep=" ")
    opens = (codes == _NEW_ERROR) | (codes == _NEW_PART)
    parts, count = np.cumsum(opens) - 1, int(opens.sum())
    is_observable = np.roll(codes == _OBSERVABLE, 1)
    is_detector = (codes >= 0) & ~is_observable
    masks = np.zeros(count, dtype=np.int64)
    np.bitwise_xor.at(masks, parts[is_observable], 1 << codes[is_observable])
    return Errors(
        probabilities=np.array(probabilities, dtype=np.float64),
        tags=np.array(tags, dtype=object),
        sites=np.full(len(found), -1),
        sizes=np.diff(parts[codes == _NEW_ERROR], append=count),
        detectors=odd_items(parts[is_detector], codes[is_detector], count),
        masks=masks,
    )
