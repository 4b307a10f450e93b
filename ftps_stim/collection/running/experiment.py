"""From a circuit and rules to counts: the one sampling step behind `collect` and the sinter samplers."""

import dataclasses
import functools
import pickle
import platform
import time
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.arrays import Bytes, Ints
from ftps_stim.collection.histogram import GapHistogram, Histogram
from ftps_stim.collection.running.error_sampler import ErrorSampler, Passed
from ftps_stim.collection.statistics import APPROXIMATE_PREFIX, DECODER_PREFIX, Statistics
from ftps_stim.collection.storage.identity import circuit_id, model_id
from ftps_stim.collection.storage.postselection import Postselection, mask
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer

# A seed repeats only under one version of Stim and one SIMD width, which is in the name of its extension module.
PLATFORM = f"{stim.__version__}/{platform.machine()}/{stim.Circuit.__module__.rpartition('_')[2]}"

PLATFORMS = {
    "stim": PLATFORM,
    "errors": f"{stim.__version__}/{platform.machine()}/errors-{'.'.join(np.__version__.split('.')[:2])}",
}
"""By sampler, what must stay the same for a seed to repeat. The error sampler's random numbers are NumPy's."""

_SLOW_SECONDS = 1.0
_MOST_PREBUILT = 4 << 20


def largest_batch(detectors: int) -> int:
    """The most shots that Stim samples at once: enough to hide the cost of a call, and few enough to bound memory.

    Seeded shots are defined batch by batch, so a change here makes a new format version.

    >>> largest_batch(24), largest_batch(535), largest_batch(10**6)
    (16384, 4096, 256)
    """
    return 1 << min(14, max(8, 22 - detectors.bit_length()))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """All that a worker needs to know of a task. It is light and picklable, unlike its compiled form."""

    circuit: stim.Circuit | None
    rules: tuple[Rule, ...]
    postselection: Postselection
    dem: stim.DetectorErrorModel | None = None
    approximate: bool = False
    prebuilt: bytes | None = dataclasses.field(default=None, repr=False)
    """The graph to decode, compressed, where it was slow to build."""

    def __post_init__(self) -> None:
        tagged = [tags.postselected_detectors(model) for model in (self.circuit, self.dem) if model is not None]
        detectors = tuple(sorted(set(self.postselection.detectors).union(*tagged)))
        object.__setattr__(self, "postselection", dataclasses.replace(self.postselection, detectors=detectors))

    def decoder(self, rule: str) -> str:
        """A rule's name in sinter's `decoder` column."""
        return (APPROXIMATE_PREFIX if self.approximate else DECODER_PREFIX) + rule

    def error_sampler(self) -> ErrorSampler:
        """Draws from the circuit's own errors, whichever model the shots are decoded with."""
        return ErrorSampler(self.circuit, self.postselection.detectors)

    @property
    def num_detectors(self) -> int:
        model: Any = self.dem if self.circuit is None else self.circuit
        return int(model.num_detectors)

    @functools.cached_property
    def labels(self) -> dict[str, Any]:
        """The fields of `Statistics` that say what was sampled."""
        return {
            "circuit_id": None if self.circuit is None else circuit_id(self.circuit),
            "model_id": None if self.dem is None else model_id(self.dem),
            "postselection": self.postselection,
        }


class CompiledExperiment:
    """Samples and judges the shots of one task. Building it refuses what the rules cannot score."""

    def __init__(self, experiment: Experiment) -> None:
        # Once it has freed a block this large, glibc reuses the memory of one batch for the next. Until then it maps
        # fresh pages for each, which takes a tenth of the time.
        np.empty(30 << 20, dtype=np.uint8)
        self._experiment = experiment
        self.postselection = experiment.postselection
        began = time.process_time()
        if experiment.prebuilt is None:
            self._model = Matchable.of(
                experiment.circuit,
                experiment.dem,
                postselected=self.postselection.detectors,
                approximate=experiment.approximate,
            )
        else:
            self._model = pickle.loads(zlib.decompress(experiment.prebuilt))
        self._was_slow = time.process_time() - began >= _SLOW_SECONDS
        self.scorer = Scorer(experiment.circuit, experiment.rules, dem=self._model)
        self._detector_mask = mask(self.postselection.detectors, self.scorer.num_detectors)

    def for_workers(self) -> Experiment:
        """The experiment, with its graph if that is better sent than built again."""
        if self._was_slow and len(prebuilt := zlib.compress(pickle.dumps(self._model), level=1)) <= _MOST_PREBUILT:
            return dataclasses.replace(self._experiment, prebuilt=prebuilt)
        return self._experiment

    @functools.cached_property
    def error_sampler(self) -> ErrorSampler:
        return self._experiment.error_sampler()

    @functools.cached_property
    def _floor(self) -> float | None:
        """Known only where the decoder's model is the truth about the sampled shots, and every failure counts."""
        is_known = self._experiment.dem is None and not (self.postselection.observables or self.scorer.approximations)
        return (self.scorer.floor or None) if is_known else None

    def count(
        self,
        rng: np.random.Generator,
        shots: int,
        *,
        part: slice = slice(None),
        rules: Sequence[str] | None = None,
        sampler: str = "stim",
    ) -> list[Statistics]:
        """Samples a batch with "stim" or "errors", and counts `part` of it under the named rules, or under all.

        The shots before the part are judged too, because a shot's coin toss depends on their number.
        """
        sample = self.error_sampler.sample if sampler == "errors" else self._sample_gates
        began = time.perf_counter()
        passed, wanted = sample(rng, shots), range(shots)[part]
        if sampler == "errors":
            # Its batches are large. Stim's stay whole, since a seed's counts under a user's rule may rest on that.
            passed = passed.before(wanted.stop)
        counted = self._counted(passed, rng, wanted, rules, began)
        return [
            dataclasses.replace(one, platforms={PLATFORMS[sampler]: one.shots}, floor=self._floor) for one in counted
        ]

    def tally(
        self, events: Bytes, observables: Bytes, rng: np.random.Generator, rules: Sequence[str] | None = None
    ) -> list[Statistics]:
        """Counts bit-packed shots from elsewhere under the named rules, or under all."""
        began = time.perf_counter()
        return self._counted(self._passed(events, observables), rng, range(len(events)), rules, began)

    def _sample_gates(self, rng: np.random.Generator, shots: int) -> Passed:
        assert self._experiment.circuit is not None
        sampler = self._experiment.circuit.compile_detector_sampler(seed=int(rng.integers(2**63)))
        return self._passed(*sampler.sample(shots, bit_packed=True, separate_observables=True))

    def _passed(self, events: Bytes, observables: Bytes) -> Passed:
        if self._detector_mask is None:
            return Passed(np.arange(len(events)), events, observables)
        places = np.flatnonzero(~(events & self._detector_mask).any(axis=1))
        return Passed(places, events[places], observables[places])

    def _counted(
        self, passed: Passed, rng: np.random.Generator, part: range, rules: Sequence[str] | None, began: float
    ) -> list[Statistics]:
        try:
            verdicts = self.scorer.judge(passed.events, passed.observables, bit_packed=True, rng=rng)
        except UnexplainedShotError as error:
            raise UnexplainedShotError(int(passed.places[error.shot]), error.detector) from None
        start, stop = np.searchsorted(passed.places, [part.start, part.stop]).tolist()
        counted, postselected = len(part), list(self.postselection.observables)

        names = list(verdicts) if rules is None else rules
        histograms = []
        # Most rules share one decode, whose gaps need counting only once.
        gaps_by_decode: dict[int, GapHistogram] = {}
        for name in names:
            verdict = verdicts[name]
            kept: slice | Ints = slice(start, stop)
            if postselected:
                kept = start + np.flatnonzero(~verdict.wrong[kept, postselected].any(axis=1))
            decode = id(verdict.signed_gaps)
            if decode not in gaps_by_decode:
                gaps_by_decode[decode] = GapHistogram.count(verdict.signed_gaps[kept])
            histogram = Histogram.count(verdict.scores[kept], verdict.wrong[kept].any(axis=1))
            histograms.append((name, histogram, gaps_by_decode[decode]))
        seconds = (time.perf_counter() - began) / len(names)
        return [
            Statistics(
                rule=name,
                shots=counted,
                errors=int(histogram.errors.sum()),
                discards=counted - int(histogram.shots.sum()),
                seconds=seconds,
                histogram=histogram,
                signed_gaps=gaps if gaps.counts.size else None,
                approximations=self.scorer.approximations,
                edges=self.scorer.edges,
            )
            for name, histogram, gaps in histograms
        ]
