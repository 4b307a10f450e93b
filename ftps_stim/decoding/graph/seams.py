"""Where to cut a graph whose loop-closing edges are too many to try in every pattern."""

import dataclasses

import numpy as np

from ftps_stim.arrays import Bools, Ints
from ftps_stim.decoding.graph.frames import find_frames, frames_around, reframed
from ftps_stim.limits import MAX_CLASS_BITS
from ftps_stim.model.events import Lists


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Seams:
    """Sets of edges, each of which a correction crosses an odd number of times more if one observable changes.

    Attributes:
        edges: The edges of each seam, any boundary edges first.
        bits: The switch, which here is one observable, that each seam decides.
        flips: The pattern of switches that each edge of the graph flips.
        switch_masks: The observable of each switch.
        frames: The frame of each detector.
    """

    edges: Lists
    bits: Ints
    flips: Ints
    switch_masks: Ints
    frames: Ints

    def can_be_tried(self, bulk: Bools) -> bool:
        """Whether to try every pattern of each observable's own loop-closing edges, in place of a search."""
        count = len(self.switch_masks)
        most = int((self.flips[bulk, None] >> np.arange(count) & 1).sum(axis=0).max(initial=0))
        if min(count, most) > MAX_CLASS_BITS:
            raise ValueError(
                f"One graph has {count} observables, and {most} of its edges close loops that flip one of them. Only "
                f"one of those numbers may exceed {MAX_CLASS_BITS}. Keep fewer observables in the model."
            )
        return count > MAX_CLASS_BITS or 2 * most <= MAX_CLASS_BITS


def find_seams(count: int, ends: Ints, masks: Ints) -> Seams:
    """Two seams for each observable, far apart where the graph allows. An end equal to `count` is the boundary."""
    bulk = ends[:, 1] < count
    seams: list[Ints] = []
    bits: list[int] = []
    switches: list[int] = []
    frames, flips = np.zeros(count, dtype=np.int64), np.zeros(len(ends), dtype=np.int64)
    for k in range(int(masks.max()).bit_length()):
        own = masks >> k & 1
        inside = count, ends[bulk], own[bulk]
        frame, cut = _cut([find_frames(*inside), frames_around(0, *inside)], ends, own)
        frames |= frame << k
        if not cut.any():
            continue
        cuts = [cut]
        if (cut & bulk).any():
            # A loop that winds to and fro across one seam seldom does so across another too.
            _, far = _cut([frames_around(int(ends[cut & bulk][0, 0]), *inside)], ends, own)
            if (far & cut & bulk).sum() < (cut & bulk).sum() / 2 and (far & bulk).sum() <= 2 * (cut & bulk).sum():
                cuts.append(far)
        seams += [np.append(np.flatnonzero(each & ~bulk), np.flatnonzero(each & bulk)) for each in cuts]
        bits += [len(switches)] * len(cuts)
        flips |= cut.astype(np.int64) << len(switches)
        switches.append(1 << k)
    return Seams(
        edges=Lists.of(seams), bits=np.array(bits), flips=flips, switch_masks=np.array(switches), frames=frames
    )


def _cut(frames: list[Ints], ends: Ints, flips: Ints) -> tuple[Ints, Bools]:
    """Of the frames and their opposites, the one that leaves the fewest bulk edges flipping, and all that it leaves."""
    bulk = ends[:, 1] < len(frames[0])
    options = [(frame, reframed(frame, ends, flips) != 0) for frame in (*frames, *(frame ^ 1 for frame in frames))]
    return min(options, key=lambda option: (np.count_nonzero(option[1] & bulk), np.count_nonzero(option[1])))
