"""Keeping the statistics of different tasks apart."""

import json
from collections.abc import Sequence

from ftps_stim.analysis.metadata import labels_of
from ftps_stim.collection.statistics import Statistics

_SHOWN = 8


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
