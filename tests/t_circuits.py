"""Small circuits with real T gates."""

import itertools

import numpy as np
import stim
from density_matrix import records

from ftps_stim.model.t_gates.gates import TGates


def distillation(noise):
    """15-to-1 on five qubits: a T gate on each parity with an odd number of them but all five, then `noise` there."""
    lines = ["RX 0 1 2 3 4"]
    for first, *others in (own for size in (1, 3) for own in itertools.combinations(range(5), size)):
        gather = "CX " + " ".join(f"{other} {first}" for other in others)
        lines += [gather, f"S[T] {first}", f"{noise} {first}", gather]
    # The missing parity is what the others leave on the qubits. This moves it onto the first.
    lines += ["CX 1 0 2 0 3 0 4 0", "MX 1 2 3 4 0", *(f"DETECTOR({k}, 0, 0) rec[-{k}]" for k in range(2, 6))]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def distilled(p):
    """Its chance to pass and its error rate under Z errors, by Bravyi and Kitaev (quant-ph/0403025)."""
    bias = 1 - 2 * p
    passes = (1 + 15 * bias**8) / 16
    return passes, (1 - 15 * bias**7 + 15 * bias**8 - bias**15) / (32 * passes)


def checked_state(p, *, gate="S[T]"):
    """A T state in a repetition code, whose logical (X + Y)/√2 is checked twice, as cultivation does."""
    undo, noise = gate.replace("S", "S_DAG"), f"DEPOLARIZE1({p}) 0 1 2"
    check = [f"{undo} 0 2", f"{gate} 1", noise, f"MPP({p}) X0*X1*X2", noise, f"{gate} 0 2", f"{undo} 1", noise]
    lines = ["RX 0", f"{gate} 0", "CX 0 1 0 2", noise]
    for time in range(2):
        lines += [*check, f"DETECTOR[ftps:postselect](0, 0, {time}) rec[-1]", f"MZZ({p}) 0 1 1 2"]
        lines += [f"DETECTOR({k}, 0, {time}) rec[-{k}]" for k in (1, 2)]
    lines += ["MZZ 0 1 1 2", *(f"DETECTOR({k}, 0, 2) rec[-{k}]" for k in (1, 2))]
    return stim.Circuit("\n".join([*lines, "MPP Y0*X1*X2", "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def random_gates(rng):
    """Lines on four qubits. The T gates commute, and are mostly undone, so that some parities are determined."""

    def qubits(count):
        return " ".join(map(str, rng.permutation(4)[:count]))

    def noise():
        a, b = qubits(2).split()
        channels = [f"DEPOLARIZE2(0.2) {a} {b}", f"X_ERROR(0.3) {a} {b}", f"DEPOLARIZE1(0.2) {a}", f"E(0.3) Y{a} X{b}"]
        return rng.choice(channels)

    inverses = {"CX": "CX", "CZ": "CZ", "CXSWAP": "SWAPCX", "S": "S_DAG", "S[T]": "S_DAG[T]", "S_DAG[T]": "S[T]"}
    names = rng.choice([*inverses, "CX", "S[T]", "S_DAG[T]"], 9)
    forward = [(name, qubits(2 if name.startswith("C") else 1)) for name in ["S[T]", *names]]
    a, b = qubits(2).split()
    middles = [f"MZZ(0.1) {a} {b}", f"M !{a}\nCZ rec[-1] {b}", f"MPP X{a}*X{b}", f"S[T] {a} {a}", f"SPP Z{a}*Z{b}"]
    middles += [f"MRX {a}\nCZ rec[-1] {b}", f"MR {a}\nCX rec[-1] {a}", f"X {a}", "S[T] 0 1 2 3", "MPP X0*X1*X2*X3"]
    lines = ["RX 0 1", rng.choice(["RX 2", "RY 2", "R 2"]), "H 3"]
    lines += [f"{name} {own}\n{noise() * (rng.random() < 0.3)}" for name, own in forward]
    lines += [noise(), rng.choice(middles), noise()]
    lines += [f"{inverses[name]} {own}\n{noise() * (rng.random() < 0.2)}" for name, own in reversed(forward)]
    lines += [rng.choice(["", "S[T] 0", "S_DAG[T] 1"])]
    return stim.Circuit("\n".join([*lines, "MX 0 1", rng.choice(["MX 2", "MY 2", "M 2"]), "H 3", "MR(0.05) 3"]))


def means(circuit):
    """The noiseless mean of each parity of the measurements, by the text of its targets."""
    count, found = circuit.num_measurements, records(circuit.without_noise())
    subsets = np.array(list(itertools.product([0, 1], repeat=count))[1:])
    values = (-1.0) ** (subsets @ np.array(list(found)).T) @ list(found.values())
    targets = (" ".join(f"rec[{k - count}]" for k in np.flatnonzero(subset)) for subset in subsets)
    return dict(zip(targets, values, strict=True))


def with_any_t_state(circuit, values, rng):
    """With its detectors, and an observable on one of the parities that read a T state. Then those parities."""
    states = [targets for targets, mean in values.items() if np.isclose(mean**2, 0.5)]
    observable = stim.Circuit(f"OBSERVABLE_INCLUDE(0) {rng.choice(states)}" if states else "")
    return with_detectors(circuit, values) + observable, states


def with_detectors(circuit, values):
    """Detectors on a basis of the determined parities: one for each last measurement."""
    basis = {targets.split()[-1]: targets for targets, mean in values.items() if abs(mean) > 0.999}
    return circuit + stim.Circuit("\n".join(f"DETECTOR {targets}" for targets in basis.values()))


def commutes(circuit):
    try:
        TGates.of(circuit)
    except ValueError as error:
        if "does not commute" not in str(error):
            raise
        return False
    return True
