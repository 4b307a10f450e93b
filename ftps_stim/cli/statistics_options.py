"""The flags that name files of statistics and choose among their tasks and rules."""

import argparse
import functools
import json
import logging
import math
import os
import types
from collections.abc import Callable, Sequence
from typing import Any

from ftps_stim.analysis.failure_units import FailureUnit
from ftps_stim.analysis.metadata import fields, is_published, labels_of
from ftps_stim.cli.analysis_options import ValuesThenFiles, add_gap_unit
from ftps_stim.cli.decoder_options import spellings
from ftps_stim.collection.statistics import Statistics, read_statistics
from ftps_stim.rules.names import parse_rules

STUDY_STATISTICS = "stats.csv"
_log = logging.getLogger(__name__)


def add_statistics_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that `chosen_statistics` reads."""
    group = parser.add_argument_group("statistics")
    group.add_argument(
        "files", nargs="*", metavar="FILE", help="statistics in sinter's CSV format, or a study's folder"
    )
    group.add_argument(
        "--in", dest="more_files", nargs="+", action="extend", default=[], metavar="FILE", help="the same, as in sinter"
    )
    group.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="use only tasks with this metadata, such as distance=8; repeat it for more keys, or more values of one",
    )
    group.add_argument(
        *spellings("--filter-func"),
        metavar="EXPRESSION",
        help="the same by a Python expression in m, metadata, rule, decoder, strong_id and stat, "
        "such as 'm.distance > 4'",
    )
    group.add_argument(
        "--rule",
        "--rules",
        dest="rules",
        action=ValuesThenFiles,
        parse=parse_rules,
        deferred=True,
        metavar="RULE",
        help="use only these rules",
    )
    add_gap_unit(group, "--published-unit", help="the unit of n in published C<n> and E<n> counts (default: dB)")
    add_gap_unit(group, "--gap-unit", help="means --published-unit if there are such counts, and else --show-gaps-in")


def add_failure_unit_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that `failure_unit` reads."""
    group = parser.add_argument_group("error rates for each round, as in sinter")
    for flag, metavar, meaning in [
        ("--failure-units-per-shot-func", "EXPRESSION", "a shot's rounds, such as m.r; --target is then for one too"),
        ("--failure-values-func", "EXPRESSION", "the observables that fail independently (default: 1)"),
        ("--failure-unit-name", "WORD", "(default: round)"),
    ]:
        group.add_argument(*spellings(flag), metavar=metavar, help=meaning)


def failure_unit(args: argparse.Namespace) -> FailureUnit:
    pieces, values = (function_of(args, name) for name in ("failure_units_per_shot_func", "failure_values_func"))
    return FailureUnit(pieces, values, args.failure_unit_name)


def function_of(args: argparse.Namespace, name: str) -> Callable[[Statistics], Any] | None:
    """The expression of a flag as a function, if it was given."""
    expression = getattr(args, name)
    return None if expression is None else functools.partial(evaluate, f"--{name}", expression)


def statistics_files(args: argparse.Namespace) -> list[str]:
    """The files that the flags name. A folder stands for the statistics that `ftps study` left in it."""
    names = [*args.files, *args.more_files]
    return [os.path.join(name, STUDY_STATISTICS) if os.path.isdir(name) else name for name in names]


def published_unit(args: argparse.Namespace) -> str:
    return str(args.published_unit or args.gap_unit or "dB")


def chosen_statistics(args: argparse.Namespace) -> list[Statistics]:
    """The statistics that the flags choose, which are never none."""
    found = read_statistics(*statistics_files(args), gap_unit=published_unit(args))
    has_published = any(map(is_published, found))
    if args.published_unit and not has_published:
        raise ValueError("--published-unit is for published C<n> and E<n> counts, and there are none. Leave it out.")
    if args.gap_unit and has_published and not args.published_unit:
        _log.warning(
            "--gap-unit %s is taken as the unit of the published counts, which --published-unit says more plainly. "
            "For the unit that is shown, give --show-gaps-in.",
            args.gap_unit,
        )
    elif args.gap_unit:
        if "show_gaps_in" not in args:
            raise ValueError("--gap-unit does nothing here, since there are no published counts. Leave it out.")
        args.show_gaps_in = args.gap_unit
    chosen = filter_where(found, args.where)
    if args.filter_func is not None:
        chosen = [statistics for statistics in chosen if evaluate("--filter-func", args.filter_func, statistics)]
        if not chosen:
            raise ValueError(f"No task passes --filter-func {args.filter_func!r}. `ftps report` lists the tasks.")
    return _filter_rules(chosen, args.rules) if args.rules else chosen


def filter_where(statistics: Sequence[Statistics], conditions: Sequence[str]) -> list[Statistics]:
    """The statistics whose metadata has, for each key in the KEY=VALUE conditions, one of the values given."""
    wanted: dict[str, list[str]] = {}
    for condition in conditions:
        key, equals, value = map(str.strip, condition.partition("="))
        if not equals:
            raise ValueError(f"--where {condition} has no value. Write it as KEY=VALUE, such as distance=8.")
        wanted.setdefault(key, []).append(value)
    chosen = list(statistics)
    labels = labels_of(statistics)
    for key, values in wanted.items():
        keys = dict.fromkeys(name for item in chosen for name in labels[item.strong_id])
        key = key if key in keys else key.replace("-", "_")
        if key not in keys:
            raise ValueError(f"No task has the metadata {key!r}. Use --where with: {', '.join(keys) or 'no key'}.")
        found = [(item, labels[item.strong_id].get(key)) for item in chosen]
        for value in values:
            if not any(_equal(actual, value) for _, actual in found):
                present = ", ".join(dict.fromkeys(_spell(actual) for _, actual in found))
                raise ValueError(f"No chosen task has {key}={value}. Give --where one of its values: {present}.")
        chosen = [item for item, actual in found if any(_equal(actual, value) for value in values)]
    return chosen


def _filter_rules(statistics: list[Statistics], names: list[str]) -> list[Statistics]:
    present = dict.fromkeys(item.rule for item in statistics)
    # A user's own rule has a name that only the statistics know.
    parts = [part for name in names for part in ([name] if name in present else name.split(","))]
    wanted = {part if part in present else _canonical(part) for part in parts if part}
    if missing := sorted(wanted - set(present)):
        raise ValueError(f"The statistics have no rule {missing[0]}. Choose from: {', '.join(present)}.")
    return [item for item in statistics if item.rule in wanted]


def _canonical(name: str) -> str:
    try:
        return parse_rules([name])[0].name
    except ValueError:
        return name


def _spell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _equal(actual: Any, text: str) -> bool:
    if isinstance(actual, str):
        return actual == text
    if actual is None:
        # A key that a task lacks, as the tables and messages spell it, or as a flag that is not set.
        return text.lower() in ("null", "none", "(none)", "-", "false")
    try:
        return math.isclose(actual, float(text), rel_tol=1e-9)
    except (TypeError, ValueError, OverflowError):
        return _spell(actual) == text.replace(" ", "").lower()


class _Keys(types.SimpleNamespace):
    """sinter's `m`: metadata as attributes, with None for a missing key."""

    def __getattr__(self, name: str) -> None:
        return None


def evaluate(flag: str, expression: str, statistics: Statistics) -> Any:
    """The value of a flag's expression. As in sinter, it is the user's own Python, and runs as such."""
    names = {
        "m": _Keys(**fields(statistics.metadata)),
        "metadata": statistics.metadata,
        "decoder": statistics.decoder,
        "strong_id": statistics.strong_id,
        "rule": statistics.rule,
        "stat": statistics,
    }
    try:
        return eval(expression, dict(names))
    except Exception as error:
        raise ValueError(
            f"{flag} {expression!r} fails on the metadata {statistics.metadata}: {error}. "
            f"Write a Python expression in {', '.join(names)}."
        ) from None
