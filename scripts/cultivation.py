"""Magic state cultivation: our error rates beside the published ones.

    python scripts/cultivation.py FOLDER

FOLDER holds the circuits c=graft*.stim and c=rp2*.stim, and the graft's published statistics as published.csv.
docs/cultivation.md says where they come from. If the job is stopped, the same command continues.
"""

import argparse
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import stim
from matplotlib.ticker import NullLocator
from support.markdown_tables import attempts, error_rate, header, row
from support.rare_references import circuit_of

import ftps_stim as ft
from ftps_stim.analysis.failure_units import PER_SHOT
from ftps_stim.arrays import Floats
from ftps_stim.cli import main as ftps
from ftps_stim.files.text import write_atomically
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.plotting.figure import (
    FLOOR,
    TARGET,
    Axes,
    Style,
    draw_levels,
    finish,
    legend_entries,
    panels,
    save_figure,
)
from ftps_stim.plotting.lines import draw_curve, paired
from ftps_stim.plotting.styles import PALETTE

RESULTS = Path(__file__).parents[1] / "results/cultivation"
RULES = ("gap", "correlated-gap")
LEAST_CUT = 0.01
"""A panel starts where the gap discards this share of the attempts that pass the detectors."""


@dataclasses.dataclass(frozen=True)
class Study:
    """One circuit.

    Attributes:
        predicate: How its authors mark the post-selected detectors.
        weighted, plain: The shots under each rule. A weighted job learns at each power of two, so it ends on one.
        published: The error rate at each discard rate of the table.
        target: The error rate whose cost in attempts is wanted.
        ticks: The attempts for each kept state that its panel marks. It ends at the last.
    """

    name: str
    d1: int
    predicate: str
    weighted: Sequence[float]
    plain: Sequence[float]
    published: dict[float, float]
    target: float
    ticks: Sequence[float]

    def circuits(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"c={self.name},d1={self.d1},*.stim"))

    def own(self, statistics: list[ft.Statistics]) -> list[ft.Statistics]:
        own = [one for one in statistics if (one.metadata["c"], one.metadata["d1"]) == (self.name, self.d1)]
        return sorted(own, key=lambda one: (not one.weighted, RULES.index(one.rule)))


GRAFT = "len(coords) <= 4 or coords[4] in (-9, 0, 4)"
STUDIES = [
    Study(
        "graft",
        3,
        GRAFT,
        weighted=(2**19, 2**17),
        plain=(5.1e6, 1.1e6),
        published={0.4652: 9.6e-4, 0.4955: 9.4e-5, 0.5288: 3.2e-5, 0.6230: 3.8e-6},
        target=3e-6,
        ticks=(1.9, 2, 2.5, 3, 5),
    ),
    Study(
        "graft",
        5,
        GRAFT,
        weighted=(2**19, 2**19),
        plain=(6.1e7, 1.1e7),
        published={0.9482: 2.1e-4, 0.9491: 1.2e-5, 0.9504: 2.5e-6, 0.9662: 9.0e-8, 0.9863: 1.9e-9},
        target=2e-9,
        ticks=(20, 25, 40, 100),
    ),
    Study(
        "rp2",
        3,
        "len(coords) > 3",
        weighted=(2**19, 2**18),
        plain=(2e7, 1e6),
        published={0.438: 4.0e-3, 0.4672: 1.4e-3, 0.5137: 1.0e-4},
        target=3e-6,
        ticks=(1.8, 1.9, 2, 2.2, 2.5),
    ),
]


def collect(folder: Path, path: Path, *, share: float, workers: str) -> None:
    for study in STUDIES:
        hard = ["--postselected-detectors-predicate", study.predicate, "--approximate"]
        for circuit in study.circuits(folder):
            for sampler, counts in ("auto", study.plain), ("rare", study.weighted):
                for rule, shots in zip(RULES, counts, strict=True):
                    job = ["--rules", rule, "--sampler", sampler, "--shots", round(shots * share), "--workers", workers]
                    words = ["collect", "--circuit", circuit, *hard, *job, "--seed", 1, "--out", path]
                    if status := ftps(list(map(str, words))):
                        raise SystemExit(status)


def floor(study: Study, folder: Path) -> float:
    """The chance that faults on post-selected detectors flip the observable and no detector at all."""
    circuit = stim.Circuit.from_file(study.circuits(folder)[0])
    is_hard: Callable[[list[float]], bool] = eval(f"lambda coords: {study.predicate}")
    hard = {detector for detector, coords in circuit.get_detector_coordinates().items() if is_hard(coords)}
    errors = ErrorModel.of(circuit).errors
    touching = [
        (p, *own) for p, own in zip(errors.probabilities.tolist(), errors.effects(), strict=True) if hard & {*own[0]}
    ]
    alone = circuit_of(touching)
    try:
        _, flips, weights = ft.RareSampler(alone, postselected=range(alone.num_detectors), seed=1).sample(30_000)
    except ValueError as error:
        if "no failure to plant" not in str(error):
            raise
        return 0.0
    return float(np.average(flips[:, 0], weights=weights))


def table(study: Study, ours: list[ft.Statistics], least: float) -> Iterator[str]:
    curves = list(map(ft.Curve.of, ours))
    yield from ["", f"## {study.name}, d1 = {study.d1}", ""]
    yield from header("", "published", *(f"`{one.rule}`{'' if one.weighted else ', plain'}" for one in ours))
    yield row("shots", "", *(f"{one.shots:,}" for one in ours))
    yield row("core-seconds", "", *(f"{one.seconds:,.0f}" for one in ours))
    yield row("qubit-rounds an attempt", "", *(f"{cost.before:,.0f}" for one in ours if (cost := one.attempt_cost)))
    yield row("discarded by the detectors alone", "", *(f"{1 - curve.largest_keep:.2%}" for curve in curves))
    yield row("the error rate there", "", *(error_rate(curve, 0) for curve in curves))
    for discard, rate in study.published.items():
        yield row(f"{discard:.2%} discarded", f"{rate:.1e}", *(error_rate(curve, discard) for curve in curves))
    yield row(f"attempts for a state at {study.target}", "", *(attempts(one, study.target) for one in ours))
    yield from [
        "",
        f"Faults on post-selected detectors set a floor of {least:.2e}.",
        "",
        *(f"- {sentence}" for sentence in ours[0].approximations),
    ]


def discarded_of(passing: float, keeps: Floats) -> Floats:
    return 1 - keeps / passing


def panel(ax: Axes, study: Study, ours: list[ft.Statistics], theirs: list[ft.Statistics], least: float) -> None:
    """The detectors discard most attempts, so the axis counts only those that pass them."""
    passing = ft.Curve.of(ours[0]).largest_keep
    last = 1 - 1 / (study.ticks[-1] * passing)
    cuts = np.union1d(np.geomspace(LEAST_CUT, last, 300), np.linspace(LEAST_CUT, last, 300))[::-1]
    ax.set(xscale="logit", yscale="log", xlim=(LEAST_CUT, last), ylim=((least or 1e-4) / 2, 0.01))
    ax.set_title(f"{study.name}, d1 = {study.d1}")
    for one, plain in zip(*paired(ours), strict=True):
        curve, style = ft.Curve.of(one), Style(label=one.rule, colour=PALETTE[RULES.index(one.rule)])
        keeps, place = (1 - cuts) * curve.largest_keep, functools.partial(discarded_of, curve.largest_keep)
        draw_curve(ax, curve, keeps, place, style=style, confidence=0.95, convert=PER_SHOT.of(one), check=plain)
    for curve in map(ft.Curve.of, theirs):
        keeps = np.minimum((1 - cuts) * passing, curve.largest_keep)
        x = discarded_of(passing, keeps)
        ax.fill_between(x, *curve.error_interval(keeps), color="black", alpha=0.1, linewidth=0)
        ax.plot(x, curve.error_rate(keeps), "k--", linewidth=1.2, label="published curve")
    if not theirs:
        discards, rates = np.transpose(list(study.published.items()))
        ax.plot(discarded_of(passing, 1 - discards), rates, "kD", markersize=4, label="published points")
    draw_levels(ax, FLOOR, [least] if least else [])
    draw_levels(ax, TARGET, [study.target])
    finish(ax, x="discarded, of the attempts that pass our detectors", y="logical error rate", legend=None)
    shares = [share for share in (0.01, 0.03, 0.1, 0.25, 0.5, 0.75) if share < last]
    ax.set_xticks(shares, [f"{100 * share:g}%" for share in shares])
    top = ax.twiny()
    top.set(xscale="logit", xlim=ax.get_xlim(), xlabel="attempts for each state kept")
    top.set_xticks([1 - 1 / (tick * passing) for tick in study.ticks], [f"{tick:g}" for tick in study.ticks])
    for axis in ax.xaxis, top.xaxis:
        axis.set_minor_locator(NullLocator())


def draw(
    floors: list[tuple[Study, float]], statistics: list[ft.Statistics], theirs: list[ft.Statistics], path: Path
) -> None:
    figure, axes = panels(len(floors), size=(4.6, 4.9))
    for ax, (study, least) in zip(axes, floors, strict=True):
        published = [one for one in theirs if (study.name, study.d1) == ("graft", one.metadata["d1"])]
        panel(ax, study, study.own(statistics), published, least)
    figure.suptitle("Cultivation of a Y state at p = 0.001: weighted shots and approximate gaps, with 95% intervals")
    keys = legend_entries(*axes)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3 * len(axes), frameon=False)
    save_figure(figure, path, dpi=110)


def write(folder: Path, out: Path) -> None:
    statistics, theirs = ft.read_statistics(out / "stats.csv"), folder / "published.csv"
    floors = [(study, floor(study, folder)) for study in STUDIES if study.circuits(folder)]
    lines = [
        "# Cultivation results",
        "",
        "Made by `python scripts/cultivation.py FOLDER`. [The manual](../../docs/cultivation.md) explains them.",
        "Each discard rate's row has the error rates there. An estimate has a 95% interval, and `?` if it",
        "is unsettled. Shots are weighted unless they are called plain. Seconds are those of a shared AMD EPYC core.",
        *(line for study, least in floors for line in table(study, study.own(statistics), least)),
    ]
    write_atomically(out / "tables.md", "\n".join(lines) + "\n")
    draw(floors, statistics, ft.read_statistics(theirs) if theirs.exists() else [], out / "cultivation.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="where the circuits are")
    parser.add_argument("--out", type=Path, default=RESULTS, metavar="DIR", help="(default: results/cultivation)")
    parser.add_argument("--share", type=float, default=1, help="of the full study's shots, for a quick look")
    parser.add_argument("--workers", default="auto", help="processes (default: one for each core)")
    args = parser.parse_args()
    if not any(study.circuits(args.folder) for study in STUDIES):
        parser.error(f"{args.folder} holds no circuit named like c=graft,d1=3,d2=15,p=0.001.stim.")
    collect(args.folder, args.out / "stats.csv", share=args.share, workers=args.workers)
    write(args.folder, args.out)


if __name__ == "__main__":
    main()
