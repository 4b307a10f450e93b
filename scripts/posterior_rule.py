"""The rule `posterior` against other decoders: its failures, its predictions of them, its ranking and its cost.

    python scripts/posterior_rule.py [--circuits DIR] [--recorded DIR] [--out DIR] [--quick]

It continues from the statistics and the times that are there. A peer that is not installed is left out.
"""

import argparse
import dataclasses
import importlib.util
import json
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import sinter
import stim
from correlated_rules import memory
from matplotlib.axes import Axes
from support.markdown_tables import header, row
from support.peers import BareBpLsd, BpLsd, Chromobius, Peer, Tesseract

import ftps_stim as ft
from ftps_stim.analysis.failure_units import PER_SHOT
from ftps_stim.analysis.metadata import family
from ftps_stim.arrays import Floats
from ftps_stim.files.text import write_atomically
from ftps_stim.plotting.figure import Style, finish, legend_entries, panels, save_figure
from ftps_stim.plotting.lines import draw_curve
from ftps_stim.plotting.styles import PALETTE

RESULTS = Path(__file__).parents[1] / "results/posterior"
DISCARDS = (0, 0.01, 0.03, 0.1, 0.2, 0.3)
SEED = 19
JUDGE, JUDGED_SHOTS = "posterior:65536", 2000
LENGTHS = {5: 5000, 50: 2000, 500: 200}
NOISE_FLAGS = (
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)
TITLES = {
    "c=colour,d=5,p=0.001": "superdense colour code, d = 5, SI1000 p = 0.001",
    "c=colour,d=7,p=0.001": "superdense colour code, d = 7, SI1000 p = 0.001",
    "c=midout,d=7,p=0.001": "mid-out colour code, d = 7, SI1000 p = 0.001",
    "c=transversal,d=5,p=0.001": "transversal CNOT, d = 5, SI1000 p = 0.001",
    "c=bicycle,n=72,p=0.003": "[[72, 12, 6]] bicycle code, p = 0.003",
    "c=bicycle,n=144,p=0.003": "[[144, 12, 12]] bicycle code, p = 0.003",
}
DRAWN = {
    name: Style(label=name, colour=colour, marker=marker)
    for name, colour, marker in zip(
        ["posterior", "chromobius", "bp-lsd", "correlated", "best"], PALETTE, "osD^P", strict=False
    )
}
LEAST_DISCARD = 1e-4
# From the results that quantumlib/tesseract-decoder publishes for these circuits. Our own runs of it are too short.
TESSERACT = {"c=colour,d=5,p=0.001": 1.82e-3, "c=colour,d=7,p=0.001": 3.6e-4}

Shots = dict[str | ft.Rule, int]
LSD, BARE, LONG, SHORT = BpLsd(), BareBpLsd(), Tesseract(beam="long"), Tesseract(beam="short")
FILES: dict[str, Shots] = {
    "c=colour,d=5,p=0.001": {"posterior": 200_000, Chromobius(): 200_000, LONG: 1000, SHORT: 1000},
    "c=bicycle,n=72,p=0.003": {"posterior": 40_000, LSD: 20_000, BARE: 1000},
    "c=colour,d=7,p=0.001": {"posterior": 100_000, Chromobius(): 200_000, LONG: 200, SHORT: 200},
    "c=midout,d=7,p=0.001": {"posterior": 30_000, LSD: 10_000, BARE: 1000, Chromobius(): 200_000},
    "c=transversal,d=5,p=0.001": {"posterior": 10_000, LSD: 5000, BARE: 500, "correlated": 100_000},
    "c=bicycle,n=144,p=0.003": {"posterior": 3000, LSD: 3000, BARE: 300},
}


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    circuit: stim.Circuit
    shots: Shots

    @property
    def is_judged(self) -> bool:
        """Whether it is small enough for the judge."""
        return "colour,d=5" in self.name or "n=72" in self.name or "XYZ" in self.name


@dataclasses.dataclass(frozen=True)
class Result:
    statistics: ft.Statistics
    milliseconds: float

    def rate(self, discard: float) -> float:
        return failures(self.statistics, discard) / self.statistics.shots


def built_in() -> list[Case]:
    colour = stim.Circuit.generated(
        "color_code:memory_xyz",
        distance=5,
        rounds=4,
        after_clifford_depolarization=0.004,
        before_measure_flip_probability=0.004,
    )
    erased = ft.planar_preparation(distance=5, p_error=0.015, p_erasure=0.05)
    unrotated = stim.Circuit.generated(
        "surface_code:unrotated_memory_x",
        distance=5,
        rounds=3,
        after_clifford_depolarization=0.007,
        after_reset_flip_probability=0.007,
    )
    few: Shots = {"posterior:256": 5000}
    return [
        Case("surface memory, d = 5, p = 0.004", memory(5, 0.004), {"posterior": 20_000, "correlated": 200_000}),
        Case("Stim's XYZ colour code, d = 5, p = 0.004", colour, {"posterior:256": 20_000}),
        Case("planar block, L = 5, p = 0.015, erasure 0.05", erased, {"posterior:256": 5000, "best": 30_000}),
        Case("6-ring block, L = 5, p = 0.005", ft.six_ring_preparation(distance=5, p_error=0.005), few),
        Case(
            "planar block, L = 4, SI1000 p = 0.003",
            ft.planar_preparation(distance=4, p_error=0.003, noise="si1000"),
            few,
        ),
        Case("unrotated memory, d = 5, p = 0.007", unrotated, few),
    ]


def failures(statistics: ft.Statistics, discard: float) -> float:
    """Those left once the worst share of the shots is discarded."""
    kept, failed = (np.cumsum([0, *counts]) for counts in (statistics.histogram.shots, statistics.histogram.errors))
    return float(np.interp((1 - discard) * statistics.shots, kept, failed))


def failure_cells(statistics: ft.Statistics) -> list[str]:
    """The failures left at each discard rate, and those that a score which is a probability predicts."""
    left, histogram = [f"{failures(statistics, discard):,.0f}" for discard in DISCARDS], statistics.histogram
    if statistics.rule.startswith((BARE.name, LONG.label)):
        left[1:] = [""] * len(left[1:])
    is_probability = statistics.rule.startswith(("posterior", "best")) or statistics.rule == "correlated"
    return [*left, f"{histogram.scores[:, 0] @ histogram.shots:,.0f}" if is_probability else ""]


def milliseconds(circuit: stim.Circuit, rule: str | ft.Rule, shots: int) -> float:
    """Processor time for each shot. A job's own seconds are those of the clock."""
    events = circuit.compile_detector_sampler(seed=SEED).sample(shots)
    scorer = ft.Scorer(circuit, rule, approximate=True)
    scorer.scores(events[:20])
    began = time.process_time()
    scorer.scores(events)
    return 1e3 * (time.process_time() - began) / shots


def measure(case: Case, rule: str | ft.Rule, shots: int, out: Path, workers: int | None) -> Result:
    task, path = sinter.Task(circuit=case.circuit, json_metadata={"circuit": case.name}), out / "stats.csv"
    (statistics,) = ft.collect(
        [task], rules=rule, shots=shots, seed=SEED, approximate=True, sampler="stim", path=path, workers=workers
    )
    times = json.loads((out / "times.json").read_text()) if (out / "times.json").exists() else {}
    if statistics.rule not in times.setdefault(case.name, {}):
        timed = min(shots, max(300, min(16_384, shots // 10)))
        times[case.name][statistics.rule] = float(f"{milliseconds(case.circuit, rule, timed):.3g}")
        write_atomically(out / "times.json", json.dumps(times, indent=1) + "\n")
    return Result(statistics, times[case.name][statistics.rule])


def length_table(fewer: int) -> Iterator[str]:
    yield "## Time against length: Stim's XYZ colour code, d = 5, p = 0.001\n"
    yield from header("rounds", "shots", "ms a shot", "over that of 50 rounds")
    noise = dict.fromkeys(NOISE_FLAGS, 0.001)
    times = {}
    for rounds, shots in LENGTHS.items():
        circuit = stim.Circuit.generated("color_code:memory_xyz", distance=5, rounds=rounds, **noise)
        times[rounds] = milliseconds(circuit, "posterior", -(-shots // fewer))
    for rounds, each in times.items():
        yield row(str(rounds), f"{-(-LENGTHS[rounds] // fewer):,}", f"{each:.3g}", f"{each / times[50]:.3g}")


def failure_table(results: dict[str, dict[str, Result]]) -> Iterator[str]:
    yield "## Failures left at each discard rate, and processor time\n"
    yield from header("circuit", "rule", "ms a shot", "shots", *(f"{share:.0%}" for share in DISCARDS), "predicted, 0%")
    for name, by_rule in results.items():
        for rule, one in by_rule.items():
            cells = f"{one.milliseconds:.3g}", f"{one.statistics.shots:,}", *failure_cells(one.statistics)
            yield row(name, f"`{rule}`", *cells)


def ratio_table(results: dict[str, dict[str, Result]]) -> Iterator[str]:
    yield "## `posterior` over BP-LSD\n"
    yield from header("circuit", "failures, all kept", "failures, 3% discarded by each", "time, over `bp-lsd-bare`")
    for name, by_rule in results.items():
        if LSD.name in by_rule:
            ours, theirs = by_rule["posterior"], by_rule[LSD.name]
            ratios = [
                f"{ours.rate(share) / theirs.rate(share):.3f}" if theirs.rate(share) else "-" for share in (0, 0.03)
            ]
            yield row(name, *ratios, f"{ours.milliseconds / by_rule[BARE.name].milliseconds:.2f}")


def ranking_table(cases: list[Case], shots: int) -> Iterator[str]:
    yield f"## Error rates of the confident shots, as `{JUDGE}` weighs {shots:,} of them\n"
    yield from header("circuit", "ranked and decoded by", *(f"{share:.0%}" for share in DISCARDS))
    for case in cases:
        events = case.circuit.compile_detector_sampler(seed=SEED).sample(shots)
        rules = [next(iter(case.shots)), JUDGE]
        decided = ft.Scorer(case.circuit, rules, approximate=True).decide(events)
        chances, judged = decided[JUDGE]
        for rule, (scores, result) in decided.items():
            agrees = (result.predictions == judged.predictions).all(axis=1)
            ranked: Floats = np.where(agrees, chances[:, 0], 1 - chances[:, 0])[np.argsort(scores[:, 0], kind="stable")]
            rates = (f"{ranked[: round(shots * (1 - share))].mean():.1e}" for share in DISCARDS)
            yield row(case.name, f"`{rule}`", *rates)


def recorded_table(folder: Path) -> Iterator[str]:
    circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    events = np.fromfile(folder / "detection_events.b8", dtype=np.uint8).reshape(-1, -(-circuit.num_detectors // 8))
    flips = np.fromfile(folder / "obs_flips_actual.b8", dtype=np.uint8).reshape(len(events), -1)
    yield f"## Failures left in {len(events):,} recorded shots of a 17-qubit surface code\n"
    yield from header("rule", *(f"{share:.0%}" for share in DISCARDS), "predicted, 0%")
    rules = "gap", "correlated-gap", "correlated", "posterior"
    for one in ft.collect_recorded(events, flips, circuit=circuit, rules=rules, bit_packed=True, seed=SEED):
        yield row(f"`{one.rule}`", *failure_cells(one))


def panel(ax: Axes, name: str, ranking: list[ft.Statistics]) -> None:
    ax.set(xscale="log", yscale="log", xlim=(LEAST_DISCARD, 1))
    ax.set_title(TITLES.get(name, name), fontsize=11)
    keeps, shown = 1 - np.geomspace(0.9, LEAST_DISCARD, 400), []
    for one in ranking:
        style, convert = DRAWN[family(one.rule)], PER_SHOT.of(one)
        shown += draw_curve(
            ax,
            ft.Curve.of(one),
            keeps,
            lambda keeps: 1 - keeps,
            style=style,
            confidence=0.95,
            convert=convert,
            marked=True,
        ).rates
    if name in TESSERACT:
        ax.axhline(TESSERACT[name], color="black", linestyle="--", label="Tesseract's published rate, with no discards")
    ax.set_ylim(min(shown) / 2.5, 2.5 * max(shown))
    finish(ax, x="discard rate", y="logical error rate", legend=None)


def draw(results: dict[str, dict[str, Result]], path: Path) -> None:
    """A panel for each circuit that has a comparison. A decoder looks the same throughout."""
    compared = {name: by_rule for name, by_rule in results.items() if len(by_rule) > 1}
    figure, axes = panels(len(compared), columns=4, size=(4.6, 3.9))
    for ax, name in zip(axes, sorted(compared, key=[*TITLES, *results].index), strict=True):
        panel(ax, name, [one.statistics for rule, one in compared[name].items() if family(rule) in DRAWN])
    figure.suptitle(
        "Plain shots, with 95% intervals. The scores of posterior (K = 256 on the planar block) are approximate, "
        "as are those of correlated on the CNOT."
    )
    keys = legend_entries(*axes)
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=2 * min(4, len(axes)), frameon=False)
    save_figure(figure, path, dpi=90)


def is_installed(rule: str | ft.Rule) -> bool:
    return not isinstance(rule, Peer) or importlib.util.find_spec(rule.library) is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--circuits", type=Path, metavar="DIR", help=f"holds {next(iter(FILES))}.stim and the others")
    parser.add_argument("--recorded", type=Path, metavar="DIR", help="holds circuit_noisy.stim and its shots")
    parser.add_argument("--out", type=Path, metavar="DIR", help="for all the files (default: results/posterior)")
    parser.add_argument("--quick", action="store_true", help="a thousandth of the shots, as a test")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    args = parser.parse_args()
    if not args.out and (args.quick or not (args.circuits and args.recorded)):
        parser.error("A partial study needs --out, so that it leaves the real results alone.")
    out, fewer = args.out or RESULTS, 1000 if args.quick else 1
    files = FILES.items() if args.circuits else ()
    cases = [Case(name, stim.Circuit.from_file(args.circuits / f"{name}.stim"), shots) for name, shots in files]
    cases += built_in()
    results: dict[str, dict[str, Result]] = {case.name: {} for case in cases}
    for case in cases:
        for rule in filter(is_installed, case.shots):
            one = measure(case, rule, -(-case.shots[rule] // fewer), out, args.workers)
            results[case.name][one.statistics.rule] = one
            print(
                case.name, one.statistics.rule, f"{one.milliseconds:.3g} ms", *failure_cells(one.statistics), flush=True
            )
    tables = [
        failure_table(results),
        ratio_table(results),
        length_table(fewer),
        ranking_table([case for case in cases if case.is_judged], JUDGED_SHOTS // fewer),
    ]
    lines = [
        "# Results of the rule `posterior`\n",
        "Made by `scripts/posterior_rule.py`. [The notes](README.md) explain them.",
    ]
    for table in tables + ([recorded_table(args.recorded)] if args.recorded else []):
        lines += ["", *table]
    write_atomically(out / "tables.md", "\n".join(lines) + "\n")
    draw(results, out / "posterior.png")


if __name__ == "__main__":
    main()
