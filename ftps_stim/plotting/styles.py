"""The colour, dashes, marker and label by which the curves on one pair of axes are told apart."""

import dataclasses
import logging
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ftps_stim.analysis.metadata import describe, family, fields, is_size, naming_keys, rule_label
from ftps_stim.collection.statistics import Statistics
from ftps_stim.plotting.figure import Axes, Style
from ftps_stim.plotting.text import plain, typed

Grouping = Callable[[Statistics], Any]

# Okabe and Ito's colours for colour-blind readers, with an indigo for their yellow, which is faint on white.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#332288")
_BLUE, _RED, _GREEN, _PURPLE, _ORANGE, _SKY, _BLACK, _INDIGO = PALETTE
# The paper's hues, so that a rule looks the same in every figure of one task.
_RULE_COLOURS = {
    "annular": (_RED, _ORANGE),
    "gap": (_BLUE, _SKY),
    "nested": (_PURPLE,),
    "radial": (_GREEN, _SKY),
    "best": (_BLACK, _INDIGO),
    "no-syndrome": (_SKY,),
}
# Dots are left for what is unsettled.
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (9, 2)), (0, (2, 1)), (0, (4, 1, 1, 1, 1, 1)))
_MARKERS = "osD^PX<>*hpd"
_GROUP_KEYS = ("label", "color", "linestyle", "marker", "order", "sort")
_log = logging.getLogger(__name__)


def styles(statistics: Sequence[Statistics], group_func: Grouping | None = None) -> list[Style]:
    """A style for each of the statistics, named by whatever tells them apart, or by `group_func`.

    A few curves get a colour each. Among many, or on a full grid such as distances by rules, colour, dashes and marker
    each stand for one thing, and the legend is a key to those.
    """
    if not statistics:
        raise ValueError("There are no statistics to draw.")
    factors = _factors(statistics)
    if group_func is not None:
        groups = list(map(group_func, statistics))
        if any(isinstance(group, dict) for group in groups):
            return _as_in_sinter(statistics, groups)
        if all(group is None for group in groups):
            _log.warning("The group of every curve is None. Check the keys that --group_func reads.")
        names = [_marked(group, one) for group, one in zip(groups, statistics, strict=True)]
        # A group has one colour. Where its members' marks differ, the names of their rules show those.
        if len(set(map(str, groups))) < len(set(names)):
            names = [_typed(str(group), one) for group, one in zip(groups, statistics, strict=True)]
        within = [factor for factor in factors if len(set(zip(names, factor, strict=True))) > len(set(names))]
        return _keyed([names, *within]) if within else _one_by_one(names, colours(len(set(names))), names)
    sizes = [len(set(factor)) for factor in factors if len(set(factor)) > 1]
    if len(sizes) > 1 and (len(statistics) > len(PALETTE) or len(statistics) == math.prod(sizes)):
        return _keyed(factors)
    if len(factors) == 1 and len(statistics) <= len(PALETTE) and factors[0] == _rules(statistics):
        families = [family(one.rule) for one in statistics]
        repeats = [families[:index].count(name) for index, name in enumerate(families)]
        return _one_by_one(factors[0], _rule_colours(families), repeats)
    labels = _joined(factors)
    return _one_by_one(labels, colours(len(set(labels))), labels if labels[len(PALETTE) :] else _rules(statistics))


def colours(count: int) -> list[str]:
    """Colours that differ for colour-blind readers too: by hue if they are few, and else by lightness."""
    from matplotlib import colormaps, colors

    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [colors.to_hex(colormaps["viridis"](shade)) for shade in np.linspace(0, 0.92, count)]


def draw_key(ax: Axes, looks: Sequence[Style]) -> None:
    """Gives the legend the entries of styles that are not named one by one."""
    entries = dict.fromkeys(entry for style in looks for entry in style.key)
    for _, entry in sorted(entries, key=lambda pair: pair[0]):
        ax.plot([], [], **entry.line(), marker=entry.marker, markersize=4.5)


def _factors(statistics: Sequence[Statistics]) -> list[list[str]]:
    """The parts of each curve's name, the distance first. A rule that all share needs no name, unless it is marked."""
    tasks = [fields(one.metadata) for one in statistics]
    rules = _rules(statistics)
    # The rule is named in any case, and may be all it takes to tell two tasks apart.
    needed = naming_keys([task | {"approximate": rule} for task, rule in zip(tasks, rules, strict=True)])
    keys = sorted(set(needed) - {"approximate"}, key=lambda key: (not is_size(key), key))
    factors = [[_name(key, task) for task in tasks] for key in keys]
    if len(set(rules)) > 1 or not factors or rule_label(statistics[0]) != statistics[0].rule:
        return [*factors, rules]
    # A task that has none of the keys would have no name at all.
    unnamed = [plain(f"no {keys[0]}") * (not name) for name in _joined(factors)]
    return [_joined([factors[0], unnamed]), *factors[1:]]


def _name(key: str, task: dict[str, Any]) -> str:
    if key == "recorded" and task.get(key) in (True, None):
        return "recorded" if key in task else "simulated"
    return plain(describe({key: task[key]})) if key in task else ""


def _rules(statistics: Sequence[Statistics]) -> list[str]:
    return [plain(rule_label(one)) for one in statistics]


def _marked(group: Any, statistics: Statistics) -> str:
    return _typed(rule_label(statistics, name=str(group)), statistics)


def _typed(label: str, statistics: Statistics) -> str:
    """A group's label may be made from metadata, which is never mathematics."""
    return plain(label) if "$" in f"{statistics.metadata}{statistics.decoder}" else typed(label)


def _joined(factors: Sequence[Sequence[str]]) -> list[str]:
    return [", ".join(filter(None, parts)) for parts in zip(*factors, strict=True)]


def _choose(names: Sequence[Hashable], options: Sequence[Any]) -> list[Any]:
    """One of the options for each distinct name, in turn."""
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    return [options[places[name] % len(options)] for name in names]


def _rule_colours(families: Sequence[str]) -> list[str]:
    chosen: dict[int, str] = {}
    for first_choice in (True, False):
        for index, name in enumerate(families):
            own = _RULE_COLOURS.get(name, ())
            options = own[:1] if first_choice else own + PALETTE
            if free := [colour for colour in options if colour not in chosen.values()]:
                chosen.setdefault(index, free[0])
    return [chosen[index] for index in range(len(families))]


def _one_by_one(labels: Sequence[str], shades: Sequence[str], dashes: Sequence[Hashable]) -> list[Style]:
    looks = zip(labels, _choose(labels, shades), _choose(dashes, _DASHES), _choose(labels, _MARKERS), strict=True)
    return [Style(label=label, colour=colour, dashes=line, marker=mark) for label, colour, line, mark in looks]


def _keyed(factors: Sequence[Sequence[str]]) -> list[Style]:
    first, *rest = [factor for factor in factors if len(set(factor)) > 1] or factors[:1]
    constant = [factor[0] for factor in factors if len(set(factor)) == 1 and factor is not first]
    # The last factor is the rule, if rules differ, and dashes show that better than markers do.
    dashed = next((factor for factor in reversed(rest) if len(set(factor)) <= len(_DASHES)), None)
    marked = _joined([factor for factor in rest if factor is not dashed])
    if len(set(marked)) > len(_MARKERS):
        _log.warning("There are too many curves for each to look different. Choose fewer with --where or --rules.")
    blank = Style(label="", colour="0.25", dashes="none", marker="none")
    channels: list[tuple[Sequence[str], dict[str, Sequence[Any]], Style]] = [
        (first, {"colour": colours(len(set(first)))}, dataclasses.replace(blank, dashes="-")),
        # Markers that have nothing else to say repeat the dashes, which alone are hard to tell apart.
        (dashed or [], {"dashes": _DASHES} | ({} if marked else {"marker": _MARKERS}), blank),
        (marked, {"marker": _MARKERS}, blank),
    ]
    looks = [Style(label=f"_{label}", colour="") for label in _joined(factors)]
    for place, (names, options, sample) in enumerate(channels):
        chosen = {channel: _choose(names, values) for channel, values in options.items()}
        for index, name in enumerate(names):
            own = {channel: values[index] for channel, values in chosen.items()}
            entry = dataclasses.replace(sample, label=name or "the others", **own)
            looks[index] = dataclasses.replace(looks[index], key=(*looks[index].key, (place, entry)), **own)
    notes = tuple((len(channels), dataclasses.replace(blank, label=name)) for name in constant)
    return [dataclasses.replace(style, key=style.key + notes) for style in looks]


def _as_in_sinter(statistics: Sequence[Statistics], groups: Sequence[Any]) -> list[Style]:
    """Curves whose dicts agree in "color", "linestyle" or "marker" share that."""
    for group in groups:
        if not isinstance(group, dict) or not group or group.keys() - _GROUP_KEYS:
            raise ValueError(
                f"The group {group!r} is not a dict with keys from {', '.join(_GROUP_KEYS)}, as in sinter."
            )
    labels = [
        _marked(group.get("label", ", ".join(map(str, group.values()))), one)
        for group, one in zip(groups, statistics, strict=True)
    ]
    hues, lines, marks = (
        [repr(group.get(key, "" if key == "linestyle" else label)) for group, label in zip(groups, labels, strict=True)]
        for key in ("color", "linestyle", "marker")
    )
    chosen = zip(_choose(hues, colours(len(set(hues)))), _choose(lines, _DASHES), _choose(marks, _MARKERS), strict=True)
    looks = [
        Style(label=label, colour=colour, dashes=line, marker=mark)
        for label, (colour, line, mark) in zip(labels, chosen, strict=True)
    ]
    orders = [group.get("order", group.get("sort", 0)) for group in groups]
    try:
        places = list(map(sorted(orders).index, orders))
    except TypeError:
        raise ValueError(f"The groups' orders {orders} cannot be sorted. Give all numbers, or all text.") from None
    return [
        dataclasses.replace(style, label=f"_{style.label}", key=((place, style),))
        for style, place in zip(looks, places, strict=True)
    ]
