"""Rules as they are spelled on the command line and in statistics."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sinter

from ftps_stim.rules.best import BestRule
from ftps_stim.rules.correlated import CorrelatedGapRule, CorrelatedRule
from ftps_stim.rules.paper import AnnularRule, DistanceRule, GapRule, NestedRule, NoSyndromeRule, RadialRule
from ftps_stim.rules.posterior import PosteriorRule
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.sinter_decoder import SinterRule

CustomDecoders = Mapping[str, sinter.Decoder | Rule]

PAPER_RULES = ("annular:0.1", "annular:1", "gap", "nested", "radial:0.1", "radial:1")
"""The rules that the paper compares."""

USUAL_RULES = (*PAPER_RULES, "distance:1", "no-syndrome", "best", "correlated-gap", "correlated", "posterior")
"""Each built-in rule, at its usual parameters."""

SPELLINGS = (
    "gap, correlated-gap, correlated[:LIMIT], best, posterior[:K], nested[:ALPHA], radial:ALPHA, annular:ALPHA, "
    "distance:C and no-syndrome"
)

_RULES: dict[str, tuple[type[Rule], str | None]] = {
    "gap": (GapRule, None),
    "nested": (NestedRule, "alpha"),
    "radial": (RadialRule, "alpha"),
    "annular": (AnnularRule, "alpha"),
    "distance": (DistanceRule, "c"),
    "no-syndrome": (NoSyndromeRule, None),
    "best": (BestRule, None),
    "correlated-gap": (CorrelatedGapRule, None),
    "correlated": (CorrelatedRule, "limit"),
    "posterior": (PosteriorRule, "limit"),
}
_SPELLING = re.compile(r"(?P<label>[a-z-]+)(:(?P<value>[^:@=]+))?(:a=(?P<weights>[^:@]+))?")
_CHOICES = (
    f"Choose from {SPELLINGS}, as in radial:0.1, or sinter's {', '.join(sinter.BUILT_IN_DECODERS)}. "
    f"Add :a=2/1 for weights, or @3 for a decision round."
)
_HOW_TO_ADD = "Name others with --custom_decoders_module_function MODULE:FUNCTION, or custom_decoders=."


def split_decision_round(name: str) -> tuple[str, int | None]:
    """A rule's name without its decision round, and that round.

    >>> split_decision_round("radial:0.1@2")
    ('radial:0.1', 2)
    """
    match = re.fullmatch(r"(.*)@([0-9]+)", name)
    return (match[1], int(match[2])) if match else (name, None)


def is_built_in(name: str) -> bool:
    """Whether a name is that of one of this package's own rules."""
    return re.split("[:@]", name)[0] in _RULES


def with_compression(rule: Rule) -> Rule:
    """The rule as a job runs it. A user's score may be on any scale, but only one of a single level has room."""
    is_own = not is_built_in(rule.name) and not isinstance(rule, SinterRule)
    return rule._with(_is_compressed=True) if is_own and rule.levels == 1 else rule


def parse_rule(rule: str | Rule, *, custom_decoders: CustomDecoders | None = None) -> Rule:
    """The rule that a name spells, which may be that of one of sinter's decoders. A `Rule` is checked and returned.

    Args:
        rule: A name, or a `Rule`.
        custom_decoders: More names, each for a `sinter.Decoder` or a `Rule`.

    >>> parse_rule("radial:0.10:a=2/1@4").name, parse_rule("pymatching").name
    ('radial:0.1:a=2/1@4', 'pymatching')
    """
    if isinstance(rule, Rule):
        return _checked(rule)
    if not isinstance(rule, str):
        raise ValueError(
            f"{rule!r} is neither a rule's name nor an instance of Rule. {_CHOICES} "
            f"Give a sinter.Decoder a name in custom_decoders."
        )
    if not isinstance(custom := custom_decoders or {}, Mapping):
        raise ValueError(f"custom_decoders is a {type(custom).__name__}. Give a dict from names to decoders.")
    name, decision_round = split_decision_round(rule.strip())
    # Statistics and policies know a `Rule` by its own name, whatever its key.
    named = {one.name: one for one in custom.values() if isinstance(one, Rule)}
    known = {**sinter.BUILT_IN_DECODERS, **named, **custom}
    for key, round_ in (rule.strip(), None), (name, decision_round):
        if key in known:
            found = known[key] if isinstance(known[key], Rule) else SinterRule(key, known[key])
            return _checked(found if round_ is None else found._with(decision_round=round_))
    match = _SPELLING.fullmatch(name)
    if match is None or match["label"] not in _RULES:
        others = f"The custom decoders are {', '.join(map(str, custom))}." if custom else _HOW_TO_ADD
        raise ValueError(f"There is no rule {rule!r}. {_CHOICES} {others}")
    kind, parameter = _RULES[match["label"]]
    if match["value"] and parameter is None:
        raise ValueError(f"The rule {rule!r} takes no parameter. Write {match['label']}.")
    if parameter and not match["value"] and not hasattr(kind, parameter):
        raise ValueError(f"The rule {rule!r} needs its {parameter}. Write {match['label']}:0.1, for example.")
    try:
        fields: dict[str, Any] = {parameter: float(match["value"])} if parameter and match["value"] else {}
        weights = tuple(map(float, match["weights"].split("/"))) if match["weights"] else None
    except ValueError:
        raise ValueError(f"A parameter of the rule {rule!r} is not a number. {_CHOICES}") from None
    return kind(weights=weights, decision_round=decision_round, **fields)


def parse_rules(
    rules: str | Rule | Iterable[str | Rule],
    *,
    decision_round: int | None = None,
    custom_decoders: CustomDecoders | None = None,
) -> tuple[Rule, ...]:
    """Distinct rules from names, comma-separated names and instances. Those with no decision round get this one."""
    found: dict[str, Rule] = {}
    for item in rules if isinstance(rules, Iterable) and not isinstance(rules, str) else [rules]:
        for one in item.split(",") if isinstance(item, str) else [item]:
            rule = parse_rule(one, custom_decoders=custom_decoders)
            if decision_round is not None and rule.decision_round is None:
                rule = _checked(rule._with(decision_round=decision_round))
            if type(found.setdefault(rule.name, rule)) is not type(rule):
                raise ValueError(f"Two different rules are named {rule.name!r}. Give one of them another label.")
    if not found:
        raise ValueError(f"No rule was given. {_CHOICES}")
    return tuple(found.values())


def _checked(rule: Rule) -> Rule:
    """Refuses a rule whose statistics could be taken for another's."""
    name, decision_round = split_decision_round(rule.name)
    label = name.partition(":")[0]
    if label in _RULES and type(rule) is not _RULES[label][0]:
        raise ValueError(f"{rule!r} is named like the built-in rule {label!r}. Give it its own label or key.")
    if decision_round != rule.decision_round or not re.fullmatch(r"\S+", name) or " at 0x" in name:
        raise ValueError(
            f"The rule's name {rule.name!r} must have no spaces, and end in @K only for decision round K. Set `label` "
            f"instead of `name`, and start with an underscore any attribute that is not a simple parameter."
        )
    if rule.levels not in (1, 2):
        raise ValueError(f"The rule {rule.name} has {rule.levels!r} levels. A score has 1 or 2.")
    return rule
