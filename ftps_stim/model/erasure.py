"""Finds a circuit's heralds of erasure, and the errors that each one reports."""

import dataclasses
import itertools

import numpy as np
import stim

from ftps_stim.arrays import Bools, Floats
from ftps_stim.model.errors import Errors
from ftps_stim.model.events import Lists

HERALD_MARK = "detector[herald]"
"""How a model says that a detector is a herald, so that it can be refused where it would be misread."""

TOLERANCE = 1e-3
"""Chances that differ by less are equal, since a file rounds them."""

PROBE_TAG = "ftps-herald="
"""Marks the channel that stands for a site in the probe of a circuit."""

# Weak enough that the probabilities of a probe's cases simply add, whichever way Stim combines them.
_STRENGTH = 1e-5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Erasures:
    """The sites, each a heralded channel on one qubit, whose heralds have detectors.

    Attributes:
        names: The channel and qubit of each.
        rates: (sites,) the probability that the herald fires.
        paulis: (sites, 4) the chances of I, X, Y and Z once it has.
        heralds: The detectors that it then fires.
        cases: What else it may then flip. The cases of one site exclude each other.
    """

    names: list[str]
    rates: Floats
    paulis: Floats
    heralds: Lists
    cases: Errors = dataclasses.field(default_factory=lambda: Errors.listed([]))

    @property
    def scrambles(self) -> Bools:
        """(sites,) whether the Pauli is uniform over a group, so that each effect it can have is as likely as none."""
        possible = self.paulis > 0
        spread = self.paulis.max(axis=1) - self.paulis.min(axis=1, where=possible, initial=1)
        return np.asarray(possible[:, 0] & (possible.sum(axis=1) != 3) & (spread < TOLERANCE))

    def read(self, dem: stim.DetectorErrorModel) -> Errors:
        """The errors of a model of the probe, with the cases of each site marked as such."""
        errors = Errors.of(dem)
        if not self.names:
            return errors
        sites = np.array([int(tag.partition(PROBE_TAG)[2] or -1) for tag in errors.tags], dtype=np.int64)
        probabilities, erased = errors.probabilities.copy(), sites >= 0
        # A case is some of X, Y and Z, so the nearest sum of their chances is its exact one.
        sums = self.paulis[sites[erased], 1:] @ (np.arange(8) >> np.arange(3)[:, None] & 1)
        nearest = np.abs(sums - probabilities[erased, None] / _STRENGTH).argmin(axis=1)
        probabilities[erased] = sums[np.arange(len(sums)), nearest]
        return dataclasses.replace(errors, probabilities=probabilities, sites=sites).where(probabilities > 0)


def probed(circuit: stim.Circuit | None) -> tuple[stim.Circuit | None, Erasures]:
    """The probe of a circuit, in which each heralded channel is a silent herald and a tagged error. Then its sites.

    Stim's model of a heralded channel treats its cases as independent errors that flip the herald, which is untrue.
    """
    names, chances, heralds = list[str](), [], []
    if circuit is not None and "HERALDED_" in str(circuit):
        flat, circuit, done = circuit.flattened(), stim.Circuit(), 0
        channels, watchers = _find_heralds(flat)
        for index, record in channels.items():
            instruction = flat[index]
            cases = instruction.gate_args_copy()
            cases = cases if len(cases) == 4 else [cases[0] / 4] * 4
            lines = ["MPAD" + " 0" * instruction.num_measurements]
            for herald, target in enumerate(instruction.targets_copy(), start=record):
                tag, strength = "", 1.0
                if watchers[herald]:
                    tag, strength = f"{PROBE_TAG}{len(names)}", _STRENGTH / (sum(cases) or 1)
                    names.append(f"{instruction.name} on qubit {target.value}")
                    chances.append(cases)
                    heralds.append(watchers[herald])
                x, y, z = (case * strength for case in cases[1:])
                lines.append(f"PAULI_CHANNEL_1[{tag}]({x!r}, {y!r}, {z!r}) {target.value}")
            circuit += flat[done:index] + stim.Circuit("\n".join(lines))
            done = index + 1
        circuit += flat[done:]
    table = np.array(chances, dtype=np.float64).reshape(-1, 4)
    rates = table.sum(axis=1)
    paulis = table / np.where(rates > 0, rates, 1)[:, None]
    return circuit, Erasures(names=names, rates=rates, paulis=paulis, heralds=Lists.of(heralds))


def without_sites(probe: stim.Circuit) -> stim.Circuit:
    """A probe less the channels that stand for its sites."""
    sites = [index for index, instruction in enumerate(probe) if instruction.tag.startswith(PROBE_TAG)]
    rest = stim.Circuit()
    for before, after in itertools.pairwise([-1, *sites, len(probe)]):
        rest += probe[before + 1 : after]
    return rest


def _find_heralds(flat: stim.Circuit) -> tuple[dict[int, int], dict[int, list[int]]]:
    """The first record of each heralded instruction, and the detectors that watch each herald's record."""
    sites: dict[int, int] = {}
    watchers: dict[int, list[int]] = {}
    records = detectors = 0
    for index, instruction in enumerate(flat):
        name = instruction.name
        if name.startswith("HERALDED_"):
            sites[index] = records
            watchers.update({records + k: [] for k in range(instruction.num_measurements)})
        elif name != "MPAD":
            read: set[int] = set()
            for target in instruction.targets_copy():
                if target.is_measurement_record_target:
                    read ^= {records + target.value}
            if any(record in watchers for record in read):
                if name != "DETECTOR" or len(read) > 1:
                    place = f"Detector D{detectors}" if name == "DETECTOR" else f"`{instruction}`"
                    raise ValueError(
                        f"{place} combines a herald with something else, so the erased edges cannot be told. "
                        f"Give each herald a DETECTOR of its own, and use its record nowhere else."
                    )
                watchers[read.pop()].append(detectors)
        detectors += name == "DETECTOR"
        records += instruction.num_measurements
    return sites, watchers
