"""The flags that say which circuits a command works on: generated blocks, or the user's files."""

import argparse
import dataclasses
import itertools
import logging
import math
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import sinter
import stim

from ftps_stim import tags
from ftps_stim.blocks import parameters
from ftps_stim.blocks.noise import NOISE_MODELS
from ftps_stim.blocks.patch import INJECTIONS
from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.files.models import read_circuit

_BLOCKS = ("six-ring", "six-ring-memory", "planar")
_DEFAULTS: dict[str, Any] = {
    "block": "six-ring",
    "distance": 8,
    "depth": None,
    "p_error": 0.00648,
    "p_erasure": 0.0,
    "noise": "phenomenological",
    "injection": "centre",
}
_PLANAR_ONLY = ("noise", "injection")
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Source:
    """A circuit, with the metadata that its statistics are filed under and either its block or its file."""

    circuit: stim.Circuit
    metadata: dict[str, Any]
    block: SixRingBlock | PlanarBlock | None = None
    path: Path | None = None


class _Extend(argparse.Action):
    """Gathers a flag's values, of which each word may hold several."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or []), *itertools.chain(*values)])


def add_source_arguments(parser: argparse.ArgumentParser, *, sweep: bool) -> None:
    """Adds the flags that `sources` reads. With `sweep`, each takes several values, and every combination is used."""
    group = parser.add_argument_group(
        "circuits" if sweep else "circuit",
        "With none of these flags, the paper's headline block."
        + (" Flags take several values, as 3 5 or 3,5, and every combination is run." if sweep else ""),
    )

    def add(*names: str, help: str, choices: Collection[str] = (), **options: Any) -> None:
        default = _DEFAULTS.get(names[0].removeprefix("--").replace("-", "_"))
        help += "" if default is None else f" (default: {default})"
        if choices:
            options |= {"type": _choices(choices), "metavar": f"{{{','.join(choices)}}}"}
        group.add_argument(*names, nargs="+" if sweep else 1, action=_Extend, help=help, **options)

    add("--block", choices=_BLOCKS, help="the kind of block")
    add("--distance", type=_numbers(int), metavar="L", help="the code distance")
    add(
        "--depth",
        "--rounds",
        type=_numbers(int),
        metavar="L_D",
        help="layers of rings, or noisy rounds (default: the distance)",
    )
    add(
        "--p-error",
        "--p_error",
        type=_numbers(float),
        metavar="P",
        help="the Pauli error rate; for a file, it is only recorded",
    )
    add("--p-erasure", "--p_erasure", type=_numbers(float), metavar="P", help="the erasure rate")
    add("--noise", choices=NOISE_MODELS, help="the planar block's noise model")
    add("--injection", choices=INJECTIONS, help="where the planar block's magic qubit is")
    # A file's name may hold commas, as sinter's do.
    add(
        "--circuit",
        "--circuits",
        dest="circuits",
        type=lambda name: [name],
        metavar="FILE",
        help="a Stim circuit file, in place of a block",
    )
    group.add_argument(
        "--preparation-point",
        nargs="+",
        metavar="X,Y,T",
        help="where the radial and annular rules measure radii from, in the detectors' coordinates; "
        "for a negative X, write --preparation-point=-1,0,0",
    )
    parser.set_defaults(sweep=sweep)


def sources(args: argparse.Namespace, *, needs_noise: bool = True) -> list[Source]:
    """The distinct circuits that the flags ask for. Every block is checked before any is built."""
    given = {name: list(dict.fromkeys(values)) for name in [*_DEFAULTS, "circuits"] if (values := getattr(args, name))}
    for name, values in given.items():
        if len(values) > 1 and not args.sweep:
            raise ValueError(f"{_flag(name)} is given {len(values)} times, but this command takes one circuit.")
    point = _point(args.preparation_point) if args.preparation_point else None
    found = _files(given, needs_noise) if "circuits" in given else _blocks(given)
    if point is None:
        return found
    return [
        dataclasses.replace(
            source,
            circuit=tags.with_preparation_point(source.circuit, point),
            metadata=source.metadata | {"preparation_point": list(point)},
        )
        for source in found
    ]


def names_a_circuit(args: argparse.Namespace) -> bool:
    """Whether any of the flags is given, without which `sources` falls back on the default block."""
    return any(getattr(args, name) for name in [*_DEFAULTS, "circuits"])


def _is_noiseless(circuit: stim.Circuit) -> bool:
    """Whether no instruction has a probability above 0."""
    return all(
        _is_noiseless(item.body_copy())
        if isinstance(item, stim.CircuitRepeatBlock)
        else not (
            any(item.gate_args_copy())
            and ((gate := stim.gate_data(item.name)).is_noisy_gate or gate.produces_measurements)
        )
        for item in circuit
    )


def block_metadata(block: SixRingBlock | PlanarBlock) -> dict[str, Any]:
    """What a block's statistics are filed under. sinter tells tasks apart by the order of these keys too."""
    shared = {name: getattr(block, name) for name in ("distance", "depth", "p_error", "p_erasure", "qubits")}
    if isinstance(block, PlanarBlock):
        return {"block": "planar", **shared, "noise": block.noise, "injection": block.injection}
    return {"block": "six-ring-memory" if block.memory else "six-ring", **shared}


def _blocks(given: dict[str, list[Any]]) -> list[Source]:
    values = {name: given.get(name, [default]) for name, default in _DEFAULTS.items()}
    for name in _PLANAR_ONLY:
        if name in given and "planar" not in values["block"]:
            raise ValueError(f"{_flag(name)} applies only to the planar block. Add --block planar, or leave it out.")
    blocks: list[SixRingBlock | PlanarBlock] = []
    for combination in itertools.product(*values.values()):
        options = dict(zip(values, combination, strict=True))
        if (kind := options.pop("block")) == "planar":
            blocks.append(PlanarBlock.of(**options))
        else:
            shared = {name: value for name, value in options.items() if name not in _PLANAR_ONLY}
            blocks.append(SixRingBlock.of(**shared, memory=kind == "six-ring-memory"))
    return [Source(block.circuit(), block_metadata(block), block) for block in dict.fromkeys(blocks)]


def _files(given: dict[str, list[Any]], needs_noise: bool) -> list[Source]:
    for name in given:
        if name not in ("circuits", "p_error"):
            raise ValueError(f"{_flag(name)} describes a generated block, but --circuit gives a file. Leave one out.")
    recorded = {}
    if p_errors := given.get("p_error"):
        if len(p_errors) > 1:
            raise ValueError(
                "With --circuit, --p-error is only recorded, so it takes one value. "
                "To sweep, give a file for each rate, named like d=5,p_error=0.001.stim."
            )
        recorded["p_error"] = parameters.checked_probability("p_error", p_errors[0])
    paths = list({Path(name).resolve(): Path(name) for name in given["circuits"]}.values())
    names = [path.name for path in paths]
    found = []
    for path in paths:
        metadata = _key_values(path)
        if not metadata or names.count(path.name) > 1:
            metadata["circuit"] = path.name if names.count(path.name) == 1 else path.as_posix()
        if recorded and metadata.get("p_error", recorded["p_error"]) != recorded["p_error"]:
            raise ValueError(
                f"--p-error is {recorded['p_error']}, but the name of {path} says {metadata['p_error']}. "
                f"The flag does not change a file's noise: leave it out."
            )
        circuit = read_circuit(path)
        if needs_noise and _is_noiseless(circuit):
            unused = " --p-error is only recorded, and adds none." if recorded else ""
            _log.warning("%s has no noise.%s", path, unused)
        found.append(Source(circuit, metadata | recorded, path=path))
    return found


def model_source(path: Path) -> Source:
    """What the statistics of a detector error model with no circuit are filed under."""
    return Source(stim.Circuit(), _key_values(path) or {"model": path.name}, path=path)


def _key_values(path: Path) -> dict[str, Any]:
    """The metadata in a name such as d=5,p=0.001.stim; none for any other name."""
    try:
        metadata: dict[str, Any] = sinter.comma_separated_key_values(path.name)
    except ValueError:
        return {}
    # JSON has no spelling for nan and inf.
    return {
        key: str(value) if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in metadata.items()
    }


def _point(words: list[str]) -> tuple[float, ...]:
    text = " ".join(words)
    try:
        point = tuple(map(float, text.replace(",", " ").strip("()[]").split()))
    except ValueError:
        point = ()
    if not point or not all(map(math.isfinite, point)):
        raise ValueError(f"--preparation-point {text} is not a position. Give finite coordinates, such as 3,3,0.")
    return point


def _numbers(kind: type[int] | type[float]) -> Callable[[str], list[float]]:
    def parse(word: str) -> list[float]:
        if kind is float and re.fullmatch(r"\d+,\d+", word):
            raise argparse.ArgumentTypeError(f"{word!r} has a decimal comma. Write {word.replace(',', '.')}.")
        try:
            return [kind(piece) for piece in _pieces(word)]
        except ValueError:
            wanted = "whole number, or a list such as 3,5" if kind is int else "number, or a list such as 0.001,0.002"
            raise argparse.ArgumentTypeError(f"{word!r} is not a {wanted}.") from None

    return parse


def _choices(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(word: str) -> list[str]:
        names = _pieces(word.lower().replace("_", "-").replace("center", "centre"))
        if not set(names) <= set(choices):
            raise argparse.ArgumentTypeError(f"invalid choice: {word!r}. Choose from {', '.join(choices)}.")
        return names

    return parse


def _pieces(word: str) -> list[str]:
    return word.replace(",", " ").split() or [word]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
