"""A user's arrays of recorded shots, checked and handed out in the batches that a file would give."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from ftps_stim.files.measurements import Converter
from ftps_stim.files.shots import Shots
from ftps_stim.model import events
from ftps_stim.sampling.gates import largest_batch


def slices(
    arrays: Mapping[str, NDArray[Any]], model: stim.Circuit | stim.DetectorErrorModel, *, bit_packed: bool
) -> Iterator[Shots]:
    """Batches from arrays named "detection events" or "measurements", and "observables" and "sweep bits" if any."""
    if ("detection events" in arrays) == ("measurements" in arrays):
        raise ValueError("Give either detection events with their observables, or measurements=.")
    widths = {"detection events": model.num_detectors, "observables": model.num_observables}
    converter = None
    if "measurements" in arrays:
        if not isinstance(model, stim.Circuit):
            raise ValueError("Only a circuit says which measurements make each detector. Give circuit= too.")
        converter = Converter(model, has_sweep_bits="sweep bits" in arrays, has_observables="observables" in arrays)
        widths |= {"measurements": model.num_measurements, "sweep bits": model.num_sweep_bits}
    elif "sweep bits" in arrays:
        raise ValueError("Detection events already allow for the sweep bits. Leave those out, or give measurements=.")
    if len(lengths := {array.shape[:1] for array in arrays.values()}) > 1 or lengths == {()}:
        shapes = ", and ".join(f"the {name} have shape {array.shape}" for name, array in arrays.items())
        raise ValueError(f"Each array needs a row for each shot, but {shapes}.")
    size = largest_batch(model.num_detectors)
    for first in range(0, lengths.pop()[0], size):
        bits = {}
        for name, array in arrays.items():
            try:
                words = events.to_words(array[first : first + size], widths[name], bit_packed=bit_packed, what=name)
            except ValueError as error:
                raise ValueError(f"In the rows from {first:,} on: {error}" if len(array) > size else error) from None
            bits[name] = events.unpack(words, widths[name])
        if converter is None:
            packed, flips = np.packbits(bits["detection events"], axis=1, bitorder="little"), None
        else:
            packed, flips = converter(bits["measurements"], bits.get("sweep bits"))
        yield Shots(first=first, events=packed, observables=bits.get("observables", flips))
