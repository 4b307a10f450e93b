"""Finds a circuit's heralds of erasure, and the edges that each one erases."""

import dataclasses
from collections.abc import Mapping

import stim

HERALD_MARK = "detector[herald]"
"""How a model says that a detector is a herald, so that it can be refused where it would be misread."""

# Weak enough that the probabilities of a probe's cases simply add, whichever way Stim combines them.
_STRENGTH = 1e-5
_TOLERANCE = 1e-3


@dataclasses.dataclass(frozen=True)
class _Channel:
    """A heralded channel on one qubit, with the chances of I, X, Y and Z once its herald has fired."""

    spelled: str
    chances: tuple[float, ...]
    detectors: list[int]

    def scrambles(self) -> bool:
        """Whether the Pauli is uniform over a group, so that every effect it can have is as likely as none."""
        possible = [chance for chance in self.chances if chance > 0]
        return self.chances[0] > 0 and len(possible) != 3 and max(possible) - min(possible) < _TOLERANCE


@dataclasses.dataclass(frozen=True)
class HeraldProbe:
    """A circuit in which each heralded channel has become a silent herald and a tagged, unheralded error.

    Stim's model of a heralded channel treats its cases as independent errors that flip the herald, which mixes heralds
    into the graph. In the probe's model the graph is clean, and each tag marks the edges that a herald erases.
    """

    circuit: stim.Circuit
    channels: dict[str, _Channel]

    @classmethod
    def of(cls, circuit: stim.Circuit) -> "HeraldProbe | None":
        """The probe of a circuit, or None if the circuit has no heralded channel."""
        if "HERALDED_" not in str(circuit):
            return None
        flat = circuit.flattened()
        sites, watchers = _find_heralds(flat)
        probe, channels, done = stim.Circuit(), {}, 0
        for index, record in sites.items():
            instruction = flat[index]
            cases = instruction.gate_args_copy()
            cases = cases if len(cases) == 4 else [cases[0] / 4] * 4
            targets, total = instruction.targets_copy(), sum(cases)
            lines = ["MPAD" + " 0" * len(targets)]
            for herald, target in enumerate(targets, start=record):
                tag, strength = "", 1.0
                if watchers[herald] and total > 0:
                    tag, strength = f"ftps-herald={herald}", _STRENGTH / total
                spelled = f"{instruction.name} on qubit {target.value}"
                channels[tag or f"ftps-idle={herald}"] = _Channel(
                    spelled, tuple(case / (total or 1) for case in cases), watchers[herald]
                )
                x, y, z = (case * strength for case in cases[1:])
                lines.append(f"PAULI_CHANNEL_1[{tag}]({x!r}, {y!r}, {z!r}) {target.value}")
            probe += flat[done:index]
            probe += stim.Circuit("\n".join(lines))
            done = index + 1
        probe += flat[done:]
        return cls(probe, channels)

    @property
    def detectors(self) -> list[int]:
        """The detectors that are heralds."""
        return sorted(detector for channel in self.channels.values() for detector in channel.detectors)

    def erasures(self, probed: Mapping[tuple[str, int], float]) -> list[tuple[int, int]]:
        """Pairs of a herald and an edge, given the probability with which each tag flips each edge."""
        pairs: list[tuple[int, int]] = []
        for (tag, edge), probability in probed.items():
            channel, chance = self.channels[tag], probability / _STRENGTH
            if chance < _TOLERANCE:
                continue
            if abs(chance - 0.5) > _TOLERANCE and not channel.scrambles():
                raise ValueError(
                    f"{channel.spelled} is not an erasure: when its herald fires it flips an edge with probability "
                    f"{chance:.3g}, and an erased edge flips with probability 1/2. Use HERALDED_ERASE or "
                    f"HERALDED_PAULI_CHANNEL_1(p/2, p/2, 0, 0), or drop the herald's DETECTOR to make it plain noise."
                )
            pairs.extend((detector, edge) for detector in channel.detectors)
        return pairs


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
