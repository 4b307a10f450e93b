"""The options of a job, checked."""

import contextlib
import dataclasses
from collections.abc import Iterable

from ftps_stim.rules.names import CustomDecoders, parse_rules, with_compression
from ftps_stim.rules.rule import Rule
from ftps_stim.sampling.names import SAMPLERS

MAX_SHOTS = 10**15
"""The most shots of one task, so that every count is exact as a float."""

MAX_WEIGHTED_SHOTS = 10**10
"""The same for weighted shots, so that every sum of weights fits 63 bits."""

MAX_WORKERS = 1024
"""The most worker processes on one machine."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """What `collect` is asked to do with each task, and where. Its docstring gives the meanings."""

    rules: tuple[Rule, ...]
    shots: int
    max_errors: int | None = None
    seed: int | None = None
    approximate: bool = False
    sampler: str = "auto"
    workers: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.sampler not in ("auto", *SAMPLERS):
            raise ValueError(f"The sampler {self.sampler!r} is unknown. Choose from auto, {', '.join(SAMPLERS)}.")
        limits = {"max_errors": (1, MAX_SHOTS), "seed": (0, 2**64 - 1), "workers": (1, MAX_WORKERS)}
        limits = {name: ends for name, ends in limits.items() if getattr(self, name) is not None}
        for name, (least, most) in {"shots": (1, MAX_SHOTS), **limits}.items():
            object.__setattr__(self, name, checked_count(name, getattr(self, name), least=least, most=most))
        if self.sampler == "rare":
            if self.shots > MAX_WEIGHTED_SHOTS and self.max_errors is None:
                raise ValueError(f"{self.shots:,} weighted shots are too many. Take at most {MAX_WEIGHTED_SHOTS:,}.")
            object.__setattr__(self, "shots", min(self.shots, MAX_WEIGHTED_SHOTS))
        if self.workers is not None and self.scheduler is not None:
            raise ValueError(
                "workers sets the processes on this machine, but a scheduler brings its own. Leave one out."
            )
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler.strip()):
            raise ValueError(f"The scheduler {self.scheduler!r} is not an address. Write it as tcp://HOST:PORT.")


def checked_rules(
    rules: Iterable[str | Rule] | str | Rule, custom_decoders: CustomDecoders | None = None
) -> tuple[Rule, ...]:
    """The rules as a job runs them, each with a name that a row can hold."""
    parsed = parse_rules(rules, custom_decoders=custom_decoders)
    for name in (rule.name for rule in parsed):
        if not (name.isascii() and name.isprintable() and len(name) <= 200):
            raise ValueError(f"The rule name {name!r} cannot be stored. Use at most 200 printable ASCII characters.")
    return tuple(map(with_compression, parsed))


def checked_count(name: str, value: object, *, least: int = 1, most: int = MAX_SHOTS) -> int:
    """A whole number in range, which may be written as a float such as 1e6."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        number: int = int(value)  # type: ignore[call-overload]
        if number == value and not isinstance(value, bool) and least <= number <= most:
            return number
    raise ValueError(f"{name} is {value!r}. It must be a whole number from {least} to {most:,}.")
