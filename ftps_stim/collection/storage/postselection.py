"""Hard post-selection: the detectors and observables that discard a shot whatever its score."""

import base64
import dataclasses
import functools
import itertools
import re
import zlib

import numpy as np
import sinter

from ftps_stim.arrays import Bytes
from ftps_stim.limits import MAX_DETECTORS
from ftps_stim.model.events import mask

_RUN = re.compile(r"([DL])(\d+)(?:-(\d+))?")
_LONGEST_RUNS = 1000
_PACKED = "zlib:"


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Postselection:
    """A shot is discarded if one of `detectors` fires, or if one of `observables` is predicted wrongly."""

    detectors: tuple[int, ...] = ()
    observables: tuple[int, ...] = ()

    @classmethod
    def of(cls, task: sinter.Task) -> "Postselection":
        """Reads the masks of a task that has its circuit."""
        return cls(
            detectors=_indices(task.postselection_mask, task.circuit.num_detectors, "detector"),
            observables=_indices(task.postselected_observables_mask, task.circuit.num_observables, "observable"),
        )

    @classmethod
    def parse(cls, text: str) -> "Postselection":
        """The inverse of `str` and of `label`."""
        found: dict[str, list[int]] = {"D": [], "L": []}
        if text.startswith(_PACKED):
            try:
                detectors, observables = map(_unpacked, text.removeprefix(_PACKED).split(":"))
            except (ValueError, zlib.error):
                raise ValueError(f"the post-selection {text[:20]}... cannot be unpacked") from None
            return cls(detectors=detectors, observables=observables)
        for run in [] if text == "none" else text.split("+"):
            if not (match := _RUN.fullmatch(run)) or int(match[3] or match[2]) >= MAX_DETECTORS:
                raise ValueError(f"{run!r} is not a run of detectors or observables")
            found[match[1]] += range(int(match[2]), int(match[3] or match[2]) + 1)
        return cls(detectors=tuple(found["D"]), observables=tuple(found["L"]))

    @functools.cached_property
    def label(self) -> str:
        """As a row spells it: in runs, or where those are long, as compressed masks."""
        runs = str(self)
        return runs if len(runs) <= _LONGEST_RUNS else f"{_PACKED}{_packed(self.detectors)}:{_packed(self.observables)}"

    @property
    def is_long(self) -> bool:
        return self.label.startswith(_PACKED)

    def __repr__(self) -> str:
        runs = str(self)
        return f"<Postselection {runs if len(runs) <= 60 else f'{runs[:40]}... ({len(self.detectors):,} detectors)'}>"

    def __str__(self) -> str:
        """Spells the indices in runs.

        >>> str(Postselection(detectors=(0, 1, 2, 8), observables=(1,)))
        'D0-2+D8+L1'
        """
        runs = []
        for letter, indices in [("D", self.detectors), ("L", self.observables)]:
            for _, pairs in itertools.groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0]):
                run = [index for _, index in pairs]
                runs.append(f"{letter}{run[0]}" if len(run) == 1 else f"{letter}{run[0]}-{run[-1]}")
        return "+".join(runs) or "none"


def _packed(indices: tuple[int, ...]) -> str:
    bits = mask(indices, max(indices, default=0) + 1)
    return base64.b64encode(zlib.compress(b"" if bits is None else bits.tobytes())).decode()


def _unpacked(text: str) -> tuple[int, ...]:
    reader = zlib.decompressobj()
    data = reader.decompress(base64.b64decode(text, validate=True), MAX_DETECTORS // 8 + 1)
    if not reader.eof:
        raise ValueError(text)
    return tuple(np.flatnonzero(np.unpackbits(np.frombuffer(data, dtype=np.uint8), bitorder="little")).tolist())


def _indices(packed: Bytes | None, count: int, kind: str) -> tuple[int, ...]:
    if packed is None:
        return ()
    if not isinstance(packed, np.ndarray) or packed.dtype != np.uint8 or packed.shape != (-(-count // 8),):
        raise ValueError(
            f"The {kind} mask does not fit the circuit's {count} {kind}s. "
            f"Make it with np.packbits(flags, bitorder='little')."
        )
    return tuple(np.flatnonzero(np.unpackbits(packed, count=count, bitorder="little")).tolist())
