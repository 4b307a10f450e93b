"""The gate-level study: which rule to use on the planar block, and how deep a block to judge.

Collects the statistics, continuing from whatever is there, and makes the figures and tables from them.
"""

import argparse
import dataclasses
import functools
import itertools
import lzma
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import sinter
from matplotlib import ticker
from matplotlib.axes import Axes
from support.markdown_tables import Block, describe, header, row, spell

import ftps_stim as ft
from ftps_stim.analysis.cost import qubit_rounds
from ftps_stim.analysis.intervals import binomial_interval
from ftps_stim.analysis.summary import Estimate, Summary
from ftps_stim.blocks.noise import GATE_NOISE
from ftps_stim.blocks.patch import INJECTIONS
from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.cli.sources import block_metadata
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.files.text import write_atomically
from ftps_stim.plotting.curves import plot_error_rate
from ftps_stim.plotting.figure import finish, legend_entries, panels, save_figure
from ftps_stim.plotting.styles import PALETTE, styles
from ftps_stim.rules.names import split_decision_round

RESULTS = Path(__file__).parents[1] / "results/gate_level"
SEED = 1
RULES = ("no-syndrome", "annular:1", "gap", "nested", "radial:0.1", "best")
DEPTH_RULES = {"planar": ("no-syndrome", "gap", "nested", "best"), "six-ring": ("radial:0.1", "best")}
TARGET_OVER_FLOOR = 2
"""Under gate noise the floor can lie above p_error, so the planar block's target is this many times its floor."""

FEWEST_ERRORS = 10
FLOOR_LINE: dict[str, Any] = {"color": "0.35", "linestyle": "-.", "linewidth": 1, "label": "floor"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study:
    """The blocks to sample, and how often.

    Attributes:
        typical: The distance and error rate at which whole curves are drawn.
        depth_blocks: The blocks whose depths and decision rounds are compared.
        sweep_errors: A block gets the shots that hold this many errors at its target, so all are measured alike.
        depth_errors: The same for the blocks whose depths are compared.
    """

    distances: tuple[int, ...]
    error_rates: tuple[float, ...]
    typical: tuple[int, float]
    depth_blocks: tuple[Block, ...]
    sweep_errors: int
    depth_errors: int

    def sweep_jobs(self) -> list[tuple[Block, Sequence[str]]]:
        grid = itertools.product(GATE_NOISE, INJECTIONS, self.error_rates, self.distances)
        return [
            (PlanarBlock.of(distance=distance, noise=noise, p_error=p_error, injection=injection), RULES)
            for noise, injection, p_error, distance in grid
        ]

    def depth_jobs(self) -> list[tuple[Block, Sequence[str]]]:
        """Each block at several depths, judged as in the paper and after its last round; at full depth, any round."""
        jobs: list[tuple[Block, Sequence[str]]] = []
        for block in self.depth_blocks:
            rules = DEPTH_RULES[block_metadata(block)["block"]]
            for depth in rounds(block):
                decisions = rounds(block) if depth == block.depth else [depth]
                timed = [f"{rule}@{decision}" for rule in rules for decision in decisions]
                jobs.append((dataclasses.replace(block, depth=depth), [*rules, *timed]))
        return jobs


FULL = Study(
    distances=(3, 5, 7, 9, 11),
    error_rates=(0.0005, 0.001, 0.002, 0.003),
    typical=(7, 0.001),
    depth_blocks=(
        *(PlanarBlock.of(distance=7, noise=noise, p_error=0.001) for noise in GATE_NOISE),
        *(SixRingBlock.of(distance=distance, p_error=p) for p in (0.00216, 0.00648) for distance in (4, 8)),
    ),
    sweep_errors=500,
    depth_errors=500,
)
QUICK = Study(
    distances=(3,),
    error_rates=(0.001,),
    typical=(3, 0.001),
    depth_blocks=(
        PlanarBlock.of(distance=3, noise="si1000", p_error=0.001),
        SixRingBlock.of(distance=3, p_error=0.00216),
    ),
    sweep_errors=20,
    depth_errors=20,
)


def collect(jobs: list[tuple[Block, Sequence[str]]], archive: Path, *, errors: int, workers: int | None) -> None:
    """Brings an archive up to date. Until that is done, the statistics are in a plain CSV file beside it."""
    working = archive.with_suffix("")
    if archive.exists() and not working.exists():
        write_atomically(working, lzma.decompress(archive.read_bytes()))
    for rules, group in itertools.groupby(jobs, key=lambda job: job[1]):
        tasks = [
            sinter.Task(
                circuit=block.circuit(),
                json_metadata=block_metadata(block),
                collection_options=sinter.CollectionOptions(max_shots=round(errors / target(block_metadata(block)))),
            )
            for block, _ in group
        ]
        shots = max(task.collection_options.max_shots for task in tasks)
        ft.collect(tasks, rules=rules, shots=shots, seed=SEED, workers=workers, path=working, progress=True)
    write_atomically(archive, lzma.compress(working.read_bytes()))
    working.unlink()


def read(archive: Path) -> list[Summary]:
    """Each task and rule in an archive, summarised at its target error rate."""
    with tempfile.TemporaryDirectory() as scratch:
        unpacked = Path(scratch, archive.stem)
        unpacked.write_bytes(lzma.decompress(archive.read_bytes()))
        return [Summary.of(one, target=target(one.metadata)) for one in ft.read_statistics(unpacked)]


def target(metadata: dict[str, Any]) -> float:
    if metadata["block"] != "planar":
        return float(metadata["p_error"])
    return TARGET_OVER_FLOOR * floor(*(metadata[key] for key in ("noise", "injection", "distance", "p_error")))


@functools.cache
def floor(noise: str, injection: str, distance: int, p_error: float) -> float:
    # Every fault after the first round is detectable, so further rounds would only slow this down.
    circuit = ft.planar_preparation(distance=distance, depth=2, noise=noise, p_error=p_error, injection=injection)
    return Matchable.of(circuit).model.floor


def where(summaries: list[Summary], rule: str | None = None, **wanted: Any) -> list[Summary]:
    return [
        summary
        for summary in summaries
        if rule in (None, summary.statistics.rule) and wanted.items() <= summary.statistics.metadata.items()
    ]


def only(summaries: list[Summary], rule: str, **wanted: Any) -> Summary:
    found = where(summaries, rule, **wanted)
    if len(found) != 1:
        raise ValueError(
            f"The statistics hold {len(found)} results of {rule} for {wanted}, but the study needs one. "
            f"Collect them in an empty directory."
        )
    return found[0]


def rounds(block: Block) -> list[int]:
    """The depths and decision rounds that are tried."""
    return sorted({*range(2, min(block.depth, 6)), block.depth})


def overhead(summary: Summary) -> Estimate | None:
    """The overhead at the target. The no-syndrome rule has no cutoff to choose: it keeps the silent shots."""
    if summary.statistics.rule != "no-syndrome":
        return summary.overhead if is_supported(summary) else None
    shots, histogram = summary.statistics.shots, summary.statistics.histogram
    if not (silent := int(histogram.shots[histogram.scores[:, 0] == 0].sum())):
        return None
    low, high = binomial_interval(silent, shots, summary.confidence)
    return Estimate(value=shots / silent, interval=(1 / float(high), 1 / float(low)))


def is_supported(summary: Summary) -> bool:
    """Whether the target is met on more shots than a lucky start would explain."""
    return bool(summary.breakeven and summary.target and summary.breakeven.shots * summary.target >= FEWEST_ERRORS)


def draw_curves(study: Study, sweep: list[Summary], path: Path) -> None:
    distance, p_error = study.typical
    figure, axes = panels(4, columns=2, size=(5.6, 4.2))
    for ax, (noise, injection) in zip(axes, itertools.product(GATE_NOISE, INJECTIONS), strict=True):
        task = {"noise": noise, "injection": injection, "distance": distance, "p_error": p_error}
        plot_error_rate(ax, [only(sweep, rule, **task).statistics for rule in RULES], target=p_error, confidence=0.68)
        ax.set(title=f"{noise}, {injection}, L = {distance}, p = {p_error}", ylim=(p_error / 4, 60 * p_error))
        ax.legend().remove()
    entries = legend_entries(*axes)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    save_figure(figure, path, dpi=110)


def draw_overheads(study: Study, sweep: list[Summary], path: Path) -> None:
    cases = list(itertools.product(GATE_NOISE, INJECTIONS, study.error_rates))
    figure, axes = panels(len(cases), columns=max(2, len(study.error_rates)), size=(3.3, 2.7))
    for ax, (noise, injection, p_error) in zip(axes, cases, strict=True):
        task = {"noise": noise, "injection": injection, "p_error": p_error}
        ax.set(xticks=study.distances, xlim=(2.4, max(study.distances) + 0.6), yscale="log", ylim=(0.01, 1000))
        ax.set_title(f"{noise}, {injection}, p = {p_error}", fontsize="medium")
        lines = [[only(sweep, rule, **task, distance=distance) for distance in study.distances] for rule in RULES]
        for index, (line, style) in enumerate(zip(lines, styles([line[0].statistics for line in lines]), strict=True)):
            rows = [(one.value, *one.interval) if one else [math.nan] * 3 for one in map(overhead, line)]
            value, low, high = np.array(rows, dtype=float).T - 1
            x, loose = np.add(study.distances, 0.12 * (index - 3)), np.isinf(high)
            bars = np.where(loose, math.nan, np.abs([value - low, high - value]))
            ax.errorbar(x, value, bars, **style.points())
            ax.plot(x, value, color=style.colour, linewidth=0.8)
            ax.plot(x[loose], value[loose], style.marker, color=style.colour, markerfacecolor="white", zorder=3, ms=4)
        finish(ax, x="distance L", y="discarded per kept state", legend=None)
    figure.suptitle(f"Overhead less 1 at {TARGET_OVER_FLOOR} times the floor (hollow: the interval has no upper end)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    save_figure(figure, path, dpi=110)


def draw_depths(study: Study, depths: list[Summary], path: Path) -> None:
    figure, axes = panels(len(study.depth_blocks), columns=2, size=(6.6, 3.6))
    for ax, block in zip(axes, study.depth_blocks, strict=True):
        task, short = block_metadata(block), block_metadata(block) | {"depth": 2}
        rule = DEPTH_RULES[task["block"]][-1]
        for index, decision in enumerate(rounds(block)):
            draw_trade(ax, only(depths, f"{rule}@{decision}", **task), PALETTE[index], "-", f"{rule}@{decision}")
        draw_trade(ax, only(depths, f"{rule}@2", **short), PALETTE[0], "--", f"depth 2, {rule}@2")
        draw_trade(ax, only(depths, rule, **short), PALETTE[0], ":", f"depth 2, {rule}*")
        draw_trade(ax, only(depths, rule, **task), "black", ":", f"{rule}*")
        ax.axhline(target(task), color="magenta", linewidth=1, label="target")
        unit = "rings"
        if isinstance(block, PlanarBlock):
            unit = "qubit-rounds"
            draw_trade(ax, only(depths, "no-syndrome@2", **task), "0.5", "-", "no-syndrome@2")
            ax.axhline(target(task) / TARGET_OVER_FLOOR, **FLOOR_LINE)
        ax.set(xscale="log", yscale="log", title=describe(block), ylim=(target(task) / 6, None))
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        finish(ax, x=f"{unit} per kept state", y="encoding error rate", legend=None)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    figure.suptitle("Blocks of depth L unless stated, keeping from all to a fifth.  * sees the noiseless last round")
    save_figure(figure, path, dpi=110)


def draw_trade(ax: Axes, summary: Summary, colour: str, dashes: str, label: str) -> None:
    """Draws error rate against cost, as the keep fraction falls."""
    sizes = {key: summary.statistics.metadata[key] for key in ("qubits", "depth")}
    _, decision = split_decision_round(summary.statistics.rule)
    keeps = 1 / (1 + np.append(0, np.geomspace(0.002, 4, 80)))
    costs = [qubit_rounds(**sizes, keep=keep, decision_round=decision) for keep in keeps]
    ax.plot(costs, summary.curve.error_rate(keeps), color=colour, linestyle=dashes, label=label)
    ax.fill_between(costs, *summary.curve.error_interval(keeps, 0.68), color=colour, alpha=0.14, linewidth=0)


def tables(study: Study, sweep: list[Summary], depths: list[Summary]) -> str:
    lines = [
        "# Gate-level results",
        "",
        "Made by `python scripts/gate_level.py`; [the notes](README.md) explain them.",
        "Intervals are 95%. A dash means that the target was not met, or for no-syndrome that no shot was silent.",
        "An interval that ends in inf means that the shots do not establish that it is met.",
        "",
        f"## Overhead at {TARGET_OVER_FLOOR} times the floor",
        "",
        *header("noise", "injection", "p", "L", "floor / p", "error rate / p, all kept (gap)", *RULES),
    ]
    for block, _ in study.sweep_jobs():
        task = block_metadata(block)
        case = [task[key] for key in ("noise", "injection", "p_error", "distance")]
        everything = only(sweep, "gap", **task).curve.error_rate(1.0)
        rates = [f"{rate / block.p_error:.3g}" for rate in (target(task) / TARGET_OVER_FLOOR, everything)]
        lines.append(row(*case, *rates, *(spell(overhead(only(sweep, rule, **task)), 2) for rule in RULES)))
    lines += ["", "## Qubit-rounds (for the 6-ring, rings) per kept state at the target"]
    for block in study.depth_blocks:
        rules = DEPTH_RULES[block_metadata(block)["block"]]
        names = ["depth", "rule sees", *rules, f"error rate / p, half kept ({rules[-1]})"]
        lines += ["", f"### {describe(block)}", "", *header(*names)]
        for depth in rounds(block):
            task = block_metadata(block) | {"depth": depth}
            for decision in [*(rounds(block) if depth == block.depth else [depth]), None]:
                found = [only(depths, f"{rule}@{decision}" if decision else rule, **task) for rule in rules]
                costs = [spell(summary.cost if is_supported(summary) else None, 0) for summary in found]
                sees = f"{decision} rounds" if decision else "the noiseless round too"
                lines.append(row(depth, sees, *costs, spell(found[-1].error_rate(0.5), 2, unit=block.p_error)))
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, metavar="DIR", help="for all the files (default: results/gate_level)")
    parser.add_argument("--quick", action="store_true", help="a few small blocks and shots, as a test")
    parser.add_argument("--redraw", action="store_true", help="sample nothing; use the statistics in DIR")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    args = parser.parse_args()
    if args.quick and not args.out:
        parser.error("--quick needs --out, so that it leaves the real results alone.")
    study, out = QUICK if args.quick else FULL, args.out or RESULTS
    archives = [out / "sweep.csv.xz", out / "depths.csv.xz"]
    try:
        if not args.redraw:
            collect(study.sweep_jobs(), archives[0], errors=study.sweep_errors, workers=args.workers)
            collect(study.depth_jobs(), archives[1], errors=study.depth_errors, workers=args.workers)
        sweep, depths = map(read, archives)
        write_atomically(out / "tables.md", tables(study, sweep, depths))
        draw_curves(study, sweep, out / "curves.png")
        draw_overheads(study, sweep, out / "overheads.png")
        draw_depths(study, depths, out / "depths.png")
    except (ValueError, OSError, lzma.LZMAError) as error:
        parser.exit(2, f"{error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "Stopped. The same command continues.\n")


if __name__ == "__main__":
    main()
