"""Whether the sampler `rare` finds the true error rates of decoders that it was not built for.

    python scripts/learned_failures.py [STUDY ...] --data FOLDER

Each run is added to results/rare/runs.jsonl, so a study continues where it stopped, and several can run at once. Each
study then writes one page in results/rare. results/rare/README.md says which files FOLDER holds.
"""

import argparse
import dataclasses
import functools
import inspect
import json
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import stim
from scipy.special import lambertw
from support import peers, zoo
from support.bridge import bridged
from support.markdown_tables import header, row
from support.rare_references import idling, memory
from support.weighted_jobs import Jobs

import ftps_stim as ft
from ftps_stim.files.text import write_atomically
from ftps_stim.rules.bins import SCORE_BINS

RESULTS = Path(__file__).parents[1] / "results/rare"
Record = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Runs:
    """Where the inputs and the finished runs are, and which seeds to run if they are not."""

    data: Path
    file: Path
    share: float
    only: Sequence[int] | None

    def once(self, name: str, run: Callable[[], Record]) -> Record | None:
        lines = self.file.read_text().splitlines() if self.file.exists() else []
        done: Record | None = next((one for one in map(json.loads, lines) if one["name"] == name), None)
        if done is None and self.only != []:
            done = {"name": name} | run()
            with self.file.open("a") as file:
                print(json.dumps(done), file=file)
            print(done, flush=True)
        return done

    def for_seed(self, seed: int) -> "Runs":
        """Runs nothing, unless this seed is wanted."""
        return self if self.only is None or seed in self.only else dataclasses.replace(self, only=[])

    def seeded(
        self,
        name: str,
        build: Callable[[], Jobs],
        shots: int,
        seeds: int,
        read: Callable[[ft.Statistics], list[Record]],
    ) -> list[Record]:
        """The `estimates` that each seed's job gives, and the `seconds` that it would take with its set-up."""
        timed = functools.cache(lambda: _timed(build))

        def run(seed: int) -> Record:
            jobs, set_up = timed()
            statistics, seconds = _timed(lambda: jobs(int(shots * self.share), seed))
            return {"shots": statistics.shots, "seconds": round(set_up + seconds, 1), "estimates": read(statistics)}

        found = [
            self.for_seed(seed).once(f"{name}, seed {seed}", functools.partial(run, seed))
            for seed in range(1, seeds + 1)
        ]
        return [one for one in found if one is not None]


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def estimate(statistics: ft.Statistics, keep: float) -> Record:
    """At a share of the shots that pass."""
    curve = ft.Curve.of(statistics)
    low, high = curve.error_interval(keep * curve.largest_keep) if keep < 1 else curve.uncut_interval()
    keep *= curve.largest_keep
    found = {"rate": curve.error_rate(keep), "low": low, "high": high, "errors": curve.effective_errors(keep)}
    return {key: float(f"{value:.4g}") for key, value in found.items()} | {"settled": bool(curve.is_settled(keep))}


def spelled(one: Record) -> str:
    return f"{one['rate']:.2e}{'' if one['settled'] else '?'} ({one['low']:.1e} to {one['high']:.1e})"


def at_discards(*discards: float) -> Callable[[ft.Statistics], list[Record]]:
    return lambda statistics: [estimate(statistics, 1 - discard) for discard in discards]


def the_zoo(runs: Runs) -> Iterator[str]:
    """A zoo of decoders

    The truth is counted in plain shots, sorted by their number of faults, and has its standard error. An interval holds
    if it comes within one such error of the truth. The factors are the settled estimates' least and greatest, over the
    truth. The sampler's constants were fixed before the decoders marked * were tried.
    """
    yield from header(
        "decoder",
        "circuit",
        "discarded",
        "truth",
        "shots",
        "seconds",
        "settled",
        "of which hold",
        "factors",
        "unsettled bounds that hold",
    )
    for animal in zoo.ANIMALS:
        name = f"{animal.decoder} on {animal.code}"
        truth = runs.once(f"{name}, counted", functools.partial(_counted, animal, runs))
        build = functools.partial(lambda own: Jobs(own.circuit(runs.data), own.rule()), animal)
        seeds = runs.seeded(name, build, animal.shots, animal.seeds, at_discards(*animal.discards))
        for index, (rate, error) in enumerate(truth["rates"] if truth and seeds else []):
            found = [one["estimates"][index] for one in seeds]
            settled, others = ([one for one in found if one["settled"] == wanted] for wanted in (True, False))
            holds = [sum(one["low"] - error <= rate <= one["high"] + error for one in own) for own in (settled, others)]
            factors = [one["rate"] / rate for one in settled]
            yield row(
                animal.decoder + " *" * animal.is_unseen,
                animal.code,
                animal.discards[index],
                f"{rate:.2e} ± {error / rate:.0%}",
                f"{seeds[0]['shots']:,}",
                f"{np.median([one['seconds'] for one in seeds]):.0f}",
                f"{len(settled)} of {len(found)}",
                holds[0],
                f"{min(factors):.2f} to {max(factors):.2f}" if factors else "",
                f"{holds[1]} of {len(others)}" * bool(others),
            )


def _counted(animal: zoo.Animal, runs: Runs) -> Record:
    truth = zoo.counted(animal.circuit(runs.data), animal.rule(), int(animal.counted * runs.share))
    return {"rates": [zoo.rate_at(truth, discard) for discard in animal.discards]}


def published_decoder(runs: Runs) -> Iterator[str]:
    """The published decoder of cultivation

    Graft d1 = 5 at p = 0.001, under the matching graph of *Magic state cultivation*, as a user's rule. The columns
    are the least gap kept. A run agrees if all four are within a factor of 1.5 of the published rates, or in their 95%
    intervals.
    """
    folder, gaps = runs.data / "cultivation", (20, 60, 80, 100)

    def at_gaps(statistics: ft.Statistics) -> list[Record]:
        # Published gaps are rounded to whole decibels.
        histogram, cuts = statistics.histogram, SCORE_BINS.index(10 ** (-(np.array(gaps) - 0.5) / 10))
        return [
            estimate(statistics, histogram.shots[histogram.cells <= cut].sum() / histogram.shots.sum()) for cut in cuts
        ]

    def build() -> Jobs:
        circuit = stim.Circuit.from_file(folder / "c=graft,d1=5,d2=15,p=0.001.stim")
        hard = [k for k, at in circuit.get_detector_coordinates().items() if len(at) <= 4 or at[4] in (-9, 0, 4)]
        return Jobs(
            circuit, peers.PublishedGap((folder / "published_decoder,d1=5.dem").read_text()), sorted({*hard, 239, 254})
        )

    theirs = at_gaps(next(one for one in ft.read_statistics(folder / "published.csv") if one.metadata["d1"] == 5))
    yield from header("seed", "shots", "seconds", *(f"{gap} dB" for gap in gaps), "agrees")
    yield row("published", "10¹²", "", *map(spelled, theirs), "")
    for run in runs.seeded("published decoder", build, 2**19, 10, at_gaps):
        agrees = all(
            min(true["low"], true["rate"] / 1.5) <= ours["rate"] <= max(true["high"], true["rate"] * 1.5)
            for ours, true in zip(run["estimates"], theirs, strict=True)
        )
        yield row(
            run["name"].split()[-1],
            f"{run['shots']:,}",
            f"{run['seconds']:.0f}",
            *map(spelled, run["estimates"]),
            "yes" if agrees else "no",
        )


def correlated_memory(runs: Runs) -> Iterator[str]:
    """The correlated gap on a large memory

    Stim's rotated memory at d = 11, with all four noise flags at 0.001, under `correlated-gap`. The last row is
    the second method, in which a Markov chain weighs the heavy failures: see scripts/support/bridge.py.
    """
    discards = 0, 0.001, 0.01, 0.1
    yield from header("seed", "shots", "seconds", *(f"{100 * discard:g}% discarded" for discard in discards))
    for run in runs.seeded(
        "correlated gap", lambda: Jobs(memory(11, 0.001), "correlated-gap"), 2_600_000, 6, at_discards(*discards)
    ):
        yield row(
            run["name"].split()[-1], f"{run['shots']:,}", f"{run['seconds']:.0f}", *map(spelled, run["estimates"])
        )
    if found := runs.for_seed(1).once("correlated gap, chain", functools.partial(_chain, runs.share)):
        yield row("the chain", "", f"{found['seconds']:.0f}", "", "", f"{found['rate']:.2e}", "")


def _chain(share: float) -> Record:
    effort = {"shots": int(500_000 * share), "steps": int(2_000_000 * share)}
    rate, seconds = _timed(lambda: bridged(memory(11, 0.001), "correlated-gap", 0.01, seed=1, **effort))
    return {"rate": rate, "seconds": round(seconds, 1)}


def published_counts(runs: Runs) -> Iterator[str]:
    """Against other published counts

    No constant of the sampler was fitted on these circuits. The memory of *Magic state cultivation* has d = 11 and 33
    rounds. It is our own build of the published one, whose gaps were rounded to whole decibels. The bicycle code has
    SI1000 noise at p = 0.001, and its published rate is that of another decoder, Tesseract.
    """
    yield from header("circuit", "rule", "discarded", "published", "weighted", "shots", "seconds")
    counts = ft.read_statistics(runs.data / "cultivation_gap_stats.csv")
    discards = 0, 1e-5, 1e-4, 3e-4
    counted = at_discards(*discards)(next(one for one in counts if one.metadata["c"] == "surface-code-memory"))
    bicycle = ft.read_circuit(runs.data / "hypergraphs/c=bicycle-x,n=90,p=0.001.stim")
    cases = [
        ("memory", idling(11, 33, 0.001), "gap", 250_000, list(map(spelled, counted))),
        ("[[90, 8, 10]] bicycle code", bicycle, "posterior", 16_000, ["2.5e-06"]),
    ]
    for name, circuit, rule, shots, theirs in cases:
        build = functools.partial(Jobs, circuit, rule)
        for run in runs.seeded(f"{rule} on {name}", build, shots, 1, at_discards(*discards[: len(theirs)])):
            for discard, true, ours in zip(discards, theirs, run["estimates"], strict=False):
                yield row(name, f"`{rule}`", discard, true, spelled(ours), f"{run['shots']:,}", round(run["seconds"]))


def bicycle_bound(runs: Runs) -> Iterator[str]:
    """A lower bound for `posterior` on the bicycle code

    Failures that a run misses can only add to its rate, and so can weight above a cap. So the mean of the capped
    weights of the failures is at most the true rate, settled or not. Its terms are bounded, and Chernoff's inequality
    gives its lower end with 95% confidence, with no use of the run's variance. The cap was fixed before the run.
    """
    shots, cap = int(10_000 * runs.share), 5e-4

    def run() -> Record:
        circuit = ft.read_circuit(runs.data / "hypergraphs/c=bicycle-x,n=90,p=0.001.stim")
        events, flips, weights = ft.RareSampler(circuit, rules=["posterior"], approximate=True, seed=1).sample(shots)
        scorer = ft.Scorer(circuit, "posterior", approximate=True)
        (verdict,) = scorer.judge(events, flips, rng=np.random.default_rng(1)).values()
        failed = weights[verdict.wrong.any(axis=1)]
        return {"failures": len(failed), "rate": failed.sum() / shots, "count": np.minimum(failed / cap, 1).sum()}

    yield from header("shots", "failures", "estimate", "cap", "capped", "lower end", "a tenth of Tesseract's")
    if found := runs.once("posterior on the bicycle code, capped", run):
        count = found["count"]
        # The mean m at which exp(count - m) (m / count) ** count is 5%.
        least = -count * lambertw(-(0.05 ** (1 / count)) / np.e).real if count else 0
        rates = found["rate"], cap, count * cap / shots, least * cap / shots, 2.5e-7
        yield row(f"{shots:,}", f"{found['failures']:,}", *(f"{rate:.2e}" for rate in rates))


STUDIES: dict[str, Callable[[Runs], Iterator[str]]] = {
    "zoo": the_zoo,
    "published-decoder": published_decoder,
    "correlated": correlated_memory,
    "published": published_counts,
    "bicycle": bicycle_bound,
}


def main(
    studies: dict[str, Callable[[Runs], Iterator[str]]] = STUDIES, results: Path = RESULTS, usage: str = __doc__
) -> None:
    """Another script may run studies of its own."""
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(studies)} (default: all)")
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=results, metavar="DIR", help=f"(default: results/{results.name})")
    parser.add_argument("--share", type=float, default=1, help="of the full study's shots, for a quick look")
    parser.add_argument("--seeds", type=int, nargs="*", help="run only these, or with none only write the pages")
    args = parser.parse_args()
    if unknown := set(args.studies) - studies.keys():
        parser.error(f"There is no study {unknown.pop()!r}. Choose from {', '.join(studies)}.")
    logging.disable(logging.WARNING)
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.studies or studies:
        title, _, *words = (line.strip() for line in str(studies[name].__doc__).strip().splitlines())
        table = list(studies[name](Runs(args.data, args.out / "runs.jsonl", args.share, args.seeds)))
        made = f"Made by `python scripts/{Path(inspect.getfile(studies[name])).name} {name}`."
        write_atomically(args.out / f"{name}.md", "\n".join([f"# {title}", "", *words, made, "", *table, ""]))


if __name__ == "__main__":
    main()
