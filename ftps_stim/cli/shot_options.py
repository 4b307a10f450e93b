"""Answering recorded shots row by row, which `ftps gap` and `ftps select` share."""

import argparse
import contextlib
import functools
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import BinaryIO

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.cli.decoder_options import add_approximate_argument
from ftps_stim.cli.shot_input import Model, ShotInput, add_flag, add_input_arguments, path_of
from ftps_stim.collection.mismatch import watched
from ftps_stim.decoding.engines.solver import ENGINES
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.files.shots import WRITABLE_FORMATS, Shots, format_flips
from ftps_stim.files.text import check_not_an_input, open_atomically

Columns = Mapping[str, Bools | Ints | Floats]
"""A table's columns by name. An array (shots, n) makes the columns name_0 to name_(n-1)."""

# What each of sinter's output flags writes in one of Stim's formats.
_BITS: dict[str, Callable[[Columns], Bools]] = {
    "obs_out": lambda columns: columns["prediction"].astype(np.bool_),
    "discards_out": lambda columns: np.logical_not(columns.get("keep", columns["shot"] >= 0))[:, None],
}


def add_shot_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that `ShotJob` reads, and those of any command that decodes."""
    add = functools.partial(add_flag, add_input_arguments(parser, default="standard input"))
    add("out", metavar="FILE", help="a CSV table with a row for each shot (default: standard output)")
    add(
        "out-format",
        choices=["csv", *WRITABLE_FORMATS],
        default="csv",
        metavar="FORMAT",
        help=f"csv (the default), or {', '.join(WRITABLE_FORMATS)} for the predictions alone",
    )
    add("obs-out", metavar="FILE", help="also write the predictions here")
    add("obs-out-format", choices=WRITABLE_FORMATS, metavar="FORMAT", help="(default: 01)")
    add("discards-out", metavar="FILE", help="also write a bit for each shot, 1 if it is not kept")
    add("discards-out-format", choices=WRITABLE_FORMATS, metavar="FORMAT", help="(default: 01)")
    parser.add_argument(
        "--engine",
        choices=ENGINES,
        default="auto",
        help="how gaps are computed, which changes only the speed (default: auto)",
    )
    add_approximate_argument(parser)


def print_approximations(approximations: Sequence[str]) -> None:
    """Says on stderr what is not exact."""
    for sentence in approximations:
        print(f"Approximate: {sentence}", file=sys.stderr)


class ShotJob:
    """Where a command's shots come from and where its answers go, checked before any decoder is built."""

    def __init__(self, args: argparse.Namespace, *, inputs: Sequence[str] = ()) -> None:
        """Takes the flags, and the other files that the command reads."""
        self._input, flags = ShotInput(args), vars(args)
        self._outputs = [(path_of(args.out), args.out_format, _BITS["obs_out"])]
        for name, bits in _BITS.items():
            if flags[name]:
                self._outputs.append((path_of(flags[name]), flags[f"{name}_format"] or "01", bits))
            elif flags[f"{name}_format"]:
                raise ValueError(f"--{name}_format does nothing without --{name}. Give both, or neither.")
        targets = [path and os.path.realpath(path) for path, _, _ in self._outputs]
        if len(set(targets)) < len(targets):
            raise ValueError("Two outputs would go to the same place. Give each a file of its own.")
        for path, _, _ in self._outputs:
            if path is not None:
                check_not_an_input(path, [*inputs, *self._input.paths])

    def run(self, answer: Callable[[Shots], Columns], model: Model, *, may_be_quiet: bool) -> None:
        """Writes `answer` for each batch as it arrives. A named output appears only if every shot was answered."""
        name = self._input.name
        batches = watched(self._input.read(model), model.noise, name=name, may_be_quiet=may_be_quiet)
        with contextlib.ExitStack() as stack:
            files: list[BinaryIO] = [
                sys.stdout.buffer if path is None else stack.enter_context(open_atomically(path))
                for path, _, _ in self._outputs
            ]
            shots = None
            for shots in batches:
                try:
                    columns = {"shot": shots.first + np.arange(len(shots.events)), **answer(shots)}
                except UnexplainedShotError as error:
                    moved = UnexplainedShotError(shots.first + error.shot, error.detector)
                    raise ValueError(f"{name}: {moved}") from None
                for file, (_, format, bits) in zip(files, self._outputs, strict=True):
                    if format == "csv":
                        file.write(_csv(columns, header=shots.first == 0))
                    else:
                        file.write(format_flips(bits(columns), format))
                    file.flush()
            if shots is None:
                raise ValueError(f"{name} holds no shots. Check the step that should have written them.")


def _csv(columns: Columns, *, header: bool) -> bytes:
    names, formats = [], []
    for name, values in columns.items():
        spelled = [name] if values.ndim == 1 else [f"{name}_{index}" for index in range(values.shape[1])]
        names += spelled
        formats += ["%.9g" if values.dtype.kind == "f" else "%d"] * len(spelled)
    # Adding zero turns -0 into 0.
    table = np.column_stack(list(columns.values())).astype(np.float64) + 0.0
    rows = (",".join(formats) + "\n") * len(table) % tuple(table.ravel().tolist())
    return ((",".join(names) + "\n") * header + rows).encode()
