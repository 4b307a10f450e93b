"""The points at which the paper's figures and numbers are sampled, and how to find them again in the results."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

import ftps_stim as ft
from ftps_stim.analysis.sweeps import Sweep, threshold_sweeps
from ftps_stim.blocks.six_ring import SixRingBlock

REPOSITORY = Path(__file__).resolve().parents[2]
RESULTS = REPOSITORY / "results"

HEADLINE = 0.6
"""The fraction of the threshold at which the paper states its overheads."""

PAPER_OVERHEADS = {"radial": 1.78, "gap": 1.17 * 1.78, "annular": 23 * 1.78}
"""The breakeven overheads that the paper states there, two of them as multiples of the first."""

PAPER_SHOTS = 100_000

FRACTIONS = (0.2, 0.4, 0.6, 0.8, 1.0)
"""The fractions of the threshold that get a panel each."""

FINER_FRACTIONS = (0.1, 0.3, 0.5, 0.7, 0.9)
"""More fractions, for overhead against noise."""

ANNULAR = ("annular:0.1", "annular:1", "annular:2")
RADIAL = ("radial:0.1", "radial:0.5", "radial:1")
ALL_RULES = (*ANNULAR, "gap", "nested", *RADIAL)
OVERHEAD_RULES = (*ANNULAR, "gap", "nested", "radial:0.1")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ray:
    """Noise in the fixed proportion (p_erasure, p_error) = x * (erasure, error).

    Attributes:
        threshold: The published threshold of x, of which the figures take fractions.
        scan: The x at which the memory block is sampled.
    """

    name: str
    title: str
    erasure: float
    error: float
    threshold: float
    scan: tuple[float, ...]

    def block(self, x: float, *, distance: int, memory: bool = False) -> SixRingBlock:
        """The cubic block with noise x. Stim's circuit files keep six digits of a probability."""
        p_erasure, p_error = (float(f"{x * share:.6g}") for share in (self.erasure, self.error))
        return SixRingBlock.of(distance=distance, p_error=p_error, p_erasure=p_erasure, memory=memory)


PAULI = Ray(
    name="pauli", title="Pauli", erasure=0, error=1, threshold=0.0108, scan=(0.0092, 0.0098, 0.0104, 0.011, 0.0116)
)
EQUAL = Ray(
    name="erasure_1_to_1",
    title="erasure : Pauli = 1 : 1",
    erasure=1,
    error=1,
    threshold=0.00971,
    scan=(0.0083, 0.0088, 0.0093, 0.0098, 0.0103),
)
LOSSY = Ray(
    name="erasure_9_to_1",
    title="erasure : Pauli = 1 : 1/9",
    erasure=1,
    error=1 / 9,
    threshold=0.0499,
    scan=(0.044, 0.0465, 0.049, 0.0515, 0.054),
)
ERASURE = Ray(
    name="erasure", title="erasure alone", erasure=1, error=0, threshold=0.1198, scan=(0.112, 0.116, 0.12, 0.124, 0.128)
)
RAYS = (PAULI, EQUAL, LOSSY, ERASURE)


class Results:
    """A directory that `collect_results.py` filled."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._read = functools.cache(ft.read_statistics)

    def preparation_file(self, ray: Ray) -> Path:
        return self.directory / f"preparation_{ray.name}.csv"

    def memory_file(self, ray: Ray) -> Path:
        return self.directory / f"memory_{ray.name}.csv"

    def point(self, ray: Ray, fraction: float, rules: Sequence[str], *, distance: int = 8) -> list[ft.Statistics]:
        """The statistics of those of `rules` that were sampled at a fraction of the ray's threshold."""
        p_error = ray.block(fraction * ray.threshold, distance=distance).p_error
        found = {
            one.rule: one
            for one in self._read(self.preparation_file(ray))
            if (one.metadata["distance"], one.metadata["p_error"]) == (distance, p_error)
        }
        return [found[rule] for rule in rules if rule in found]

    def fractions(self, ray: Ray, among: Sequence[float] = FRACTIONS) -> list[float]:
        """The fractions that were sampled, which after a quick run are not all."""
        return sorted(fraction for fraction in among if self.point(ray, fraction, ["gap"]))

    def memory(self, ray: Ray) -> Sweep:
        """The memory block's sweep of sizes and noise."""
        (sweep,) = threshold_sweeps(self._read(self.memory_file(ray)))
        return sweep
