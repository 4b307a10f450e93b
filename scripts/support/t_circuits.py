"""The published cultivation circuits with real T gates."""

from pathlib import Path

import stim


def postselected(path: Path, circuit: stim.Circuit) -> list[int]:
    """Every detector of an ungrown circuit, and those of a graft that its authors mark."""
    places = circuit.get_detector_coordinates().items()
    return [d for d, coords in places if "ungrown" in path.name or len(coords) <= 4 or coords[4] in (-9, 0, 4)]


# The terms of x^2, x^3 and so on, for x = p / (1 - p), from kh428/exact_ler_for_msc (arXiv:2609.18922).
_SERIES = {
    3: (32 / 75, 2009039 / 4500, 1183791011 / 54000, 9.179461e5, 2.910524e7, 8.385230e8, 2.133885e10),
    5: (0, 574 / 375, 972959741 / 810000, 2678166036893 / 4860000, 3.169040e7, 1.383105e9, 5.290195e10),
}


def exact_rate(d1: int, p: float) -> float:
    """The error rate of an ungrown circuit, to four digits wherever it is below 1e-4 at d1 = 3, or 1e-7 at d1 = 5."""
    return sum(term * (p / (1 - p)) ** power for power, term in enumerate(_SERIES[d1], start=2))
