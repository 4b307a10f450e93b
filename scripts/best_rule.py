"""Measures the best rule: against the paper's rules, against exact maximum likelihood, and its cost.

Collects the statistics, continuing from whatever is there, and writes the tables and figures beside them.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import sinter
from scipy.special import expit
from support.markdown_tables import Block, describe, header, row, spell

import ftps_stim as ft
from ftps_stim.analysis.summary import Summary
from ftps_stim.arrays import Floats
from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.cli.sources import block_metadata
from ftps_stim.files.text import write_atomically
from ftps_stim.plotting.figure import panels, save_figure
from ftps_stim.plotting.scores import plot_reliability

RESULTS = Path(__file__).parents[1] / "results/best"
# The rule's constants were chosen on other shots than this seed's.
SEED = 2
RULES = ("gap", "radial:0.1", "best")

SHOTS: dict[Block, int] = {
    SixRingBlock.of(distance=8, p_error=0.00648): 4_000_000,
    SixRingBlock.of(distance=8, p_error=0.00216): 1_000_000,
    SixRingBlock.of(distance=8, p_error=0.0108): 1_000_000,
    SixRingBlock.of(distance=4, p_error=0.00648): 1_000_000,
    SixRingBlock.of(distance=12, p_error=0.00648): 200_000,
    SixRingBlock.of(distance=16, p_error=0.00648): 100_000,
    SixRingBlock.of(distance=8, p_error=0.005826, p_erasure=0.005826): 400_000,
    SixRingBlock.of(distance=8, p_error=0.00333, p_erasure=0.03): 400_000,
    PlanarBlock.of(distance=5, p_error=0.02): 1_000_000,
    PlanarBlock.of(distance=9, p_error=0.02): 400_000,
    PlanarBlock.of(distance=7, noise="si1000", p_error=0.002): 1_000_000,
}
SMALL: tuple[Block, ...] = (
    SixRingBlock.of(distance=3, p_error=0.00648),
    PlanarBlock.of(distance=3, p_error=0.02),
    SixRingBlock.of(distance=4, p_error=0.00648),
    SixRingBlock.of(distance=4, p_error=0.0108),
    SixRingBlock.of(distance=4, p_error=0.00333, p_erasure=0.03),
    PlanarBlock.of(distance=5, p_error=0.02),
)
EXACT, EXACT_SHOTS = "posterior:1048576", 10_000


def cost_ratio(block: Block, shots: int) -> float:
    """The processor time to score shots under the best rule, over that under the gap rule. Sampling is left out."""
    events = block.circuit().compile_detector_sampler(seed=SEED).sample(shots, bit_packed=True)
    seconds = []
    for rule in ("best", "gap"):
        scorer, passes = ft.Scorer(block.circuit(), rule), []
        for _ in range(3):
            start = time.process_time()
            scorer.scores(events, bit_packed=True)
            passes.append(time.process_time() - start)
        seconds.append(min(passes))
    return seconds[0] / seconds[1]


def overhead_row(block: Block, statistics: list[ft.Statistics]) -> str:
    gap, radial, best = map(Summary.of, statistics)
    histogram, shots = best.statistics.histogram, best.statistics.shots
    predicted = histogram.scores[:, 0] @ histogram.shots / shots
    rates = [f"{rate:.4f}" for rate in (gap.statistics.errors / shots, best.statistics.errors / shots, predicted)]
    overheads = [spell(summary.overhead, 3) for summary in (gap, radial, best)]
    return row(describe(block), f"{shots:,}", *overheads, *rates, f"{cost_ratio(block, shots // 200 + 100):.1f}")


def exact_row(block: Block, shots: int) -> str:
    """Every rule is judged by each shot's exact chance of failure, so that the rules differ by no sampling noise."""
    circuit = block.circuit()
    events = circuit.compile_detector_sampler(seed=SEED).sample(shots)
    # These blocks have a graph for each membrane, so the membranes flip independently.
    ((_, exact),) = ft.Scorer(circuit, EXACT).decide(events).values()
    flips = expit(np.where(exact.predictions, exact.gaps, -exact.gaps))
    cells = []
    for scores, result in ft.Scorer(circuit, RULES).decide(events).values():
        right = np.where(result.gaps == 0, 0.5, np.where(result.predictions, flips, 1 - flips))
        cells.append(judged(scores[:, 0], 1 - right.prod(axis=1), block.p_error))
    least = 1 - np.maximum(flips, 1 - flips).prod(axis=1)
    return row(describe(block), *cells, judged(least, least, block.p_error))


def judged(scores: Floats, failure: Floats, p: float) -> str:
    _, ranks, counts = np.unique(scores, return_inverse=True, return_counts=True)
    keep = ft.Curve(shots=counts, errors=np.bincount(ranks, failure)).breakeven(p).keep
    return f"{f'{1 / keep:.3f}' if keep else '-'} / {failure.mean():.4f}"


def draw(statistics: list[ft.Statistics], path: Path) -> None:
    figure, (left, right) = panels(2, columns=2, size=(5.6, 4.4))
    ft.plot_error_rate(left, statistics)
    plot_reliability(right, statistics[-1:])
    figure.suptitle(f"{describe(next(iter(SHOTS)))}, {statistics[0].shots:,} shots")
    save_figure(figure, path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, metavar="DIR", help="for all the files (default: results/best)")
    parser.add_argument("--quick", action="store_true", help="two blocks of each kind and few shots, as a test")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    args = parser.parse_args()
    if args.quick and not args.out:
        parser.error("--quick needs --out, so that it leaves the real results alone.")
    out, some, fewer = args.out or RESULTS, slice(2 if args.quick else None), 500 if args.quick else 1
    lines = [
        "# The best rule",
        "",
        "Made by `python scripts/best_rule.py`; [the notes](README.md) explain the tables.",
        "",
        "## Breakeven overhead, with 95% intervals, and error rate with all kept",
        "",
        *header("block", "shots", *RULES, "rate, gap", "rate, best", "best's mean score", "cost, best / gap"),
    ]
    for index, (block, shots) in enumerate(list(SHOTS.items())[some]):
        task = sinter.Task(circuit=block.circuit(), json_metadata=block_metadata(block))
        statistics = ft.collect(
            [task],
            rules=RULES,
            shots=shots // fewer,
            seed=SEED,
            workers=args.workers,
            path=out / "stats.csv",
            progress=True,
        )
        lines.append(overhead_row(block, statistics))
        if index == 0:
            draw(statistics, out / "best.png")
    lines += ["", f"## Overhead / error rate against exact maximum likelihood, on {EXACT_SHOTS // fewer:,} shots", ""]
    lines += [*header("block", *RULES, "exact"), *(exact_row(block, EXACT_SHOTS // fewer) for block in SMALL[some])]
    write_atomically(out / "tables.md", "\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
