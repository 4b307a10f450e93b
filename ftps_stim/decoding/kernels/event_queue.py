"""The sparse matcher's queue of nodes, each due at one time: a radix heap in base 64.

A node waits in the bucket of the highest digit in which its time differs from the clock. Each bucket is a ring through
a node of its own, whose `due` is no later than any member's.
"""

from typing import Any

from ftps_stim.compiled import inner, leading_zeros, trailing_zeros
from ftps_stim.decoding.kernels.workspace import LEVELS, NEVER

EMPTY = -1


@inner
def _file(state: Any, nodes: Any, item: int) -> None:
    node = nodes[item]
    level = (63 - leading_zeros(node.due ^ state.now | 1)) * 43 >> 8
    digit = node.due >> 6 * level & 63
    bucket = state.boundary + 2 + 64 * level + digit
    node.before, node.after = bucket, nodes[bucket].after
    nodes[node.after].before = nodes[bucket].after = item
    nodes[bucket].due = min(nodes[bucket].due, node.due)
    state.occupied[level] |= 1 << digit


@inner
def schedule(state: Any, nodes: Any, item: int, time: int) -> None:
    """Makes a node due at `time`, unless it is due earlier."""
    node = nodes[item]
    if time < node.due:
        nodes[node.before].after, nodes[node.after].before = node.after, node.before
        node.due = time
        _file(state, nodes, item)


@inner
def pop(state: Any, nodes: Any) -> int:
    """Takes out the earliest node, and sets the clock to its time."""
    while True:
        bucket = state.boundary + 2 + (state.now & 63)
        item = nodes[bucket].after
        if item != bucket:
            node = nodes[item]
            nodes[bucket].after, nodes[node.after].before = node.after, bucket
            node.before, node.after, node.due = item, item, NEVER
            return int(item)
        level = 0
        while not state.occupied[level]:
            level += 1
            if level == LEVELS:
                return EMPTY
        bucket = state.boundary + 2 + 64 * level + trailing_zeros(state.occupied[level])
        state.occupied[level] &= state.occupied[level] - 1
        ring = nodes[bucket]
        state.now, item = ring.due, ring.after
        ring.before, ring.after, ring.due = bucket, bucket, NEVER
        while item != bucket:
            following = nodes[item].after
            _file(state, nodes, item)
            item = following


@inner
def clear(state: Any, nodes: Any) -> None:
    """Empties the queue, and sets the clock to 0."""
    state.now = 0
    for level in range(LEVELS):
        while state.occupied[level]:
            item = state.boundary + 2 + 64 * level + trailing_zeros(state.occupied[level])
            state.occupied[level] &= state.occupied[level] - 1
            while nodes[item].due != NEVER:
                node = nodes[item]
                node.before, node.after, node.due, item = item, item, NEVER, node.after
