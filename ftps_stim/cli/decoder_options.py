"""The flags that choose and shape a decoder, shared by the commands that build one."""

import argparse
import importlib
import math
import sys
from collections.abc import Mapping
from typing import Any

import stim

from ftps_stim import tags
from ftps_stim.collection.running.tasks import naming
from ftps_stim.collection.samplers import RuleSampler
from ftps_stim.collection.storage.postselection import Postselection

_DETECTORS_FLAG = "--postselected-detectors-predicate"
_OBSERVABLES_FLAG = "--postselected-observables-predicate"
_CUSTOM_FLAG = "--custom-decoders-module-function"
_FOURTH_COORDINATE = "len(coords) > 3 and coords[3] != 0"


def add_approximate_argument(parser: argparse._ActionsContainer) -> None:
    """Adds `--approximate`, for any command that builds a decoder."""
    parser.add_argument(
        "--approximate",
        action="store_true",
        help="approximate and say how, where gaps cannot be exact for the edges, or posterior for the whole model",
    )


def add_custom_decoders_argument(parser: argparse._ActionsContainer) -> None:
    """Adds the flag that `custom_decoders` reads, for any command that is given a rule's name."""
    parser.add_argument(
        *spellings(_CUSTOM_FLAG),
        nargs="+",
        action="extend",
        metavar="MODULE:FUNCTION",
        help="each function returns a dict of more rules, from a name to a sinter.Decoder or an ft.Rule",
    )


def custom_decoders(args: argparse.Namespace) -> dict[str, Any]:
    """The decoders and rules of all the functions, of which a later one overrides an earlier, as in sinter."""
    found: dict[str, Any] = {}
    for entry in args.custom_decoders_module_function or ():
        module, _, function = entry.partition(":")
        if not all(word.isidentifier() for word in [*module.split("."), function]):
            raise ValueError(f"{_CUSTOM_FLAG} {entry} is not MODULE:FUNCTION. For mine.py, write mine:decoders.")
        # An installed command does not look in the current folder, as `python -m` does.
        if "" not in sys.path:
            sys.path.append("")
        try:
            decoders = getattr(importlib.import_module(module), function)()
        except Exception as error:
            raise ValueError(
                f"{_CUSTOM_FLAG} {entry} fails ({type(error).__name__}: {error}). The module and what it imports "
                f"must be installed or in this folder, and it must have that function, with no arguments."
            ) from None
        if not isinstance(decoders, Mapping):
            raise ValueError(f"{entry} returns a {type(decoders).__name__}. Return a dict from names to decoders.")
        found |= {name: one.rule if isinstance(one, RuleSampler) else one for name, one in decoders.items()}
    return found


def add_postselection_arguments(parser: argparse.ArgumentParser, *, observables: bool = True) -> None:
    """Adds the flags that `postselection_of` reads. Without `observables`, only detectors can be chosen."""
    hard = parser.add_argument_group(
        "hard post-selection",
        "A DETECTOR[ftps:postselect] needs no flag. A predicate is a Python expression.",
    )
    detectors = hard.add_mutually_exclusive_group()
    detectors.add_argument(
        *spellings(_DETECTORS_FLAG),
        metavar="PREDICATE",
        help="discard a shot if a detector fires for whose index, coords, tag and metadata this holds: 'index < 8'",
    )
    detectors.add_argument(
        *spellings("--postselect-detectors-with-non-zero-4th-coord"),
        dest="postselected_detectors_predicate",
        action="store_const",
        const=_FOURTH_COORDINATE,
        help="discard a shot if a detector with a non-zero fourth coordinate fires",
    )
    if not observables:
        parser.set_defaults(postselected_observables_predicate=None)
        return
    hard.add_argument(
        *spellings(_OBSERVABLES_FLAG),
        metavar="PREDICATE",
        help="discard a shot if an observable is mispredicted for whose index and metadata this holds: 'index == 1'",
    )


def postselection_of(
    args: argparse.Namespace, model: stim.Circuit | stim.DetectorErrorModel, metadata: Any = None
) -> Postselection:
    """The detectors and observables that the flags choose. Decoders add the tagged detectors by themselves."""
    detectors: tuple[int, ...] = ()
    observables: tuple[int, ...] = ()
    with naming(metadata):
        if (predicate := args.postselected_detectors_predicate) is not None:
            tagged = tags.detector_tags(model)
            cases = [
                {"index": index, "coords": tuple(coords), "tag": tagged.get(index, ""), "metadata": metadata}
                for index, coords in sorted(model.get_detector_coordinates().items())
            ]
            detectors = _chosen(_DETECTORS_FLAG, predicate, cases)
        if (predicate := args.postselected_observables_predicate) is not None:
            cases = [{"index": index, "metadata": metadata} for index in range(model.num_observables)]
            observables = _chosen(_OBSERVABLES_FLAG, predicate, cases)
    return Postselection(detectors=detectors, observables=observables)


def _chosen(flag: str, predicate: str, cases: list[dict[str, Any]]) -> tuple[int, ...]:
    """The indices for which the predicate holds. As in sinter, it is the user's own Python, and runs as such."""
    try:
        code = compile(predicate.strip(), flag, "eval")
    except SyntaxError as error:
        raise ValueError(f"{flag} {predicate!r} is not a Python expression ({error.msg}). Try 'index < 8'.") from None
    chosen = []
    for case in cases:
        try:
            if eval(code, {"math": math, **case}):
                chosen.append(case["index"])
        except Exception as error:
            values = ", ".join(f"{name} = {value}" for name, value in case.items() if name != "metadata")
            raise ValueError(
                f"{flag} {predicate!r} fails at {values} ({type(error).__name__}: {error}). "
                f"It may use {', '.join(case)}, and must work for every index."
            ) from None
    return tuple(chosen)


def spellings(flag: str) -> tuple[str, str]:
    """Ours, and sinter's."""
    return flag, "--" + flag.removeprefix("--").replace("-", "_")
