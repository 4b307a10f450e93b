"""The sampler `rare` against exact curves, plain shots and second methods, and what it costs.

    python scripts/rare_failures.py [STUDY ...]

Each study writes one page in results/rare. scripts/learned_failures.py makes the others there.
"""

import argparse
import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import sinter
import stim
from support import rare_references as references
from support.markdown_tables import error_rate, header, row
from support.rare_references import memory
from support.weighted_jobs import Jobs

import ftps_stim as ft
from ftps_stim.files.text import write_atomically

RESULTS = Path(__file__).parents[1] / "results/rare"


@dataclasses.dataclass(frozen=True)
class Run:
    """How much of each study to run."""

    share: float

    def count(self, full: float) -> int:
        return max(2, round(full * self.share))

    def curve(self, circuit: stim.Circuit, rule: str, shots: float, sampler: str, *, seed: int = 1) -> ft.Curve:
        job = {"shots": self.count(shots), "seed": seed, "workers": 1, "approximate": True}
        return ft.Curve.of(ft.collect([sinter.Task(circuit=circuit)], rules=[rule], sampler=sampler, **job)[0])  # type: ignore[arg-type]


def small_models() -> Iterator[tuple[str, stim.Circuit, list[int], Sequence[float]]]:
    """Each with its post-selected detectors, and the shares of the passing shots to discard."""
    rng = np.random.default_rng(0)

    def chain(length: int, p: float) -> list[references.Error]:
        chances = (p * 3 ** rng.uniform(-1, 1, length)).tolist()
        return [(q, [k for k in (j - 1, j) if 0 <= k < length - 1], int(j == 0)) for j, q in enumerate(chances)]

    for length, p, discards in (9, 1e-3, (0, 1e-6, 1e-3, 0.1)), (15, 0.02, (0, 1e-4, 0.01, 0.5)):
        yield f"repetition code of {length} bits near {p}", references.circuit_of(chain(length, p)), [], discards
    wide: list[references.Error] = [(3e-5, [j, j + 1, j + 3], 0) for j in range(7)]
    wide += [(1e-5, [j, j + 1, j + 2, j + 3], 0) for j in range(0, 7, 2)]
    cases: list[tuple[str, list[int], list[references.Error]]] = [
        ("hyperedges", [], []),
        ("hyperedges, 3 post-selected", [2, 3, 7], []),
        ("hyperedges, 3 post-selected, a floor", [2, 3, 7], [(1e-20, [], 1)]),
        ("hyperedges, all post-selected", list(range(10)), []),
    ]
    for name, postselected, floor in cases:
        circuit = references.circuit_of([*chain(11, 3e-4), *wide, *floor])
        yield name, circuit, postselected, (0, 1e-5, 0.1) if len(postselected) < 10 else (0,)
    flags = {"after_clifford_depolarization": 1e-5, "before_measure_flip_probability": 1e-5}
    rounds = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=2, **flags)
    yield "repetition code of 5 qubits, 2 rounds at 1e-05", rounds, [], (0, 1e-6, 0.1)


def coverage(run: Run) -> Iterator[str]:
    """Against exact curves

    How often the 95% interval holds the exact error rate under `gap`, in 100 seeds of 4,000 shots each. The discard
    rate is that of the shots which pass post-selection.
    """
    yield from header("model", "discarded", "exact", "mean estimate", "holds", "median width", "settled")
    for name, circuit, hard, discards in small_models():
        exact, passing = references.exact_curve(circuit, "gap", hard), references.distribution(circuit, hard).sum()
        jobs = Jobs(circuit, "gap", hard)
        curves = [ft.Curve.of(jobs(4000, seed)) for seed in range(run.count(100))]
        for discard in discards:
            found = []
            for curve in curves:
                keep = (1 - discard) * curve.largest_keep
                ends = curve.error_interval(keep) if discard else curve.uncut_interval()
                found.append((curve.error_rate(keep), *ends, curve.is_settled(keep)))
            (rate, low, high, settled), truth = np.array(found).T, exact((1 - discard) * passing if discard else 1)
            holds, width = np.mean((low <= truth) & (truth <= high)), np.median((high - low) / truth)
            yield row(
                name,
                discard,
                f"{truth:.2e}",
                f"{rate.mean():.2e}",
                *(f"{x:.1%}" for x in (holds, width, settled.mean())),
            )


def plain(run: Run) -> Iterator[str]:
    """Against plain shots

    Error rates with their 95% intervals, from 200,000 weighted shots and 10 million plain ones.
    """
    planar = ft.planar_preparation(distance=5, p_error=0.001, noise="uniform")
    yield from header("circuit", "rule", "discarded", "weighted", "plain")
    for name, circuit, rule, discards in [
        ("memory, d = 5, p = 0.002", memory(5, 0.002), "gap", (0, 0.01, 0.1)),
        ("memory, d = 5, p = 0.002", memory(5, 0.002), "correlated-gap", (0, 0.01, 0.05)),
        ("memory, d = 7, p = 0.002", memory(7, 0.002), "gap", (0, 0.001, 0.01)),
        ("6-ring, L = 6, p = 0.002", ft.six_ring_preparation(distance=6, p_error=0.002), "radial:0.1", (0, 0.05, 0.5)),
        (
            "6-ring memory, L = 5, p = 0.001, erasure 0.02",
            ft.six_ring_memory(distance=5, p_error=0.001, p_erasure=0.02),
            "gap",
            (0, 0.01, 0.1),
        ),
        ("planar, L = 5, uniform p = 0.001", planar, "gap", (0, 0.05, 0.5)),
        ("planar, L = 5, uniform p = 0.001", planar, "gap@2", (0.05, 0.5)),
    ]:
        curves = run.curve(circuit, rule, 2e5, "rare"), run.curve(circuit, rule, 1e7, "auto")
        yield from (
            row(name, f"`{rule}`", discard, *(error_rate(curve, discard) for curve in curves)) for discard in discards
        )


def enumeration(run: Run) -> Iterator[str]:
    """Against every set of one or two faults

    A preparation block fails by few faults, so its error rate is small only where the noise is. Larger sets then add
    nothing. The rule is `gap`, with 100,000 weighted shots.
    """
    yield from header("circuit", "discarded", "weighted", "enumerated")
    for name, circuit in [
        ("6-ring, L = 5, p = 1e-7", ft.six_ring_preparation(distance=5, p_error=1e-7)),
        ("planar, L = 5, uniform p = 1e-9", ft.planar_preparation(distance=5, p_error=1e-9, noise="uniform")),
    ]:
        curve, exact = run.curve(circuit, "gap", 1e5, "rare"), references.enumerated_curve(circuit, "gap", 2)
        yield from (row(name, x, error_rate(curve, x), f"{exact(1 - x if x else 2):.2e}") for x in (0, 0.01))


def splitting(run: Run) -> Iterator[str]:
    """Against multilevel splitting

    The chance of a failure with at least some gap, with its standard error. The first column of results has 500,000
    weighted shots. The second is the mean of 4 runs, each of 1,000 walkers that take 60 steps at each level.
    """
    yield from header("circuit", "rule", "gap, nats", "weighted", "splitting")
    for name, circuit, rule, gaps in [
        ("6-ring memory, L = 8, p = 0.002", ft.six_ring_memory(distance=8, p_error=0.002), "gap", (1, 15, 30)),
        ("memory, d = 11, p = 0.001", memory(11, 0.001), "gap", (1, 15, 30)),
        ("memory, d = 9, p = 0.001", memory(9, 0.001), "correlated-gap", (1, 12, 24)),
    ]:
        decoder = ft.GapDecoder.from_circuit(circuit, correlated=rule != "gap")
        events, flips, weights = ft.RareSampler(circuit, rules=rule, seed=1).sample(run.count(5e5), bit_packed=True)
        actual = np.unpackbits(flips, axis=1, count=circuit.num_observables, bitorder="little")
        signed = decoder.decode_batch(events, bit_packed=True).signed_gaps(actual)[:, 0]
        effort = {"walkers": run.count(1000), "steps": run.count(60)}
        runs = np.array([references.split(circuit, decoder, gaps, seed=seed, **effort) for seed in range(4)])
        for gap, found in zip(gaps, runs.T, strict=True):
            samples = weights * (signed <= -gap), found
            cells = (f"{x.mean():.2e} ± {x.std(ddof=1) / len(x) ** 0.5:.1e}" for x in samples)
            yield row(name, f"`{rule}`", gap, *cells)


def cost(run: Run) -> Iterator[str]:
    """What precision costs

    Stim's rotated memory of d rounds, with all four noise flags at 0.001, under `gap` with 1% discarded. The seconds
    are one core's, for the whole job with its set-up. The margin is the farther end of the 95% interval.
    """
    yield from header("d", "shots", "seed", "seconds", "error rate", "margin", "effective errors")
    run.curve(memory(3, 0.001), "gap", 2000, "rare")  # loads the kernels
    for distance, shots, seeds in (7, 2.5e5, 1), (11, 1e6, 1), (15, 2.5e5, 1):
        for seed in range(1, seeds + 1):
            start = time.process_time()
            curve = run.curve(memory(distance, 0.001), "gap", shots, "rare", seed=seed)
            job = distance, f"{curve.shots:,}", seed, f"{time.process_time() - start:.0f}"
            rate, (low, high) = curve.error_rate(0.99), curve.error_interval(0.99)
            margin = max(high - rate, rate - low) / (rate or np.nan)
            yield row(*job, error_rate(curve, 0.01), f"{margin:.0%}", f"{curve.effective_errors(0.99):,.0f}")


STUDIES: dict[str, Callable[[Run], Iterator[str]]] = {
    study.__name__: study for study in (coverage, plain, enumeration, splitting, cost)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(STUDIES)} (default: all)")
    parser.add_argument("--out", type=Path, default=RESULTS, metavar="DIR", help="(default: results/rare)")
    parser.add_argument("--share", type=float, default=1, help="of the full study's shots, for a quick look")
    args = parser.parse_args()
    names = args.studies or list(STUDIES)
    if unknown := set(names) - STUDIES.keys():
        parser.error(f"There is no study {unknown.pop()!r}. Choose from {', '.join(STUDIES)}.")
    args.out.mkdir(parents=True, exist_ok=True)
    for name in names:
        title, _, *words = (line.strip() for line in str(STUDIES[name].__doc__).strip().splitlines())
        lines = [f"# {title}", "", *words, f"Made by `python scripts/rare_failures.py {name}`.", ""]
        for line in STUDIES[name](Run(args.share)):
            print(line, flush=True)
            lines.append(line)
        write_atomically(args.out / f"{name}.md", "\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
