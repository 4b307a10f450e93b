"""A whole job: check it, resume it, run it."""

# This keeps the signatures that help() prints short.
from __future__ import annotations

import contextlib
import logging
import math
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence

import cloudpickle  # type: ignore[import-untyped, unused-ignore]
import numpy as np
import sinter

from ftps_stim.collection.doubts import doubts
from ftps_stim.collection.running import worker
from ftps_stim.collection.running.cluster import Cluster
from ftps_stim.collection.running.coordinator import Coordinator
from ftps_stim.collection.running.experiment import CompiledExperiment
from ftps_stim.collection.running.interruption import deferred_signals
from ftps_stim.collection.running.options import Options, checked_rules
from ftps_stim.collection.running.pool import Pool, available_cores
from ftps_stim.collection.running.progress import Progress, forecast, in_notebook, seconds_for
from ftps_stim.collection.running.schedule import Plan
from ftps_stim.collection.running.tasks import CheckedTask, checked_tasks, naming
from ftps_stim.collection.statistics import NO_CONFIDENCE, Statistics, task_name, total
from ftps_stim.collection.storage.spans import seed_for
from ftps_stim.collection.storage.store import Store, open_store, read_only
from ftps_stim.decoding.revealed import warn_if_revealed
from ftps_stim.files.text import PathLike
from ftps_stim.pace import LONG_SECONDS, planning
from ftps_stim.rules.names import CustomDecoders
from ftps_stim.rules.rule import Rule
from ftps_stim.sampling.names import PLATFORMS

_SMALL_JOB = 10**7
"""The shots times detectors that take about as long as starting a worker."""

_TRIAL_SHOTS = 4
_log = logging.getLogger(__name__)


def collect(
    tasks: Iterable[sinter.Task],
    *,
    rules: Iterable[str | Rule] | str | Rule,
    shots: int,
    max_errors: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    path: PathLike | None = None,
    progress: bool | None = None,
    approximate: bool = False,
    sampler: str = "auto",
    existing: Iterable[PathLike] | PathLike = (),
    custom_decoders: CustomDecoders | None = None,
) -> list[Statistics]:
    """Samples each task, and scores the same shots under every rule.

    Args:
        tasks: Circuits with their metadata and post-selection masks. A task's own `max_shots` or `max_errors`
            applies where it is the lower.
        rules: Names such as "radial:0.1" or "pymatching", or `Rule` objects.
        shots: The shots for each task, those already in `path` included.
        max_errors: Stops a task sooner, at the end of the batch in which every rule has this many errors.
            Weighted errors count as the number of plain ones that would be as precise.
        seed: Makes the counts the same whatever the workers, the scheduler and the interruptions.
        workers: Processes on this machine; by default one for each core. With 1, this process does the work.
        scheduler: The address of a Dask scheduler, as "tcp://HOST:PORT", to use in place of local workers.
        path: A file in sinter's CSV format to resume from, and to save into every few seconds.
        progress: Whether to show progress on stderr. By default it is shown only in a notebook.
        approximate: Lets a decoder or sampler that cannot be exact approximate, in place of a refusal. The statistics
            then list their `approximations`.
        sampler: Who draws the shots: "stim", "errors", or "auto" for the faster one that is exact. Under a seed, "auto"
            stays with Stim wherever another sampler would change the counts that the seed is known for.
            "rare" plants failures and weighs the shots, for error rates that counting cannot reach.
        existing: More files whose shots count towards `shots` and `max_errors`. They are only read.
        custom_decoders: More names for `rules`, each of a `sinter.Decoder` or a `Rule`.

    Returns:
        The statistics of each task under each rule, in the order given, with the shots that the files already held.

    Raises:
        ValueError: An argument, a task or the file is unfit. This is found before any shot is counted.

    >>> import ftps_stim as ft
    >>> circuit = ft.six_ring_preparation(distance=4, p_error=0.01)
    >>> [(one.rule, one.shots) for one in collect([sinter.Task(circuit=circuit)], rules=["gap"], shots=100)]
    [('gap', 100)]
    """
    options = Options(
        rules=checked_rules(rules, custom_decoders),
        shots=shots,
        max_errors=max_errors,
        seed=seed,
        approximate=approximate,
        sampler=sampler,
        workers=workers,
        scheduler=scheduler,
        progress=in_notebook() if progress is None else progress,
    )
    earlier = read_only([existing] if isinstance(existing, str | os.PathLike) else list(existing), besides=path)
    checked, job = checked_tasks(tasks, options), secrets.token_hex(8)

    with open_store(path) as store, contextlib.ExitStack() as cleanup:
        cleanup.callback(worker.forget, job)
        checked = [task.resuming(earlier.statistics | store.statistics) for task in checked]
        seconds: dict[Plan, float] = {}
        # Backwards, so that the decoder left in hand is the one that is needed first.
        for task in reversed(checked):
            worker.forget(job)
            with naming(task.metadata), planning(task.options.shots):
                plan, seconds[plan] = _plan(task, job, store, earlier)
        plans = list(reversed(seconds))
        strong_ids = [strong_id for task in checked for strong_id in task.strong_ids.values()]
        if options.seed is not None:
            _warn_of_other_shots(plans, _sums(strong_ids, store, earlier), options.seed)
        if plans := [plan for plan in plans if not plan.is_finished]:
            _run(plans, sum(seconds.values()), job, store, options)
        else:
            # This mends a torn last row. A file that cannot be written is no fault where there is nothing to add.
            with contextlib.suppress(ValueError):
                store.begin()
        statistics = list(_sums(strong_ids, store, earlier).values())
    for one in statistics:
        for doubt in doubts(one) + [one.ties] * (one.ties not in ("", NO_CONFIDENCE)):
            _log.warning("%s under %s: %s", task_name(one.metadata), one.rule, doubt)
    return statistics


def _sums(strong_ids: Sequence[str], *stores: Store) -> dict[str, Statistics]:
    found = {key: [store.statistics[key] for store in stores if key in store.statistics] for key in strong_ids}
    return {key: total(parts) for key, parts in found.items() if parts}


def _plan(task: CheckedTask, job: str, store: Store, earlier: Store) -> tuple[Plan, float]:
    """Builds a task's decoder and tries it, so that a sweep cannot fail on its last task after days.

    Only that shows which of the stored shots are like the new ones. It also fills Numba's cache for the workers.
    The plan comes with about the seconds that it will take.
    """
    compiled = CompiledExperiment(task.experiment)
    warn_if_revealed(compiled.scorer.model, "" if task.metadata is None else task_name(task.metadata))
    trial = compiled.count(
        np.random.default_rng(0), _TRIAL_SHOTS, sampler="rare" if task.experiment.weighted else "stim"
    )
    store.check(list(map(task.label, trial)), earlier)
    stored = earlier.statistics | store.statistics | _sums(list(task.strong_ids.values()), store, earlier)
    plan = Plan(task, compiled, stored)
    if plan.is_finished:
        return plan, 0.0
    if len(plan.experiment.rules) == len(task.experiment.rules):
        worker.remember(job, 0, compiled)
    plan.experiment = compiled.for_workers(plan.experiment.rules)
    rng, shots = np.random.default_rng(0), plan.shots_left_at_most
    # The trial may have had to compile, so it can show only that the task is short.
    if (seconds := sum(one.seconds for one in trial) * shots / _TRIAL_SHOTS) > LONG_SECONDS:
        seconds = seconds_for(shots, lambda some: compiled.count(rng, some, sampler=plan.sampler))
    return plan, seconds


def _run(plans: Sequence[Plan], seconds: float, job: str, store: Store, options: Options) -> None:
    processes = _processes(plans, seconds, options)
    forecast(plans, seconds, processes)
    with contextlib.ExitStack() as started:
        pool: worker.Workers = worker.ThisProcess()
        if options.scheduler is not None:
            pool = started.enter_context(contextlib.closing(Cluster(options.scheduler, job=job)))
        elif processes > 1:
            pool = started.enter_context(contextlib.closing(Pool(processes)))
        if not isinstance(pool, worker.ThisProcess):
            worker.forget(job)
        store.begin()
        with deferred_signals() as should_stop, started.pop_all():
            with contextlib.closing(Progress(plans, visible=options.progress)) as shown:
                Coordinator(plans, job=job, workers=pool, store=store).run(progress=shown, should_stop=should_stop)
            store.tidy()


def _processes(plans: Sequence[Plan], seconds: float, options: Options) -> int:
    """No more than there are batches to share, and by default only this one for a job that is over in a moment."""
    is_small = seconds < LONG_SECONDS and sum(plan.shots_left_at_most * plan.detectors for plan in plans) < _SMALL_JOB
    workers = options.workers or (1 if is_small else available_cores())
    workers = min(workers, math.ceil(sum(plan.shots_left_at_most / plan.largest_batch for plan in plans)))
    if workers == 1 and options.scheduler is None:
        return 1
    try:
        cloudpickle.dumps([plan.experiment.rules for plan in plans])
    except Exception as error:
        cause = f"A rule cannot be sent to workers ({error}). To use them, build its decoder in `compile`."
        if options.workers or options.scheduler:
            raise ValueError(f"{cause} Or run it in this process, with workers=1 or --workers 1.") from error
        _log.warning("%s This process does all the work.", cause)
        return 1
    return workers


def _warn_of_other_shots(plans: Sequence[Plan], stored: Mapping[str, Statistics], seed: int) -> None:
    held = [(plan.sampler, stored[key]) for plan in plans for key in plan.task.strong_ids.values() if key in stored]
    for sampler, one in held:
        if one.shots > sum(span.shots for span in one.spans if span.seed == seed_for(sampler, seed)):
            _log.warning(
                "The file holds shots that are not from seed %d of the sampler '%s'. They count towards the total, "
                "so the result is not that of this seed alone.",
                *(seed, sampler),
            )
            return
    for sampler, one in held:
        if others := sorted(set(one.platforms) - {PLATFORMS[sampler]}):
            _log.warning(
                "The file was sampled with Stim %s, and this is %s. New shots are as valid, but are not those that "
                "the seed gives there.",
                *(" and ".join(others), PLATFORMS[sampler]),
            )
            return
