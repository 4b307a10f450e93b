"""The flags that say how statistics are judged and shown, shared by `study`, `report` and `plot`."""

import argparse
import os
from collections.abc import Callable
from typing import Any


def add_analysis_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds --target, --confidence and --show-gaps-in."""
    parser.add_argument(
        "--target",
        type=fraction(),
        metavar="P",
        help="the error rate that counts as breaking even (default: p_error, or else p, in each task's metadata)",
    )
    parser.add_argument(
        "--confidence", type=fraction(), default=0.95, metavar="C", help="of the intervals (default: %(default)s)"
    )
    add_gap_unit(parser, "--show-gaps-in", default="nats", help="the unit in which gaps are shown (default: nats)")


def add_cut_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds --keep and --discard, the flags of the commands that print a table."""
    parser.add_argument(
        "--keep",
        action=ValuesThenFiles,
        parse=fraction(up_to_one=True),
        metavar="FRACTION",
        help="also give the error rate, gap cutoff and qubit-rounds at these keep fractions "
        "(default: 0.9 and 0.5, if there is no target)",
    )
    parser.add_argument(
        "--discard",
        action=ValuesThenFiles,
        parse=fraction(from_zero=True),
        metavar="RATE",
        help="the same at these discard rates, hard discards included",
    )


class ValuesThenFiles(argparse.Action):
    """A flag with several values, apart or joined by commas, that leaves the files after them to the command.

    `parse` turns a word into a value, or raises. With `deferred`, it only tests words, and they are stored whole.
    """

    def __init__(self, *, parse: Callable[[str], Any], deferred: bool = False, **options: Any) -> None:
        super().__init__(nargs="+", default=[], **options)
        self._parse, self._deferred = parse, deferred

    def __call__(self, parser: argparse.ArgumentParser, args: argparse.Namespace, words: Any, flag: Any = None) -> None:
        words = list(words)
        while len(words) > 1 and hasattr(args, "more_files") and self._is_file(words[-1]):
            args.more_files = [words.pop(), *args.more_files]
        try:
            parts = (part for word in words for part in word.removesuffix(",").split(","))
            values = words if self._deferred else list(map(self._parse, parts))
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(args, self.dest, [*getattr(args, self.dest), *values])

    def _is_file(self, word: str) -> bool:
        try:
            self._parse(word)
        except (ValueError, argparse.ArgumentTypeError):
            return word.lower().endswith(".csv") or os.path.exists(word)
        return False


def add_gap_unit(parser: argparse._ActionsContainer, *flags: str, **options: Any) -> None:
    """Adds a flag that takes nats or dB, in any case."""

    def unit(word: str) -> str:
        return "dB" if word.lower() in ("db", "decibels") else word.lower()

    parser.add_argument(*flags, type=unit, choices=["nats", "dB"], **options)


def fraction(*, from_zero: bool = False, up_to_one: bool = False) -> Callable[[str], float]:
    """The type of a flag that takes a number between 0 and 1, or one of those ends too."""

    def parse(text: str) -> float:
        try:
            if 0 < (value := float(text)) < 1 or (from_zero and value == 0) or (up_to_one and value == 1):
                return value
        except ValueError:
            pass
        span = f"{'at least' if from_zero else 'above'} 0 and {'at most' if up_to_one else 'below'} 1"
        raise argparse.ArgumentTypeError(f"{text!r} is not a number {span}. Write it like 0.95 or 1e-3.")

    return parse
