"""Keeping the statistics of different tasks apart, and comparing only those that are alike."""

import json
from collections.abc import Sequence

from ftps_stim.analysis.metadata import by_metadata, experiment_key, labels_of, number, told_apart
from ftps_stim.collection.statistics import Statistics

STAND_IN = "It has no real T gates, and others do. A stand-in can fail far less often, so rank such circuits apart."

_SHOWN = 8


def by_task(statistics: Sequence[Statistics]) -> list[list[Statistics]]:
    """The statistics of each task. If there are several, their metadata gains what it takes to tell them apart."""
    try:
        check_one_task(statistics)
    except ValueError:
        if statistics:
            return by_metadata(told_apart(without_replaced(statistics)))
        raise
    return [list(statistics)]


def without_replaced(statistics: Sequence[Statistics]) -> list[Statistics]:
    """Leaves out the outdated statistics that have been collected again."""
    current = {(experiment_key(one), one.weighted) for one in statistics if not one.outdated}
    return [one for one in statistics if not one.outdated or (experiment_key(one), one.weighted) not in current]


def noise_note(statistics: Sequence[Statistics]) -> str:
    """Warns of a comparison between tasks at different noise; else it is empty."""
    strengths = sorted({number(one.metadata, "p_error", "p") or 0 for one in statistics} - {0})
    if len(strengths) < 2:
        return ""
    return (
        f"Warning: the tasks' noise runs from {strengths[0]:g} to {strengths[-1]:g}, which favours the quietest. "
        f"To compare like with like, choose one with --where."
    )


def check_one_task(statistics: Sequence[Statistics]) -> None:
    """Refuses statistics that are not those of one block, each under another rule."""
    if not statistics:
        raise ValueError("There are no statistics. Give those of one task, under one or more rules.")
    tasks = list({json.dumps(item.metadata, sort_keys=True): item.metadata for item in statistics}.values())
    if len(tasks) > 1:
        raise ValueError(
            f"The statistics are of {len(tasks)} tasks, whose blocks differ. "
            f"Choose one, on the command line with --where KEY=VALUE. {_differences(tasks)}"
        )
    rules = [item.rule for item in statistics]
    if len({item.circuit_id for item in statistics} - {None}) > 1 or len(set(rules)) < len(rules):
        raise ValueError(
            f"The statistics are of several tasks with the same metadata, which differ in their circuit, model, "
            f"post-selection, sampler or decoding. Choose one with --where KEY=VALUE. "
            f"{_differences([*labels_of(statistics).values()])}"
        )


def _differences(tasks: list[object]) -> str:
    tables = [task if isinstance(task, dict) else {} for task in tasks]
    lines = []
    for key in dict.fromkeys(key for table in tables for key in table):
        values = list(dict.fromkeys(str(table.get(key, "(none)")) for table in tables))
        if len(values) > 1:
            lines.append(f"\n  {key}: {', '.join(values[:_SHOWN])}{', ...' * (len(values) > _SHOWN)}")
    return "They differ in:" + "".join(lines) if lines else f"Their metadata is {tasks[:_SHOWN]}."
