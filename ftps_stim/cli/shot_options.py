"""The flags for recorded shots, which `ftps gap` and `ftps select` share."""

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.decoding.engines.solver import ENGINES
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.files.shots import FORMATS, WRITABLE_FORMATS, ShotFile, Shots, format_flips, read_shots
from ftps_stim.files.text import check_not_an_input, open_atomically

Columns = Mapping[str, Bools | Ints | Floats]
"""A table's columns by name. An array (shots, n) makes the columns name_0 to name_(n-1)."""

# What each of sinter's output flags writes in one of Stim's formats.
_BITS: dict[str, Callable[[Columns], Bools]] = {
    "obs_out": lambda columns: columns["prediction"].astype(np.bool_),
    "discards_out": lambda columns: np.logical_not(columns["keep"])[:, None],
}


def add_shot_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that `ShotJob` reads, under the spellings of Stim, PyMatching and sinter."""
    group = parser.add_argument_group("recorded shots", "Each flag may also be written with _ for -, as in Stim.")

    def add(*names: str, **options: Any) -> None:
        spellings = dict.fromkeys("--" + spelled for name in names for spelled in (name, name.replace("-", "_")))
        group.add_argument(*spellings, **options)

    add("in", "dets", dest="events", metavar="FILE", help="detection events (default: standard input)")
    add("in-format", "dets-format", choices=FORMATS, metavar="FORMAT", help=f"{', '.join(FORMATS)} (default: 01)")
    add("in-includes-appended-observables", action="store_true", help="each shot ends with its actual observables")
    add("obs-in", metavar="FILE", help="the actual observables, in a file of their own")
    add("obs-in-format", choices=FORMATS, metavar="FORMAT", help="(default: 01)")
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
    parser.add_argument(
        "--engine",
        choices=ENGINES,
        default="auto",
        help="how gaps are computed, which changes only the speed (default: auto)",
    )


class ShotJob:
    """Where a command's shots come from and where its answers go, checked before any decoder is built."""

    def __init__(self, args: argparse.Namespace, *, inputs: Sequence[str | None]) -> None:
        """Takes the flags, and the other files that the command reads."""
        flags = vars(args)
        for name in ["obs_in", *_BITS]:
            if flags.get(f"{name}_format") and not flags[name]:
                raise ValueError(f"--{name}_format does nothing without --{name}. Give both, or neither.")
        self._appended = args.in_includes_appended_observables
        self._events = ShotFile(_path(args.events), args.in_format or "01")
        self._observables = ShotFile(_path(args.obs_in), args.obs_in_format or "01") if args.obs_in else None
        self._outputs = [(_path(args.out), args.out_format, _BITS["obs_out"])]
        self._outputs += [
            (_path(flags[name]), flags[f"{name}_format"] or "01", bits)
            for name, bits in _BITS.items()
            if flags.get(name)
        ]
        self._check_paths(inputs)

    def _check_paths(self, inputs: Sequence[str | None]) -> None:
        sources = [self._events.path, *([self._observables.path] if self._observables else [])]
        if sources == [None, None]:
            raise ValueError("Events and observables cannot both come from standard input. Name a file for one.")
        if None in sources and sys.stdin.isatty():
            raise ValueError("No shots were given. Name a file with --in, or pipe them in.")
        for source in filter(None, sources):
            os.stat(source)
        targets = [path and os.path.realpath(path) for path, _, _ in self._outputs]
        if len(set(targets)) < len(targets):
            raise ValueError("Two outputs would go to the same place. Give each a file of its own.")
        for path, _, _ in self._outputs:
            if path is not None:
                check_not_an_input(path, [*inputs, *(source or "/dev/stdin" for source in sources)])

    def run(self, answer: Callable[[Shots], Columns], *, num_detectors: int, num_observables: int) -> None:
        """Writes `answer` for each batch as it arrives. A named output appears only if every shot was answered."""
        batches = read_shots(
            self._events,
            num_detectors=num_detectors,
            num_observables=num_observables,
            appended=self._appended,
            observables=self._observables,
        )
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
                    raise ValueError(f"{self._events.name}: {moved}") from None
                for file, (_, format, bits) in zip(files, self._outputs, strict=True):
                    if format == "csv":
                        file.write(_csv(columns, header=shots.first == 0))
                    else:
                        file.write(format_flips(bits(columns), format))
                    file.flush()
            if shots is None:
                raise ValueError(f"{self._events.name} holds no shots. Check the step that should have written them.")


def _path(text: str | None) -> str | None:
    return None if text == "-" else text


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
