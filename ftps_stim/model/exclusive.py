"""The channels whose cases exclude each other, which Stim's model can only take as independent errors."""

import collections
import itertools
import re
from collections.abc import Iterator

import stim

from ftps_stim.model.erasure import PROBE_TAG

_TAG = r"(?:\[[^]\n]*\])?"
_CHANNEL = re.compile(rf"^ *(PAULI_CHANNEL_[12])(?!\[{PROBE_TAG}){_TAG}\((.*)\) \d", re.MULTILINE)
_CHAIN = re.compile(r"^ *E[(\[].*(?:\n *ELSE_CORRELATED_ERROR.*)+", re.MULTILINE)
_LINK = re.compile(rf"^ *\w+{_TAG}\((.*)\)(.*)", re.MULTILINE)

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
        cases = {pauli: chance for pauli, chance in cases.items() if pauli}
        found[name] = (
            found.get(name)
            or sum(cases.values()) > _SLIGHT
            or any(cases[a] * cases[b] > cases.get(a ^ b, 0) for a, b in itertools.combinations(cases, 2))
        )
    return found


def _channels(text: str) -> Iterator[tuple[str, _Cases]]:
    for name, numbers in sorted(set(_CHANNEL.findall(text))) if "PAULI_CHANNEL" in text else ():
        try:
            # Stim finds independent errors for some channels. Asking it of one is far quicker than a whole model.
            stim.Circuit(f"{name}({numbers}) 0 1").detector_error_model()
        except ValueError:
            yield name, dict(enumerate(map(float, numbers.split(",")), start=1))
    for chain in set(_CHAIN.findall(text)) if "ELSE_" in text else ():
        cases: _Cases = collections.defaultdict(float)
        for number, targets in _LINK.findall(chain):
            pauli = 0
            for letter, qubit in re.findall(r"([XYZ])(\d+)", targets):
                pauli ^= "IXYZ".index(letter) << 2 * int(qubit)
            cases[pauli] += float(number) * (1 - sum(cases.values()))
        yield "ELSE_CORRELATED_ERROR", cases
