"""The split that Stim proposes for a circuit's errors, with every observable right.

Stim (1.16) splits the cases of a Pauli channel by their detectors alone. Where one case flips an observable and no
detector, as at any injection site, a split case can come out with another case's observables. The undecomposed model
does not have this fault, so it supplies the truth.
"""

import collections
import contextlib
import itertools
import math
from typing import NamedTuple

import stim

from ftps_stim import limits, tags
from ftps_stim.decoding.graph.respelling import has_lone_errors, respelled
from ftps_stim.decoding.graph.splitting import split
from ftps_stim.model.error_model import ErrorModel, own_model
from ftps_stim.model.errors import Effect, Errors, spell, spell_errors
from ftps_stim.model.graphs import label_hypergraph
from ftps_stim.model.t_gates.gates import TGates


class _Error(NamedTuple):
    probability: float
    parts: list[Effect]
    observables: int


class Written:
    """A model's errors in the parts that its author gave them, or that Stim does. Whole where Stim finds no split.

    Attributes:
        is_complete: Whether no part flips over two detectors.
        is_plain: Whether this is the split that revision 1 of the edges takes.
        rests_on_repeats: Whether Stim might split the flattened circuit otherwise.
    """

    def __init__(self, model: ErrorModel, *, respell: bool = True, flatten: bool = False) -> None:
        circuit, found = None if model.has_t_gates else model.circuit, None
        self.is_plain = not flatten and (model.circuit is not None or not model.is_heralded)
        if circuit is not None:
            circuit = circuit.flattened() if flatten else circuit
            with contextlib.suppress(ValueError):
                found = decomposed_model(circuit)
            # Stim leaves a lone Y error whole, where it joins the X and Z graphs, or fails to split it.
            if respell and (found is None or (has_lone_errors(circuit) and model.whole.widths.max(initial=0) > 2)):
                with contextlib.suppress(ValueError):
                    other = decomposed_model(respelled(circuit))
                    if found is None or _joins(Errors.of(found), Errors.of(other), model.num_detectors):
                        found, self.is_plain = other, False
        self.dem = model.dem if found is None else found
        if found is not None:
            limits.check_size(found)
        self.errors = model.sites.read(self.dem)
        self.is_complete = self.errors.widths.max(initial=0) <= 2
        self.rests_on_repeats = found is not None and "{" in str(circuit) and not flatten


def _joins(errors: Errors, others: Errors, detectors: int) -> bool:
    """Whether a part of the errors links two graphs of the others."""
    apart, together = (label_hypergraph(detectors, one.detectors) for one in (others, Errors.joined([errors, others])))
    return len(set(together)) < len(set(apart))


def decomposed_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Stim's decomposed model of `circuit`, flattened and mended if its errors flip the wrong observables.

    With T gates the model and the split are ours, and an error that no edges make up stays whole.

    Raises:
        ValueError: From Stim, if a detector is random or an error cannot be split into edges.
    """
    if tags.has_t_gates(circuit):
        pieces = split(Errors.of(own_model(circuit)), Errors.listed([]), circuit.num_detectors, exact=True, wary=False)
        return stim.DetectorErrorModel(spell_errors(Errors.joined(pieces))) + TGates.of(circuit).declarations()
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    text, noise = str(model), str(circuit)
    # An undetectable error opens with an observable, unless a general Pauli channel hides it by giving it no chance.
    suspect = ") L" in text and ("^" in text or "DEPOLARIZE" in noise or "HERALDED_" in noise)
    if not suspect and "PAULI_CHANNEL" not in noise:
        return model
    truth = circuit.detector_error_model(approximate_disjoint_errors=True)
    if truth == model:
        return model
    parted, whole = _by_symptoms(model), _by_symptoms(truth)
    faulty = [key for key, errors in whole.items() if not _agree(errors, parted[key])]
    if not faulty:
        return model
    edges = {part for errors in parted.values() for error in errors for part in error.parts}
    for key in faulty:
        parted[key] = [_mended(error, parted[key], edges) for error in whole[key]]
    lines = [
        f"error[{tag}]({error.probability!r}) {' ^ '.join(map(spell, error.parts))}"
        for (tag, _), errors in parted.items()
        for error in errors
    ]
    declarations = [line for line in str(model.flattened()).split("\n") if not line.startswith("error")]
    return stim.DetectorErrorModel("\n".join(lines + declarations))


def _by_symptoms(model: stim.DetectorErrorModel) -> dict[tuple[str, tuple[int, ...]], list[_Error]]:
    """The errors, by their tag and their detectors."""
    errors, found = Errors.of(model), collections.defaultdict(list)
    parts, columns = iter(errors.effects()), (errors.tags, errors.probabilities.tolist(), errors.sizes.tolist())
    for tag, probability, size, (detectors, mask) in zip(*columns, errors.whole().effects(), strict=True):
        found[tag, detectors].append(_Error(probability, list(itertools.islice(parts, size)), mask))
    return found


def _agree(first: list[_Error], second: list[_Error]) -> bool:
    def chance(errors: list[_Error], observables: int) -> float:
        odd = 0.0
        for error in errors:
            odd += error.probability * (1 - 2 * odd) * (error.observables == observables)
        return odd

    classes = {error.observables for error in first + second}
    return all(math.isclose(chance(first, observables), chance(second, observables)) for observables in classes)


def _mended(error: _Error, splits: list[_Error], edges: set[Effect]) -> _Error:
    """`error`, split as Stim split those with its detectors, and where possible into edges that exist already."""
    candidates = []
    for other in splits:
        missing = error.observables ^ other.observables
        for index, (detectors, mask) in enumerate(other.parts):
            parts = [*other.parts[:index], (detectors, mask ^ missing), *other.parts[index + 1 :]]
            candidates.append((bool(missing), sum(part not in edges for part in parts), parts))
    return error._replace(parts=min(candidates, key=lambda candidate: candidate[:2])[2])
