"""Statistics from shots that were recorded, not sampled."""

from __future__ import annotations

import contextlib
import dataclasses
import gzip
import hashlib
import json
import logging
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike
from tqdm import tqdm

from ftps_stim import tags
from ftps_stim.arrays import Bytes
from ftps_stim.collection.mismatch import check_failures, watched
from ftps_stim.collection.recorded_arrays import slices
from ftps_stim.collection.rounds import stated_qubits
from ftps_stim.collection.running.experiment import CompiledExperiment, Experiment
from ftps_stim.collection.running.interruption import Dropped, deferred_signals, unless_stopped
from ftps_stim.collection.running.options import checked_count, checked_rules
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.storage.fingerprint import Fingerprint
from ftps_stim.collection.storage.identity import as_saved
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.spans import Span
from ftps_stim.collection.storage.store import Store, open_store
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.decoding.revealed import warn_if_revealed
from ftps_stim.files.shots import Shots
from ftps_stim.files.text import PathLike
from ftps_stim.limits import check_size
from ftps_stim.model.error_model import checked_detectors
from ftps_stim.pace import planning
from ftps_stim.rules.rule import Rule
from ftps_stim.sampling.gates import largest_batch

_SAVE_SECONDS = 5.0
_log = logging.getLogger(__name__)


def collect_recorded(
    detection_events: ArrayLike | None = None,
    observables: ArrayLike | None = None,
    *,
    rules: Iterable[str | Rule] | str | Rule,
    circuit: stim.Circuit | None = None,
    dem: stim.DetectorErrorModel | None = None,
    measurements: ArrayLike | None = None,
    sweep_bits: ArrayLike | None = None,
    bit_packed: bool = False,
    postselected: Iterable[int] = (),
    approximate: bool = False,
    metadata: Mapping[str, Any] | None = None,
    seed: int | None = None,
    path: PathLike | None = None,
    recording: str | None = None,
    progress: bool = False,
) -> list[Statistics]:
    """Scores recorded shots under every rule, as `collect` does sampled ones.

    Arrays have a row for each shot and are read a slice at a time, so a `numpy.memmap` may be larger than memory.

    Args:
        detection_events: (shots, detectors) bits, heralds included.
        observables: (shots, observables) actual flips.
        rules: Names such as "gap", or `Rule` objects.
        circuit: The circuit that was run. Without `dem`, its noise is the decoder's model.
        dem: A model to decode with, such as one fitted to the device. It may stand alone.
        measurements: The circuit's raw records, in place of the events and observables.
        sweep_bits: The sweep bits that go with `measurements`.
        bit_packed: Whether all arrays are packed into bytes along their rows, as Stim packs them.
        postselected: The indices of the detectors whose firing discards a shot.
        approximate: Allows a decoder that is not exact, in place of a refusal.
        metadata: What the statistics are filed under, to which `"recorded": True` is added.
        seed: Changes the coin tosses on zero gaps, which are always repeatable.
        path: A file of statistics to add to. Shots that it holds already are not counted again, unless they are so
            few or so quiet that another run could equal them by chance.
        recording: A name for this run, by which it is known in place of its content. Runs with different names all
            count, and a run that is given again under its name does not.
        progress: Whether to show progress on stderr.

    Returns:
        The statistics under each rule, in the order given, with the experiment's shots that `path` already held.

    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0 \\n error(0.2) D0")
    >>> (one,) = collect_recorded([[0], [0], [1]], [[0], [0], [1]], dem=dem, rules="gap")
    >>> one.shots, one.errors, one.metadata
    (3, 1, {'recorded': True})
    """
    detectors = checked_detectors(postselected, _layout(circuit, dem).num_detectors)
    job = RecordedJob(
        circuit=circuit,
        dem=dem,
        rules=rules,
        postselection=Postselection(detectors=detectors),
        approximate=approximate,
        metadata=metadata,
    )
    given = {
        "detection events": detection_events,
        "observables": observables,
        "measurements": measurements,
        "sweep bits": sweep_bits,
    }
    arrays = {name: np.asarray(array) for name, array in given.items() if array is not None}
    batches = slices(arrays, job.model, bit_packed=bit_packed)
    return job.count(batches, name="the arrays", recording=recording, seed=seed, path=path, progress=progress)


def _layout(
    circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None
) -> stim.Circuit | stim.DetectorErrorModel:
    """What declares the detectors, once both are checked."""
    if not isinstance(circuit, stim.Circuit | None) or not isinstance(dem, stim.DetectorErrorModel | None):
        raise ValueError("circuit must be a stim.Circuit, and dem a stim.DetectorErrorModel. Read files first.")
    if not (sources := [source for source in (circuit, dem) if source is not None]):
        raise ValueError("Say what made the shots: give circuit=, dem=, or both.")
    for source in sources:
        check_size(source)
    return sources[0]


class RecordedJob:
    """The decoders of one experiment, and the labels that its recorded shots are filed under."""

    def __init__(
        self,
        *,
        circuit: stim.Circuit | None,
        dem: stim.DetectorErrorModel | None,
        rules: Iterable[str | Rule] | str | Rule,
        postselection: Postselection,
        approximate: bool,
        metadata: Mapping[str, Any] | None,
    ) -> None:
        try:
            # Reports and figures tell tasks apart by their metadata.
            self._metadata = json.loads(json.dumps({**({} if metadata is None else metadata), "recorded": True}))
        except (TypeError, ValueError) as error:
            raise ValueError(f"The metadata is not a dict of JSON values ({error}). Try {{'run': 7}}.") from None
        self.model: stim.Circuit | stim.DetectorErrorModel = dem if circuit is None else circuit
        self._experiment = Experiment(
            circuit=None if circuit is None else as_saved(circuit),
            dem=dem,
            rules=checked_rules(rules),
            postselection=postselection,
            approximate=approximate,
            qubits=stated_qubits(self._metadata),
            # The circuit's noise does not say how often a device's attempts stop early.
            costs={} if postselection.detectors or (circuit and tags.postselected_detectors(circuit)) else None,
        )
        self._compiled = CompiledExperiment(self._experiment)
        warn_if_revealed(self._compiled.scorer.model)
        self._event_bytes = -(-self._compiled.scorer.num_detectors // 8)
        self._row_bytes = self._event_bytes + -(-self._compiled.scorer.num_observables // 8)

    def count(
        self,
        batches: Iterable[Shots],
        *,
        name: str,
        file: PathLike | None = None,
        recording: str | None = None,
        seed: int | None,
        path: PathLike | None,
        progress: bool,
    ) -> list[Statistics]:
        """Adds to `path` those of the shots that it lacks. `name` is for messages, and `file` is theirs, if any."""
        seed = 0 if seed is None else checked_count("seed", seed, least=0, most=2**64 - 1)
        empty = self._tally(np.zeros((0, self._row_bytes), np.uint8), np.random.default_rng(seed), None)
        folder = None if path is None else Path(path).resolve().parent
        with open_store(path) as store, tempfile.TemporaryFile(dir=folder) as scratch:
            store.check(empty)
            held = {one.rule: store.statistics.get(one.strong_id, one).spans for one in empty}
            stored = {span for spans in held.values() for span in spans}
            fingerprint = Fingerprint(stored, recording=recording, file=file)
            # Shots can be recognised only once all are read, and a pipe cannot be read twice.
            with gzip.GzipFile(fileobj=scratch, mode="wb", compresslevel=1) as copy:
                for rows in self._rows(batches, name):
                    fingerprint.add(*np.hsplit(rows, [self._event_bytes]))
                    copy.write(rows.tobytes())
            if not fingerprint.shots:
                raise ValueError(f"There are no shots in {name}. Check the step that should have written them.")
            missing = {rule: fingerprint.missing(spans, name=name) for rule, spans in held.items()}
            if known := fingerprint.shots - max(sum(span.shots for span in spans) for spans in missing.values()):
                share = "All" if known == fingerprint.shots else f"{known:,} of the"
                _log.warning(
                    "%s %s shots of %s are already in %s, and are not counted twice.",
                    *(share, f"{fingerprint.shots:,}", name, path),
                )
            elif alike := fingerprint.lookalike(stored):
                _log.warning(
                    "The first %s shots of %s equal a recording in %s, but count as a new run: the two are quiet "
                    "enough to be equal by chance, or differ in name. If it is the same run, it now counts twice. "
                    "To say which is which, name each run with --recording or recording=.",
                    *(f"{alike:,}", name, path),
                )
            if any(missing.values()):
                scratch.seek(0)
                with gzip.GzipFile(fileobj=scratch, mode="rb") as copy, planning(fingerprint.shots - known):
                    _save(self._counts(copy, fingerprint, missing, seed, progress), store)
            totals = [store.statistics[one.strong_id] for one in empty]
        check_failures(totals, name=name)
        return totals

    def _rows(self, batches: Iterable[Shots], name: str) -> Iterator[Bytes]:
        """Each shot's packed events and then its packed observables."""
        model = self.model if self._experiment.dem is None else self._experiment.dem
        for shots in watched(batches, model, name=name, may_be_quiet=bool(self._compiled.postselection.detectors)):
            if shots.observables is None:
                raise ValueError(
                    f"The actual observables of {name} are needed to count failures. Give them with --obs_in or "
                    f"--in_includes_appended_observables, or in Python as observables=."
                )
            yield np.hstack([shots.events, np.packbits(shots.observables, axis=1, bitorder="little")])

    def _counts(
        self,
        copy: gzip.GzipFile,
        fingerprint: Fingerprint,
        missing: Mapping[str, list[Span]],
        seed: int,
        progress: bool,
    ) -> Iterator[list[Statistics]]:
        whole = fingerprint.span
        # Batches have fixed places and coins of their own, so that no format or interruption changes a count.
        ends = {end for spans in missing.values() for span in spans for end in (span.start, span.stop)}
        starts = sorted({*range(0, whole.stop, largest_batch(self.model.num_detectors)), *ends} - {whole.stop})
        is_shown = progress and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        with tqdm(total=whole.shots, unit=" shots", unit_scale=True, disable=not is_shown) as bar:
            for start, stop in zip(starts, [*starts[1:], whole.stop], strict=True):
                rows = np.frombuffer(copy.read((stop - start) * self._row_bytes), np.uint8).reshape(-1, self._row_bytes)
                rules = [rule for rule, spans in missing.items() if any(s.start <= start < s.stop for s in spans)]
                if rules:
                    try:
                        counted = self._tally(
                            rows, np.random.default_rng([seed, int(fingerprint.opening, 16), start]), rules
                        )
                    except UnexplainedShotError as error:
                        raise UnexplainedShotError(start + error.shot, error.detector) from None
                    yield [dataclasses.replace(one, spans=(Span(whole.seed, start, stop),)) for one in counted]
                bar.update(stop - start)

    def _tally(self, rows: Bytes, rng: np.random.Generator, rules: list[str] | None) -> list[Statistics]:
        labels = self._experiment.labels
        task = ["recorded", labels["circuit_id"], labels["model_id"], str(labels["postselection"]), self._metadata]
        labelled = []
        for one in self._compiled.tally(rows[:, : self._event_bytes], rows[:, self._event_bytes :], rng, rules):
            decoder = self._experiment.decoder(one.rule)
            strong_id = hashlib.sha256(json.dumps([*task, decoder], sort_keys=True).encode()).hexdigest()
            labelled.append(
                dataclasses.replace(one, metadata=self._metadata, strong_id=strong_id, decoder=decoder, **labels)
            )
        return labelled


def _save(counts: Iterator[list[Statistics]], store: Store) -> None:
    """Stores counts every few seconds, and when a signal asks the job to stop."""
    store.begin()
    unsaved: dict[str, Statistics] = {}
    with deferred_signals():
        saved = time.monotonic()
        with contextlib.suppress(Dropped):
            while counted := unless_stopped(lambda: next(counts, None)):
                unsaved |= {one.rule: unsaved[one.rule] + one if one.rule in unsaved else one for one in counted}
                if time.monotonic() > saved + _SAVE_SECONDS:
                    store.add(list(unsaved.values()))
                    unsaved, saved = {}, time.monotonic()
        if unsaved:
            store.add(list(unsaved.values()))
        store.tidy()
