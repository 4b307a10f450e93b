"""Writes lone errors as Pauli channels, which Stim splits into their X and Z parts."""

import re

import stim

from ftps_stim.model.exclusive import chain_cases

_LONE = {"X_ERROR": 1, "Y_ERROR": 2, "Z_ERROR": 3}


def has_lone_errors(circuit: stim.Circuit) -> bool:
    """Whether some noise outside a channel may have both an X and a Z part."""
    return re.search(r"^ *(Y_ERROR|E)[(\[]", str(circuit), re.MULTILINE) is not None


def respelled(circuit: stim.Circuit) -> stim.Circuit:
    """The same noise, with lone errors and chains of `E` on up to two qubits as Pauli channels.

    >>> print(respelled(stim.Circuit("Y_ERROR(0.1) 0 1 \\n E(0.5) X2 \\n ELSE_CORRELATED_ERROR(0.5) Z2")))
    PAULI_CHANNEL_1(0, 0.1, 0) 0 1
    PAULI_CHANNEL_1(0.5, 0, 0.25) 2
    """
    result = stim.Circuit()
    for items in _chains(circuit):
        first = items[0]
        if isinstance(first, stim.CircuitRepeatBlock):
            items = [stim.CircuitRepeatBlock(first.repeat_count, respelled(first.body_copy()), tag=first.tag)]
        elif first.name in _LONE:
            cases = [first.gate_args_copy()[0] * (pauli == _LONE[first.name]) for pauli in (1, 2, 3)]
            items = [stim.CircuitInstruction("PAULI_CHANNEL_1", first.targets_copy(), cases, tag=first.tag)]
        elif first.name == "E":
            items = _as_channel(items)
        for item in items:
            result.append(item)
    return result


def _chains(circuit: stim.Circuit) -> list[list[stim.CircuitInstruction]]:
    """Each instruction by itself, except that an `E` comes with its alternatives."""
    chains: list[list[stim.CircuitInstruction]] = []
    for item in circuit:
        if item.name == "ELSE_CORRELATED_ERROR" and chains and chains[-1][0].name == "E":
            chains[-1].append(item)
        else:
            chains.append([item])
    return chains


def _as_channel(chain: list[stim.CircuitInstruction]) -> list[stim.CircuitInstruction]:
    qubits, cases = chain_cases(chain)
    # An error of one basis has no X and Z parts, and a channel would only split it qubit by qubit.
    one_basis = {target.pauli_type for link in chain for target in link.targets_copy()} - {"I"} in ({"X"}, {"Z"})
    if not 1 <= len(qubits) <= 2 or (one_basis and len(qubits) == 2) or len({link.tag for link in chain}) > 1:
        return chain
    chances = [cases[pauli] for pauli in range(1, 4 ** len(qubits))]
    return [stim.CircuitInstruction(f"PAULI_CHANNEL_{len(qubits)}", qubits, chances, tag=chain[0].tag)]
