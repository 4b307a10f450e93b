"""An exact simulator of a few qubits with T gates, which shares nothing with the closed form but Stim's parser."""

import collections
import functools
import itertools

import numpy as np
import stim

PAULIS = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


@functools.cache
def pauli(factors, qubits):
    """The matrix of a product of (letter, qubit), with qubit 0 as the lowest bit."""
    singles = (np.kron(np.kron(np.eye(2 ** (qubits - 1 - q)), PAULIS[p]), np.eye(2**q)) for p, q in factors)
    return functools.reduce(np.matmul, singles, np.eye(2**qubits))


@functools.cache
def clifford(text, qubits):
    rough = stim.Circuit(f"{text}\nI {qubits - 1}").to_tableau().to_unitary_matrix(endian="little")
    left, _, right = np.linalg.svd(rough.astype(complex))
    return left @ right


def conjugated(matrix, state):
    return matrix @ state @ matrix.conj().T


def factors_of(name, group):
    letter = name[-1] if name[-1] in "XY" else "Z"
    return tuple((target.pauli_type if name in ("MPP", "E") else letter, target.value) for target in group)


def noise_cases(name, arguments, group):
    """The chance of each Pauli product but the identity."""
    if name == "E" or name.endswith("_ERROR"):
        return [(arguments[0], factors_of(name.removesuffix("_ERROR"), group))]
    products = list(itertools.product("IXYZ", repeat=len(group)))[1:]
    chances = arguments if name.startswith("PAULI") else [arguments[0] / len(products)] * len(products)
    qubits = [target.value for target in group]
    return [(chance, tuple(zip(own, qubits, strict=True))) for chance, own in zip(chances, products, strict=True)]


def branches(instruction, group, record, state, qubits):
    """What one gate makes of a state that is not normalised: the results that it records, each with a state."""
    name, arguments, gate = instruction.name, instruction.gate_args_copy(), stim.gate_data(instruction.name)
    if instruction.tag == "T":
        angle = np.pi / 8 * (1 if name == "S" else -1)
        turn = np.cos(angle) * np.eye(2**qubits) - 1j * np.sin(angle) * pauli((("Z", group[0].value),), qubits)
        yield (), conjugated(turn, state)
    elif gate.is_unitary and group[0].is_measurement_record_target:
        yield (), conjugated(pauli(((name[-1], group[1].value),) * record[group[0].value], qubits), state)
    elif gate.is_unitary:
        targets = "*".join(f"{t.pauli_type}{t.value}" for t in group) if name.startswith("SPP") else None
        yield (), conjugated(clifford(f"{name} {targets or ' '.join(str(t.value) for t in group)}", qubits), state)
    elif name == "HERALDED_ERASE":
        yield (0,), (1 - arguments[0]) * state
        yield (1,), arguments[0] / 4 * sum(conjugated(pauli(((p, group[0].value),), qubits), state) for p in "IXYZ")
    elif gate.produces_measurements or gate.is_reset:
        factors, wrong = factors_of(name, group), sum(arguments)
        for result in (0, 1):
            after = conjugated((np.eye(2**qubits) + (-1) ** result * pauli(factors, qubits)) / 2, state)
            if gate.is_reset and result:
                after = conjugated(pauli((("Z" if factors[0][0] == "X" else "X", factors[0][1]),), qubits), after)
            result ^= sum(target.is_inverted_result_target for target in group) % 2
            yield (result,) * gate.produces_measurements, (1 - wrong) * after
            yield (1 - result,) * gate.produces_measurements, wrong * after
    else:
        cases = noise_cases(name, arguments, group)
        yield (), state + sum(chance * (conjugated(pauli(own, qubits), state) - state) for chance, own in cases)


def records(circuit):
    """The chance of each record of measurements."""
    qubits = circuit.num_qubits
    states = {(): np.diag(np.arange(2**qubits) == 0).astype(complex)}
    for instruction in circuit.flattened():
        for group in instruction.target_groups() if instruction.name not in ("DETECTOR", "OBSERVABLE_INCLUDE") else ():
            following = collections.defaultdict(int)
            for record, state in states.items():
                for results, after in branches(instruction, group, record, state, qubits):
                    following[record + results] += after
            states = {record: state for record, state in following.items() if np.trace(state).real > 1e-12}
    return {record: np.trace(state).real for record, state in states.items()}


def parities(circuit):
    """The chance of each value of the detectors and then the observables, as the bits of an index."""
    outputs = np.zeros((circuit.num_detectors + circuit.num_observables, circuit.num_measurements), dtype=int)
    measured = detectors = 0
    for instruction in circuit.flattened():
        if instruction.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            is_detector = instruction.name == "DETECTOR"
            row = detectors if is_detector else circuit.num_detectors + int(instruction.gate_args_copy()[0])
            np.add.at(outputs[row], [measured + target.value for target in instruction.targets_copy()], 1)
            detectors += is_detector
        measured += instruction.num_measurements
    chances = np.zeros(2 ** len(outputs))
    for record, chance in records(circuit).items():
        chances[outputs @ record % 2 @ 2 ** np.arange(len(outputs))] += chance
    return chances


def outcomes(circuit, *, ends_in_t_state=False):
    """The same for their flips. A T state's observable is the last, and flips with the sign of its mean, ±1/√2."""
    chances = parities(circuit)
    chances = chances[np.arange(len(chances)) ^ parities(circuit.without_noise()).argmax()]
    if not ends_in_t_state:
        return chances
    same, other = chances.reshape(2, -1)
    return np.concatenate([same + other + np.sqrt(2) * (same - other), same + other - np.sqrt(2) * (same - other)]) / 2
