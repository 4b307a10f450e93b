"""Plain shots with real T gates, beside those of the general simulator ticit (`pip install ticit`).

    python scripts/benchmark_t_gates.py FOLDER

FOLDER holds the circuits that docs/t-gates.md lists. Both samplers post-select, and return the passing shots.
"""

import argparse
import functools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import ticit  # type: ignore[import-not-found, import-untyped, unused-ignore]
from support.markdown_tables import header, row
from support.t_circuits import postselected

import ftps_stim as ft
from ftps_stim.arrays import Bytes
from ftps_stim.sampling.names import PLAIN_SAMPLERS, build_sampler
from ftps_stim.sampling.sampler import Sampler

Draw = Callable[[int], Bytes]


def ours(sampler: Sampler, seed: int) -> Bytes:
    return sampler.sample(np.random.default_rng(seed), sampler.largest_batch).events


def timed(draw: Draw, batch: int, seconds: float) -> tuple[float, int, Bytes]:
    """The CPU seconds for an attempt, the attempts, and the events of those that passed."""
    draw(0)
    began, events = time.process_time(), list[Bytes]()
    while time.process_time() - began < seconds:
        events.append(draw(1 + len(events)))
    return (time.process_time() - began) / (batch * len(events)), batch * len(events), np.concatenate(events)


def compare(path: Path, seconds: float) -> None:
    circuit = ft.read_circuit(path)
    hard = postselected(path, circuit)
    mask = np.isin(np.arange(circuit.num_detectors), hard).astype(int).tolist()
    program, batch = ticit.Circuit.from_file(str(path)).compile(mask, normalize_syndromes=True), 4096
    draws: dict[str, tuple[Draw, int]] = {
        "ticit": (lambda seed: np.asarray(program.sample(batch, seed, bit_packed=True).detectors), batch)
    }
    for name in PLAIN_SAMPLERS:
        sampler = build_sampler(name, circuit, hard, approximate=False)
        draws[f"`{name}`"] = functools.partial(ours, sampler), sampler.largest_batch
    results = {name: timed(*draw, seconds) for name, draw in draws.items()}
    for name, (each, attempts, events) in results.items():
        share, fired = len(events) / attempts, np.bitwise_count(events).sum(axis=1)
        passing = f"{share:.4f} ± {np.sqrt(share * (1 - share) / attempts):.4f}"
        firing = f"{fired.mean():.2f} ± {fired.std() / np.sqrt(len(fired)):.2f}"
        print(row(path.stem, name, f"{each * 1e6:.3g}", f"{results['ticit'][0] / each:.1f}", passing, firing))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="where the circuits are")
    parser.add_argument("--seconds", type=float, default=2, help="for each sampler and circuit")
    args = parser.parse_args()
    names = "circuit", "sampler", "µs an attempt", "times as fast", "share that passes", "events in a passing shot"
    print(*header(*names), sep="\n")
    for path in sorted(args.folder.glob("*.stim")):
        compare(path, args.seconds)


if __name__ == "__main__":
    main()
