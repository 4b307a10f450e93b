"""Scores the same shots under several rules."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable

import numpy as np
import stim
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bools, Floats
from ftps_stim.decoding.graph.matchable import read_model
from ftps_stim.decoding.result import GapResult
from ftps_stim.model import events
from ftps_stim.rules.best import OddsRule
from ftps_stim.rules.decodings import CompiledBlock, Decodings, Memo
from ftps_stim.rules.names import parse_rules
from ftps_stim.rules.posterior import PosteriorRule
from ftps_stim.rules.rule import Labels, Rule
from ftps_stim.rules.scale import compress, compressed_digest
from ftps_stim.rules.shots import Shots


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Verdict:
    """How one rule ranked a batch of shots, and how those shots turned out.

    Attributes:
        scores: float (shots, levels), lower for the shots to keep.
        wrong: bool (shots, observables): where the decoder that decides success was wrong.
        signed_gaps: float (shots, observables): that decoder's gaps, negative where it was wrong. A
            `DecoderRule` has no gaps, and so no columns.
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
        circuit: A block, any noisy circuit, or None if `dem` is all there is. Most rules need a matchable one.
        rules: Names such as "radial:0.1", or instances of `Rule`.
        dem: A model to decode with in place of the circuit's own. A circuit with heralds cannot have one.
        engine, postselected, approximate: As for `GapDecoder`.
        edges: 1 takes Stim's split of errors into edges as it is, unsound or not, as older policies need.

    Attributes:
        postselected, approximations: As for `GapDecoder`.
        edges: 1 if the split is Stim's as it is, and 2 if it was mended or conditioned.
        labels: By name, how each rule decodes. `approximations`, `edges` and `digest` are those of all together.
        prebuilt: What was slow to build. Another process can give it as `dem`.
    """

    def __init__(
        self,
        circuit: stim.Circuit | None,
        rules: str | Rule | Iterable[str | Rule],
        *,
        dem: stim.DetectorErrorModel | Memo | None = None,
        engine: str = "auto",
        postselected: Iterable[int] = (),
        approximate: bool = False,
        edges: int = 2,
    ) -> None:
        self.rules = parse_rules(rules)
        # A job builds once what is slow, and hands it to each worker's scorer.
        self.prebuilt = dem if isinstance(dem, Memo) else Memo()
        revision = edges if any(rule.matches for rule in self.rules) else 2
        model, approximate, edges = self.prebuilt(
            "model", lambda: (read_model(circuit, dem, postselected, revision), approximate, edges)
        )
        self.model, self._block = model, CompiledBlock(model, approximate, edges, circuit, engine, self.prebuilt)
        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        self.postselected = model.postselected
        self.labels = {rule.name: self._prepare(rule) for rule in self.rules}
        labels = self.labels.values()
        self.approximations = tuple(dict.fromkeys(sentence for one in labels for sentence in one.approximations))
        self.edges = max(one.edges for one in labels)
        self.digest = next((one.digest for one in labels if one.digest), None)

    def _prepare(self, rule: Rule) -> Labels:
        """Builds all that a rule needs, by scoring the likeliest shot or none, so that any refusal comes now."""
        labels = Labels(digest=rule._digest(self._block))
        words = events.pack(np.zeros((int(rule.matches), self.num_detectors), dtype=np.bool_))
        if rule.matches:
            graph = self._block.matchable
            labels = Labels(approximations=graph.approximations, edges=graph.edges, digest=graph.digest)
            words = graph.forcing.residual(words)
        elif not self.num_observables:
            raise ValueError("The circuit or model has no observable to predict. Add an OBSERVABLE_INCLUDE.")
        if rule.weights is not None and len(rule.weights) != self.num_observables:
            raise ValueError(
                f"The rule {rule.name} has {len(rule.weights)} weights, but the circuit has "
                f"{self.num_observables} membranes. Give one weight for each."
            )
        history = Decodings(self._block, words)
        seen = self._seen_by(rule, history)
        rule._decode(history)
        _score(rule, Shots(seen))
        sentences = dict.fromkeys([*labels.approximations, *history.approximations, *seen.approximations])
        digest = compressed_digest(labels.digest) if rule._is_compressed else labels.digest
        return dataclasses.replace(labels, approximations=tuple(sentences), digest=digest)

    def __repr__(self) -> str:
        exact_for = "the undecomposed model" if any(isinstance(rule, PosteriorRule) for rule in self.rules) else None
        exact_for = "the edges" if any(rule.matches for rule in self.rules) else exact_for
        return f"<Scorer of {', '.join(self.labels)}: {self.model.describe(self.approximations, exact_for)}>"

    @property
    def floor(self) -> float:
        """The chance that faults flip an observable and no detector, or less where not all of them are known."""
        return self.model.floor

    def _visible(self, rule: Rule) -> Bools | None:
        """The detectors that a rule sees before it decides, or None if it waits for the whole history."""
        return None if rule.decision_round is None else self._block.visible(rule.decision_round, rule.matches)

    def scores(self, detection_events: ArrayLike, *, bit_packed: bool = False) -> dict[str, Floats]:
        """Each rule's (shots, levels) scores, by name. Lower is better, and a second level breaks ties."""
        return self._scores(self._history(detection_events, bit_packed, None))

    def decide(self, detection_events: ArrayLike, *, bit_packed: bool = False) -> dict[str, tuple[Floats, GapResult]]:
        """Each rule's scores, and the decoding of the whole history by which its kept shots succeed or fail."""
        return self._decide(self._history(detection_events, bit_packed, None))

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
        decided = self._decide(self._history(detection_events, bit_packed, rng))
        results = {result for _, result in decided.values()}
        signed = {result: result.signed_gaps(flips) if result.gaps.shape[1] else result.gaps for result in results}
        return {
            name: Verdict(scores=scores, wrong=result.predictions != flips, signed_gaps=signed[result])
            for name, (scores, result) in decided.items()
        }

    def _history(self, rows: ArrayLike, bit_packed: bool, rng: np.random.Generator | None) -> Decodings:
        words = events.to_words(rows, self.num_detectors, bit_packed=bit_packed)
        self.model.check_kept(words)
        return Decodings(self._block, words, coins=None if rng is None else rng.random(len(words)))

    def _seen_by(self, rule: Rule, history: Decodings) -> Decodings:
        if rule.decision_round is None:
            return history
        return history.memo(
            ("seen", rule.decision_round, rule.matches),
            lambda: Decodings(self._block, history.words, decision_round=rule.decision_round, matches=rule.matches),
        )

    def _decide(self, history: Decodings) -> dict[str, tuple[Floats, GapResult]]:
        results, scores = [rule._decode(history) for rule in self.rules], self._scores(history)
        return {rule.name: (scores[rule.name], result) for rule, result in zip(self.rules, results, strict=True)}

    def _scores(self, history: Decodings) -> dict[str, Floats]:
        return {rule.name: _score(rule, Shots(self._seen_by(rule, history))) for rule in self.rules}


def _score(rule: Rule, shots: Shots) -> Floats:
    soft_information = np.asarray(rule.soft_information(shots), dtype=np.float64)
    soft_information = soft_information[:, None] if soft_information.ndim == 1 else soft_information
    with np.errstate(all="ignore") if rule._is_compressed else contextlib.nullcontext():
        scores = np.asarray(rule.score(soft_information), float)
        scores = scores[:, None] if scores.ndim == 1 else scores
        if rule._is_compressed:
            scores = np.where(scores < 0, scores, compress(rule._log_score(soft_information, scores)))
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
    if not (guessed := shots._decodings.guessed).all():
        # Nothing is known of a shot whose future was not found, so it is the first to be discarded.
        scores = np.where(guessed[:, None], scores, 1.0 if isinstance(rule, OddsRule) else np.inf)
    return scores
