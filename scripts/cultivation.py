"""Magic state cultivation: our error rates beside the published ones.

    python scripts/cultivation.py FOLDER

FOLDER holds the circuits c=graft*.stim and c=rp2*.stim, and the graft's published statistics as published.csv.
docs/cultivation.md says where they come from. If the job is stopped, the same command continues.
"""

import argparse
import dataclasses
from pathlib import Path

from matplotlib import ticker
from support.markdown_tables import header, row

import ftps_stim as ft
from ftps_stim.cli import main as ftps
from ftps_stim.files.text import write_atomically
from ftps_stim.plotting.figure import panels, save_figure

RESULTS = Path(__file__).parents[1] / "results/cultivation"
RULES = ("gap", "correlated-gap", "correlated:12")
LOWEST_RATE = 2e-7


@dataclasses.dataclass(frozen=True)
class Protocol:
    """A family of circuits, as its authors mark its post-selected detectors.

    Attributes:
        shots: By d1, the attempts under `gap` and under the costlier rules.
        published: By d1, the error rate at each discard rate of the table.
    """

    predicate: str
    shots: dict[int, tuple[float, float]]
    published: dict[int, dict[float, float]]


PROTOCOLS = {
    "graft": Protocol(
        "len(coords) <= 4 or coords[4] in (-9, 0, 4)",
        {3: (2e7, 2e6), 5: (3e8, 2e7)},
        {
            3: {0.4652: 9.6e-4, 0.4955: 9.4e-5, 0.5288: 3.2e-5, 0.6230: 3.8e-6},
            5: {0.9482: 2.1e-4, 0.9491: 1.2e-5, 0.9504: 2.5e-6, 0.9863: 1.9e-9},
        },
    ),
    "rp2": Protocol("len(coords) > 3", {3: (2e6, 3e5)}, {3: {0.438: 4.0e-3, 0.4672: 1.4e-3, 0.5137: 1.0e-4}}),
}


def collect(folder: Path, path: Path, *, share: float, workers: str) -> None:
    for name, protocol in PROTOCOLS.items():
        for d1, counts in protocol.shots.items():
            for circuit in sorted(folder.glob(f"c={name},d1={d1},*.stim")):
                for rules, shots in zip([RULES[:1], RULES[1:]], counts, strict=True):
                    job = ["--rules", *rules, "--shots", round(shots * share), "--seed", 1, "--workers", workers]
                    hard = ["--postselected-detectors-predicate", protocol.predicate, "--approximate"]
                    if status := ftps(list(map(str, ["collect", "--circuit", circuit, *hard, *job, "--out", path]))):
                        raise SystemExit(status)


def table(statistics: list[ft.Statistics]) -> str:
    lines = [
        "# Cultivation results",
        "",
        "Made by `python scripts/cultivation.py FOLDER`; "
        "[docs/cultivation.md](../../docs/cultivation.md) explains them.",
        "Each cell is an error rate with its 95% interval. The decoders are approximate.",
    ]
    for name, protocol in PROTOCOLS.items():
        for d1, published in protocol.published.items():
            ours = [one for one in statistics if (one.metadata["c"], one.metadata["d1"]) == (name, d1)]
            if not ours:
                continue
            curves = list(map(ft.Curve.of, ours))
            lines += ["", f"## {name}, d1 = {d1}", "", *header("discarded", "published", *(one.rule for one in ours))]
            lines.append(row("attempts", "", *(f"{one.shots:,}" for one in ours)))
            lines.append(row("by the detectors alone", "", *(f"{1 - curve.largest_keep:.2%}" for curve in curves)))
            lines.append(row("the error rate there", "", *(cell(curve, 1) for curve in curves)))
            for discard, rate in published.items():
                lines.append(row(f"{discard:.2%}", f"{rate:.1e}", *(cell(curve, 1 - discard) for curve in curves)))
            lines += ["", *(f"- {sentence}" for sentence in ours[0].approximations)]
    return "\n".join(lines) + "\n"


def cell(curve: ft.Curve, keep: float) -> str:
    # The first row of a table may be the hard discards alone, which a sample can put a little above it.
    keep = min(keep, curve.largest_keep)
    rate, (low, high) = curve.error_rate(keep), curve.error_interval(keep)
    return f"{rate:.2e} ({low:.2e} to {high:.2e})" if rate else f"none, so below {high:.1e}"


def draw(statistics: list[ft.Statistics], published: list[ft.Statistics], path: Path) -> None:
    cases = list(dict.fromkeys((one.metadata["c"], one.metadata["d1"]) for one in statistics))
    figure, axes = panels(len(cases), size=(4.4, 4.4))
    for ax, (name, d1) in zip(axes, cases, strict=True):
        ours = [one for one in statistics if (one.metadata["c"], one.metadata["d1"]) == (name, d1)]
        ft.plot_discard(ax, ours, group_func=lambda one: one.rule, scale="linear")
        for one in published:
            if (name, d1) == ("graft", one.metadata["d1"]):
                curve = ft.Curve.of(one)
                ax.plot(1 - curve.keep_fractions, curve.error_rate(curve.keep_fractions), "k:", label="published")
        discards, rates = zip(*PROTOCOLS[name].published[d1].items(), strict=True)
        ax.plot(discards, rates, "kD", markersize=4, label="published, in the table")
        # Only as far as our shots reach.
        shown = [discard for discard, rate in zip(discards, rates, strict=True) if rate > LOWEST_RATE]
        first = 1 - ft.Curve.of(ours[0]).largest_keep
        width = max(shown[-1] - first, 0.001)
        ax.set(xlim=(first - 0.05 * width, first + 1.3 * width), ylim=(LOWEST_RATE, 0.01), title=f"{name}, d1 = {d1}")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.legend().remove()
    figure.suptitle("Cultivation at p = 0.001, with a Y state in place of T")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    save_figure(figure, path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="where the circuits are")
    parser.add_argument("--out", type=Path, default=RESULTS, metavar="DIR", help="(default: results/cultivation)")
    parser.add_argument("--share", type=float, default=1, help="of the full study's shots, for a quick look")
    parser.add_argument("--workers", default="auto", help="processes (default: one for each core)")
    args = parser.parse_args()
    if not any(any(args.folder.glob(f"c={name},*.stim")) for name in PROTOCOLS):
        parser.error(f"{args.folder} holds no circuit named like c=graft,d1=3,d2=15,p=0.001.stim.")
    collect(args.folder, args.out / "stats.csv", share=args.share, workers=args.workers)
    statistics, theirs = ft.read_statistics(args.out / "stats.csv"), args.folder / "published.csv"
    write_atomically(args.out / "tables.md", table(statistics))
    draw(statistics, ft.read_statistics(theirs) if theirs.exists() else [], args.out / "cultivation.png")


if __name__ == "__main__":
    main()
