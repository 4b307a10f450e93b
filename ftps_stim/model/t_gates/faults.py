"""The faults of a circuit with T gates, and the model of them that decoders get."""

import dataclasses
import functools

import numpy as np
import stim

from ftps_stim.arrays import Bools, Bytes, Floats, Ints
from ftps_stim.model import events
from ftps_stim.model.bit_sets import matrix, places
from ftps_stim.model.erasure import PROBE_TAG
from ftps_stim.model.errors import Errors, spell_errors
from ftps_stim.model.t_gates.gates import TGates
from ftps_stim.model.t_gates.law import Law

_MOST_COINS = 8  # of a fault whose outcomes are all listed


class Faults:
    """Independent faults, whose effects add.

    Attributes:
        gates: What they may invert.
        errors: Those of the frame circuit, each in its simplest spelling.
        inverts: (errors,) whether each inverts a gate. If none does, the circuit acts as a Clifford one.
    """

    def __init__(self, gates: TGates) -> None:
        self.gates = gates
        errors = Errors.of(gates.frame_circuit.detector_error_model(approximate_disjoint_errors=True))
        touches = errors.touch(range(gates.first_observable, gates.first_observable + gates.count))
        touching = errors.where(touches)
        simplest = [gates.simplest(*effect) for effect in gates.effects(touching)]
        respelled = self._with_effects(touching, simplest)
        self.errors = Errors.joined([errors.where(~touches), respelled])
        self.inverts: Bools = np.zeros(len(errors), dtype=np.bool_)
        self.inverts[len(errors) - len(touching) :] = [inverted != 0 for inverted, _ in simplest]

    @staticmethod
    def of(circuit: stim.Circuit) -> "Faults":
        return _faults(TGates.of(circuit))

    @property
    def approximations(self) -> tuple[str, ...]:
        """Sentences that say how `dem` differs from the circuit."""
        if not self.inverts.any():
            return ()
        sentence = "Faults that invert T gates interfere, but their outcomes are decoded as independent errors."
        too_many = f"Of a fault with over {1 << _MOST_COINS} outcomes, only a few are known."
        return (sentence, too_many) if self._coins.max() > _MOST_COINS else (sentence,)

    @functools.cached_property
    def dem(self) -> stim.DetectorErrorModel:
        """An error for each outcome of each single fault, with its chance."""
        self._check_erasures()
        known = self.errors.where(~self.inverts)
        known = known.where((known.widths > 0) | (known.masks != 0))
        if self.inverts.any():
            known = Errors.joined([known, self._outcomes()])
            known = Errors.joined([known, self._interferences(known)])
        return stim.DetectorErrorModel(spell_errors(known)) + self.gates.declarations()

    @property
    def linear_dem(self) -> stim.DetectorErrorModel:
        """The faults as they are, with a further detector for each gate, which says that it is inverted."""
        self._check_erasures()
        last = stim.DetectorErrorModel(f"detector D{self.gates.first_observable + self.gates.count - 1}")
        return stim.DetectorErrorModel(spell_errors(self.errors)) + self.gates.declarations() + last

    def _check_erasures(self) -> None:
        if any(PROBE_TAG in tag for tag in self.errors.tags[self.inverts]):
            raise ValueError(
                "A heralded channel can invert a later T gate, and no decoder here can weigh such an erasure. Write it "
                "as a channel with no herald, or bring recorded shots with a model of your own: see docs/t-gates.md."
            )

    @functools.cached_property
    def _law(self) -> Law:
        return Law(self.gates)

    @functools.cached_property
    def _shots(self) -> tuple[Bytes, Bytes]:
        """Each inverting fault as a shot of the frame circuit."""
        own, gates = self.errors.where(self.inverts), self.gates
        frames = own.detectors.dense(gates.first_observable + gates.count)
        observables = matrix(own.masks.tolist(), gates.num_observables)
        return np.packbits(frames, axis=1, bitorder="little"), np.packbits(observables, axis=1, bitorder="little")

    @functools.cached_property
    def _coins(self) -> Ints:
        """How many coins decide the outcome of each inverting fault."""
        blank = events.pack(np.zeros((int(self.inverts.sum()), len(self._law.pivots)), dtype=np.bool_))
        return self._law.tossing(blank, *self._shots)[2][:, 1]

    def _outcomes(self) -> Errors:
        # Where they are too many, these few still make up all the others.
        falls = [range(1 << n) if n <= _MOST_COINS else [0, *(1 << k for k in range(n))] for n in self._coins.tolist()]
        owners = np.repeat(np.arange(len(falls)), list(map(len, falls)))
        coins = events.pack(matrix([fall for own in falls for fall in own], len(self._law.pivots)))
        outputs = np.hstack(self._law.tossing(coins, *(rows[owners] for rows in self._shots))[:2])
        own = self.errors.where(self.inverts).take(owners)
        own = dataclasses.replace(own, probabilities=own.probabilities * 0.5 ** self._coins[owners])
        outcomes = self._with_effects(own, [(0, int.from_bytes(row.tobytes(), "little")) for row in outputs])
        merged = [outcomes.where(outcomes.tags == tag).merged() for tag in dict.fromkeys(outcomes.tags)]
        return Errors.joined(merged)

    def _interferences(self, known: Errors) -> Errors:
        """Two faults that invert one gate leave a Z there. With these, the model can explain every shot."""
        gates, inverting = self.gates, self.errors.where(self.inverts)
        own = inverting.detectors.dense(gates.first_observable + gates.count)[:, gates.first_observable :]
        chances: Floats = np.minimum(inverting.probabilities @ own, 0.5) ** 2 / 2
        pairs = Errors.listed((chance, [((), 0)]) for chance in chances.tolist())
        pairs = self._with_effects(pairs, [(0, image) for image in gates.images[: gates.count]]).merged()
        effects = set(known.effects())
        return pairs.where(np.array([bool(one[0]) and one not in effects for one in pairs.effects()], dtype=np.bool_))

    def _with_effects(self, errors: Errors, effects: list[tuple[int, int]]) -> Errors:
        """The inverse of `TGates.effects`."""
        first = self.gates.first_observable
        listed = Errors.listed(
            (1.0, [(tuple(places(outputs & (1 << first) - 1 | inverted << first)), outputs >> first)])
            for inverted, outputs in effects
        )
        return dataclasses.replace(errors, detectors=listed.detectors, masks=listed.masks)


_faults = functools.lru_cache(maxsize=1)(Faults)
