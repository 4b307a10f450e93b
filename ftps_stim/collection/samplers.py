"""The rules as samplers for stock sinter."""

import collections
import dataclasses
import itertools
import sys
from collections.abc import Iterable
from typing import Any

import cloudpickle  # type: ignore[import-untyped, unused-ignore]
import numpy as np
import sinter
import stim

from ftps_stim import tags
from ftps_stim.arrays import Bytes
from ftps_stim.collection.running.experiment import CompiledExperiment
from ftps_stim.collection.running.options import MAX_SHOTS, Options, checked_rules
from ftps_stim.collection.running.tasks import experiment_of, usual_model
from ftps_stim.collection.statistics import APPROXIMATE_PREFIX, DECODER_PREFIX, T_MARK, task_name, to_row
from ftps_stim.decoding.revealed import warn_if_revealed
from ftps_stim.limits import check_size
from ftps_stim.rules.names import USUAL_RULES, parse_rule
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer

_PREFIXES = (APPROXIMATE_PREFIX + T_MARK, APPROXIMATE_PREFIX, DECODER_PREFIX + T_MARK, DECODER_PREFIX)
_UNSUPPORTED = ("--count_detection_events", "--count_observable_error_combos")


def sinter_samplers(*, rules: Iterable[str | Rule] | str | Rule = ()) -> dict[str, sinter.Sampler]:
    """Samplers for sinter's `custom_decoders`, named `ftps-RULE`, or `ftps-approximate-RULE` to allow approximation.

    The dictionary lists each built-in rule at its usual parameters, and makes any other spelling when it is asked.
    `sinter.predict_observables` takes them too. For a circuit with real T gates, write `t/RULE` in place of `RULE`.

    Args:
        rules: More rules to list, such as your own `Rule` objects.

    >>> samplers = sinter_samplers()
    >>> "ftps-gap" in samplers, "ftps-radial:0.25" in samplers, "ftps-radius" in samplers
    (True, True, False)
    """
    samplers = _Samplers()
    if given := [rules] if isinstance(rules, str | Rule) else list(rules):
        for prefix, rule in itertools.product(_PREFIXES, checked_rules(given)):
            samplers[prefix + rule.name] = _named(prefix, rule)
    words = [word.removeprefix("--decoders=") for word in sys.argv[1:]]
    if any(word in samplers for word in words) and (flags := [flag for flag in _UNSUPPORTED if flag in words]):
        raise ValueError(
            f"sinter cannot give {flags[0]} to a sampler that counts for itself, as those of ftps-stim do. "
            f"Leave it out, and take those counts in a run with --decoders pymatching."
        )
    # `sinter collect` copies the listed items into a plain dictionary, so the names on its command line must be listed.
    for name in [*map("".join, itertools.product(_PREFIXES, USUAL_RULES)), *words]:
        if name in samplers:
            samplers[name] = samplers[name]
    return samplers


def _named(prefix: str, rule: Rule) -> "RuleSampler":
    return RuleSampler(rule, approximate=prefix.startswith(APPROXIMATE_PREFIX), t_gates=prefix.endswith(T_MARK))


class _Samplers(dict[str, sinter.Sampler]):
    def __missing__(self, name: object) -> sinter.Sampler:
        if not isinstance(name, str) or not name.startswith(DECODER_PREFIX):
            raise KeyError(name)
        prefix = next(filter(name.startswith, _PREFIXES))
        try:
            return _named(prefix, parse_rule(name.removeprefix(prefix)))
        except ValueError as error:
            raise KeyError(f"{name}: {error}") from None

    def __contains__(self, name: object) -> bool:
        try:
            self[name]  # type: ignore[index]
        except KeyError:
            return False
        return True

    def get(self, name: str, default: Any = None, /) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class RuleSampler(sinter.Sampler, sinter.Decoder):  # type: ignore[misc]
    """Counts a task's shots under one rule, or predicts as that rule's decoder does."""

    def __init__(self, rule: Rule, *, approximate: bool = False, t_gates: bool = False) -> None:
        self.rule, self._approximate, self._t_gates = rule, approximate, t_gates

    def __getstate__(self) -> bytes:
        # sinter's own pickling cannot carry a class that was defined in a notebook.
        return bytes(cloudpickle.dumps((self.rule, self._approximate, self._t_gates)))

    def __setstate__(self, state: bytes) -> None:
        self.rule, self._approximate, self._t_gates = cloudpickle.loads(state)

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        # sinter adds up all rows of one circuit and decoder, and earlier releases stored rows that ran S[T] as S.
        if (has_them := tags.has_t_gates(task.circuit)) != self._t_gates:
            name = (APPROXIMATE_PREFIX if self._approximate else DECODER_PREFIX) + T_MARK * has_them + self.rule.name
            raise ValueError(
                f"The circuit has {'real' if has_them else 'no'} T gates, and the decoder's name must say which, so "
                f"that sinter never adds their shots to a stand-in's. Use the decoder {name}."
            )
        return _CompiledRuleSampler(task, self.rule, self._approximate)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _Predictor(Scorer(None, self.rule, dem=dem, approximate=self._approximate))


class _Predictor(sinter.CompiledDecoder):  # type: ignore[misc]
    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bytes) -> Bytes:
        ((_, result),) = self._scorer.decide(bit_packed_detection_event_data, bit_packed=True).values()
        return np.packbits(result.predictions, axis=1, bitorder="little")


class _CompiledRuleSampler(sinter.CompiledSampler):  # type: ignore[misc]
    def __init__(self, task: sinter.Task, rule: Rule, approximate: bool) -> None:
        check_size(task.circuit)
        options = Options(rules=(rule,), shots=MAX_SHOTS, approximate=approximate)
        experiment = experiment_of(task, options, usual=usual_model(task.circuit, task))
        self._experiment, self._labels = CompiledExperiment(experiment), experiment.labels
        warn_if_revealed(
            self._experiment.scorer.model, "" if task.json_metadata is None else task_name(task.json_metadata)
        )
        self._rng = np.random.default_rng()
        self._sampler = self._experiment.faster_sampler()
        self._largest_batch = self._experiment.sampler(self._sampler).largest_batch
        self._sampled = 0

    def handles_throttling(self) -> bool:
        # sinter's own batches stop at 1024 shots, where adding up their histograms costs as much as decoding them.
        return True

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        # Growing with the shots so far keeps a task from running far past its error limit.
        shots = min(suggested_shots, self._largest_batch, max(256, self._sampled // 2))
        self._sampled += shots
        (counted,) = self._experiment.count(self._rng, shots, sampler=self._sampler)
        row = to_row(dataclasses.replace(counted, **self._labels))
        return sinter.AnonTaskStats(
            shots=row.shots,
            errors=row.errors,
            discards=row.discards,
            seconds=row.seconds,
            custom_counts=collections.Counter(row.counts),
        )
