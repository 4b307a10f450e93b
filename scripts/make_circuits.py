"""Remakes the small example circuits and detector error models in circuits/."""

import argparse
from pathlib import Path

from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.cli.sources import block_metadata
from ftps_stim.decoding.graph.decomposition import decomposed_model
from ftps_stim.files.text import write_atomically

BLOCKS: list[SixRingBlock | PlanarBlock] = [
    SixRingBlock.of(distance=4, p_error=0.00648),
    SixRingBlock.of(distance=3, p_error=0.005826, p_erasure=0.005826),
    PlanarBlock.of(distance=3, p_error=0.02),
    PlanarBlock.of(distance=3, p_error=0.001, noise="si1000"),
    PlanarBlock.of(distance=3, p_error=0.001, noise="uniform", injection="corner"),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "circuits", metavar="DIR")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    for block in BLOCKS:
        name = ",".join(f"{key}={value}" for key, value in block_metadata(block).items())
        circuit = block.circuit()
        write_atomically(out / f"{name}.stim", f"{circuit}\n")
        # A model cannot express erasure: it makes the cases of one herald independent.
        if not block.p_erasure:
            write_atomically(out / f"{name}.dem", f"{decomposed_model(circuit)}\n")


if __name__ == "__main__":
    main()
