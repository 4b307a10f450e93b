"""The exact error budget of a small circuit, by a road that shares no step with `ft.explain` but the rule.

Stim runs the circuit once for each fault of each channel, with that fault certain and no other. The chance of every
outcome follows by mixing in one channel after another, and a sensitivity by a finite difference.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import stim

import ftps_stim as ft
from ftps_stim.arrays import Floats
from ftps_stim.collection.histogram import cells_of

_STEP = 1e-4


class Site(NamedTuple):
    """A channel on one group of targets, and the chance of each outcome that it flips, as bits."""

    name: str
    tag: str
    qubits: list[int]
    flips: dict[int, float]


SHARES: dict[str, Callable[[Site, Hashable], float]] = {
    "channel": lambda site, source: site.name == source,
    "tag": lambda site, source: site.tag == source,
    "qubit": lambda site, source: site.qubits.count(source) / len(site.qubits),  # type: ignore[arg-type]
}


class ExactBudget:
    """Of a circuit with one observable, at the cutoff that truly discards `discard`, or with none."""

    def __init__(self, circuit: stim.Circuit, rule: str, discard: float = 0, postselected: Sequence[int] = ()) -> None:
        self.sites, count = list(_sites(circuit)), circuit.num_detectors
        self._outcomes = np.arange(2 << count)
        chances, bits = self.chances(lambda _: 0), self._outcomes[:, None] >> np.arange(count + 1) & 1 == 1
        scorer = ft.Scorer(circuit, rule, postselected=postselected, approximate=True)
        passing = np.flatnonzero((chances > 0) & ~bits[:, list(scorer.postselected)].any(axis=1))
        (verdict,) = scorer.judge(bits[passing, :-1], bits[passing, -1:], rng=np.random.default_rng(0)).values()
        cells, wrong, _ = cells_of(verdict.scores, verdict.wrong[:, 0])
        masses = np.bincount(cells, chances[passing])
        shares = np.clip((1 - discard - (np.cumsum(masses) - masses)) / np.where(masses > 0, masses, 1), 0, 1)
        self.kept, self.failing = np.zeros((2, len(chances)))
        self.kept[passing] = shares[cells] if discard else 1
        self.failing[passing] = self.kept[passing] * np.where((verdict.signed_gaps == 0).any(axis=1), 0.5, wrong)
        self.error_rate = float(chances @ self.failing / (chances @ self.kept))

    def chances(self, boost: Callable[[Site], float]) -> Floats:
        """Of each outcome, with each site's noise multiplied by exp of its boost."""
        chances: Floats = (self._outcomes == 0).astype(np.float64)
        for site in self.sites:
            moved = sum(p * (chances[self._outcomes ^ flip] - chances) for flip, p in site.flips.items())
            chances = chances + np.exp(boost(site)) * moved
        return chances

    def slopes(self, by: str, source: Hashable) -> dict[str, float]:
        """A source's sensitivity and its cost in discards."""
        ends = [self.chances(lambda site, h=h: h * SHARES[by](site, source)) for h in (-_STEP, _STEP)]  # type: ignore[misc]
        failing, kept = (
            float(np.diff(np.log(np.array(ends) @ one))[0]) / (2 * _STEP) for one in (self.failing, self.kept)
        )
        return {"sensitivity": failing - kept, "discard_cost": -kept}


def _sites(circuit: stim.Circuit) -> Iterator[Site]:
    steps = []
    for one in circuit.flattened():
        is_noisy = stim.gate_data(one.name).is_noisy_gate and one.gate_args_copy()
        groups = one.target_groups() if is_noisy else []
        steps += [stim.CircuitInstruction(one.name, own, one.gate_args_copy(), tag=one.tag) for own in groups] or [one]
    quiet = [str(stim.Circuit(str(step)).without_noise()) if step.name != "DETECTOR" else str(step) for step in steps]
    for place, step in enumerate(steps):
        flips: dict[int, float] = {}
        for line, chance in _faults(step):
            faulty = stim.Circuit("\n".join([*quiet[:place], line, *quiet[place + 1 :]]))
            (bits,) = faulty.compile_detector_sampler().sample(1, append_observables=True)
            flip = int(bits @ (1 << np.arange(len(bits))))
            flips[flip] = flips.get(flip, 0) + chance
        if flips:
            yield Site(step.name, step.tag, [target.value for target in step.targets_copy()], flips)


def _faults(step: stim.CircuitInstruction) -> Iterator[tuple[str, float]]:
    """A line that makes each fault certain, and its chance."""
    name, given, targets = step.name, step.gate_args_copy(), str(step).rpartition(")")[2]
    if not (given and stim.gate_data(name).is_noisy_gate):
        return
    name, given = {
        "DEPOLARIZE1": ("PAULI_CHANNEL_1", [given[0] / 3] * 3),
        "DEPOLARIZE2": ("PAULI_CHANNEL_2", [given[0] / 15] * 15),
        "HERALDED_ERASE": ("HERALDED_PAULI_CHANNEL_1", [given[0] / 4] * 4),
    }.get(name, (name, given))
    for case in itertools.compress(range(len(given)), given):
        yield f"{name}({', '.join('01'[other == case] for other in range(len(given)))}){targets}", given[case]
