"""Checks of `ft.explain`, and the budgets of magic state cultivation.

    python scripts/error_budgets.py exact differences speed planted
    python scripts/error_budgets.py ungrown graft --circuits FOLDER

Each part prints its tables, which results/explain/README.md holds. FOLDER has c=ungrown,d1=5,p=0.001.stim or
c=graft,d1=5,d2=15,p=0.001.stim. results/t_gates/README.md and docs/cultivation.md say where they come from.
"""

import argparse
import bisect
import itertools
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import stim
from support.exact_budget import SHARES, ExactBudget
from support.markdown_tables import header, row
from support.small_codes import CASES, SURFACE, Case, memory, with_bad_order, with_noisy_qubit
from support.t_circuits import postselected

import ftps_stim as ft
from ftps_stim.cli.explain_tables import explanation_text, heading
from ftps_stim.files.text import write_atomically
from ftps_stim.plotting.budget import budget_figure
from ftps_stim.plotting.figure import save_figure

RESULTS = Path(__file__).parents[1] / "results/explain"
KEYS = ("sensitivity", "discard_cost")
STAGES = {0: "injection", 25: "check at d = 3", 39: "growth to d = 5", 69: "check at d = 5", 89: "escape"}
"""Those of graft d1 = 5, by their first ticks."""


def exact(args: argparse.Namespace) -> Iterator[str]:
    """How often intervals hold the exact values, over the sources by channel, tag and qubit."""
    yield from header(
        "circuit", "rule", "sources", "unsettled runs", "sensitivities held", "worst source", "costs held"
    )
    larger = Case(memory(SURFACE, 3, 2, 0.001), "correlated-gap", 0.05)
    for name, case in (CASES | {"surface, d = 3, two rounds, 5% discarded": larger}).items():
        truth, held, unsettled = ExactBudget(*case), list[list[list[bool]]](), 0
        slopes: dict[Any, dict[str, float]] = {}
        for seed in range(args.seeds):
            found = ft.explain(
                case.task, rule=case.rule, discard=case.discard, shots=args.shots or 5000, seed=seed, approximate=True
            )
            records = {(by, record["source"]): record for by in SHARES for record in found.budgets[by]}
            slopes = slopes or {source: truth.slopes(*source) for source in records}
            held.append([[_holds(records[source], key, slopes[source][key]) for key in KEYS] for source in slopes])
            unsettled += found.unsettled
        sensitivities, costs = np.mean(held, axis=0).T
        shares = (f"{share:.1%}" for share in (sensitivities.mean(), sensitivities.min(), costs.mean()))
        yield row(name, f"`{case.rule}`", len(slopes), unsettled, *shares)


def differences(args: argparse.Namespace) -> Iterator[str]:
    """Stim's own shots at more and less of each noise, under one policy."""
    p, factor, shots = 0.005, 1.25, args.shots or 3_000_000
    circuit = memory(SURFACE, 5, 5, p)
    found = ft.explain(circuit, discard=0.05, by="tag", shots=shots // 4, seed=1)
    scorer, rng = ft.Scorer(circuit, "gap"), np.random.default_rng(1)
    yield from header("source", "sensitivity", "by differences", "cost in discards", "by differences")
    for record in found.budget:
        logs, variances = [], np.zeros(2)
        for scale in (1 / factor, factor):
            tag = f"[{record['source']}]"
            changed = stim.Circuit(str(circuit).replace(f"{tag}({p})", f"{tag}({p * scale})"))
            sampler = changed.compile_detector_sampler(seed=int(rng.integers(2**63)))
            shot_bits = sampler.sample(shots, separate_observables=True, bit_packed=True)
            verdict = scorer.judge(*shot_bits, bit_packed=True, rng=rng)["gap"]
            is_kept = found.cutoff.keeps(verdict.scores, rng.random(shots))
            kept, errors = is_kept.sum(), verdict.wrong[is_kept].sum()
            logs.append(np.log([errors / kept, shots / kept]))
            variances += [1 / errors - 1 / kept, 1 / kept - 1 / shots]
        slopes, reaches = (logs[1] - logs[0]) / (2 * math.log(factor)), 1.96 * variances**0.5 / (2 * math.log(factor))
        cells = [
            (_spelled(record, key, digits), f"{slope:.{digits}f} ± {reach:.{digits}f}")
            for key, digits, slope, reach in zip(KEYS, (2, 4), slopes, reaches, strict=True)
        ]
        yield row(record["source"], *itertools.chain(*cells))


def speed(args: argparse.Namespace) -> Iterator[str]:
    """The d = 7 memory, once a short run has compiled what it needs."""
    circuit, tags = memory(SURFACE, 7, 7, 0.001), ["gates", "idle", "measurements", "resets"]
    ft.explain(circuit, discard=0.01, shots=1000, seed=0)
    yield from header("discarded", "error rate", *tags, "all", "fewest faults seen", "CPU seconds")
    for discard in (0, 0.01, 0.1):
        began = time.process_time()
        found = ft.explain(circuit, discard=discard, by="tag", shots=args.shots or 200_000, seed=1)
        records = [*sorted(found.budget, key=lambda record: tags.index(record["source"])), found.total]
        cells = [_spelled(record, "sensitivity", 2) for record in records]
        rate = f"{found.error_rate:.2g}{'?' * found.unsettled}"
        yield row(f"{discard:.0%}", rate, *cells, found.fewest_faults, f"{time.process_time() - began:.1f}")


def planted(args: argparse.Namespace) -> Iterator[str]:
    """Flaws in the d = 5 memory."""
    usual = memory(SURFACE, 5, 5, 0.001)
    flaws = {
        "none": usual,
        "ancilla 26 has three times the noise": with_noisy_qubit(usual, 26, 3),
        "data qubit 27 has three times the noise": with_noisy_qubit(usual, 27, 3),
        "data qubit 27 has ten times the noise": with_noisy_qubit(usual, 27, 10),
        "ancilla 28 has a bad gate order": with_bad_order(usual, 28),
    }
    yield from header("flaw", "discarded", "most sensitive qubit", "the next", "most discards", "first cause")
    for (name, circuit), discard in itertools.product(flaws.items(), (0, 0.01)):
        found = ft.explain(circuit, discard=discard, by="qubit", shots=args.shots or 50_000, seed=1)
        cells = [f"{record['source']}: {_spelled(record, 'sensitivity', 2)}" for record in found.budget[:2]]
        dearest = max(found.budget, key=lambda record: record["discard_cost"])["source"] if discard else ""
        faults = (f"`{fault['fault']}`" for fault in found.causes[0]["faults"])
        yield row(name, f"{discard:.0%}", *cells, dearest, ", ".join(faults))
        if "ancilla 26" in name and discard:
            title = f"d = 5 memory in which {name}, {heading(found, 'nats')}"
            save_figure(budget_figure(found, ["tag", "qubit"], title), args.out / "noisy_ancilla.png")


def ungrown(args: argparse.Namespace) -> Iterator[str]:
    """Real T gates."""
    path = args.circuits / "c=ungrown,d1=5,p=0.001.stim"
    yield from _cultivation(path, ft.read_circuit(path), args.out, ["round"], shots=args.shots or 200_000, causes=12)


def graft(args: argparse.Namespace) -> Iterator[str]:
    """A Y state, with each channel tagged by its stage."""
    path, lines, tick = args.circuits / "c=graft,d1=5,d2=15,p=0.001.stim", [], 0
    for one in ft.read_circuit(path).flattened():
        tick, text = tick + (one.name == "TICK"), str(one)
        stage = list(STAGES.values())[bisect.bisect(list(STAGES), tick) - 1]
        lines.append(text.replace("(", f"[{stage}](", 1) if stim.gate_data(one.name).is_noisy_gate else text)
    circuit = stim.Circuit("\n".join(lines))
    yield from _cultivation(path, circuit, args.out, ["tag", "round"], shots=args.shots or 800_000, discard=0.9863)


def _cultivation(path: Path, circuit: stim.Circuit, out: Path, groupings: list[str], **options: Any) -> Iterator[str]:
    task, began = Case(circuit, postselected=tuple(postselected(path, circuit))).task, time.process_time()
    task.json_metadata = {"c": (name := path.name.partition(",")[0].removeprefix("c=")), "d1": 5, "p": 0.001}
    found = ft.explain(task, seed=1, approximate=True, progress=True, **options)
    write_atomically(out / f"{name}.txt", explanation_text(found, groupings, "dB") + "\n")
    save_figure(budget_figure(found, groupings, heading(found, "dB")), out / f"{name}.png")
    yield f"{name}.txt and {name}.png took {time.process_time() - began:.0f} CPU seconds."


def _holds(record: dict[str, Any], key: str, value: float) -> bool:
    """To the precision of the exact value's own finite difference."""
    return bool(record[f"{key}_low"] - 1e-7 <= value <= record[f"{key}_high"] + 1e-7)


def _spelled(record: dict[str, Any], key: str, digits: int) -> str:
    return f"{record[key]:.{digits}f} ± {record[f'{key}_high'] - record[key]:.{digits}f}{'?' * record['unsettled']}"


def main(argv: list[str] | None = None) -> None:
    parts = {part.__name__: part for part in (exact, differences, speed, planted, ungrown, graft)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--circuits", type=Path, default=Path(), metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=RESULTS, metavar="FOLDER")
    parser.add_argument("--shots", type=int, help="in place of each part's own number")
    parser.add_argument("--seeds", type=int, default=100, help="for the part exact (default: %(default)s)")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.parts:
        for line in [*parts[name](args), ""]:
            print(line, flush=True)


if __name__ == "__main__":
    main()
