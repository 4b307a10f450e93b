"""Slow, plain ways to get the same answers, sharing no code with the package."""

import itertools
import math

import numpy as np
import stim


def model_text(errors):
    """A model from (probability, detectors, mask) triples."""
    lines = []
    for p, detectors, mask in errors:
        targets = [f"D{d}" for d in detectors] + [f"L{k}" for k in range(mask.bit_length()) if mask >> k & 1]
        lines.append(f"error({p!r}) {' '.join(targets)}")
    return "\n".join(lines)


def errors_of(dem):
    """The (probability, detectors, mask) of each part of each error, and the errors' tags."""
    errors, tags = [], []
    for instruction in dem.flattened():
        if instruction.type == "error":
            for part in instruction.target_groups():
                detectors = tuple(sorted(t.val for t in part if t.is_relative_detector_id()))
                mask = sum(1 << t.val for t in part if t.is_logical_observable_id())
                errors.append((instruction.args_copy()[0], detectors, mask))
                tags.append(instruction.tag)
    return errors, tags


def merged(errors):
    """Errors with the same effect, made into one."""
    chances = {}
    for p, detectors, mask in errors:
        q = chances.get((tuple(sorted(detectors)), mask), 0)
        chances[tuple(sorted(detectors)), mask] = p * (1 - q) + q * (1 - p)
    return [(p, *effect) for effect, p in chances.items()]


def class_costs(errors, detectors, observables, either=np.minimum):
    """(classes, syndromes): -ln of the likeliest set of errors, found by trying each error both ways."""
    states = np.arange(1 << (detectors + observables))
    costs = np.where(states == 0, 0.0, np.inf)
    for p, fired, mask in errors:
        effect = sum(1 << d for d in fired) | mask << detectors
        off, on = (-math.log(q) if q > 0 else math.inf for q in (1 - p, p))
        costs = either(costs + off, costs[states ^ effect] + on)
    return costs.reshape(1 << observables, -1)


def assert_matches(result, costs, tolerance=1e-4):
    """Checks a decoder's result against the (classes, shots) costs of brute force."""
    classes = np.arange(len(costs))
    predicted = result.predictions @ (1 << np.arange(result.predictions.shape[1]))
    np.testing.assert_allclose(costs[predicted, np.arange(costs.shape[1])], costs.min(axis=0), atol=tolerance)
    for k in range(result.gaps.shape[1]):
        flips = classes >> k & 1 == 1
        np.testing.assert_allclose(result.gaps[:, k], abs(costs[flips].min(0) - costs[~flips].min(0)), atol=tolerance)


def bits(numbers, width):
    return np.asarray(numbers)[:, None] >> np.arange(width) & 1 == 1


def circuit_of(errors, heralds, detectors, observables):
    """A circuit with one qubit for each error. Herald i, the detector after the others, erases error heralds[i]."""
    lines = [f"X_ERROR({p!r}) {q}" for q, (p, _, _) in enumerate(errors)]
    lines += [f"HERALDED_PAULI_CHANNEL_1(0.1, 0.1, 0, 0) {q}" for q in heralds]
    lines += [f"M {q}" for q in range(len(errors))]

    def records(chosen):
        return " ".join(f"rec[{q - len(errors)}]" for q in itertools.compress(range(len(errors)), chosen))

    lines += [f"DETECTOR {records(d in e[1] for e in errors)}" for d in range(detectors)]
    lines += [f"DETECTOR rec[{i - len(heralds) - len(errors)}]" for i in range(len(heralds))]
    lines += [f"OBSERVABLE_INCLUDE({k}) {records(e[2] >> k & 1 for e in errors)}" for k in range(observables)]
    return stim.Circuit("\n".join(lines))


def torus(size, p):
    errors = []
    for x in range(size):
        for y in range(size):
            errors.append((p, (x * size + y, (x + 1) % size * size + y), int(x == 0)))
            errors.append((p, (x * size + y, x * size + (y + 1) % size), 2 * (y == 0)))
    return errors
