"""Magic state cultivation: our error rates beside the published ones.

    python scripts/cultivation.py FOLDER

FOLDER holds the circuits c=graft*.stim and c=rp2*.stim, and the graft's published statistics as published.csv.
docs/cultivation.md says where they come from. If the job is stopped, the same command continues.
"""

import argparse
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import stim
from support.markdown_tables import attempts, error_rate, header, row
from support.rare_references import circuit_of

import ftps_stim as ft
from ftps_stim.cli import main as ftps
from ftps_stim.files.text import write_atomically
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.plotting.figure import legend_entries, panels, save_figure

RESULTS = Path(__file__).parents[1] / "results/cultivation"
RULES = ("gap", "correlated-gap", "correlated:25")


@dataclasses.dataclass(frozen=True)
class Study:
    """One circuit.

    Attributes:
        predicate: How its authors mark the post-selected detectors.
        weighted, plain: The shots under each rule. The last rule is too slow for plain shots to show much.
        published: The error rate at each discard rate of the table.
        target: The error rate whose cost in attempts is wanted.
        last: The discard rate at which its panel ends.
    """

    name: str
    d1: int
    predicate: str
    weighted: Sequence[float]
    plain: Sequence[float]
    published: dict[float, float]
    target: float
    last: float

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
        weighted=(3e5, 2e5, 2e4),
        plain=(5e6, 1e6),
        published={0.4652: 9.6e-4, 0.4955: 9.4e-5, 0.5288: 3.2e-5, 0.6230: 3.8e-6},
        target=3e-6,
        last=0.85,
    ),
    Study(
        "graft",
        5,
        GRAFT,
        weighted=(2e6, 1.8e6, 2e5),
        plain=(6e7, 1e7),
        published={0.9482: 2.1e-4, 0.9491: 1.2e-5, 0.9504: 2.5e-6, 0.9662: 9.0e-8, 0.9863: 1.9e-9},
        target=2e-9,
        last=0.99,
    ),
    Study(
        "rp2",
        3,
        "len(coords) > 3",
        weighted=(1.5e6, 1e6, 5e5),
        plain=(2e7, 1e6),
        published={0.438: 4.0e-3, 0.4672: 1.4e-3, 0.5137: 1.0e-4},
        target=3e-6,
        last=0.6,
    ),
]


def collect(folder: Path, path: Path, *, share: float, workers: str) -> None:
    for study in STUDIES:
        hard = ["--postselected-detectors-predicate", study.predicate, "--approximate"]
        for circuit in study.circuits(folder):
            for sampler, counts in ("auto", study.plain), ("rare", study.weighted):
                for rule, shots in zip(RULES, counts, strict=False):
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
    yield from header("discarded", "published", *(f"`{one.rule}`{'' if one.weighted else ', plain'}" for one in ours))
    yield row("shots", "", *(f"{one.shots:,}" for one in ours))
    yield row("core-seconds", "", *(f"{one.seconds:,.0f}" for one in ours))
    yield row("by the detectors alone", "", *(f"{1 - curve.largest_keep:.2%}" for curve in curves))
    yield row("the error rate there", "", *(error_rate(curve, 0) for curve in curves))
    for discard, rate in study.published.items():
        yield row(f"{discard:.2%}", f"{rate:.1e}", *(error_rate(curve, discard) for curve in curves))
    yield row(f"attempts for a state at {study.target}", "", *(attempts(one, study.target) for one in ours))
    yield from [
        "",
        f"Faults on post-selected detectors set a floor of {least:.2e}.",
        "",
        *(f"- {sentence}" for sentence in ours[0].approximations),
    ]


def draw(
    floors: list[tuple[Study, float]], statistics: list[ft.Statistics], theirs: list[ft.Statistics], path: Path
) -> None:
    figure, axes = panels(len(floors), size=(4.6, 4.8))
    for ax, (study, least) in zip(axes, floors, strict=True):
        ours = study.own(statistics)
        ft.plot_discard(
            ax, ours, group_func=lambda one: {"label": one.rule, "order": RULES.index(one.rule)}, scale="logit"
        )
        for one in theirs:
            if (study.name, study.d1) == ("graft", one.metadata["d1"]):
                curve = ft.Curve.of(one)
                keeps = curve.keep_fractions[curve.effective_errors(curve.keep_fractions) > 0]
                ax.plot(1 - keeps, curve.error_rate(keeps), "k--", linewidth=1, label="published")
        ax.plot(*zip(*study.published.items(), strict=True), "kD", markersize=4, label="published, in the table")
        if least:
            ax.axhline(least, color="0.35", linewidth=1, linestyle="-.", label="floor")
            ax.set_ylim(least / 3, 0.01)
        first = 1 - ft.Curve.of(ours[0]).largest_keep
        ax.set(xlim=(first - 0.02 * abs(study.last - first), study.last), title=f"{study.name}, d1 = {study.d1}")
        ax.legend().remove()
    figure.suptitle("Cultivation at p = 0.001, with a Y state in place of T")
    keys = legend_entries(*axes)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, path, dpi=110)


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
    statistics, theirs = ft.read_statistics(args.out / "stats.csv"), args.folder / "published.csv"
    floors = [(study, floor(study, args.folder)) for study in STUDIES if study.circuits(args.folder)]
    lines = [
        "# Cultivation results",
        "",
        "Made by `python scripts/cultivation.py FOLDER`. [The manual](../../docs/cultivation.md) explains them.",
        "Each cell has a 95% interval, and `?` where it is unsettled. Shots are weighted unless they are called plain.",
        *(line for study, least in floors for line in table(study, study.own(statistics), least)),
    ]
    write_atomically(args.out / "tables.md", "\n".join(lines) + "\n")
    draw(floors, statistics, ft.read_statistics(theirs) if theirs.exists() else [], args.out / "cultivation.png")


if __name__ == "__main__":
    main()
