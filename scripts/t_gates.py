"""Cultivation with real T gates: what a T state costs, and checks of the weighted shots.

    python scripts/t_gates.py [STUDY ...] --data FOLDER

FOLDER holds the folders t_gates and cultivation, whose files results/t_gates/README.md lists. Finished runs are kept
in results/t_gates, so the same command continues a stopped job. Each study then writes its page there.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import sinter
import stim
from learned_failures import Record, Runs, at_discards, estimate, main, spelled
from matplotlib.ticker import NullLocator
from support import peers
from support.markdown_tables import costs, error_rate, header, row
from support.t_circuits import exact_rate, postselected
from support.weighted_jobs import Jobs

import ftps_stim as ft
from ftps_stim.analysis.failure_units import PER_SHOT
from ftps_stim.model.events import mask
from ftps_stim.plotting import figure as figures
from ftps_stim.plotting.lines import draw_curve
from ftps_stim.plotting.styles import PALETTE
from ftps_stim.rules.bins import SCORE_BINS
from ftps_stim.rules.own_decoder import Decode

RESULTS = Path(__file__).parents[1] / "results/t_gates"
Y_STATE = RESULTS.parent / "cultivation/stats.csv"
TARGETS, UNITS, ATTEMPTS = (1e-8, 3e-8), ("attempts", "qubit-rounds"), (25, 40, 100)
RULES = ["gap", "correlated-gap"]
HIDING = "@22"  # the time of graft's noiseless round, at d1 = 5
HIDING_RULES = [rule + HIDING for rule in RULES]
STATES = {"graft-t": "T", "graft": "Y"}
GAPS = (20, 40, 60, 70, 80, 90, 100, 110)


class NeverFlip(ft.DecoderRule):
    """Where every detector is post-selected, there is nothing to decode."""

    def compile(self, dem: stim.DetectorErrorModel) -> Decode:
        return lambda events: (np.zeros((len(events), 1)), np.zeros(len(events)))


def load(data: Path, name: str, d1: int, p: float = 0.001) -> tuple[stim.Circuit, list[int]]:
    """A published circuit with every probability set to p, and its post-selected detectors."""
    pattern = f"{'cultivation' if name == 'graft' else 't_gates'}/c={name},d1={d1},*p=0.001.stim"
    if (path := next(data.glob(pattern), None)) is None:
        raise SystemExit(f"{data} holds no {pattern}.")
    circuit = stim.Circuit(str(ft.read_circuit(path)).replace("(0.001)", f"({p})"))
    return circuit, postselected(path, circuit)


def collected(
    runs: Runs, name: str, d1: int, p: float, sampler: str, rules: list[str], shots: float
) -> list[ft.Statistics]:
    """A job's statistics, after adding to stats.csv what it lacks."""
    path, shots = runs.file.with_name("stats.csv"), round(shots * runs.share)

    def stored() -> list[ft.Statistics]:
        return matching(path, name, d1, p, rules, weighted=sampler == "rare")

    if runs.only != [] and sum(one.shots >= shots for one in stored()) < len(rules):
        circuit, hard = load(runs.data, name, d1, p)
        task = sinter.Task(
            circuit=circuit,
            postselection_mask=mask(tuple(hard), circuit.num_detectors),
            json_metadata={"c": name, "d1": d1, "p": p},
        )
        ft.collect([task], rules=rules, shots=shots, sampler=sampler, seed=1, workers=1, approximate=True, path=path)
    return stored()


def matching(path: Path, name: str, d1: int, p: float, rules: list[str], *, weighted: bool) -> list[ft.Statistics]:
    found = ft.read_statistics(path) if path.exists() else []
    own = [one for one in found if [one.metadata[key] for key in ("c", "d1", "p")] == [name, d1, p]]
    return [one for rule in rules for one in own if (one.rule, one.weighted) == (rule, weighted)]


def cost(runs: Runs) -> Iterator[str]:
    """What a T state costs

    Graft at d1 = 5 and p = 0.001, from weighted shots, with approximate gaps. A rule that ends in `@22` does not see
    the last, noiseless round. Each estimate has its 95% interval, and `?` if it is unsettled. An interval of costs
    that ends in ∞ means that the error rate's own interval never falls wholly below the target.
    """
    found = [
        *collected(runs, "graft-t", 5, 0.001, "rare", RULES, 2**18),
        *collected(runs, "graft-t", 5, 0.001, "rare", HIDING_RULES, 2**17),
        *matching(Y_STATE, "graft", 5, 0.001, RULES, weighted=True),
        *collected(runs, "graft", 5, 0.001, "rare", HIDING_RULES, 2**16),
    ]
    yield from header("state", "rule", *(f"{name} at {target:g}" for target in TARGETS for name in UNITS))
    for one in found:
        yield row(STATES[one.metadata["c"]], f"`{one.rule}`", *(cell for rate in TARGETS for cell in costs(one, rate)))
    yield from ["", "These are the error rates at so many attempts for each state kept.", ""]
    yield from header("state", "rule", "shots", "core-seconds", *map(str, ATTEMPTS))
    for one in found:
        rates = (error_rate(ft.Curve.of(one), 1 - 1 / count) for count in ATTEMPTS)
        yield row(STATES[one.metadata["c"]], f"`{one.rule}`", f"{one.shots:,}", f"{one.seconds:.0f}", *rates)
    floors = sorted({one.floor for one in found if one.t_gates and one.floor})
    yield from (f"\nThe T state's floor is about {floor:.2e}." for floor in floors)
    draw(found, floors, runs.file.with_name("t_state.png"))


def draw(statistics: list[ft.Statistics], floors: list[float], path: Path) -> None:
    figure, axes = figures.panels(2, size=(5.2, 4.6))
    ticks = 20, 25, 30, 40, 50, 70, 100
    for ax, suffix, title in zip(axes, ("", HIDING), ("sees", "does not see"), strict=True):
        ax.set(xscale="log", yscale="log", xlim=(18, ticks[-1]), ylim=(2e-10, 1e-5))
        ax.set_title(f"The rule {title} the last, noiseless round", fontsize="medium")
        for (name, state), rule in itertools.product(STATES.items(), RULES):
            colour = PALETTE[RULES.index(rule) + 2 * (state == "Y")]
            style = figures.Style(label=f"{state} state, {rule}", colour=colour)
            for one in (one for one in statistics if (one.metadata["c"], one.rule) == (name, rule + suffix)):
                curve = ft.Curve.of(one)
                keeps = np.geomspace(1 / ticks[-1], curve.largest_keep, 300)
                draw_curve(ax, curve, keeps, np.reciprocal, style=style, confidence=0.95, convert=PER_SHOT.of(one))
        figures.draw_levels(ax, figures.TARGET, TARGETS[:1])
        figures.draw_levels(ax, figures.FLOOR, floors)
        figures.finish(ax, x="attempts for each state kept", y="logical error rate", legend=None)
        ax.set_xticks(ticks, list(map(str, ticks)))
        ax.xaxis.set_minor_locator(NullLocator())
    figure.suptitle("Cultivation at d1 = 5 and p = 0.001: weighted shots and approximate gaps, with 95% intervals")
    keys = figures.legend_entries(*axes)
    labels = [{figures.FLOOR: "floor of the T state"}.get(key, key) for key in keys]
    figure.legend(keys.values(), labels, loc="outside lower center", ncols=4, frameon=False)
    figures.save_figure(figure, path, dpi=110)


def before_escape(runs: Runs) -> Iterator[str]:
    """Before escape, against the exact rates

    The ungrown circuits, with every detector post-selected. The exact rates are those of arXiv:2609.18922. Each row has
    one long run, whose core-seconds include its set-up, and 20 runs of 5,000 shots.
    """
    yield from header("d1", "p", "exact", "ours", "off by", "shots", "seconds", "short runs settled", "of which hold")
    for d1, p in [(3, 1e-4), (3, 1e-3), (3, 5e-3), (5, 1e-4), (5, 1e-3), (5, 2e-3)]:
        name, exact = f"ungrown, d1 = {d1}, p = {p}", exact_rate(d1, p)
        build = functools.cache(functools.partial(_ungrown_jobs, runs.data, d1, p))
        for run in runs.seeded(f"{name}, long", build, 2**18 if p == 1e-3 else 2**16, 1, at_discards(0)):
            (ours,), short = run["estimates"], runs.seeded(name, build, 5_000, 20, at_discards(0))
            settled = [one["estimates"][0] for one in short if one["estimates"][0]["settled"]]
            yield row(
                d1,
                p,
                f"{exact:.3e}",
                f"{ours['rate']:.3e}{'' if ours['settled'] else '?'} ({ours['low']:.3e} to {ours['high']:.3e})",
                f"{ours['rate'] / exact - 1:+.1%}",
                f"{run['shots']:,}",
                f"{run['seconds']:.0f}",
                f"{len(settled)} of {len(short)}",
                sum(one["low"] <= exact <= one["high"] for one in settled),
            )


def _ungrown_jobs(data: Path, d1: int, p: float) -> Jobs:
    circuit, hard = load(data, "ungrown", d1, p)
    return Jobs(circuit, NeverFlip(), hard)


def published_decoder(runs: Runs) -> Iterator[str]:
    """The published decoder, against its counts

    Graft-t at d1 = 5 and p = 0.001, under the matching graph of *Magic state cultivation* as a user's rule. The counts
    of arXiv:2604.27058 took 10¹¹ attempts. Each estimate has its 95% interval, and `?` if it is unsettled.
    """

    def build() -> Jobs:
        circuit, hard = load(runs.data, "graft-t", 5)
        graph = (runs.data / "cultivation/published_decoder,d1=5.dem").read_text()
        # Its authors post-select these two as well.
        return Jobs(circuit, peers.PublishedGap(graph), sorted({*hard, 239, 254}))

    (theirs,) = (one for one in ft.read_statistics(runs.data / "t_gates/published.csv") if one.metadata["d1"] == 5)
    once = functools.cache(build)
    found = runs.seeded("published decoder", once, 400_000, 1, at_gaps)
    found += runs.seeded("published decoder, long", once, 2**20, 1, at_gaps)
    names = (f"ours: {run['shots']:,} shots, {run['seconds']:.0f} core-seconds" for run in found)
    yield from header("least gap", "discarded", "published", "its failures", *names)
    for gap, true, *ours in zip(GAPS, at_gaps(theirs), *(run["estimates"] for run in found), strict=True):
        yield row(f"{gap} dB", f"{true['discarded']:.2%}", spelled(true), f"{true['errors']:,.0f}", *map(spelled, ours))


def at_gaps(statistics: ft.Statistics) -> list[Record]:
    # Published gaps are rounded to whole decibels.
    histogram, cuts = statistics.histogram, SCORE_BINS.index(10 ** (-(np.array(GAPS) - 0.5) / 10))
    keeps = [float(histogram.shots[histogram.cells <= cut].sum() / histogram.shots.sum()) for cut in cuts]
    passes = ft.Curve.of(statistics).largest_keep
    return [estimate(statistics, keep) | {"discarded": round(1 - keep * passes, 5)} for keep in keeps]


def plain_shots(runs: Runs) -> Iterator[str]:
    """Weighted shots against plain ones

    Graft-t under `gap`, with every probability raised. A column has the error rates where the rule discards that share
    of the attempts that pass. Each estimate has its 95% interval, and `?` if it is unsettled.
    """
    discards = 0, 0.1, 0.5, 0.8
    yield from header("d1", "p", "shots", "passes", *(f"{discard:.0%}" for discard in discards), "floor")
    for d1, p, plain in (3, 0.002, 3e6), (5, 0.0015, 3e7):
        for sampler, shots in ("auto", plain), ("rare", 2**16):
            for one in collected(runs, "graft-t", d1, p, sampler, ["gap"], shots):
                curve, count = ft.Curve.of(one), f"{one.shots:,} {'weighted' if one.weighted else 'plain'}"
                rates = (error_rate(curve, discard and 1 - (1 - discard) * curve.largest_keep) for discard in discards)
                yield row(d1, p, count, f"{curve.largest_keep:.3%}", *rates, f"{one.floor:.1e}" if one.floor else "")


STUDIES: dict[str, Callable[[Runs], Iterator[str]]] = {
    "cost": cost,
    "before-escape": before_escape,
    "published-decoder": published_decoder,
    "plain-shots": plain_shots,
}

if __name__ == "__main__":
    main(STUDIES, RESULTS, __doc__)
