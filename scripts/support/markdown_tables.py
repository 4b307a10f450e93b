"""The rows and cells of the tables that the studies write."""

import math
from collections.abc import Callable
from typing import Any

from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.summary import Estimate, Summary
from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.collection.statistics import Statistics

Block = PlanarBlock | SixRingBlock


def header(*names: str) -> list[str]:
    return [row(*names), row(*["---"] * len(names))]


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def spell(estimate: Estimate | None, decimals: int, *, unit: float = 1) -> str:
    if estimate is None or estimate.value is None:
        return "-"
    return _cell(estimate, lambda number: f"{number / unit:.{decimals}f}")


def error_rate(curve: Curve, discard: float) -> str:
    """With its interval. A discard rate below that of the hard discards means those alone."""
    keep = min(1 - discard, curve.largest_keep)
    interval = curve.error_interval(keep) if discard else curve.uncut_interval()
    estimate = Estimate(value=curve.error_rate(keep), interval=interval, doubt=curve.why_unsettled(keep))
    return _cell(estimate, "{:.2e}".format) if estimate.value else f"below {interval[1]:.1e}{_mark(estimate)}"


def attempts(statistics: Statistics, target: float) -> str:
    """Those for each state kept at an error rate, as a report gives them."""
    overhead = Summary.of(statistics, target=target).overhead
    if overhead and (overhead.interval[1] < math.inf or not overhead.settled):
        return _cell(overhead, "{:.3g}".format)
    return "not shown"


def _cell(estimate: Estimate, write: Callable[[Any], str]) -> str:
    """Every estimate goes through this, so that none loses its mark."""
    low, high = map(write, estimate.interval)
    return f"{write(estimate.value)}{_mark(estimate)} ({low} to {high})"


def _mark(estimate: Estimate) -> str:
    return "" if estimate.settled else "?"


def costs(statistics: Statistics, target: float) -> list[str]:
    """The attempts and the qubit-rounds for each state kept at an error rate. An interval may have no upper end."""
    summary = Summary.of(statistics, target=target)
    # Any share of the best score stands for all of it.
    never = "not reached" + "?" * (not summary.curve.is_settled(1e-3 * summary.curve.largest_keep))
    return [
        _cell(estimate, write).replace("inf", "∞") if estimate and estimate.value else never
        for estimate, write in [(summary.overhead, "{:.3g}".format), (summary.cost, lambda x: f"{round(x, -2):,.0f}")]
    ]


def describe(block: Block) -> str:
    kind = f"planar, {block.noise}" if isinstance(block, PlanarBlock) else "6-ring"
    erasure = f", erasure {block.p_erasure}" if block.p_erasure else ""
    return f"{kind}, L = {block.distance}, p = {block.p_error}{erasure}"
