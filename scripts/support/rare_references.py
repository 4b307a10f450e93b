"""Ways to find a small error rate that share nothing with the sampler `rare`."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import stim

import ftps_stim as ft
from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.rules.bins import SCORE_BINS

Error = tuple[float, Sequence[int], int]
"""A probability, detectors, and observables as bits."""


def circuit_of(errors: Sequence[Error]) -> stim.Circuit:
    """A circuit with just these errors."""
    count = 1 + max(max(detectors, default=0) for _, detectors, _ in errors)
    observables = max(mask for _, _, mask in errors).bit_length()
    lines = []
    for p, detectors, mask in errors:
        qubits = [*detectors, *(count + k for k in range(observables) if mask >> k & 1)]
        lines.append(f"E({p!r}) {' '.join(f'X{qubit}' for qubit in qubits)}")
    for qubit in range(count + observables):
        lines += [f"M {qubit}", "DETECTOR rec[-1]" if qubit < count else f"OBSERVABLE_INCLUDE({qubit - count}) rec[-1]"]
    return stim.Circuit("\n".join(lines))


def memory(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    flags = "after_clifford_depolarization", "before_round_data_depolarization", "before_measure_flip_probability"
    noise = dict.fromkeys([*flags, "after_reset_flip_probability"], p)
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds or distance, **noise
    )


def idling(distance: int, rounds: int, p: float) -> stim.Circuit:
    """The memory of *Magic state cultivation*, on Stim's order of gates: a Y state between noiseless measurements.

    Every qubit has noise in each of a round's six layers.
    """
    layout = stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=1)
    layers = [[target.value for target in one.targets_copy()] for one in layout if one.name == "CX"]
    x_checks = next([target.value for target in one.targets_copy()] for one in layout if one.name == "H")
    places = layout.get_final_qubit_coordinates()
    data = [qubit for qubit, (x, _) in places.items() if x % 2]
    checks = x_checks + [qubit for qubit in places if qubit not in {*data, *x_checks}]
    pairs = [pair for layer in layers for pair in zip(layer[::2], layer[1::2], strict=True)]

    def words(qubits: Iterable[int]) -> str:
        return " ".join(map(str, qubits))

    def product(check: int) -> str:
        return "*".join(f"{'X' if check in x_checks else 'Z'}{sum(pair) - check}" for pair in pairs if check in pair)

    rim = [("X" * (x == 1) + "Z" * (y == 1), qubit) for qubit in data for x, y in [places[qubit]] if 1 in (x, y)]
    logical = "*".join(f"{pauli.replace('XZ', 'Y')}{qubit}" for pauli, qubit in rim)
    compare = [f"DETECTOR rec[{-1 - k}] rec[{-1 - k - len(checks)}]" for k in range(len(checks))]
    xs, zs, idle = words(x_checks), words(checks[len(x_checks) :]), f"DEPOLARIZE1({p}) {words(data)}"
    cycle = [f"RX {xs}", f"R {zs}", f"Z_ERROR({p}) {xs}", f"X_ERROR({p}) {zs}", idle]
    for layer in layers:
        cycle += [f"CX {words(layer)}", f"DEPOLARIZE2({p}) {words(layer)}"]
        cycle += [f"DEPOLARIZE1({p}) {words(places.keys() - set(layer))}"]
    cycle += [f"MX({p}) {xs}", f"M({p}) {zs}", idle, *compare]
    ends = [f"MPP {logical}", "OBSERVABLE_INCLUDE(0) rec[-1]"]
    stabilizers = f"MPP {' '.join(map(product, checks))}"
    return stim.Circuit(
        "\n".join([*ends, stabilizers, f"REPEAT {rounds} {{", *cycle, "}", stabilizers, *compare, *ends])
    )


def distribution(circuit: stim.Circuit, postselected: Sequence[int] = ()) -> Floats:
    """(classes, syndromes): the chance of each, or 0 where it is discarded. Nothing is subtracted, so none is lost."""
    width = circuit.num_detectors
    outcomes = np.arange(1 << width + circuit.num_observables)
    chances = (outcomes == 0).astype(np.float64)
    for error in circuit.detector_error_model().flattened():
        if error.type == "error":
            bits = sum(1 << target.val + width * target.is_logical_observable_id() for target in error.targets_copy())
            chances += error.args_copy()[0] * (chances[outcomes ^ bits] - chances)
    return np.where(outcomes & sum(1 << k for k in postselected), 0, chances).reshape(-1, 1 << width)


def exact_curve(circuit: stim.Circuit, rule: str, postselected: Sequence[int] = ()) -> Callable[[float], float]:
    """The error rate at a keep fraction, from every syndrome of a small circuit."""
    chances = distribution(circuit, postselected)
    syndromes = np.flatnonzero(chances.sum(axis=0))
    events = syndromes[:, None] >> np.arange(circuit.num_detectors) & 1
    ((scores, result),) = ft.Scorer(circuit, rule, postselected=postselected, approximate=True).decide(events).values()
    guesses = result.predictions @ (1 << np.arange(circuit.num_observables))
    wrong = np.where(np.arange(len(chances))[:, None] == guesses, 0, chances[:, syndromes]).sum(axis=0)
    return _curve(scores[:, 0], chances[:, syndromes].sum(axis=0), wrong)


def enumerated_curve(circuit: stim.Circuit, rule: str, faults: int) -> Callable[[float], float]:
    """The same from every set of at most a few faults, which is all that matters where the noise is very low."""
    rows, flips, chances = _errors(circuit)
    odds, scorer, rng = chances / (1 - chances), ft.Scorer(circuit, rule), np.random.default_rng(0)
    found = []
    for size in range(faults + 1):
        sets = itertools.combinations(range(len(odds)), size)
        while chunk := list(itertools.islice(sets, 50_000)):
            chosen = np.array(chunk, dtype=np.int64).reshape(len(chunk), size)
            events, actual = (np.bitwise_xor.reduce(bits[chosen], axis=1) for bits in (rows, flips))
            (verdict,) = scorer.judge(events, actual, bit_packed=True, rng=rng).values()
            # A zero gap is a fair coin.
            right = np.where(verdict.signed_gaps == 0, 0.5, ~verdict.wrong).prod(axis=1)
            found.append((verdict.scores[:, 0], odds[chosen].prod(axis=1) * np.prod(1 - chances), 1 - right))
    scores, masses, wrong = map(np.concatenate, zip(*found, strict=True))
    return _curve(scores, masses, masses * wrong)


def split(
    circuit: stim.Circuit, decoder: ft.GapDecoder, gaps: Sequence[float], *, walkers: int, steps: int, seed: int
) -> list[float]:
    """The chance that the first observable is wrong with at least each gap, by multilevel splitting.

    The shots with the lowest signed gaps are copied, and then wander without rising above that level. This needs no
    graph, but cannot find a failure that comes in one jump.
    """
    rows, flips, chances = _errors(circuit)
    rates, rng = -np.log1p(-2 * chances) / 2, np.random.default_rng(seed)
    running = np.cumsum(rates) / rates.sum()
    # A shot is a row of errors, padded with one that does nothing.
    rows, flips, none = np.pad(rows, [(0, 1), (0, 0)]), np.append(flips[:, 0] & 1, 0), len(rates)

    def redrawn(shots: Ints, share: float) -> Ints:
        counts = rng.poisson(share * rates.sum(), walkers)
        new = np.searchsorted(running, rng.random((walkers, counts.max())))
        new[np.arange(counts.max()) >= counts[:, None]] = none
        both = np.sort(np.hstack([np.where(rng.random(shots.shape) < share, none, shots), new]), axis=1)
        return both[:, : (both < none).sum(axis=1).max()]

    def signed(shots: Ints) -> Floats:
        result = decoder.decode_batch(np.bitwise_xor.reduce(rows[shots.T], axis=0), bit_packed=True)
        wrong: Bools = result.predictions[:, 0] != np.bitwise_xor.reduce(flips[shots], axis=1)
        return np.where(wrong, -result.gaps[:, 0], result.gaps[:, 0])

    shots = redrawn(np.zeros((walkers, 0), dtype=np.int64), 1)
    values, chance, level = signed(shots), 1.0, np.inf
    found: list[float] = []
    for gap in gaps:
        while level > -gap:
            lower = values[values < level]
            level = max(-gap, min(float(np.quantile(values, 0.3)), lower.max(initial=-np.inf)))
            survivors = np.flatnonzero(values <= level)
            if not len(survivors):
                return found + [0.0] * (len(gaps) - len(found))
            chance *= len(survivors) / walkers
            copies = np.resize(rng.permutation(survivors), walkers)
            shots, values = shots[copies], values[copies]
            for _ in range(steps):
                trial = redrawn(shots, 0.15)
                accepted = (tried := signed(trial)) <= level
                width = max(shots.shape[1], trial.shape[1])
                shots, trial = (
                    np.pad(x, [(0, 0), (0, width - x.shape[1])], constant_values=none) for x in (shots, trial)
                )
                shots[accepted], values[accepted] = trial[accepted], tried[accepted]
        found.append(chance)
    return found


def _errors(circuit: stim.Circuit) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Each error's packed detectors and observables, and its probability."""
    errors = ErrorModel.of(circuit).errors
    observables = errors.masks[:, None] >> np.arange(circuit.num_observables) & 1
    rows, flips = (
        np.packbits(bits, axis=1, bitorder="little")
        for bits in (errors.detectors.dense(circuit.num_detectors), observables)
    )
    return rows, flips, errors.probabilities


def _curve(scores: Floats, masses: Floats, failures: Floats) -> Callable[[float], float]:
    """Within one bin of scores a random share is kept, as in `Curve`."""
    _, bins = np.unique(SCORE_BINS.index(scores), return_inverse=True)
    shots, errors = np.bincount(bins, masses), np.bincount(bins, failures)
    # Counting from the discarded end keeps the smallest discard rates.
    dropped, left = np.append(0, np.cumsum(shots[::-1])), np.append(0, np.cumsum(errors))[::-1]
    return lambda keep: float(np.interp(max(dropped[-1] - keep, 0), dropped, left) / min(keep, dropped[-1]))
