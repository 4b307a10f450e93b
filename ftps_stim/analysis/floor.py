"""The error rate that no rule can lower."""

import dataclasses
import functools

from ftps_stim.analysis.intervals import binomial_interval
from ftps_stim.analysis.metadata import fields
from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.storage.identity import circuit_id
from ftps_stim.model.error_model import ErrorModel


def floor_of(statistics: Statistics) -> float | None:
    """The chance that faults flip an observable and no detector, or None if it is zero or not known.

    A histogram cannot show it. Statistics that do not store it have one only if their circuit can be built again.
    """
    if statistics.floor is not None:
        # Stored floors once counted a fault that is likelier than not as a failure. Plain shots refute those.
        most = binomial_interval(statistics.errors, statistics.shots - statistics.discards, 1 - 1e-9)[1]
        return statistics.floor if statistics.floor <= most else None
    task = fields(statistics.metadata)
    # A device has faults of its own, and discarding by an observable removes those that no detector sees.
    if task.get("block") != "planar" or task.get("recorded") or statistics.postselection is None:
        return None
    if statistics.postselection.observables:
        return None
    try:
        block = PlanarBlock.of(**{field.name: task[field.name] for field in dataclasses.fields(PlanarBlock)})
    except (KeyError, TypeError, ValueError):
        return None
    return _planar_floor(block, statistics.circuit_id)


@functools.cache
def _planar_floor(block: PlanarBlock, fingerprint: str | None) -> float | None:
    # Every fault after the first round is detectable, so further rounds would only slow this down.
    short = dataclasses.replace(block, depth=min(block.depth, 2))
    floor = ErrorModel.of(short.circuit()).floor
    return floor if floor and circuit_id(block.circuit()) == fingerprint else None
