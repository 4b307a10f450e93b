"""sinter's tasks, checked and given the identities under which their shots are drawn and stored."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import sinter
import stim

from ftps_stim.collection.running.experiment import Experiment
from ftps_stim.collection.statistics import DECODER_PREFIX, Statistics
from ftps_stim.collection.storage.identity import as_saved
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.files.models import read_circuit
from ftps_stim.limits import check_size
from ftps_stim.rules.names import parse_rules
from ftps_stim.rules.rule import Rule

MAX_SHOTS = 10**15
"""The most shots of one task, so that every count is exact as a float."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class CheckedTask:
    """A task that is ready to be planned.

    Attributes:
        stream: Sets this task's random numbers apart from those of other tasks under the same seed.
        strong_ids: By rule, the identifier that stock sinter gives the same task.
    """

    experiment: Experiment
    metadata: Any
    stream: int
    strong_ids: dict[str, str]
    shots: int
    max_errors: int | None

    def label(self, counted: Statistics) -> Statistics:
        """A worker's counts, filed under this task."""
        return dataclasses.replace(
            counted,
            metadata=self.metadata,
            strong_id=self.strong_ids[counted.rule],
            decoder=DECODER_PREFIX + counted.rule,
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
    tasks: Iterable[sinter.Task], *, rules: tuple[Rule, ...], shots: int, max_errors: int | None
) -> list[CheckedTask]:
    """Checks all that can be checked without building a decoder."""
    checked: dict[str, CheckedTask] = {}
    for task in [tasks] if isinstance(tasks, sinter.Task | stim.Circuit) else tasks:
        if not isinstance(task, sinter.Task):
            raise ValueError(
                f"A {type(task).__name__} is not a task. Give sinter.Task(circuit=..., json_metadata=...)."
            )
        with naming(task.json_metadata):
            one = _checked_task(task, rules, shots, max_errors)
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


def _checked_task(task: sinter.Task, rules: tuple[Rule, ...], shots: int, max_errors: int | None) -> CheckedTask:
    if task.decoder is not None:
        raise ValueError(f"The task names the decoder {task.decoder!r}, but the rules choose it. Leave it out.")
    try:
        metadata = json.loads(json.dumps(task.json_metadata))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The metadata is not JSON ({error}). Use plain numbers, strings, lists and dicts.") from None
    circuit = read_circuit(task.circuit_path) if task.circuit is None else task.circuit
    check_size(circuit)
    if task.detector_error_model is not None:
        check_size(task.detector_error_model)
    # Workers get the circuit through a pickle, so this process must see the same rounding.
    circuit = as_saved(circuit)
    usual = sinter_model(circuit)
    dem = usual if task.detector_error_model is None else task.detector_error_model
    named = {
        rule.name: sinter.Task(
            circuit=circuit,
            decoder=DECODER_PREFIX + rule.name,
            detector_error_model=dem,
            postselection_mask=task.postselection_mask,
            postselected_observables_mask=task.postselected_observables_mask,
            json_metadata=metadata,
        )
        for rule in rules
    }
    experiment = experiment_of(named[rules[0].name], rules, usual_model=usual)
    identity = json.dumps([experiment.labels["circuit_id"], metadata, str(experiment.postselection)], sort_keys=True)
    options = task.collection_options.combine(sinter.CollectionOptions(max_shots=shots, max_errors=max_errors))
    return CheckedTask(
        experiment=experiment,
        metadata=metadata,
        stream=int.from_bytes(hashlib.sha256(identity.encode()).digest()[:16]),
        strong_ids={name: one.strong_id() for name, one in named.items()},
        shots=checked_count("max_shots", options.max_shots),
        max_errors=None if options.max_errors is None else checked_count("max_errors", options.max_errors),
    )


def experiment_of(task: sinter.Task, rules: tuple[Rule, ...], *, usual_model: stim.DetectorErrorModel) -> Experiment:
    """A task that has its circuit, under the given rules.

    sinter fills in `usual_model` where the user gave none. Its tasks then have the same strong ids as ours, so they
    must be decoded alike: from the circuit.
    """
    dem = task.detector_error_model
    return Experiment(
        circuit=task.circuit,
        rules=rules,
        postselection=Postselection.of(task),
        dem=None if dem is None or dem == usual_model else dem,
    )


def sinter_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The model that sinter makes for a task with none, and hashes into the task's strong id."""
    for options in [{"decompose_errors": True}, {}]:
        with contextlib.suppress(ValueError):
            return circuit.detector_error_model(approximate_disjoint_errors=True, **options)
    return circuit.detector_error_model(approximate_disjoint_errors=True, flatten_loops=True)
