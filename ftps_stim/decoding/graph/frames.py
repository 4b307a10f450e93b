"""Moves observables off the bulk edges of a connected graph.

Giving each detector a frame, a set of observables, and XORing both ends' frames into each edge changes no loop and no
path between boundaries. Along a spanning tree the frames can clear every edge. An edge that still flips an observable
closes a loop that does, and costs a factor of two, so the tree is chosen to leave few of them.
"""

import numpy as np
from scipy.sparse import csgraph

from ftps_stim.arrays import Ints
from ftps_stim.model.graphs import adjacency, forest_frames

_TREES = 48
_HOPELESS = 200


def reframed(frames: Ints, ends: Ints, masks: Ints) -> Ints:
    """The observables that each edge still flips. The node after the last is the boundary, which has no frame."""
    frames = np.append(frames, 0)
    return masks ^ frames[ends[:, 0]] ^ frames[ends[:, 1]]


def find_frames(nodes: int, ends: Ints, masks: Ints) -> Ints:
    """Frames for a connected graph that leave few bulk edges flipping an observable, and none if that is possible."""
    best = np.zeros(nodes, dtype=np.int64)
    fewest = np.count_nonzero(masks)
    # The search is seeded only to be repeatable: any frames give the same gaps.
    rng = np.random.default_rng(0)
    for attempt in range(_TREES):
        if fewest <= (attempt > 0) or (fewest > _HOPELESS and attempt > _TREES // 4):
            break
        order = rng.permutation(len(ends))
        frames = _outvote(forest_frames(nodes, ends[order], masks[order]), ends, masks)
        left = np.count_nonzero(reframed(frames, ends, masks))
        if left < fewest:
            best, fewest = frames, left
    return best


def frames_around(centre: int, nodes: int, ends: Ints, masks: Ints) -> Ints:
    """Frames that leave the edges that flip an observable as far as they can be from one node."""
    steps = csgraph.dijkstra(adjacency(nodes, ends, np.ones(len(ends))), directed=False, indices=[centre])[0]
    order = np.argsort(steps[ends].sum(axis=1), kind="stable")
    return _outvote(forest_frames(nodes, ends[order], masks[order]), ends, masks)


def _outvote(frames: Ints, ends: Ints, masks: Ints) -> Ints:
    """Changes single frames for as long as that clears more edges than it spoils."""
    while True:
        left = reframed(frames, ends, masks)
        spoiled = left != 0
        if not spoiled.any():
            return frames
        votes = np.column_stack([ends[spoiled].ravel(), np.repeat(left[spoiled], 2)])
        changes, cleared = np.unique(votes, axis=0, return_counts=True)
        gains = cleared - np.bincount(ends[~spoiled].ravel(), minlength=len(frames))[changes[:, 0]]
        if gains.max() <= 0:
            return frames
        # Two neighbours that changed together could undo each other's gain.
        changes = changes[gains > 0]
        moving = np.zeros(len(frames), dtype=np.bool_)
        moving[changes[:, 0]] = True
        moving[ends[moving[ends].all(axis=1)].max(axis=1)] = False
        step = np.zeros_like(frames)
        step[changes[:, 0]] = changes[:, 1]
        frames = frames ^ (step * moving)
