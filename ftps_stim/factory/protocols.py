"""Distillation protocols, to first order in the error rate of their inputs."""

from __future__ import annotations

import dataclasses
import math
import re

import numpy as np

from ftps_stim.arrays import Bools, Floats
from ftps_stim.factory.buffer import check_count

MAX_FAULTY_INPUTS = 2.1
"""The most faulty inputs in an average run. 15-to-1 stops working here, and further on c p^k can be far too low."""

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Protocol:
    """Turns `inputs` magic states of error rate p into `outputs` states, each of error rate c p^k."""

    c: float
    k: float
    inputs: int
    outputs: int

    def __post_init__(self) -> None:
        check_count("number of inputs", self.inputs)
        check_count("number of outputs", self.outputs)
        if self.outputs >= self.inputs:
            raise ValueError(f"A protocol cannot distil {self.outputs} outputs from {self.inputs} inputs. Give fewer.")
        if not (0 < self.c < math.inf and 1 < self.k < math.inf):
            raise ValueError(f"A protocol needs c above 0 and k above 1, not c={self.c} and k={self.k}.")

    @property
    def name(self) -> str:
        """Such as "15-to-1"."""
        return f"{self.inputs}-to-{self.outputs}"

    def error_rate(self, p: Floats) -> Floats:
        """The error rate of each output."""
        return np.asarray(self.c * p**self.k)

    def helps(self, p: Floats) -> Bools:
        """Whether c p^k is lower than p, and can be believed."""
        return np.asarray((self.error_rate(p) < p) & (self.inputs * p <= MAX_FAULTY_INPUTS))

    def acceptance(self, p: Floats) -> Floats:
        """The probability that no input is faulty, which a run's chance of passing its checks is never below."""
        return np.asarray((1 - p) ** self.inputs)

    def cost(self, p: Floats) -> Floats:
        """The inputs spent on each output, those of rejected runs included."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self.inputs / self.outputs / self.acceptance(p))


PROTOCOLS = (
    Protocol(c=35, k=3, inputs=15, outputs=1),
    *(Protocol(c=3 * outputs + 1, k=2, inputs=3 * outputs + 8, outputs=outputs) for outputs in range(2, 21, 2)),
    # 495 faults of weight 4 each spoil 4 of the 12 outputs. The 41.25 = 495 / 12 often quoted counts spoiled runs.
    Protocol(c=165, k=4, inputs=116, outputs=12),
)
"""Bravyi and Kitaev's 15-to-1, Bravyi and Haah's (3n + 8)-to-n, and Haah and Hastings's 116-to-12."""


def parse_protocol(text: str | Protocol) -> Protocol:
    """A published protocol by its name, or any other by its constants.

    >>> parse_protocol("15-to-1") == parse_protocol("c=35,k=3,inputs=15,outputs=1")
    True
    """
    if isinstance(text, Protocol):
        return text
    published = {protocol.name: protocol for protocol in PROTOCOLS}
    spelled = "".join(text.lower().split())
    if spelled in published:
        return published[spelled]
    fields = re.fullmatch(rf"(?:(?:c=({_NUMBER})|k=({_NUMBER})|inputs=(\d+)|outputs=(\d+))(?:,|$)){{4}}", spelled)
    if fields is None or None in fields.groups():
        raise ValueError(
            f"The protocol {text!r} is unknown. Use one of {', '.join(published)}, "
            f"or give its constants as c=35,k=3,inputs=15,outputs=1."
        )
    c, k, inputs, outputs = fields.groups()
    return Protocol(c=float(c), k=float(k), inputs=int(inputs), outputs=int(outputs))
