"""An erasure's cases have no say on how the other errors are split."""

import numpy as np
import oracles
import pytest
import stim

import ftps_stim as ft

DETECTORS, OBSERVABLES, HARD = 6, 2, 5


def qubits(detectors, mask):
    return [*detectors, *(DETECTORS + k for k in range(OBSERVABLES) if mask >> k & 1)]


def circuit_of(errors, erased):
    """A qubit for each detector and observable. One site erases half of a Bell pair, whose X and Z flip `erased`."""
    count = DETECTORS + OBSERVABLES
    lines = [f"E({p}) " + " ".join(f"X{q}" for q in qubits(*effect)) for p, *effect in errors]
    pair = f"{count} {count + 1}"
    lines += [f"H {count}", f"CX {pair}", f"HERALDED_ERASE(0.1) {count}", f"CX {pair}", f"H {count}"]
    lines += [f"CX {count + half} {q}" for half, effect in enumerate(erased) for q in qubits(*effect)]
    lines += [f"M {q}" for q in range(count)]
    lines += [f"DETECTOR rec[{back - count}]" for back in [*range(DETECTORS), -1]]
    lines += [f"OBSERVABLE_INCLUDE({k}) rec[{k - OBSERVABLES}]" for k in range(OBSERVABLES)]
    return stim.Circuit("\n".join(lines))


def random_noise(rng):
    """Edges, and errors that are edges once the post-selected detector is eliminated. Then two edges to erase."""

    def effect(width):
        return tuple(sorted(rng.choice(HARD, width, replace=False).tolist())), int(rng.integers(1 << OBSERVABLES))

    effects = [effect(width) for width in rng.integers(1, 3, 7)]
    effects += [((*detectors, HARD), mask) for detectors, mask in (effect(1) for _ in range(rng.integers(4)))]
    errors = [(round(10 ** rng.uniform(-3, -1), 5), *one) for one in effects]
    return oracles.merged(errors), [effect(2), effect(2)]


def assert_exact_in_both(errors, erased):
    decoder = ft.GapDecoder.from_circuit(circuit_of(errors, erased), postselected=[HARD], engine="twice")
    assert decoder.approximations == ()
    assert_exact(decoder, errors, herald=0)
    assert_exact(decoder, errors + [(0.5, *effect) for effect in erased], herald=1)


def assert_exact(decoder, errors, herald):
    costs = oracles.class_costs(errors, DETECTORS, OBSERVABLES)[:, : 1 << HARD]
    possible = np.flatnonzero(np.isfinite(costs).any(axis=0))
    shots = oracles.bits(possible | herald << DETECTORS, DETECTORS + 1)
    oracles.assert_matches(decoder.decode_batch(shots), costs[:, possible])


@pytest.mark.parametrize("seed", range(6))
def test_gaps_are_those_of_the_undecomposed_model_whether_or_not_the_herald_fires(seed):
    assert_exact_in_both(*random_noise(np.random.default_rng(seed)))


def test_an_erased_hyperedge_is_no_reason_to_split_a_true_edge():
    # One of the parallel edges is the sum of the two boundary edges, and closes a loop that flips L0.
    errors = [(0.03, (1, 2), 2), (0.005, (1, 2), 3), (0.003, (2,), 1), (0.05, (1,), 2)]
    assert_exact_in_both(errors, [((0, 4), 2), ((1, 3), 1)])


def test_nor_to_split_a_group():
    errors = [(0.03, (1, 2), 2), (0.07, (1, 2, HARD), 3), (0.07, (HARD,), 0), (0.003, (2,), 1), (0.05, (1,), 2)]
    assert_exact_in_both(errors, [((0, 4), 2), ((1, 3), 1)])
