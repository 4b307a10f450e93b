"""Scores the same shots under several rules."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np
import stim
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bools, Floats, Words
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.decoding.model import events
from ftps_stim.decoding.result import GapResult
from ftps_stim.rules.decodings import CompiledBlock, Decodings
from ftps_stim.rules.names import parse_rules
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.shots import Shots


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Verdict:
    """How one rule ranked a batch of shots, and how those shots turned out.

    Attributes:
        scores: float (shots, levels), lower for the shots to keep.
        wrong: bool (shots, observables): where the decoder that decides success was wrong.
        signed_gaps: float (shots, observables): that decoder's gaps, negative where it was wrong.
    """

    scores: Floats
    wrong: Bools
    signed_gaps: Floats

    def __repr__(self) -> str:
        return f"<Verdict: {len(self.wrong):,} shots, {self.wrong.any(axis=1).sum():,} wrong>"


class Scorer:
    """A circuit compiled for a set of rules, which share every decoder and every decode that they can.

    >>> import ftps_stim as ft
    >>> circuit = ft.six_ring_preparation(distance=4, p_error=0.01)
    >>> scores = Scorer(circuit, ["gap", "nested"]).scores(circuit.compile_detector_sampler().sample(5))
    >>> scores["gap"].shape, scores["nested"].shape
    ((5, 1), (5, 2))

    Args:
        circuit: A block, any circuit that `GapDecoder` accepts, or None if `dem` is all there is.
        rules: Names such as "radial:0.1", or instances of `Rule`.
        dem: A model to decode with in place of the circuit's own. A circuit with heralds cannot have one.
        engine, postselected, approximate: As for `GapDecoder`.
        edges: 1 takes Stim's split of errors into edges as it is, unsound or not, as older policies need.

    Attributes:
        postselected, approximations: As for `GapDecoder`.
        edges: 1 if the split is Stim's as it is, and 2 if it was mended or conditioned.
    """

    def __init__(
        self,
        circuit: stim.Circuit | None,
        rules: str | Rule | Iterable[str | Rule],
        *,
        dem: stim.DetectorErrorModel | None = None,
        engine: str = "auto",
        postselected: Iterable[int] = (),
        approximate: bool = False,
        edges: int = 2,
    ) -> None:
        self.rules = parse_rules(rules)
        # A job builds its model once, and hands it to each worker's scorer.
        self._model = model = (
            dem
            if isinstance(dem, Matchable)
            else Matchable.of(circuit, dem, postselected=postselected, approximate=approximate, edges=edges)
        )
        self._block = CompiledBlock(model, circuit, engine)
        self.num_detectors, self.num_observables = model.graph.num_detectors, model.graph.num_observables
        self.postselected, self.approximations, self.edges = model.postselected, model.approximations, model.edges
        for rule in self.rules:
            if rule.weights is not None and len(rule.weights) != self.num_observables:
                raise ValueError(
                    f"The rule {rule.name} has {len(rule.weights)} weights, but the circuit has "
                    f"{self.num_observables} membranes. Give one weight for each."
                )
        # Scoring the likeliest shot builds all that the rules need, so any refusal comes now.
        likeliest = self._block.forcing.residual(events.pack(np.zeros((1, self.num_detectors), dtype=np.bool_)))
        self._decide(self._views_of(likeliest, None))

    def __repr__(self) -> str:
        return f"<Scorer of {', '.join(rule.name for rule in self.rules)}: {self._model}>"

    @property
    def floor(self) -> float:
        """The chance, in the model, that faults flip an observable and no detector. No rule gets below it."""
        return self._model.graph.undetectable_error_rate

    def scores(self, detection_events: ArrayLike, *, bit_packed: bool = False) -> dict[str, Floats]:
        """Each rule's (shots, levels) scores, by name. Lower is better, and a second level breaks ties."""
        return self._scores(self._views(detection_events, bit_packed, None))

    def decide(self, detection_events: ArrayLike, *, bit_packed: bool = False) -> dict[str, tuple[Floats, GapResult]]:
        """Each rule's scores, and the decoding of the whole history by which its kept shots succeed or fail."""
        return self._decide(self._views(detection_events, bit_packed, None))

    def judge(
        self,
        detection_events: ArrayLike,
        observables: ArrayLike,
        *,
        bit_packed: bool = False,
        rng: np.random.Generator,
    ) -> dict[str, Verdict]:
        """Each rule's verdict on shots whose true observable flips are known. `rng` tosses the coin on a zero gap."""
        actual = events.to_words(observables, self.num_observables, bit_packed=bit_packed, what="observables")
        flips = events.unpack(actual, self.num_observables)
        decided = self._decide(self._views(detection_events, bit_packed, rng))
        signed = {result: result.signed_gaps(flips) for result in {result for _, result in decided.values()}}
        return {
            name: Verdict(scores=scores, wrong=result.predictions != flips, signed_gaps=signed[result])
            for name, (scores, result) in decided.items()
        }

    def _views(self, rows: ArrayLike, bit_packed: bool, rng: np.random.Generator | None) -> dict[int | None, Decodings]:
        words = events.to_words(rows, self.num_detectors, bit_packed=bit_packed)
        self._model.check_kept(words)
        return self._views_of(words, rng)

    def _views_of(self, words: Words, rng: np.random.Generator | None) -> dict[int | None, Decodings]:
        views: dict[int | None, Decodings] = {
            None: Decodings(self._block, words, coins=None if rng is None else rng.random(len(words)))
        }
        for decision_round in {rule.decision_round for rule in self.rules} - {None}:
            views[decision_round] = Decodings(self._block, words, decision_round=decision_round)
        return views

    def _decide(self, views: dict[int | None, Decodings]) -> dict[str, tuple[Floats, GapResult]]:
        results = [rule._decode(views[None]) for rule in self.rules]
        return {
            name: (scores, result) for (name, scores), result in zip(self._scores(views).items(), results, strict=True)
        }

    def _scores(self, views: dict[int | None, Decodings]) -> dict[str, Floats]:
        return {rule.name: _score(rule, Shots(views[rule.decision_round])) for rule in self.rules}


def _score(rule: Rule, shots: Shots) -> Floats:
    soft_information = np.asarray(rule.soft_information(shots), dtype=np.float64)
    scores = np.asarray(
        rule.score(soft_information[:, None] if soft_information.ndim == 1 else soft_information), float
    )
    scores = scores[:, None] if scores.ndim == 1 else scores
    if scores.shape != (len(shots), rule.levels):
        raise ValueError(
            f"The rule {rule.name} gave scores of shape {scores.shape} for {len(shots)} shots. "
            f"It must give {rule.levels} for each shot."
        )
    if not (scores >= 0).all():
        raise ValueError(
            f"The rule {rule.name} gave the score {scores[~(scores >= 0)][0]}. "
            f"A score is at least 0, and lower for better shots: try np.exp(-confidence)."
        )
    return scores
