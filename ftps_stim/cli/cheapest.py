"""`ftps cheapest`: the designs that reach a target error rate, in the order of their cost."""

import argparse
import collections
import math
import textwrap
from collections.abc import Iterator, Sequence

from ftps_stim.analysis import strict_json
from ftps_stim.analysis.designs import Design, Ranking, cheapest
from ftps_stim.analysis.metadata import describe, fields, naming_keys, rule_label, shared_fields
from ftps_stim.analysis.units import per_nat
from ftps_stim.cli.analysis_options import add_gap_unit, fraction
from ftps_stim.cli.report_tables import WIDTH, name_cells, spell_estimate, tables_of
from ftps_stim.cli.statistics_options import add_statistics_arguments, chosen_statistics

EXAMPLE = """\
  ftps cheapest memory.csv --target 1e-9
  ftps cheapest first.csv second.csv --where p=0.001 --target 2e-9 --show-gaps-in dB --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--target", "--error-rate", type=fraction(), required=True, metavar="P", help="the error rate of a kept state")
    add("--confidence", type=fraction(), default=0.95, metavar="C", help="of the intervals (default: %(default)s)")
    add_gap_unit(parser, "--show-gaps-in", default="nats", help="the unit of the cutoffs (default: nats)")
    add("--json", action="store_true", help="print JSON")
    add_statistics_arguments(parser)


def run(args: argparse.Namespace) -> None:
    ranking = cheapest(chosen_statistics(args), target=args.target, confidence=args.confidence)
    if args.json:
        print(strict_json.dumps(ranking.to_json(args.show_gaps_in)))
        return
    designs = [*filter(None, [ranking.best]), *ranking.runners_up, *ranking.unranked]
    marks = _marks(designs)
    shared = describe(shared_fields([design.metadata for design in designs]))
    above = [shared, *_verdict(ranking, designs, args.show_gaps_in)]
    below = [f"Intervals are at {100 * args.confidence:g}% confidence.", *_notes(ranking, designs, marks)]
    above, below = ([textwrap.fill(text, WIDTH) for text in texts if text] for texts in (above, below))
    print("\n".join([*above, "", *_table(designs, marks, args.show_gaps_in), *below]))


def _marks(designs: Sequence[Design]) -> list[str]:
    """A number for each design that is ranked, and for the others a letter that stands for their reason."""
    reasons = list(dict.fromkeys(design.left_out for design in designs if design.left_out))
    return [
        _letters(reasons.index(design.left_out)) if design.left_out else str(place)
        for place, design in enumerate(designs, start=1)
    ]


def _letters(index: int) -> str:
    return f"({chr(ord('a') + index % 26) * (1 + index // 26)})"


def _verdict(ranking: Ranking, designs: Sequence[Design], unit: str) -> Iterator[str]:
    if (best := ranking.best) is None or best.keep is None:
        yield f"No design with a known cost is shown to reach an error rate of {ranking.target:g}."
        return
    keys = naming_keys([design.metadata for design in designs])
    task = describe(best.metadata, without=fields(best.metadata).keys() - keys)
    gap = f" (gaps from {_gap(best, unit)} {unit} are kept)" * (best.least_gap is not None)
    name = " under ".join(filter(None, [task, rule_label(best.statistics)]))
    yield f"Cheapest at an error rate of {ranking.target:g}: {name}, discarding {_discard(best)}{gap}."
    if rivals := sum(design.may_be_cheaper for design in designs):
        yield f"These statistics leave it open whether {rivals} other{'s are' if rivals > 1 else ' is'} cheaper still."


def _table(designs: Sequence[Design], marks: list[str], unit: str) -> Iterator[str]:
    columns = {
        "qubit-rounds per kept state": [spell_estimate(design.qubit_rounds) for design in designs],
        "discarded": list(map(_discard, designs)),
        f"least gap ({unit})": [_gap(design, unit) for design in designs],
        "error rate there": [_error_rate(design) for design in designs],
        "may be cheaper": ["yes" * design.may_be_cheaper for design in designs],
    }
    names = [("rank", marks), *name_cells([design.statistics for design in designs])]
    for table in tables_of(names, [[(name, cells)] for name, cells in columns.items() if any(cells)], []):
        yield from [*table, ""]


def _discard(design: Design) -> str:
    """With three digits of what is discarded and of what is kept."""
    if design.keep is None or design.keep == 1:
        return "0%" if design.keep else ""
    decimals = max(1, -math.floor(math.log10(min(design.keep, 1 - design.keep))))
    return f"{1 - design.keep:.{decimals}%}"


def _gap(design: Design, unit: str) -> str:
    return "" if design.least_gap is None else f"{design.least_gap * per_nat(unit):.1f}"


def _error_rate(design: Design) -> str:
    if (rate := design.error_rate) is None:
        return ""
    return (f"<{rate.interval[1]:.1e}" if rate.is_only_a_bound else f"{rate.value:.1e}") + " ?" * (not rate.settled)


def _notes(ranking: Ranking, designs: Sequence[Design], marks: Sequence[str]) -> Iterator[str]:
    doubted = collections.defaultdict(list)
    for mark, design in zip(marks, designs, strict=True):
        if design.qubit_rounds and design.qubit_rounds.doubt and not design.left_out:
            doubted[design.qubit_rounds.doubt].append(mark)
    for doubt, places in doubted.items():
        yield f"? Unsettled, and ranked by the upper end of the interval (rank {', '.join(places)}). {doubt}"
    reasons = {mark: design.left_out for mark, design in zip(marks, designs, strict=True) if design.left_out}
    yield from (f"{mark} Not ranked. {reason}" for mark, reason in reasons.items())
    if ranking.best and ranking.best.error_rate and ranking.best.error_rate.interval[1] > ranking.target:
        yield "A cutoff here meets the target only on average. `ftps calibrate --error-rate` leaves a safe margin."
    yield from ranking.notes
