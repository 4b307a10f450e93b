"""Weighted jobs of one task under many seeds, with the decoder and the sampler built only once."""

from collections.abc import Iterable

import stim

import ftps_stim as ft
from ftps_stim.collection.running.batches import missing_batches
from ftps_stim.collection.running.experiment import CompiledExperiment, Experiment
from ftps_stim.collection.running.options import checked_rules
from ftps_stim.collection.statistics import total
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.spans import Span, seed_for


class Jobs:
    """Each call learns afresh, as `ft.collect` would."""

    def __init__(self, circuit: stim.Circuit, rule: str | ft.Rule, postselected: Iterable[int] = ()) -> None:
        hard = Postselection(detectors=tuple(postselected))
        self._compiled = CompiledExperiment(
            Experiment(circuit=circuit, rules=checked_rules(rule), postselection=hard, approximate=True, costs={})
        )
        self._largest = self._compiled.sampler("rare").largest_batch

    def __call__(self, shots: int, seed: int) -> ft.Statistics:
        (name,), source = self._compiled.scorer.labels, Span(seed_for("rare", seed), 0, shots)
        batches = missing_batches(
            [source], held={name: ()}, lacking={name: shots}, stream=0, largest=lambda _: self._largest
        )
        return total([one for batch in batches for one in batch.counted_by(self._compiled)])
