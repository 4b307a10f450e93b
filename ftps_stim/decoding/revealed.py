"""Noticing an observable that the detectors give away, so that no decoding of it need ever fail.

An observable is a sum of detectors just if every set of errors that fires no detector leaves it alone. Such sets are
found by Gaussian elimination, most of which is done for all the edges at once along a spanning forest.
"""

import logging

import numpy as np

from ftps_stim import limits
from ftps_stim.arrays import Ints
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.errors import odd_items
from ftps_stim.model.events import Lists
from ftps_stim.model.graphs import forest_frames, label_components

_ROUNDS = 20
_MOST_WORK = 2 * 10**9
"""In bits added, which is under a second. Past it nothing is claimed."""

_STEP_WORK = 1000
_MASK_BITS = 64
_log = logging.getLogger(__name__)


def warn_if_revealed(model: ErrorModel, name: str = "") -> None:
    """Warns of the observables that are sums of detectors. `name` says which task it is, if there are several."""
    if model.num_observables <= limits.MAX_OBSERVABLES and (revealed := revealed_observables(model)):
        _log.warning(
            "%sA detector, or a sum of detectors, equals the observable %s under every error of the model, so the "
            "decoder is told the answer: its gaps and its count of failures mean nothing. If that detector was added "
            "to get a gap, remove it, since gaps need none. If not, check that all the noise is there.",
            f"{name}: " if name else "",
            " and ".join(f"L{index}" for index in revealed),
        )


def revealed_observables(model: ErrorModel) -> list[int]:
    """Those that some error flips, but that no set of errors flips without firing a detector.

    >>> import stim
    >>> revealed_observables(ErrorModel.of(dem=stim.DetectorErrorModel("error(.1) D0 L0 L1 \\n error(.1) D0 L0")))
    [0]
    """
    detectors, masks = model.whole.detectors, model.whole.masks
    suspects = int(np.bitwise_or.reduce(masks))
    for _ in range(_ROUNDS):
        widths = np.diff(detectors.starts)
        suspects &= ~int(np.bitwise_or.reduce(masks[widths == 0]))
        if not suspects or not np.isin(widths, (1, 2)).any():
            break
        left = np.flatnonzero(widths)
        detectors, masks = _without_edges(detectors.take(left), masks[left])
    suspects = _surviving(suspects, detectors, masks)
    return [index for index in range(model.num_observables) if suspects >> index & 1]


def _without_edges(detectors: Lists, masks: Ints) -> tuple[Lists, Ints]:
    """Adds edges to each error until its events lie on the roots of a spanning forest, or leave by the boundary."""
    boundary = int(detectors.items.max()) + 1
    firsts, widths = detectors.starts[:-1], np.diff(detectors.starts)
    edges = np.flatnonzero(widths <= 2)
    ends = detectors.items[np.column_stack([firsts[edges], firsts[edges] + widths[edges] - 1])]
    ends[widths[edges] == 1, 1] = boundary
    labels, frames = label_components(boundary + 1, ends), forest_frames(boundary + 1, ends, masks[edges])
    to_root = np.where(labels == labels[boundary], frames ^ frames[boundary], frames)
    trees = labels[detectors.items]
    stays = trees != labels[boundary]
    return (
        odd_items(detectors.rows()[stays], trees[stays], len(masks)),
        masks ^ np.bitwise_xor.reduceat(to_root[detectors.items], firsts),
    )


def _surviving(suspects: int, detectors: Lists, masks: Ints) -> int:
    """Those of the observables, as bits, that no sum of errors with no detectors flips."""
    pivots: dict[int, int] = {}
    work = 0
    for index in np.flatnonzero(np.diff(detectors.starts) | masks).tolist() if suspects else ():
        row = sum(1 << _MASK_BITS + detector for detector in detectors[index].tolist()) | int(masks[index])
        while (top := row.bit_length()) > _MASK_BITS:
            work += _STEP_WORK + top
            row ^= pivots.setdefault(top, row)
        suspects &= ~row
        if not suspects or work > _MOST_WORK:
            return 0
    return suspects
