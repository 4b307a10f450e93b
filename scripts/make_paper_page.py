"""Writes results/paper.md, which sets each number that the paper states beside ours, from results/."""

import argparse
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from support.paper_points import (
    ANNULAR,
    EQUAL,
    FINER_FRACTIONS,
    FRACTIONS,
    HEADLINE,
    LOSSY,
    PAPER_OVERHEADS,
    PAPER_SHOTS,
    PAULI,
    RAYS,
    REPOSITORY,
    RESULTS,
    Ray,
    Results,
)

import ftps_stim as ft
from ftps_stim.analysis.summary import Estimate, Summary
from ftps_stim.cli.report_tables import spell
from ftps_stim.files.text import write_atomically

_RADIAL = "radial:0.1"


def page(results: Results) -> str:
    """The text of the page."""
    readings = json.loads((results.directory / "readings.json").read_text(encoding="utf-8"))
    (gap,) = results.point(PAULI, HEADLINE, ["gap"])
    files = [*map(results.preparation_file, (PAULI, EQUAL, LOSSY)), *map(results.memory_file, RAYS)]
    memory_shots = [one.shots for ray in RAYS for one in results.memory(ray).statistics]
    template = (Path(__file__).parent / "support/paper_page_template.md").read_text(encoding="utf-8")
    return template.format(
        stated=table(["Quantity", "Paper", "Ours", "Shots"], stated_rows(results)),
        shares=", ".join(f"{shots / gap.shots:.1%}" for shots in gap.histogram.shots),
        rays=table(["Ray", "x / x*", "Gap", "Nested", "Radial, alpha 0.1"], ray_rows(results)),
        sizes=", ".join(f"{size:g}" for size in sorted(set(results.memory(PAULI).sizes))),
        memory_shots=f"{min(memory_shots):,} to {max(memory_shots):,}",
        thresholds=threshold_table(results),
        shots=f"{readings['shots']:,}",
        paper_gap=f"{PAPER_OVERHEADS['gap']:.2f}",
        paper_annular=f"{PAPER_OVERHEADS['annular']:.0f}",
        alphas=", ".join(map(str, readings["alphas"])),
        suppression=f"{gap.errors / gap.shots / gap.metadata['p_error']:.1f}",
        kept_errors=f"{PAPER_SHOTS / PAPER_OVERHEADS['annular'] * gap.metadata['p_error']:.0f}",
        runs=readings["runs"],
        minutes=f"{sum(one.seconds for one in ft.read_statistics(*files)) / 60:.0f}",
        gap=table(["Reading", "Gap"], ([row["reading"], saved(row, "gap")] for row in readings["gap"])),
        annular=table(["Reading", "Annular"], ([row["reading"], saved_annular(row)] for row in readings["annular"])),
        failure=rules_table(readings["failure"]),
        block=rules_table([readings["failure"][0], *readings["block"]]),
        spread=table(
            ["Rule", "Reading", "Median overhead (95% of runs)", "Runs at or below the paper's"],
            ([row["rule"], row["reading"], saved(row, "overhead"), str(row["reached"])] for row in readings["spread"]),
        ),
    )


def stated_rows(results: Results) -> list[list[str]]:
    def best(fraction: float, *rules: str, distance: int = 8) -> tuple[Estimate, str]:
        statistics = results.point(PAULI, fraction, rules, distance=distance)
        found = min(map(overhead, statistics), key=lambda estimate: estimate.value or math.inf)
        return found, f"{statistics[0].shots:,}"

    def row(quantity: str, paper: str, found: tuple[Estimate, str]) -> list[str]:
        return [quantity, paper, short(found[0]), found[1]]

    summary = Summary.of(*results.point(PAULI, HEADLINE, ["gap"]))
    assert summary.eer and summary.target
    exact_p = Estimate(value=summary.target, interval=(summary.target, summary.target))
    (radial, shots), (gap, _), (annular, _) = best(HEADLINE, _RADIAL), best(HEADLINE, "gap"), best(HEADLINE, *ANNULAR)
    fractions = results.fractions(PAULI, [*FRACTIONS, *FINER_FRACTIONS])
    radials = {fraction: best(fraction, _RADIAL)[0].value or math.inf for fraction in fractions}
    wins = [f for f in fractions if radials[f] <= (best(f, "gap", "nested", *ANNULAR)[0].value or math.inf)]
    within = [fraction for fraction in fractions if 1.5 <= radials[fraction] <= 5]
    circuits = ft.six_ring_preparation(distance=8, p_error=0.01), ft.planar_preparation(distance=5, p_error=0.01)
    distances = [str(len(circuit.shortest_graphlike_error())) for circuit in circuits]
    return [
        ["**L = L_d = 8, p = 0.6 p\\***", "", "", ""],
        row("Error rate with all kept, over p", "about 15", (ratio(summary.eer, exact_p), shots)),
        row("Overhead, radial gap, alpha 0.1", '1.78; "less than 2"', (radial, shots)),
        row("Overhead, gap", "2.08 (1.17 x 1.78)", (gap, shots)),
        row("Overhead, nested gap", "similar to gap", best(HEADLINE, "nested")),
        row("Overhead, radial gap, alpha 1", "worse than at 0.1", best(HEADLINE, "radial:1")),
        row("Overhead, best annular", "about 41 (23 x 1.78)", (annular, shots)),
        row("Gap over radial", "1.17", (ratio(gap, radial), shots)),
        row("Best annular over radial", 'about 23; "up to 25"', (ratio(annular, radial), shots)),
        ["Values of the gap score", "5", str(len(summary.statistics.histogram.shots)), shots],
        ["**p = p\\***", "", "", ""],
        row("Overhead at L = 8, radial gap, alpha 0.1", "about 17", best(1, _RADIAL)),
        row("Overhead at L = 8, gap", "none", best(1, "gap")),
        row("Overhead at L = 8, best annular", "none", best(1, *ANNULAR)),
        row("Overhead at L = 4, radial gap, alpha 0.1", "6 to 7 (no rule named)", best(1, _RADIAL, distance=4)),
        row("Overhead at L = 4, gap", "6 to 7 (no rule named)", best(1, "gap", distance=4)),
        [f"**L = 8, p / p\\* = {fractions[0]:g} to {fractions[-1]:g}**", "", "", ""],
        [
            "Radial gap, alpha 0.1, has the lowest overhead",
            "everywhere",
            f"at {len(wins)} of {len(fractions)} points",
            "",
        ],
        ["Its overhead is 1.5 to 5", "over a wide range", f"at p / p* = {', '.join(map(str, within))}", ""],
        ["**Exact**", "", "", ""],
        ["Fault distance, 6-ring block", "2", distances[0], ""],
        ["Fault distance, planar block", "3", distances[1], ""],
        ["Rounds of 15-to-1 to reach 1e-14 from 1e-3", "2", str(distillation_rounds(1e-3)), ""],
        ["The same from 1e-2", "3", str(distillation_rounds(1e-2)), ""],
    ]


def ray_rows(results: Results) -> Iterable[list[str]]:
    for ray in (PAULI, EQUAL, LOSSY):
        for index, fraction in enumerate(results.fractions(ray)):
            statistics = results.point(ray, fraction, ["gap", "nested", _RADIAL])
            title = "" if index else f"{ray.title}, {statistics[0].shots:,} shots"
            yield [title, f"{fraction:g}", *(short(overhead(one)) for one in statistics)]


def threshold_table(results: Results) -> str:
    def row(ray: Ray) -> list[str]:
        found = results.memory(ray).threshold()
        crossings = ["none" if value is None else f"{value:#.3g}" for value in found.crossings.values()]
        ours = Estimate(value=found.value, interval=found.interval)
        digits = 4 if found.value > 0.1 else 3
        return [
            ray.title,
            str(ray.threshold),
            spell(ours, digits=digits),
            f"{found.value / ray.threshold - 1:+.1%}",
            *crossings,
        ]

    pairs = itertools.pairwise(sorted(set(results.memory(PAULI).sizes)))
    return table(
        ["Noise", "Published", "Ours", "Difference", *(f"L = {a:g} and {b:g}" for a, b in pairs)], map(row, RAYS)
    )


def rules_table(rows: Sequence[dict[str, Any]]) -> str:
    header = ["Reading", "Error rate / p", "Radial", "Gap", "Annular"]
    cells = (
        [row["reading"], f"{row['suppression']:.1f}", saved(row, "radial"), saved(row, "gap"), saved_annular(row)]
        for row in rows
    )
    return table(header, cells)


def overhead(statistics: ft.Statistics) -> Estimate:
    """The breakeven overhead; none if it lies beyond the sampling limit, as in the paper."""
    p = statistics.metadata["p_error"]
    found = ft.Curve.of(statistics).breakeven(p)
    return Estimate(value=found.overhead if found.shots * p >= 1 else None, interval=found.overhead_interval)


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """The quotient, with the widest interval that the two allow."""
    value = top.value / bottom.value if top.value and bottom.value else None
    return Estimate(value=value, interval=(top.interval[0] / bottom.interval[1], top.interval[1] / bottom.interval[0]))


def distillation_rounds(error_rate: float) -> int:
    return 0 if error_rate < 1e-14 else 1 + distillation_rounds(35 * error_rate**3)


def saved(row: dict[str, Any], name: str) -> str:
    low, high = (math.inf if end is None else end for end in row[f"{name}_interval"])
    return short(Estimate(value=row[name], interval=(low, high)))


def saved_annular(row: dict[str, Any]) -> str:
    return f"{saved(row, 'annular')} at alpha {row['alpha']}"


def short(estimate: Estimate) -> str:
    return spell(estimate, digits=3)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=REPOSITORY / "results" / "paper.md", metavar="FILE")
    parser.add_argument("--results", type=Path, default=RESULTS, metavar="DIR", help="default: results")
    args = parser.parse_args(argv)
    write_atomically(args.out, page(Results(args.results)))
    print(f"Wrote {args.out}")


if __name__ == "__main__":
    main()
