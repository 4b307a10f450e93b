"""From a circuit and rules to counts: the one sampling step behind `collect` and the sinter samplers."""

import contextlib
import dataclasses
import functools
import logging
import pickle
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.arrays import Bools, Bytes
from ftps_stim.collection.histogram import GapHistogram, Histogram
from ftps_stim.collection.judges import RuleJudge
from ftps_stim.collection.rounds import AttemptCost, attempt_costs
from ftps_stim.collection.statistics import APPROXIMATE_PREFIX, DECODER_PREFIX, T_MARK, Statistics
from ftps_stim.collection.storage.identity import circuit_id, is_of_t_gates, model_id
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.weighted import WeightedHistogram
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.model.error_model import is_own
from ftps_stim.model.events import mask
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer, Verdict
from ftps_stim.sampling.gates import passing
from ftps_stim.sampling.learning.course import Course
from ftps_stim.sampling.names import PLATFORMS, build_sampler
from ftps_stim.sampling.rare.planter import Planter
from ftps_stim.sampling.sampler import Passed, Sampler

_SLOW_SECONDS = 1.0
_MOST_PREBUILT = 4 << 20
_MOST_PRESAMPLED = 32 << 20


@contextlib.contextmanager
def no_warnings() -> Iterator[None]:
    """Keeps a task that is built a second time from repeating itself."""
    log = logging.getLogger("ftps_stim")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """All that a worker needs to know of a task. It is light and picklable, unlike its compiled form."""

    circuit: stim.Circuit | None
    rules: tuple[Rule, ...]
    postselection: Postselection
    dem: stim.DetectorErrorModel | None = None
    approximate: bool = False
    weighted: bool = False
    qubits: float | None = None
    """Those of one round, if the task's metadata states them."""
    costs: Mapping[str, AttemptCost] | None = None
    """By rule, once they are worked out."""
    prebuilt: bytes | None = dataclasses.field(default=None, repr=False)
    """What the scorer was slow to build, compressed."""
    planted: bytes | None = dataclasses.field(default=None, repr=False)
    """The same for the sampler of weighted shots."""

    def __post_init__(self) -> None:
        tagged = [tags.postselected_detectors(model) for model in (self.circuit, self.dem) if model is not None]
        detectors = tuple(sorted(set(self.postselection.detectors).union(*tagged)))
        object.__setattr__(self, "postselection", dataclasses.replace(self.postselection, detectors=detectors))

    def decoder(self, rule: str) -> str:
        """A rule's name in sinter's `decoder` column."""
        marks = "rare/" * self.weighted + T_MARK * is_of_t_gates(self.labels["circuit_id"])
        return (APPROXIMATE_PREFIX if self.approximate else DECODER_PREFIX) + marks + rule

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

    def __init__(self, experiment: Experiment, scorer: Scorer | None = None) -> None:
        # Once it has freed a block this large, glibc reuses the memory of one batch for the next. Until then it maps
        # fresh pages for each, which takes a tenth of the time.
        np.empty(30 << 20, dtype=np.uint8)
        self._experiment = experiment
        self.postselection = experiment.postselection
        self.scorer = scorer or Scorer(
            experiment.circuit,
            experiment.rules,
            dem=experiment.dem if experiment.prebuilt is None else _unpacked(experiment.prebuilt),
            postselected=self.postselection.detectors,
            approximate=experiment.approximate,
        )
        self._detector_mask = mask(self.postselection.detectors, self.scorer.num_detectors)
        self._samplers: dict[str, Sampler] = {}
        self._seconds: dict[str, float] = {}
        self._courses: dict[str, tuple[int, Course]] = {}
        if experiment.planted is not None:
            self._samplers["rare"] = _unpacked(experiment.planted)

    def for_workers(self, rules: tuple[Rule, ...]) -> Experiment:
        """The experiment under some of its rules, with whatever is better sent than built again."""
        return dataclasses.replace(
            self._experiment,
            rules=rules,
            costs=self._costs,
            prebuilt=_packed(self.scorer.prebuilt, self.scorer.prebuilt.seconds, _MOST_PREBUILT),
            planted=_packed(self._samplers.get("rare"), self._seconds.get("rare", 0), _MOST_PRESAMPLED),
        )

    def sampler(self, name: str) -> Sampler:
        """One of `SAMPLERS`, built once."""
        if name not in self._samplers:
            began, task = time.process_time(), self._experiment
            self._samplers[name] = build_sampler(
                name, task.circuit, self.postselection.detectors, approximate=task.approximate
            )
            self._seconds[name] = time.process_time() - began
        return self._samplers[name]

    def faster_sampler(self) -> str:
        """The faster of the plain samplers that are exact for this task."""
        with contextlib.suppress(ValueError):
            if getattr(self.sampler("errors"), "is_faster", False):
                return "errors"
        return "stim"

    @functools.cached_property
    def _costs(self) -> Mapping[str, AttemptCost]:
        task = self._experiment
        if task.costs is not None or task.circuit is None:
            return task.costs or {}
        seen = {rule.name: self.scorer._visible(rule) for rule in task.rules}
        return attempt_costs(task.circuit, task.qubits, self.postselection.detectors, seen)

    @functools.cached_property
    def _true_floor(self) -> float | None:
        """Known only where the decoder's model is the truth about the sampled shots, and every failure counts."""
        circuit, dem = self._experiment.circuit, self._experiment.dem
        if self.postselection.observables or self.scorer.model.approximations or not self.scorer.floor:
            return None
        return self.scorer.floor if dem is None or is_own(circuit, dem) else None

    def _floor(self, counted: Statistics) -> float | None:
        # An approximate floor may lack groups of faults. It is still a bound by which to check weighted shots.
        is_partial = counted.approximations and self.postselection.detectors and not counted.weighted
        planter = self._samplers.get("rare") if counted.weighted and counted.approximations else None
        if isinstance(planter, Planter) and planter.floor and not self.postselection.observables:
            return planter.floor
        return None if is_partial else self._true_floor

    def count(
        self,
        rng: np.random.Generator,
        shots: int,
        *,
        part: slice = slice(None),
        rules: Sequence[str] | None = None,
        sampler: str = "stim",
        stream: int = 0,
        start: int = 0,
    ) -> list[Statistics]:
        """Samples a batch with one of `SAMPLERS`, and counts `part` of it under the named rules, or under all.

        The shots before the part are judged too, because a shot's coin toss depends on their number. Each rule has
        weighted shots of its own, whose recipes depend on the `stream` and on where in it the batch has its `start`.
        """
        source, wanted, counted = self.sampler(sampler), range(shots)[part], []
        if not isinstance(source, Planter):
            began = time.perf_counter()
            return self._sampled(self.scorer, sampler, source.sample(rng, shots), rng, wanted, rules, began)
        batch = int(rng.integers(2**63))
        for name in self.scorer.labels if rules is None else rules:
            began, own = time.perf_counter(), np.random.default_rng([batch, *name.encode()])
            judge = RuleJudge(self.scorer, name, self.postselection.observables)
            if self._courses.get(name, [None])[0] != stream:
                self._courses[name] = stream, Course(source, judge, [stream, *name.encode()])
            passed = self._planted(self._courses[name][1], own, shots, start)
            counted += self._sampled(judge.scorer, sampler, passed, own, wanted, [name], began)
        return counted

    def _planted(self, course: Course, rng: np.random.Generator, shots: int, start: int) -> Passed:
        return course.sample(rng, shots, start)

    def _verdicts(self, scorer: Scorer, passed: Passed, rng: np.random.Generator) -> dict[str, Verdict]:
        try:
            return scorer.judge(passed.events, passed.observables, bit_packed=True, rng=rng)
        except UnexplainedShotError as error:
            raise UnexplainedShotError(int(passed.places[error.shot]), error.detector) from None

    def _sampled(
        self, scorer: Scorer, sampler: str, passed: Passed, rng: np.random.Generator, wanted: range,
        rules: Sequence[str] | None, began: float,
    ) -> list[Statistics]:  # fmt: skip
        if sampler != "stim":
            # Stim's batches stay whole, since a seed's counts under a user's rule may rest on that.
            passed = passed.before(wanted.stop)
        return [
            dataclasses.replace(
                one,
                platforms={PLATFORMS[sampler]: one.shots},
                floor=self._floor(one),
                approximations=tuple(dict.fromkeys(one.approximations + self.sampler(sampler).approximations)),
            )
            for one in self._counted(scorer, passed, rng, wanted, rules, began)
        ]

    def tally(
        self, events: Bytes, observables: Bytes, rng: np.random.Generator, rules: Sequence[str] | None = None
    ) -> list[Statistics]:
        """Counts bit-packed shots from elsewhere under the named rules, or under all."""
        began = time.perf_counter()
        passed = passing(events, observables, self._detector_mask)
        return self._counted(self.scorer, passed, rng, range(len(events)), rules, began)

    def _counted(
        self, scorer: Scorer, passed: Passed, rng: np.random.Generator, part: range,
        rules: Sequence[str] | None, began: float,
    ) -> list[Statistics]:  # fmt: skip
        verdicts = self._verdicts(scorer, passed, rng)
        here = slice(*np.searchsorted(passed.places, [part.start, part.stop]).tolist())
        weights = None if passed.weights is None else passed.weights[here]
        postselected = list(self.postselection.observables)

        counted = []
        # Most rules share one decode, whose gaps need counting only once.
        gaps_by_decode: dict[int, GapHistogram] = {}
        for name in list(verdicts) if rules is None else rules:
            verdict, labels = verdicts[name], self.scorer.labels[name]
            scores, failed = verdict.scores[here], np.asarray(verdict.wrong[here].any(axis=1))
            lost = np.asarray(verdict.wrong[here, postselected].any(axis=1))
            plain: slice | Bools = ~lost if postselected else slice(None)
            if weights is None:
                histogram = ordinary = Histogram.count(scores[plain], failed[plain])
            else:
                histogram = WeightedHistogram.weigh(scores, failed, weights, lost=lost)
                ordinary, plain = histogram.ordinary, weights.ordinary & ~lost
            if (decode := id(verdict.signed_gaps)) not in gaps_by_decode:
                gaps_by_decode[decode] = GapHistogram.count(verdict.signed_gaps[here][plain])
            counted.append(
                Statistics(
                    rule=name,
                    shots=len(part),
                    errors=int(ordinary.errors.sum()),
                    discards=len(part) - int(ordinary.shots.sum()),
                    histogram=histogram,
                    signed_gaps=gaps_by_decode[decode] if gaps_by_decode[decode].counts.size else None,
                    approximations=labels.approximations,
                    edges=labels.edges,
                    digest=labels.digest,
                    attempt_cost=self._costs.get(name),
                )
            )
        seconds = (time.perf_counter() - began) / len(counted)
        return [dataclasses.replace(one, seconds=seconds) for one in counted]


def _packed(built: object, seconds: float, most: int) -> bytes | None:
    if built is None or seconds < _SLOW_SECONDS:
        return None
    return data if len(data := zlib.compress(pickle.dumps(built), level=1)) <= most else None


def _unpacked(data: bytes) -> Any:
    return pickle.loads(zlib.decompress(data))
