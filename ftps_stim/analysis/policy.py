"""A rule with its cutoff and what that cutoff promises, ready to be saved and used in real time."""

from __future__ import annotations

import dataclasses
import json
import logging
import math
import os
from typing import Any

import stim

from ftps_stim.analysis import strict_json
from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.analysis.promise import Promise
from ftps_stim.analysis.selection import CompiledPolicy
from ftps_stim.collection.storage.identity import as_saved, circuit_id, is_of_t_gates, model_id
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.files.text import PathLike, read_text, write_atomically
from ftps_stim.rules.cutoff import Cutoff
from ftps_stim.rules.names import CustomDecoders, parse_rule
from ftps_stim.rules.own_decoder import DECOMPOSED, with_sinter_model
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scale import is_compressed
from ftps_stim.rules.scorer import Scorer
from ftps_stim.rules.sinter_decoder import SinterRule

FORMAT = "ftps-policy"
FORMAT_VERSION = 4
"""The newest format. A policy is written in the earliest that can hold it, which older releases may read."""

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Policy:
    """Decides which shots of one circuit to keep. `calibrate` makes one, and `compile` readies it for use.

    Attributes:
        rule: The name of the rule that scores the shots.
        cutoff: The scores that are kept.
        promise: The keep fraction and error rate to expect.
        failure_probability: The chance that a shot has failed, by its score.
        circuit_id: The fingerprint of the circuit, or None if the statistics had only a model or did not record it.
        model_id: That of the detector error model, if the statistics were decoded with one of the user's own.
        postselected_detectors: Those that discard a shot whatever its score, or None if they were not recorded.
        metadata: That of the statistics' task.
        approximations: Sentences that say what was not exact in the statistics' decoder; empty if all was.
        edges: The revision of the way errors became edges, which `compile` repeats so that scores keep their meaning.
        digest: The fingerprint of the graph, where the revision alone does not fix it.
        ties: That of its statistics: says if the bins could not rank many shots, and the cutoff may be a poor one.
    """

    rule: str
    cutoff: Cutoff
    promise: Promise
    failure_probability: FailureProbability
    circuit_id: str | None
    model_id: str | None
    postselected_detectors: tuple[int, ...] | None
    metadata: Any = None
    approximations: tuple[str, ...] = ()
    edges: int = 1
    digest: str | None = None
    ties: str = ""

    def __post_init__(self) -> None:
        if len(self.cutoff.bins) != self.failure_probability.levels:
            raise ValueError("The cutoff and the failure probability must be those of one rule's score.")

    def __repr__(self) -> str:
        return (
            f"<Policy {self.rule}{' (approximate)' * bool(self.approximations)}{' (ties)' * bool(self.ties)}: "
            f"keeps {self.promise.keep:.4g} at an error rate of {self.promise.error_rate:.3g}, "
            f"from {self.promise.shots:,} shots{' with real T gates' * self.t_gates}>"
        )

    @property
    def t_gates(self) -> bool:
        """Whether its circuit has real T gates."""
        return is_of_t_gates(self.circuit_id)

    @property
    def obstacle(self) -> str | None:
        """Why the policy cannot be applied to any circuit, if that is so."""
        remedy = "Calibrate on statistics from `ftps collect` or the ftps- samplers"
        if self.circuit_id is None and self.model_id is None:
            return f"The policy's statistics do not record their circuit, so it cannot be applied. {remedy}."
        if self.postselected_detectors is None:
            return (
                f"The policy's statistics have discards but do not record which detectors caused them, so it cannot "
                f"be applied. {remedy}, with the post-selected detectors numbered in fewer runs."
            )
        return None

    def compile(
        self,
        circuit: stim.Circuit | None = None,
        *,
        rule: Rule | None = None,
        dem: stim.DetectorErrorModel | None = None,
        seed: int | None = None,
        engine: str = "auto",
        custom_decoders: CustomDecoders | None = None,
    ) -> CompiledPolicy:
        """Builds the decoders that apply the policy.

        Args:
            circuit: The circuit that the policy was made for. Any other is refused. None for a model alone.
            rule: The rule itself, if it is your own, since a policy holds only its name.
            dem: The model that the statistics were decoded with, if their task brought one of its own.
            seed: Makes the coin tosses repeatable.
            engine: As for `GapDecoder`.
            custom_decoders: As for `collect`, in place of `rule`.
        """
        if self.obstacle is not None:
            raise ValueError(self.obstacle)
        self._check_model(circuit, dem)
        if rule is None:
            try:
                rule = parse_rule(self.rule, custom_decoders=custom_decoders)
            except ValueError:
                if custom_decoders:
                    raise
                raise ValueError(
                    f"The policy's rule {self.rule!r} is not built in. "
                    f"Give it with --custom_decoders_module_function, or as policy.compile(circuit, rule=YourRule())."
                ) from None
        rule = parse_rule(rule)
        if (rule.name, rule.levels) != (self.rule, len(self.cutoff.bins)):
            raise ValueError(f"The policy's cutoff is for the rule {self.rule}, not {rule.name}. Give that rule.")
        detectors = self.postselected_detectors or ()
        if max(detectors, default=-1) >= (dem if circuit is None else circuit).num_detectors:  # type: ignore[union-attr]
            raise ValueError(f"The policy post-selects D{max(detectors)}, which the circuit lacks. Calibrate again.")
        if (self.digest or "").startswith(DECOMPOSED):
            rule = with_sinter_model(rule)
        if ties := self.ties or self.cutoff.ties:
            _log.warning("The policy's rule %s: %s", self.rule, ties)
        scorer = Scorer(
            # A fingerprint sees the rounding that the statistics' circuit went through.
            as_saved(circuit) if self.digest and circuit is not None else circuit,
            [rule._with(_is_compressed=is_compressed(self.digest))],
            dem=dem,
            engine=engine,
            postselected=detectors,
            approximate=bool(self.approximations),
            edges=self.edges,
        )
        if scorer.digest != self.digest and isinstance(rule, SinterRule):
            raise ValueError(
                f"The policy was made with another decoder or rule that is also named {self.rule}. "
                f"Give that one with --custom_decoders_module_function, custom_decoders= or rule=."
            )
        # What the model approximates is no change of the graph, and older policies do not list it.
        sentences = (set(scorer.approximations) ^ set(self.approximations)) - set(scorer.model.approximations)
        is_graph_new = self.edges > 1 and (scorer.edges, scorer.digest) != (self.edges, self.digest)
        if is_graph_new or (sentences and (self.edges > 1 or not rule.matches)):
            _log.warning(
                "The policy was calibrated on a graph or decoder that may differ from today's, so it may miss its "
                "promise. Collect new statistics, and calibrate it again."
            )
        return CompiledPolicy(
            scorer, cutoff=self.cutoff, failure_probability=self.failure_probability, promise=self.promise, seed=seed
        )

    def _check_model(self, circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None) -> None:
        if not isinstance(circuit, stim.Circuit | None):
            raise ValueError(f"A {type(circuit).__name__} is not a circuit. Give a stim.Circuit, or a model as dem=.")
        task = "" if self.metadata is None else f" ({json.dumps(self.metadata)})"
        if self.circuit_id is None:
            if circuit is not None or dem is None:
                raise ValueError(
                    f"The policy was made for the detector error model {self.model_id}{task}, with no circuit. "
                    f"Give that model alone, with --dem or dem=."
                )
        elif circuit is None:
            raise ValueError(
                f"The policy was made for the circuit {self.circuit_id}{task}, and none is given. "
                f"Give it, on the command line with --circuit FILE or a block's flags."
            )
        elif (given := circuit_id(circuit)) != self.circuit_id:
            if is_of_t_gates(given) and given.endswith(self.circuit_id):
                raise ValueError(
                    f"The policy{task} is from a release that ran this circuit's S[T] gates as S, so its promise is "
                    f"a stand-in's. Collect statistics with the real T gates, and calibrate again."
                )
            raise ValueError(
                f"The policy was made for the circuit {self.circuit_id}{task}, but this one is {given}. Give that "
                f"circuit, with the same noise and preparation point, or calibrate a policy for this one."
            )
        if self.model_id is None and dem is not None:
            raise ValueError("The policy was made with the circuit's own detector error model. Leave the model out.")
        if self.model_id is not None and dem is None:
            raise ValueError(
                f"The policy was made with the detector error model {self.model_id}, which is not the circuit's own. "
                f"Give that model too, with --dem or dem=."
            )
        if dem is not None and (given := model_id(dem)) != self.model_id:
            raise ValueError(
                f"The policy was made with the detector error model {self.model_id}, but this one is {given}. "
                f"Give that model, or calibrate a policy for this one."
            )

    def to_json(self) -> str:
        """The text that `save` writes."""
        detectors = self.postselected_detectors
        steps = zip(self.failure_probability.starts, self.failure_probability.probabilities, strict=True)
        is_new = bool(self.approximations or self.edges != 1 or self.digest)
        is_new = is_new or (self.circuit_id is None and self.model_id is not None)
        fields = {
            "format": FORMAT,
            "version": 4 if is_compressed(self.digest) else 3 if self.digest else 2 if is_new else 1,
            "rule": self.rule,
            **({"approximations": self.approximations, "edges": self.edges} if is_new else {}),
            **({"digest": self.digest} if self.digest else {}),
            **({"ties": self.ties} if self.ties else {}),
            **({"t_gates": True} if self.t_gates else {}),
            "circuit_id": self.circuit_id,
            "model_id": self.model_id,
            "metadata": self.metadata,
            "postselection": None if detectors is None else str(Postselection(detectors=detectors)),
            "cutoff": {"bins": self.cutoff.bins, "scores": _tied_scores(self.cutoff), "share": self.cutoff.share},
            "promise": dataclasses.asdict(self.promise),
            "failure_probability": list(steps),
        }
        lines = (f'  "{name}": {strict_json.dumps(value, indent=None)}' for name, value in fields.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: PathLike) -> None:
        """Writes the policy as JSON, which every later release can load."""
        write_atomically(path, self.to_json())

    @classmethod
    def load(cls, path: PathLike) -> Policy:
        """Reads a policy that `save` or `ftps calibrate` wrote."""
        name, text = os.fspath(path), read_text(path)
        remedy = "Make one with `ftps calibrate`."
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{name} is not a policy, since it is not whole JSON ({error}). {remedy}") from None
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise ValueError(f'{name} is not a policy, since it lacks "format": "{FORMAT}". {remedy}')
        if not isinstance(fields.get("version"), int | float):
            raise ValueError(f"{name} is a damaged policy: its version is not a number. {remedy}")
        if fields["version"] not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"{name} has policy format {fields['version']}, and this release reads up to {FORMAT_VERSION}. "
                f"Upgrade ftps-stim."
            )
        try:
            return cls._of_fields(fields)
        except KeyError as error:
            raise ValueError(f"{name} is a damaged policy: it lacks the field {error}. {remedy}") from None
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"{name} is a damaged policy: {str(error).rstrip('.')}. {remedy}") from None

    @classmethod
    def _of_fields(cls, fields: dict[str, Any]) -> Policy:
        cutoff = Cutoff(bins=tuple(fields["cutoff"]["bins"]), share=fields["cutoff"]["share"])
        for stated, actual in zip(fields["cutoff"]["scores"], _tied_scores(cutoff), strict=True):
            if not all(a == b or math.isclose(a, b) for a, b in zip(stated, actual, strict=True)):
                raise ValueError(f"the cutoff's scores {stated} are not those of its bins, {actual}")
        if not isinstance(fields["rule"], str):
            raise ValueError(f"the rule {fields['rule']!r} is not a name")
        promise = {
            name: tuple(value) if isinstance(value, list) else value for name, value in fields["promise"].items()
        }
        hard = None if fields["postselection"] is None else Postselection.parse(fields["postselection"])
        if hard is not None and hard.observables:
            raise ValueError("it post-selects an observable")
        approximations, edges = ([], 1) if fields["version"] == 1 else (fields["approximations"], fields["edges"])
        if not isinstance(approximations, list) or not all(isinstance(sentence, str) for sentence in approximations):
            raise ValueError("its approximations are not a list of sentences")
        if edges not in (1, 2):
            raise ValueError(f"its edges are {edges!r}, and not 1 or 2")
        if not isinstance(digest := fields["digest"] if fields["version"] > 2 else None, str | None):
            raise ValueError(f"its digest {digest!r} is not text")
        return cls(
            rule=fields["rule"],
            cutoff=cutoff,
            promise=Promise(**promise),  # type: ignore[arg-type]
            failure_probability=FailureProbability(
                starts=tuple(tuple(start) for start, _ in fields["failure_probability"]),
                probabilities=tuple(probability for _, probability in fields["failure_probability"]),
            ),
            circuit_id=fields["circuit_id"],
            model_id=fields["model_id"],
            postselected_detectors=None if hard is None else hard.detectors,
            metadata=fields["metadata"],
            approximations=tuple(approximations),
            edges=int(edges),
            digest=digest,
            ties=str(fields.get("ties", "")),
        )


def _tied_scores(cutoff: Cutoff) -> list[list[Any]]:
    """The edges of the tied bin at each level, with None for an open end, since JSON has no infinity."""
    return [[edge if math.isfinite(edge) else None for edge in level] for level in cutoff.scores]
