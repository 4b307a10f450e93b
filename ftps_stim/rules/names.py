"""Rules as they are spelled on the command line and in statistics."""

import copy
import re
from collections.abc import Iterable
from typing import Any

from ftps_stim.rules.best import BestRule
from ftps_stim.rules.correlated import CorrelatedGapRule, CorrelatedRule
from ftps_stim.rules.paper import AnnularRule, DistanceRule, GapRule, NestedRule, NoSyndromeRule, RadialRule
from ftps_stim.rules.posterior import PosteriorRule
from ftps_stim.rules.rule import Rule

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
_CHOICES = f"Choose from {SPELLINGS}, as in radial:0.1. Add :a=2/1 for weights, or @3 for a decision round."


def split_decision_round(name: str) -> tuple[str, int | None]:
    """A rule's name without its decision round, and that round.

    >>> split_decision_round("radial:0.1@2")
    ('radial:0.1', 2)
    """
    match = re.fullmatch(r"(.*)@([0-9]+)", name)
    return (match[1], int(match[2])) if match else (name, None)


def parse_rule(rule: str | Rule) -> Rule:
    """The rule that a name spells. A `Rule` is checked and returned.

    >>> parse_rule("radial:0.10:a=2/1@4").name
    'radial:0.1:a=2/1@4'
    """
    if isinstance(rule, Rule):
        return _checked(rule)
    if not isinstance(rule, str):
        raise ValueError(f"{rule!r} is neither a rule's name nor an instance of Rule. {_CHOICES}")
    name, decision_round = split_decision_round(rule.strip())
    match = _SPELLING.fullmatch(name)
    if match is None or match["label"] not in _RULES:
        raise ValueError(f"There is no rule {rule!r}. {_CHOICES}")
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


def parse_rules(rules: str | Rule | Iterable[str | Rule], *, decision_round: int | None = None) -> tuple[Rule, ...]:
    """Distinct rules from names, comma-separated names and instances. Those with no decision round get this one."""
    found: dict[str, Rule] = {}
    for item in [rules] if isinstance(rules, str | Rule) else rules:
        for rule in map(parse_rule, item.split(",") if isinstance(item, str) else [item]):
            if decision_round is not None and rule.decision_round is None:
                rule = _checked(_deciding_at(rule, decision_round))
            if type(found.setdefault(rule.name, rule)) is not type(rule):
                raise ValueError(f"Two different rules are named {rule.name!r}. Give one of them another label.")
    if not found:
        raise ValueError(f"No rule was given. {_CHOICES}")
    return tuple(found.values())


def _deciding_at(rule: Rule, decision_round: int) -> Rule:
    # A user's rule may have a constructor of its own, which `dataclasses.replace` could not call.
    timed = copy.copy(rule)
    object.__setattr__(timed, "decision_round", decision_round)
    Rule.__post_init__(timed)
    return timed


def _checked(rule: Rule) -> Rule:
    """Refuses a rule whose statistics could be taken for another's."""
    name, decision_round = split_decision_round(rule.name)
    label = name.partition(":")[0]
    if label in _RULES and type(rule) is not _RULES[label][0]:
        raise ValueError(f"{type(rule).__name__} is named like the built-in rule {label!r}. Give it its own label.")
    if decision_round != rule.decision_round or not re.fullmatch(r"\S+", name) or " at 0x" in name:
        raise ValueError(
            f"The rule's name {rule.name!r} must have no spaces, and end in @K only for decision round K. Set `label` "
            f"instead of `name`, and start with an underscore any attribute that is not a simple parameter."
        )
    if rule.levels not in (1, 2):
        raise ValueError(f"The rule {rule.name} has {rule.levels!r} levels. A score has 1 or 2.")
    return rule
