"""Collects the statistics behind the paper's figures and numbers. If it is stopped, the same command continues."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import sinter
from support.paper_points import (
    ALL_RULES,
    EQUAL,
    ERASURE,
    FINER_FRACTIONS,
    FRACTIONS,
    HEADLINE,
    LOSSY,
    OVERHEAD_RULES,
    PAPER_SHOTS,
    PAULI,
    RAYS,
    REPOSITORY,
    RESULTS,
    Results,
)

import ftps_stim as ft
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.cli.sources import block_metadata

SEED = 1
MANY_SHOTS = 1_000_000
QUICK_SHOTS = 500

# A shot costs more the larger the block and the more is erased, where the curves are also steeper.
MEMORY_SHOTS = {PAULI: 30_000, EQUAL: 20_000, LOSSY: 12_000, ERASURE: 10_000}
MEMORY_MULTIPLES = {8: 5, 12: 2, 16: 1}


def collect(blocks: Sequence[SixRingBlock], rules: Sequence[str], shots: int, path: Path, workers: int | None) -> None:
    print(f"{path}: L = {blocks[0].distance}, {len(blocks)} x {shots:,} shots", flush=True)
    tasks = [sinter.Task(circuit=block.circuit(), json_metadata=block_metadata(block)) for block in blocks]
    ft.collect(tasks, rules=rules, shots=shots, seed=SEED, workers=workers, path=path, progress=True)


def collect_preparation(results: Results, *, quick: bool, workers: int | None) -> None:
    for ray, distance, fractions, rules, shots in [
        (PAULI, 8, FRACTIONS, ALL_RULES, MANY_SHOTS),
        (PAULI, 8, FINER_FRACTIONS, OVERHEAD_RULES, PAPER_SHOTS),
        (PAULI, 4, FRACTIONS, ft.PAPER_RULES, MANY_SHOTS),
        (EQUAL, 8, FRACTIONS, ft.PAPER_RULES, PAPER_SHOTS),
        (LOSSY, 8, FRACTIONS, ft.PAPER_RULES, PAPER_SHOTS),
    ]:
        chosen = [fraction for fraction in fractions if fraction == HEADLINE or not quick]
        if blocks := [ray.block(fraction * ray.threshold, distance=distance) for fraction in chosen]:
            collect(blocks, rules, QUICK_SHOTS if quick else shots, results.preparation_file(ray), workers)


def collect_memory(results: Results, *, quick: bool, workers: int | None) -> None:
    for distance in (3, 4) if quick else MEMORY_MULTIPLES:
        for ray in RAYS:
            shots = QUICK_SHOTS if quick else MEMORY_SHOTS[ray] * MEMORY_MULTIPLES[distance]
            blocks = [ray.block(x, distance=distance, memory=True) for x in (ray.scan[::4] if quick else ray.scan)]
            collect(blocks, ["gap"], shots, results.memory_file(ray), workers)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: results, or build/quick_results with --quick")
    parser.add_argument("--quick", action="store_true", help="a few shots at a few points, to try the steps in seconds")
    parser.add_argument("--only", choices=["preparation", "memory"], help="one of the two blocks")
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: one for each core)")
    args = parser.parse_args(argv)
    results = Results(args.out or (REPOSITORY / "build" / "quick_results" if args.quick else RESULTS))
    workers = 1 if args.quick and not args.workers else args.workers
    if args.only != "memory":
        collect_preparation(results, quick=args.quick, workers=workers)
    if args.only != "preparation":
        collect_memory(results, quick=args.quick, workers=workers)


if __name__ == "__main__":
    try:
        main()
    except ValueError as error:
        sys.exit(str(error))
