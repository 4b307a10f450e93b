"""The published cultivation circuits with real T gates."""

from pathlib import Path

import stim


def postselected(path: Path, circuit: stim.Circuit) -> list[int]:
    """Every detector of an ungrown circuit, and those of a graft that its authors mark."""
    places = circuit.get_detector_coordinates().items()
    return [d for d, coords in places if "ungrown" in path.name or len(coords) <= 4 or coords[4] in (-9, 0, 4)]
