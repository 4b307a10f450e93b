"""Raw measurement records and sweep bits, turned into detection events and observables."""

import logging
import re
from collections.abc import Iterator

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.arrays import Bools, Bytes
from ftps_stim.files.formats import Record
from ftps_stim.files.shots import ShotFile, Shots, flips_of, read_together

_PAULI_OBSERVABLE = re.compile(r"^\s*OBSERVABLE_INCLUDE.*\)[^)\n]* !?[XYZ]\d", re.MULTILINE)
_log = logging.getLogger(__name__)


class Converter:
    """Stim's converter for a circuit, which refuses records that it would ignore or misread.

    Attributes:
        gives_observables: False if an observable includes a Pauli that is never measured, which Stim would skip.
    """

    def __init__(self, circuit: stim.Circuit, *, has_sweep_bits: bool, has_observables: bool) -> None:
        if tags.has_t_gates(circuit):
            raise ValueError(
                "Stim converts measurements against a noiseless run in which each T gate is an S, and that has other "
                "parities. Give detection events and observable flips: see docs/t-gates.md."
            )
        self.circuit = circuit
        self.gives_observables = not _PAULI_OBSERVABLE.search(str(circuit))
        if has_observables and self.gives_observables:
            raise ValueError("The measurements give the observables, so leave those out.")
        if has_sweep_bits and not circuit.num_sweep_bits:
            raise ValueError("Sweep bits are given, but no gate of the circuit has a sweep[k] target. Leave them out.")
        if circuit.num_sweep_bits and not has_sweep_bits:
            _log.warning(
                "The circuit has %d sweep bits, which are taken as 0. If any was set, give them with --sweep or "
                "sweep_bits=.",
                circuit.num_sweep_bits,
            )
        try:
            # Stim crashes if it has no room for the tableau of its reference sample.
            np.empty(circuit.num_qubits**2 // 2, np.uint8)
        except MemoryError:
            raise ValueError(
                f"The circuit has {circuit.num_qubits:,} qubits, too many for Stim to convert its measurements in this "
                f"machine's memory. Number them from 0 without holes, or give detection events."
            ) from None
        self._converter = circuit.compile_m2d_converter()

    def __call__(self, measurements: Bools, sweep_bits: Bools | None) -> tuple[Bytes, Bools | None]:
        """The bit-packed events of some shots, and their observables if the measurements give them."""
        events, flips = self._converter.convert(
            measurements=measurements, sweep_bits=sweep_bits, separate_observables=True, bit_packed=True
        )
        flips = np.unpackbits(flips, axis=1, count=self.circuit.num_observables, bitorder="little")
        return events, flips.view(np.bool_) if self.gives_observables else None


def read_measurements(
    measurements: ShotFile, converter: Converter, *, sweep_bits: ShotFile | None, observables: ShotFile | None
) -> Iterator[Shots]:
    """Reads raw records as `read_shots` does events."""
    circuit = converter.circuit

    def described(source: ShotFile, kind: str, count: int, flag: str) -> tuple[ShotFile, Record]:
        advice = f"Check {flag}_format and the circuit."
        return source, Record(name=source.name, kind=kind, detectors=count, observables=0, advice=advice)

    for first, bits, swept, flips in read_together(
        described(measurements, "measurement", circuit.num_measurements, "--measurements"),
        None if sweep_bits is None else described(sweep_bits, "sweep bit", circuit.num_sweep_bits, "--sweep"),
        flips_of(observables, circuit.num_observables),
    ):
        events, actual = converter(bits.astype(np.bool_), None if swept is None else swept.astype(np.bool_))
        yield Shots(first=first, events=events, observables=actual if flips is None else flips.astype(np.bool_))
