"""The rows and cells of the tables that the studies write."""

from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.summary import Estimate
from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.blocks.six_ring import SixRingBlock

Block = PlanarBlock | SixRingBlock


def header(*names: str) -> list[str]:
    return [row(*names), row(*["---"] * len(names))]


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def spell(estimate: Estimate | None, decimals: int, *, unit: float = 1) -> str:
    if estimate is None or estimate.value is None:
        return "-"
    value, low, high = (f"{number / unit:.{decimals}f}" for number in (estimate.value, *estimate.interval))
    return f"{value} ({low} to {high})"


def error_rate(curve: Curve, discard: float) -> str:
    """With its interval. A discard rate below that of the hard discards means those alone."""
    keep = min(1 - discard, curve.largest_keep)
    rate, (low, high) = curve.error_rate(keep), curve.error_interval(keep) if discard else curve.uncut_interval()
    if not rate:
        return f"below {high:.1e}"
    return f"{rate:.2e}{'' if curve.is_settled(keep) else '?'} ({low:.2e} to {high:.2e})"


def describe(block: Block) -> str:
    kind = f"planar, {block.noise}" if isinstance(block, PlanarBlock) else "6-ring"
    erasure = f", erasure {block.p_erasure}" if block.p_erasure else ""
    return f"{kind}, L = {block.distance}, p = {block.p_error}{erasure}"
