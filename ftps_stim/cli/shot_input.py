"""The flags that say where recorded shots are and what made them, for `ftps gap`, `select` and `collect`."""

import argparse
import dataclasses
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import stim

from ftps_stim.cli.decoder_options import spellings
from ftps_stim.cli.sources import Source, model_source, names_a_circuit, sources
from ftps_stim.files.measurements import Converter, read_measurements
from ftps_stim.files.models import read_dem
from ftps_stim.files.shots import FORMATS, ShotFile, Shots, read_shots

_FLAGS = [
    "events",
    "in_format",
    "in_includes_appended_observables",
    *(name + suffix for name in ("obs_in", "measurements", "sweep_bits") for suffix in ("", "_format")),
]


def add_flag(group: argparse._ArgumentGroup, *names: str, **options: Any) -> None:
    """Adds a flag under each name, with - and with Stim's _."""
    group.add_argument(*dict.fromkeys(flag for name in names for flag in spellings(f"--{name}")), **options)


def add_input_arguments(parser: argparse.ArgumentParser, *, default: str) -> argparse._ArgumentGroup:
    """Adds the flags that `ShotInput` and `Model` read, under the spellings of Stim, PyMatching and sinter."""
    group = parser.add_argument_group("recorded shots", "Each flag may also be written with _ for -, as in Stim.")
    file: dict[str, Any] = {"metavar": "FILE"}
    format: dict[str, Any] = {"choices": FORMATS, "metavar": "FORMAT", "help": "(default: 01)"}
    add_flag(group, "dem", **file, help="a detector error model to decode with, beside the circuit or in its place")
    add_flag(group, "in", "dets", dest="events", **file, help=f"detection events (default: {default})")
    add_flag(group, "in-format", "dets-format", **format | {"help": f"{', '.join(FORMATS)} (default: 01)"})
    add_flag(
        group,
        "in-includes-appended-observables",
        action="store_true",
        help="each shot ends with its actual observables",
    )
    add_flag(group, "obs-in", **file, help="the actual observables, in a file of their own")
    add_flag(group, "obs-in-format", **format)
    add_flag(group, "measurements", **file, help="the circuit's raw records, in place of --in and --obs_in")
    add_flag(group, "measurements-format", **format)
    add_flag(group, "sweep", dest="sweep_bits", **file, help="the sweep bits that go with --measurements")
    add_flag(group, "sweep-format", dest="sweep_bits_format", **format)
    return group


def names_shots(args: argparse.Namespace) -> bool:
    """Whether any flag of recorded shots is given."""
    return any(getattr(args, name) not in (None, False) for name in _FLAGS)


@dataclasses.dataclass(frozen=True)
class Model:
    """What made the shots: a circuit, a detector error model, or both."""

    circuit: stim.Circuit | None
    dem: stim.DetectorErrorModel | None
    source: Source

    @classmethod
    def of(cls, args: argparse.Namespace) -> "Model":
        """Reads the files, or builds the block, that the flags name."""
        dem = None if args.dem is None else read_dem(args.dem)
        if not names_a_circuit(args):
            # Shots do not say what made them, and another model of the same width would decode them in silence.
            if dem is None:
                raise ValueError(
                    "Say what made the shots: --circuit FILE, --dem FILE, or a block, as in --block six-ring."
                )
            if args.preparation_point:
                raise ValueError("--preparation-point is written into a circuit. Give --circuit too, or leave it out.")
            return cls(None, dem, model_source(Path(args.dem)))
        source, *others = sources(args, needs_noise=dem is None)
        if others:
            raise ValueError(
                f"The flags name {len(others) + 1} circuits, but recorded shots are of one. Name only that."
            )
        sizes = [(one.num_detectors, one.num_observables) for one in (source.circuit, dem) if one is not None]
        if sizes[0] != sizes[-1]:
            raise ValueError(
                "The circuit has {} detectors and {} observables, but {} has {} and {}. Give a model of this circuit, "
                "which declares all of them.".format(*sizes[0], args.dem, *sizes[1])
            )
        return cls(source.circuit, dem, source)

    @property
    def layout(self) -> stim.Circuit | stim.DetectorErrorModel:
        """What declares the detectors: the circuit, if there is one."""
        return self.dem if self.circuit is None else self.circuit

    @property
    def noise(self) -> stim.Circuit | stim.DetectorErrorModel:
        """What gives the probabilities: the model, if there is one."""
        return self.circuit if self.dem is None else self.dem


class ShotInput:
    """Where a command's shots come from, checked before any decoder is built.

    Attributes:
        name: That of the events or measurements, for messages.
        file: Their path, unless they come from a pipe.
        paths: Every file of shots, circuit and model, which no output may replace.
    """

    def __init__(self, args: argparse.Namespace) -> None:
        self._observables = _file(args.obs_in, args.obs_in_format, "--obs_in")
        self._measurements = _file(args.measurements, args.measurements_format, "--measurements")
        self._sweep_bits = _file(args.sweep_bits, args.sweep_bits_format, "--sweep")
        self._appended = args.in_includes_appended_observables
        if self._measurements and (args.events or args.in_format or self._appended):
            raise ValueError("--measurements takes the place of --in and its flags. Leave one or the other out.")
        if self._sweep_bits and not self._measurements:
            raise ValueError(
                "Detection events already allow for the sweep bits. Leave --sweep out, or give --measurements."
            )
        self._main = self._measurements or ShotFile(path_of(args.events), args.in_format or "01")
        self.name, self.file = self._main.name, self._main.path if self._main.is_rereadable else None
        paths = [file.path for file in (self._main, self._observables, self._sweep_bits) if file]
        if paths.count(None) > 1:
            raise ValueError("Two inputs cannot both come from standard input. Name a file for one.")
        if None in paths and sys.stdin.isatty():
            raise ValueError("No shots were given. Name a file with --in, or pipe them in.")
        for path in filter(None, paths):
            os.stat(path)
        self.paths = [args.dem, *(args.circuits or []), *(path or "/dev/stdin" for path in paths)]

    def read(self, model: Model) -> Iterator[Shots]:
        """The shots in batches. Flags that do not suit the model are refused before any is read."""
        if not self._measurements:
            return read_shots(
                self._main,
                num_detectors=model.layout.num_detectors,
                num_observables=model.layout.num_observables,
                num_measurements=0 if model.circuit is None else model.circuit.num_measurements,
                appended=self._appended,
                observables=self._observables,
            )
        if model.circuit is None:
            raise ValueError("Only a circuit says which measurements make each detector. Give --circuit too.")
        converter = Converter(
            model.circuit, has_sweep_bits=bool(self._sweep_bits), has_observables=bool(self._observables)
        )
        return read_measurements(self._main, converter, sweep_bits=self._sweep_bits, observables=self._observables)


def path_of(text: str | None) -> str | None:
    """A file's name, or None for the standard stream."""
    return None if text == "-" else text


def _file(path: str | None, format: str | None, flag: str) -> ShotFile | None:
    if format and path is None:
        raise ValueError(f"{flag}_format does nothing without {flag}. Give both, or neither.")
    return None if path is None else ShotFile(path_of(path), format or "01", f"{flag}_format")
