"""A rule with its cutoff and what that cutoff promises, ready to be saved and used in real time."""

import dataclasses
import json
import math
import os
from typing import Any

import stim

from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.analysis.selection import CompiledPolicy
from ftps_stim.collection.storage.identity import circuit_id, model_id
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.files.text import PathLike, read_text, write_atomically
from ftps_stim.rules.cutoff import Cutoff
from ftps_stim.rules.names import parse_rule
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer

FORMAT = "ftps-policy"
FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Promise:
    """What a policy does in the long run, as estimated from `shots` shots.

    Attributes:
        keep: The fraction of all shots that it keeps.
        error_rate: The fraction of the kept shots that fail.
        confidence: That of each interval.
    """

    keep: float
    keep_interval: tuple[float, float]
    error_rate: float
    error_interval: tuple[float, float]
    confidence: float
    shots: int

    def __post_init__(self) -> None:
        for value, (low, high) in [(self.keep, self.keep_interval), (self.error_rate, self.error_interval)]:
            if not 0 <= low <= value <= high <= 1:
                raise ValueError(f"The promise {value} and its interval {low} to {high} must be in order, in 0 to 1.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Policy:
    """Decides which shots of one circuit to keep. `calibrate` makes one.

    Attributes:
        rule: The name of the rule that scores the shots.
        cutoff: The scores that are kept.
        promise: The keep fraction and error rate to expect.
        failure_probability: The chance that a shot has failed, by its score.
        circuit_id: The fingerprint of the circuit, or None if the statistics did not record it.
        model_id: That of the detector error model, if the statistics were decoded with one of the user's own.
        postselected_detectors: Those that discard a shot whatever its score, or None if they were not recorded.
        metadata: That of the statistics' task.
    """

    rule: str
    cutoff: Cutoff
    promise: Promise
    failure_probability: FailureProbability = dataclasses.field(repr=False)
    circuit_id: str | None
    model_id: str | None
    postselected_detectors: tuple[int, ...] | None
    metadata: Any = None

    def __post_init__(self) -> None:
        if len(self.cutoff.bins) != self.failure_probability.levels:
            raise ValueError("The cutoff and the failure probability must be those of one rule's score.")

    @property
    def obstacle(self) -> str | None:
        """Why the policy cannot be applied to any circuit, if that is so."""
        remedy = "Calibrate on statistics from `ftps collect` or the ftps- samplers"
        if self.circuit_id is None:
            return f"The policy's statistics do not record their circuit, so it cannot be applied. {remedy}."
        if self.postselected_detectors is None:
            return (
                f"The policy's statistics have discards but do not record which detectors caused them, so it cannot "
                f"be applied. {remedy}, with the post-selected detectors numbered in fewer runs."
            )
        return None

    def compile(
        self,
        circuit: stim.Circuit,
        *,
        rule: Rule | None = None,
        dem: stim.DetectorErrorModel | None = None,
        seed: int | None = None,
        engine: str = "auto",
    ) -> CompiledPolicy:
        """Builds the decoders that apply the policy.

        Args:
            circuit: The circuit that the policy was made for. Any other is refused.
            rule: The rule itself, if it is your own, since a policy holds only its name.
            dem: The model that the statistics were decoded with, if their task brought one of its own.
            seed: Makes the coin tosses repeatable.
            engine: As for `GapDecoder`.
        """
        if self.obstacle is not None:
            raise ValueError(self.obstacle)
        if (given := circuit_id(circuit)) != self.circuit_id:
            task = "" if self.metadata is None else f" ({json.dumps(self.metadata)})"
            raise ValueError(
                f"The policy was made for the circuit {self.circuit_id}{task}, but this one is {given}. Give that "
                f"circuit, with the same noise and preparation point, or calibrate a policy for this one."
            )
        if self.model_id is None and dem is not None:
            raise ValueError("The policy was made with the circuit's own detector error model. Leave the model out.")
        if self.model_id is not None and (dem is None or model_id(dem) != self.model_id):
            raise ValueError(
                f"The policy was made with the detector error model {self.model_id}, which is not the circuit's own. "
                f"Give that model too, with --dem or dem=."
            )
        if rule is None:
            try:
                rule = parse_rule(self.rule)
            except ValueError:
                raise ValueError(
                    f"The policy's rule {self.rule!r} is not built in. "
                    f"Apply it from Python, as policy.compile(circuit, rule=YourRule())."
                ) from None
        rule = parse_rule(rule)
        if (rule.name, rule.levels) != (self.rule, len(self.cutoff.bins)):
            raise ValueError(f"The policy's cutoff is for the rule {self.rule}, not {rule.name}. Give that rule.")
        detectors = self.postselected_detectors or ()
        if max(detectors, default=-1) >= circuit.num_detectors:
            raise ValueError(f"The policy post-selects D{max(detectors)}, which the circuit lacks. Calibrate again.")
        return CompiledPolicy(
            Scorer(circuit, [rule], dem=dem, engine=engine),
            cutoff=self.cutoff,
            failure_probability=self.failure_probability,
            postselected_detectors=detectors,
            seed=seed,
        )

    def to_json(self) -> str:
        """The text that `save` writes."""
        detectors = self.postselected_detectors
        steps = zip(self.failure_probability.starts, self.failure_probability.probabilities, strict=True)
        fields = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "rule": self.rule,
            "circuit_id": self.circuit_id,
            "model_id": self.model_id,
            "metadata": self.metadata,
            "postselection": None if detectors is None else str(Postselection(detectors=detectors)),
            "cutoff": {"bins": self.cutoff.bins, "scores": _tied_scores(self.cutoff), "share": self.cutoff.share},
            "promise": dataclasses.asdict(self.promise),
            "failure_probability": list(steps),
        }
        return "{\n" + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in fields.items()) + "\n}\n"

    def save(self, path: PathLike) -> None:
        """Writes the policy as JSON, which every later release can load."""
        write_atomically(path, self.to_json())

    @classmethod
    def load(cls, path: PathLike) -> "Policy":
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
        if fields["version"] != FORMAT_VERSION:
            raise ValueError(
                f"{name} has policy format {fields['version']}, and this release reads format {FORMAT_VERSION}. "
                f"Upgrade ftps-stim."
            )
        try:
            return cls._of_fields(fields)
        except KeyError as error:
            raise ValueError(f"{name} is a damaged policy: it lacks the field {error}. {remedy}") from None
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"{name} is a damaged policy: {str(error).rstrip('.')}. {remedy}") from None

    @classmethod
    def _of_fields(cls, fields: dict[str, Any]) -> "Policy":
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
        )


def _tied_scores(cutoff: Cutoff) -> list[list[Any]]:
    """The edges of the tied bin at each level, with None for an open end, since JSON has no infinity."""
    return [[edge if math.isfinite(edge) else None for edge in level] for level in cutoff.scores]
