"""The channels whose cases exclude each other, which Stim's model can only take as independent errors."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence

import stim

from ftps_stim.model.erasure import PROBE_TAG

_CHANNEL = re.compile(rf"^ *(PAULI_CHANNEL_[12])(?!\[{PROBE_TAG})(?:\[.*\])?\((.*)\) \d", re.MULTILINE)
_CHAIN = re.compile(r"^ *E[(\[].*(?:\n *ELSE_CORRELATED_ERROR.*)+", re.MULTILINE)

_SLIGHT = 0.05
"""Up to this total chance of a channel, independence moves the weight of a case by about as many nats at most."""

_Cases = dict[int, float]
"""The chance of each Pauli product. A qubit has two bits, with X, Y and Z as 1, 2 and 3, so they multiply by XOR."""


def exclusive_channels(probe: stim.Circuit) -> dict[str, bool]:
    """The names of such channels, each with whether that can change which errors are the likeliest to explain a shot.

    It cannot where any two cases together are rarer than the one case that does the same, as in depolarizing noise.

    >>> exclusive_channels(stim.Circuit("PAULI_CHANNEL_1(0.01, 0, 0.01) 0 \\n DEPOLARIZE2(0.1) 0 1"))
    {'PAULI_CHANNEL_1': True}
    """
    found: dict[str, bool] = {}
    for name, cases in _channels(str(probe)):
        cases.pop(0, None)
        found[name] = (
            found.get(name)
            or sum(cases.values()) > _SLIGHT
            or any(cases[a] * cases[b] > cases.get(a ^ b, 0) for a, b in itertools.combinations(cases, 2))
        )
    return found


def chain_cases(chain: Sequence[stim.CircuitInstruction]) -> tuple[list[int], _Cases]:
    """The qubits of an `E` and its alternatives, and its cases, in which the first qubit has the highest bits."""
    links = [[target for target in link.targets_copy() if not target.is_combiner] for link in chain]
    qubits = sorted({target.value for targets in links for target in targets})
    cases, left = collections.defaultdict[int, float](float), 1.0
    for link, targets in zip(chain, links, strict=True):
        pauli, (probability,) = 0, link.gate_args_copy()
        for target in targets:
            pauli ^= "IXYZ".index(target.pauli_type) << 2 * qubits[::-1].index(target.value)
        cases[pauli] += left * probability
        left *= 1 - probability
    return qubits, cases


def _channels(text: str) -> Iterator[tuple[str, _Cases]]:
    for name, numbers in sorted(set(_CHANNEL.findall(text))) if "PAULI_CHANNEL" in text else ():
        try:
            # Stim finds independent errors for some channels. Asking it of one is far quicker than a whole model.
            stim.Circuit(f"{name}({numbers}) 0 1").detector_error_model()
        except ValueError:
            yield name, dict(enumerate(map(float, numbers.split(",")), start=1))
    for chain in set(_CHAIN.findall(text)) if "ELSE_" in text else ():
        yield "ELSE_CORRELATED_ERROR", chain_cases(list(stim.Circuit(chain)))[1]
