"""sinter's tasks, checked and given the identities under which their shots are drawn and stored."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sinter
import stim

from ftps_stim import tags
from ftps_stim.collection.rounds import stated_qubits
from ftps_stim.collection.running.experiment import Experiment, no_warnings
from ftps_stim.collection.running.options import Options, checked_count
from ftps_stim.collection.statistics import Statistics, as_compressed, task_name
from ftps_stim.collection.storage.identity import as_saved
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.files.models import read_circuit
from ftps_stim.limits import check_size
from ftps_stim.model.t_gates.gates import TGates
from ftps_stim.rules.own_decoder import DECOMPOSED, sinter_model, with_sinter_model
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scale import is_compressed
from ftps_stim.rules.scorer import Scorer


@dataclasses.dataclass(frozen=True, kw_only=True)
class CheckedTask:
    """A task that is ready to be planned.

    Attributes:
        stream: Sets this task's random numbers apart from those of other tasks under the same seed.
        strong_ids: By rule, the identifier that stock sinter gives the same task.
        former_ids: By rule, the identifier that it had when its model was made after rounding its file's numbers.
        options: The job's, with the task's own limits where those are lower.
    """

    experiment: Experiment
    metadata: Any
    stream: int
    strong_ids: dict[str, str]
    former_ids: dict[str, str]
    options: Options

    def resuming(self, stored: Mapping[str, Statistics]) -> "CheckedTask":
        """The task as a file knows it: under its former identifiers, and with no compression if that ranked well."""
        held = {rule: old for rule, old in self.former_ids.items() if old in stored}
        kept = {rule: new if new in stored else held.get(rule, new) for rule, new in self.strong_ids.items()}
        rules = tuple(_as_stored(rule, stored.get(kept[rule.name])) for rule in self.options.rules)
        experiment = dataclasses.replace(self.experiment, rules=rules)
        options = dataclasses.replace(self.options, rules=rules)
        return dataclasses.replace(self, strong_ids=kept, experiment=experiment, options=options)

    def is_new(self, scorer: Scorer) -> bool:
        """Whether the task, which `scorer` decodes, could not be run with the first revision of edges.

        The rules are left out of this, so that a seed gives a rule the same shots in any company.
        """
        circuit, dem = self.experiment.circuit, self.experiment.dem
        if tags.postselected_detectors(circuit) or tags.has_t_gates(circuit):
            return True
        try:
            if scorer.edges > 1 or not any(rule.matches for rule in scorer.rules):
                with no_warnings():
                    Scorer(circuit, "no-syndrome", dem=dem, engine="twice", edges=1)
        except ValueError:
            return True
        return False

    def label(self, counted: Statistics) -> Statistics:
        """A worker's counts, filed under this task."""
        return dataclasses.replace(
            counted,
            metadata=self.metadata,
            strong_id=self.strong_ids[counted.rule],
            decoder=self.experiment.decoder(counted.rule),
            **self.experiment.labels,
        )


def _as_stored(rule: Rule, stored: Statistics | None) -> Rule:
    if stored is None or is_compressed(stored.digest) or (stored.ties and not as_compressed(stored)):
        return rule
    # Shots that were decoded with another model will be kept apart in any case.
    is_alike = getattr(rule, "_as_in_sinter", False) == (stored.digest == DECOMPOSED)
    return rule._with(_is_compressed=False) if is_alike else rule


def checked_tasks(tasks: Iterable[sinter.Task], options: Options) -> list[CheckedTask]:
    """Checks all that can be checked without building a decoder."""
    checked: dict[str, CheckedTask] = {}
    for task in [tasks] if isinstance(tasks, sinter.Task | stim.Circuit) else tasks:
        if not isinstance(task, sinter.Task):
            raise ValueError(
                f"A {type(task).__name__} is not a task. Give sinter.Task(circuit=..., json_metadata=...)."
            )
        with naming(task.json_metadata):
            one = _checked_task(task, options)
            if checked.setdefault(one.strong_ids[options.rules[0].name], one) is not one:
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
        raise ValueError(f"{task_name(metadata)}: {error}") from error


def _checked_task(task: sinter.Task, options: Options) -> CheckedTask:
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
        return {rule.name: named(model, experiment.decoder(rule.name)).strong_id() for rule in options.rules}

    if task.detector_error_model is not None and dem == usual and "^" in str(dem):
        options = dataclasses.replace(options, rules=tuple(map(with_sinter_model, options.rules)))
    experiment = experiment_of(named(dem), options, usual=usual)
    # sinter's workers read a file for themselves, so its model has every digit.
    is_unrounded = task.circuit is None and task.detector_error_model is None and given != circuit
    identity = json.dumps([experiment.labels["circuit_id"], metadata, str(experiment.postselection)], sort_keys=True)
    limits = task.collection_options.combine(
        sinter.CollectionOptions(max_shots=options.shots, max_errors=options.max_errors)
    )
    return CheckedTask(
        experiment=experiment,
        metadata=metadata,
        stream=int.from_bytes(hashlib.sha256(identity.encode()).digest()[:16]),
        strong_ids=strong_ids(usual_model(given, task) if is_unrounded else dem),
        former_ids=strong_ids(dem) if is_unrounded else {},
        options=dataclasses.replace(
            options, shots=checked_count("max_shots", limits.max_shots), max_errors=limits.max_errors
        ),
    )


def experiment_of(task: sinter.Task, options: Options, *, usual: stim.DetectorErrorModel | None) -> Experiment:
    """A task that has its circuit, under a job's options.

    sinter fills in the `usual` model where the user gave none. Its tasks then have the same strong ids as ours, so they
    must be decoded alike: from the circuit.
    """
    dem = task.detector_error_model
    return Experiment(
        circuit=task.circuit,
        rules=options.rules,
        postselection=Postselection.of(task),
        dem=None if dem is None or (usual is not None and dem == usual) else dem,
        approximate=options.approximate,
        weighted=options.sampler == "rare",
        qubits=stated_qubits(task.json_metadata),
    )


def usual_model(circuit: stim.Circuit, task: sinter.Task) -> stim.DetectorErrorModel | None:
    """The model that sinter makes. A circuit with gauge detectors has none, which is no fault if the task has one."""
    try:
        return sinter_model(circuit)
    except ValueError:
        # sinter takes T for S, which can leave a detector random. The model only names the task, so a blank one serves.
        if tags.has_t_gates(circuit):
            return TGates.of(circuit).declarations()
        if task.detector_error_model is None:
            raise
        return None
