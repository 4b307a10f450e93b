"""sinter's tasks, checked and given the identities under which their shots are drawn and stored."""

import contextlib
import dataclasses
import functools
import hashlib
import json
from collections.abc import Container, Iterable, Iterator
from typing import Any

import sinter
import stim

from ftps_stim import tags
from ftps_stim.collection.running.error_sampler import InexactModelError
from ftps_stim.collection.running.experiment import Experiment, largest_batch
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.storage.identity import as_saved
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.files.models import read_circuit
from ftps_stim.limits import check_size
from ftps_stim.rules.names import parse_rules
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer

MAX_SHOTS = 10**15
"""The most shots of one task, so that every count is exact as a float."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class CheckedTask:
    """A task that is ready to be planned.

    Attributes:
        stream: Sets this task's random numbers apart from those of other tasks under the same seed.
        strong_ids: By rule, the identifier that stock sinter gives the same task.
        former_ids: By rule, the identifier that it had when its model was made after rounding its file's numbers.
    """

    experiment: Experiment
    metadata: Any
    stream: int
    strong_ids: dict[str, str]
    former_ids: dict[str, str]
    shots: int
    max_errors: int | None

    def resuming(self, stored: Container[str]) -> "CheckedTask":
        """The task under its former identifiers, where those are what a file holds."""
        held = {rule: old for rule, old in self.former_ids.items() if old in stored}
        kept = {rule: new if new in stored else held.get(rule, new) for rule, new in self.strong_ids.items()}
        return dataclasses.replace(self, strong_ids=kept)

    def largest_batch(self, sampler: str) -> int:
        """The most shots that "stim" or "errors" samples at once. Refuses a sampler that would not be exact."""
        return self._error_sampling[0] if sampler == "errors" else largest_batch(self.experiment.num_detectors)

    def faster_sampler(self) -> str:
        """The faster of the samplers that are exact for this task."""
        try:
            return "errors" if self._error_sampling[1] else "stim"
        except InexactModelError:
            return "stim"

    def is_new(self, edges: int) -> bool:
        """Whether the task could not be run with the first revision of edges. `edges` is the one that it needs.

        The rules are left out of this, so that a seed gives a rule the same shots in any company.
        """
        circuit, dem = self.experiment.circuit, self.experiment.dem
        if tags.postselected_detectors(circuit):
            return True
        try:
            if edges > 1:
                Scorer(circuit, "no-syndrome", dem=dem, engine="twice", edges=1)
        except ValueError:
            return True
        return False

    @functools.cached_property
    def _error_sampling(self) -> tuple[int, bool]:
        # The samplers of a whole sweep are too large to keep.
        sampler = self.experiment.error_sampler()
        return sampler.largest_batch, sampler.is_faster

    def label(self, counted: Statistics) -> Statistics:
        """A worker's counts, filed under this task."""
        return dataclasses.replace(
            counted,
            metadata=self.metadata,
            strong_id=self.strong_ids[counted.rule],
            decoder=self.experiment.decoder(counted.rule),
            **self.experiment.labels,
        )


def checked_rules(rules: Iterable[str | Rule] | str | Rule) -> tuple[Rule, ...]:
    """The rules, each with a name that a row can hold."""
    parsed = parse_rules(rules)
    for name in (rule.name for rule in parsed):
        if not (name.isascii() and name.isprintable() and len(name) <= 200):
            raise ValueError(f"The rule name {name!r} cannot be stored. Use at most 200 printable ASCII characters.")
    return parsed


def checked_count(name: str, value: object, *, least: int = 1, most: int = MAX_SHOTS) -> int:
    """A whole number in range, which may be written as a float such as 1e6."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        number: int = int(value)  # type: ignore[call-overload]
        if number == value and not isinstance(value, bool) and least <= number <= most:
            return number
    raise ValueError(f"{name} is {value!r}. It must be a whole number from {least} to {most:,}.")


def checked_tasks(
    tasks: Iterable[sinter.Task],
    *,
    rules: tuple[Rule, ...],
    shots: int,
    max_errors: int | None,
    approximate: bool = False,
) -> list[CheckedTask]:
    """Checks all that can be checked without building a decoder."""
    checked: dict[str, CheckedTask] = {}
    for task in [tasks] if isinstance(tasks, sinter.Task | stim.Circuit) else tasks:
        if not isinstance(task, sinter.Task):
            raise ValueError(
                f"A {type(task).__name__} is not a task. Give sinter.Task(circuit=..., json_metadata=...)."
            )
        with naming(task.json_metadata):
            one = _checked_task(task, rules, shots, max_errors, approximate)
            if checked.setdefault(one.strong_ids[rules[0].name], one) is not one:
                raise ValueError("The task is given twice. Leave one out, or give them different metadata.")
    if not checked:
        raise ValueError("There is no task. Give at least one sinter.Task(circuit=...).")
    return list(checked.values())


@contextlib.contextmanager
def naming(metadata: Any) -> Iterator[None]:
    """Says which task of a sweep a refusal is about."""
    try:
        yield
    except ValueError as error:
        if metadata is None:
            raise
        name = ",".join(f"{key}={value}" for key, value in metadata.items()) if isinstance(metadata, dict) else metadata
        raise ValueError(f"{name}: {error}") from error


def _checked_task(
    task: sinter.Task, rules: tuple[Rule, ...], shots: int, max_errors: int | None, approximate: bool
) -> CheckedTask:
    if task.decoder is not None:
        raise ValueError(f"The task names the decoder {task.decoder!r}, but the rules choose it. Leave it out.")
    try:
        metadata = json.loads(json.dumps(task.json_metadata))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The metadata is not JSON ({error}). Use plain numbers, strings, lists and dicts.") from None
    given = read_circuit(task.circuit_path) if task.circuit is None else task.circuit
    check_size(given)
    if task.detector_error_model is not None:
        check_size(task.detector_error_model)
    # Workers get the circuit through a pickle, so this process must see the same rounding.
    circuit = as_saved(given)
    usual = usual_model(circuit, task)
    dem = usual if task.detector_error_model is None else task.detector_error_model

    def named(model: stim.DetectorErrorModel, decoder: str | None = None) -> sinter.Task:
        return sinter.Task(
            circuit=circuit,
            decoder=decoder,
            detector_error_model=model,
            postselection_mask=task.postselection_mask,
            postselected_observables_mask=task.postselected_observables_mask,
            json_metadata=metadata,
        )

    def strong_ids(model: stim.DetectorErrorModel) -> dict[str, str]:
        return {rule.name: named(model, experiment.decoder(rule.name)).strong_id() for rule in rules}

    experiment = experiment_of(named(dem), rules, usual=usual, approximate=approximate)
    # sinter's workers read a file for themselves, so its model has every digit.
    is_unrounded = task.circuit is None and task.detector_error_model is None and given != circuit
    identity = json.dumps([experiment.labels["circuit_id"], metadata, str(experiment.postselection)], sort_keys=True)
    options = task.collection_options.combine(sinter.CollectionOptions(max_shots=shots, max_errors=max_errors))
    return CheckedTask(
        experiment=experiment,
        metadata=metadata,
        stream=int.from_bytes(hashlib.sha256(identity.encode()).digest()[:16]),
        strong_ids=strong_ids(usual_model(given, task) if is_unrounded else dem),
        former_ids=strong_ids(dem) if is_unrounded else {},
        shots=checked_count("max_shots", options.max_shots),
        max_errors=None if options.max_errors is None else checked_count("max_errors", options.max_errors),
    )


def experiment_of(
    task: sinter.Task, rules: tuple[Rule, ...], *, usual: stim.DetectorErrorModel | None, approximate: bool
) -> Experiment:
    """A task that has its circuit, under the given rules.

    sinter fills in the `usual` model where the user gave none. Its tasks then have the same strong ids as ours, so they
    must be decoded alike: from the circuit.
    """
    dem = task.detector_error_model
    return Experiment(
        circuit=task.circuit,
        rules=rules,
        postselection=Postselection.of(task),
        dem=None if dem is None or (usual is not None and dem == usual) else dem,
        approximate=approximate,
    )


def usual_model(circuit: stim.Circuit, task: sinter.Task) -> stim.DetectorErrorModel | None:
    """The model that sinter makes for a task with none, and hashes into the task's strong id.

    A circuit with gauge detectors has none, which is no fault where the task brings its own.
    """
    for options in [{"decompose_errors": True}, {}, {"flatten_loops": True}]:
        try:
            return circuit.detector_error_model(approximate_disjoint_errors=True, **options)
        except ValueError as error:
            cause = error
    if task.detector_error_model is None:
        raise cause
    return None
