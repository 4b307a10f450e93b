"""The circuits and models that the benchmark times."""

import argparse
import dataclasses
import re
from pathlib import Path

import stim

import ftps_stim as ft
from ftps_stim.cli.decoder_options import postselection_of

_CODES = {"memory": "surface_code:rotated_memory_z", "repetition": "repetition_code:memory"}


@dataclasses.dataclass(frozen=True)
class Work:
    kind: str
    size: int
    p_error: float
    p_erasure: float = 0
    rounds: int | None = None

    def __str__(self) -> str:
        rounds = f", {self.rounds:,} rounds" if self.rounds else ""
        erasure = f", erasure {self.p_erasure}" if self.p_erasure else ""
        return (
            f"{self.kind}, {'L' if self.kind == '6-ring' else 'd'} = {self.size}{rounds}, p = {self.p_error}{erasure}"
        )

    def source(self) -> stim.Circuit:
        if self.kind == "6-ring":
            return ft.six_ring_preparation(distance=self.size, p_error=self.p_error, p_erasure=self.p_erasure)
        return stim.Circuit.generated(
            _CODES[self.kind],
            distance=self.size,
            rounds=self.rounds or self.size,
            after_clifford_depolarization=self.p_error,
            before_round_data_depolarization=self.p_error,
            before_measure_flip_probability=self.p_error,
            after_reset_flip_probability=self.p_error,
        )

    def errors(self) -> tuple[str, int]:
        """The text of the decomposed errors, and the number of detectors."""
        dem = self.source().detector_error_model(decompose_errors=True).flattened()
        return "\n".join(re.findall("^error.*", str(dem), re.MULTILINE)), dem.num_detectors


@dataclasses.dataclass(frozen=True)
class Yoked:
    """Copies of a memory, each of whose observables also flips one shared detector, the yoke."""

    patches: int
    memory: Work

    def __str__(self) -> str:
        return f"{self.patches} yoked, {self.memory}"

    def source(self) -> stim.DetectorErrorModel:
        text, width = self.memory.errors()

        def patch(k: int) -> str:
            shifted = re.sub(r"D(\d+)", lambda match: f"D{int(match[1]) + k * width}", text)
            return shifted.replace("L0", f"D{self.patches * width} L{k}")

        return stim.DetectorErrorModel("\n".join(map(patch, range(self.patches))))


@dataclasses.dataclass(frozen=True)
class Staged:
    """A memory whose rounds fall into equal stages. Observable k is the memory's own, from stage k on."""

    stages: int
    memory: Work

    def __str__(self) -> str:
        return f"{self.stages} observables, {self.memory}"

    def source(self) -> stim.DetectorErrorModel:
        text, width = self.memory.errors()

        def edge(match: re.Match[str]) -> str:
            return " ".join([f"D{match[1]}", *(f"L{k}" for k in range(int(match[1]) * self.stages // width + 1))])

        return stim.DetectorErrorModel(re.sub(r"D(\d+) L0", edge, text))


@dataclasses.dataclass(frozen=True)
class Cultivation:
    path: Path
    predicate: str

    def __str__(self) -> str:
        return "cultivation, " + self.path.stem.removeprefix("c=").replace(",", ", ").replace("=", " = ")

    def source(self) -> stim.Circuit:
        return stim.Circuit.from_file(self.path)

    def postselected(self) -> tuple[int, ...]:
        flags = argparse.Namespace(
            postselected_detectors_predicate=self.predicate, postselected_observables_predicate=None
        )
        return postselection_of(flags, self.source()).detectors


AnyWork = Work | Yoked | Staged | Cultivation
