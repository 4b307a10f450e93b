"""Where a gate, a detector or an observable stands in the text of a circuit."""

import itertools
import re
from collections.abc import Iterator

from ftps_stim import tags

_PARTS = re.compile(r"\s*(\w*)(\[[^]]*\])?(?:\(([^)]*)\))?([^#]*)")


class Lines:
    """Names them by their lines, for a refusal. The text is a file's, or else the circuit's as Stim prints it."""

    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")

    def gate(self, index: int) -> str:
        gates = (
            f"the gate on qubit {qubit} in {self._quoted(number)}"
            for number, name, tag, _, targets in self._unrolled(0)
            if tags.has_t_gates(tags.with_tagged_t_gates(f"{name}{tag} "))
            for qubit in re.findall(r"\d+", targets)
        )
        return next(itertools.islice(gates, index, None), f"T gate {index}, counting from 0")

    def detector(self, index: int) -> str:
        places = (f" in {self._quoted(number)}" for number, name, *_ in self._unrolled(0) if name == "DETECTOR")
        return f"the detector D{index}{next(itertools.islice(places, index, None), '')}"

    def observable(self, index: int) -> str:
        places = [
            f", which ends in {self._quoted(number)},"
            for number, name, _, argument, _ in self._unrolled(0)
            if name == "OBSERVABLE_INCLUDE" and float(argument) == index
        ]
        return f"the observable L{index}{''.join(places[-1:])}"

    def _quoted(self, number: int) -> str:
        line = self._lines[number].strip()
        return f"line {number + 1} (`{line if len(line) <= 50 else f'{line:.47}...'}`)"

    def _unrolled(self, first: int) -> Iterator[tuple[int, str, str, str, str]]:
        """The number, name, tag, arguments and targets of each instruction, from a line to the end of its block."""
        depth = 0
        for number in range(first, len(self._lines)):
            name, tag, arguments, targets = _PARTS.findall(self._lines[number])[0]
            if name.upper() == "REPEAT":
                for _ in range(int(targets.partition("{")[0]) if depth == 0 else 0):
                    yield from self._unrolled(number + 1)
            elif depth == 0:
                yield number, name.upper(), tag, arguments, targets
            depth += targets.count("{") - targets.count("}")
            if depth < 0:
                return
