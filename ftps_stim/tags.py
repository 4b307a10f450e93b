"""What a circuit says in Stim instruction tags: a block's geometry, the detectors to post-select, and its T gates.

A circuit is all that a block hands on, and tags survive files, pickling and the detector error model. Positions are
in the coordinates of the circuit's detectors, with time last.
"""

import dataclasses
import math
import re
from collections.abc import Sequence

import stim

_OUTCOME = "outcome="
_LAYOUT = "ftps:"
_TAGGED_T = re.compile(r"^ *S(?:_DAG)?\[T[]:]", re.MULTILINE)
_NAMED_T = re.compile(r"^([ \t]*)T(_DAG)?(?:\[([^]\n]*)\])?(?=[\s#])", re.MULTILINE | re.IGNORECASE)

POSTSELECT = "ftps:postselect"
"""The tag of a detector that discards every shot in which it fires."""


def detector_tags(source: stim.Circuit | stim.DetectorErrorModel) -> dict[int, str]:
    """The tag of each detector that has one.

    >>> detector_tags(stim.Circuit("M 0 \\n DETECTOR rec[-1] \\n DETECTOR[early] rec[-1]"))
    {1: 'early'}
    """
    if "detector[" not in str(source).lower():
        return {}
    if isinstance(source, stim.Circuit):
        detectors = (instruction for instruction in source.flattened() if instruction.name == "DETECTOR")
        return {index: detector.tag for index, detector in enumerate(detectors) if detector.tag}
    declared = (line for line in source.flattened() if line.type == "detector" and line.tag)
    return {target.val: line.tag for line in declared for target in line.targets_copy()}


def postselected_detectors(source: stim.Circuit | stim.DetectorErrorModel) -> tuple[int, ...]:
    """The detectors that are tagged as post-selected, in order."""
    tagged = detector_tags(source) if POSTSELECT in str(source) else {}
    return tuple(sorted(index for index, tag in tagged.items() if tag == POSTSELECT))


def has_t_gates(circuit: stim.Circuit | str | None) -> bool:
    """Whether a circuit, or its text as Stim prints it, has a real T gate: `S[T]` or `S_DAG[T]`."""
    return "[T" in (text := str(circuit)) and _TAGGED_T.search(text) is not None


def with_tagged_t_gates(text: str) -> str:
    """A circuit's text with `T` and `T_DAG` as tags, which Stim can read.

    >>> with_tagged_t_gates("T_DAG 0 1"), with_tagged_t_gates("T[first] 2")
    ('S_DAG[T] 0 1', 'S[T:first] 2')
    """
    return _NAMED_T.sub(lambda t: f"{t[1]}S{(t[2] or '').upper()}[T{f':{t[3]}' if t[3] else ''}]", text)


def outcome_tag(index: int, position: Sequence[float]) -> str:
    """The tag that gives a noise instruction an edge of its own, at `position`, under the paper's rules.

    >>> outcome_tag(7, (1, 2.5, 0))
    'outcome=7@1,2.5,0'
    """
    return f"{_OUTCOME}{index}@{_spell(position)}"


def is_outcome(tag: str) -> bool:
    """Whether a tag is one that `outcome_tag` makes."""
    return tag.startswith(_OUTCOME) and "@" in tag


def has_outcomes(circuit: stim.Circuit) -> bool:
    """Whether any of a circuit's noise has such a tag."""
    return f"[{_OUTCOME}" in str(circuit)


def outcome_position(tag: str) -> tuple[float, ...]:
    """The position in an outcome's tag."""
    try:
        return _numbers(tag.partition("@")[2])
    except ValueError:
        raise ValueError(f"The tag [{tag}] has no readable position. Write it as [outcome=7@1,2.5,0].") from None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """What a circuit says of its own shape. A field is None where it says nothing.

    Attributes:
        point: The preparation point.
        distance: L, which sets the annular rule's cutoff.
        depth: L_d, which sets the radial rule's cutoff.
    """

    point: tuple[float, ...] | None = None
    distance: float | None = None
    depth: float | None = None

    @classmethod
    def of(cls, circuit: stim.Circuit) -> "Layout":
        """Reads the layout from the tag of the circuit's first instruction."""
        tag = circuit[0].tag if len(circuit) else ""
        if not tag.startswith(_LAYOUT) or tag == POSTSELECT:
            return cls()
        try:
            fields = dict(field.split("=") for field in tag.removeprefix(_LAYOUT).split(";"))
            point = _numbers(fields.pop("point")) if "point" in fields else None
            return cls(point=point, **{name: _numbers(value)[0] for name, value in fields.items()})
        except (TypeError, ValueError):
            raise ValueError(
                f"The tag [{tag}] is not a layout. Write it as [ftps:point=4,4,0;distance=8;depth=8]."
            ) from None

    def instruction(self) -> str:
        """The line of Stim, without effect, that must open a circuit with this layout.

        >>> Layout(point=(4, 4, 0), distance=8, depth=8).instruction()
        'I[ftps:point=4,4,0;distance=8;depth=8]'
        """
        fields = {name: value for name, value in dataclasses.asdict(self).items() if value is not None}
        spelled = (f"{name}={_spell(value if name == 'point' else [value])}" for name, value in fields.items())
        return f"I[{_LAYOUT}{';'.join(spelled)}]"


def with_preparation_point(circuit: stim.Circuit, point: Sequence[float]) -> stim.Circuit:
    """A copy of `circuit` in which the radial and annular rules measure radii from `point`.

    Args:
        circuit: Any circuit whose detectors have coordinates.
        point: A position in those coordinates, such as (x, y, t).
    """
    if len(point) == 0 or not all(map(math.isfinite, point)):
        raise ValueError(f"The preparation point {tuple(point)} must be finite coordinates, such as (3, 3, 0).")
    layout = Layout.of(circuit)
    body = circuit if layout == Layout() else circuit[1:]
    return stim.Circuit(dataclasses.replace(layout, point=tuple(point)).instruction()) + body


def _spell(numbers: Sequence[float]) -> str:
    return ",".join(repr(float(number)).removesuffix(".0") for number in numbers)


def _numbers(text: str) -> tuple[float, ...]:
    numbers = tuple(map(float, text.split(",")))
    if not all(map(math.isfinite, numbers)):
        raise ValueError(text)
    return numbers
