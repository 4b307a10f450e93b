"""Minimum-weight matching on the sparse graph itself, by growing regions (Higgott and Gidney, arXiv:2303.15933).

A shot is first solved with every side, or boundary detector, left open. That gives its lightest correction. The dual
solution stays valid when the sides are closed, so the other class costs one more augmentation.

These functions are for other kernels to call, and allocate nothing. Weights are integers, or NEVER for infinity.
"""

import numpy as np

from ftps_stim.arrays import Ints
from ftps_stim.compiled import inner
from ftps_stim.decoding.kernels import event_queue, flood
from ftps_stim.decoding.kernels.alternating_trees import dissolve, pair, plant
from ftps_stim.decoding.kernels.growth import grow
from ftps_stim.decoding.kernels.regions import join_links, new_link, new_vertex
from ftps_stim.decoding.kernels.workspace import ABSENT, NEVER, NO_EDGE, OPEN, TURNING_STRIDES, Matcher


@inner
def weight_of(m: Matcher, edge: int) -> int:
    length = m.arcs[m.edges[edge].forward].length
    return NEVER if length == ABSENT else int(length) >> 1


@inner
def set_weight(m: Matcher, index: int, weight: int) -> None:
    """Changes an edge's weight, for every `solve` until `restore_weights`."""
    edge = m.edges[index]
    m.arcs[edge.forward].length = m.arcs[edge.backward].length = min(2 * weight, ABSENT)
    m.state.raised |= min(2 * weight, ABSENT) > edge.length
    if not edge.changed:
        edge.changed, m.state.changed = m.state.changed + 1, index + 1


@inner
def restore_weights(m: Matcher) -> None:
    m.state.raised = 0
    while m.state.changed:
        edge = m.edges[m.state.changed - 1]
        m.arcs[edge.forward].length = m.arcs[edge.backward].length = edge.length
        m.state.changed, edge.changed = edge.changed - 1, 0


@inner
def reweigh(m: Matcher, edges: Ints, weights: Ints) -> None:
    """Makes these the only edges whose weights are changed."""
    restore_weights(m)
    for k in range(len(edges)):
        set_weight(m, edges[k], weights[k])


@inner
def _reset(m: Matcher) -> None:
    state = m.state
    event_queue.clear(state, m.nodes)
    for index in range(1, state.trails + 1):
        node = m.nodes[m.trails[index].node]
        node.source = node.claim = 0
    for side in range(state.sides, state.boundary + 1):
        m.nodes[side].source = OPEN
    flood.drain(m)
    state.trees = state.total = state.regions = state.trails = state.spare = 0


@inner
def _room(m: Matcher, vertex: int) -> tuple[int, int]:
    """Before growth: how far a vertex can grow without passing a node, and its shortest arc to another vertex, or 0."""
    node = m.nodes[m.regions[vertex].node]
    room, shortest, nearest = ABSENT, ABSENT, 0
    for arc in range(node.first, node.last):
        length, source = m.arcs[arc].length, m.nodes[m.arcs[arc].to].source
        room = min(room, length)
        if 0 < source < OPEN and source != vertex:
            room = min(room, length - m.regions[source].offset)
            if length < shortest:
                shortest, nearest = length, int(np.int64(arc))
    return room, nearest


@inner
def _pair_with_neighbour(m: Matcher, vertex: int) -> None:
    """Most fired nodes come in pairs, joined by one edge, which need no growing."""
    room, arc = _room(m, vertex)
    half, other = m.arcs[arc].length >> 1, m.nodes[m.arcs[arc].to].source
    if arc and not m.regions[other].mate and half <= room and half <= _room(m, other)[0]:
        m.regions[vertex].offset = m.regions[other].offset = half
        m.state.total += 2 * half
        pair(m, new_link(m, m.regions[vertex].claims, m.arc_edges[arc], m.regions[other].claims))


@inner
def solve(m: Matcher, fired: Ints, limit: int) -> int:
    """The weight of the lightest correction with every side open, or NEVER if none weighs less than `limit`.

    Naming a node twice is the same as not naming it.
    """
    _reset(m)
    for u in fired:
        node = m.nodes[m.labels[u]]
        node.claim ^= node.source != OPEN
    for u in fired:
        node = m.nodes[m.labels[u]]
        if node.claim and not node.source:
            new_vertex(m, m.labels[u])
    for vertex in range(1, m.state.regions + 1):
        if not m.regions[vertex].mate:
            _pair_with_neighbour(m, vertex)
    for vertex in range(1, m.state.regions + 1):
        if not m.regions[vertex].mate:
            plant(m, vertex, False)
    return grow(m, limit)


@inner
def _side_of(m: Matcher, index: int) -> int:
    """The boundary node to which a region is matched, if it is a top, or else -1."""
    region = m.regions[index]
    far = m.trails[region.mate ^ 1]
    return -1 if region.parent or not region.size or not region.mate or far.source else int(m.trails[far.back].node)


@inner
def fired_sides(m: Matcher) -> int:
    """After `solve`: a bit for each side on which the correction ends an odd number of times."""
    pattern = 0
    for index in range(1, m.state.regions + 1):
        side = _side_of(m, index)
        if m.state.sides <= side < m.state.boundary:
            pattern ^= 1 << (side - m.state.sides)
    return pattern


@inner
def _close(m: Matcher, side: int) -> int:
    """Makes a boundary a plain node. The paths that end there are joined in pairs. Returns the odd one's top, or 0."""
    m.nodes[side].source = left = 0
    for index in range(1, m.state.regions + 1):
        if _side_of(m, index) != side:
            continue
        if left:
            pair(m, join_links(m, m.regions[left].mate, m.regions[index].mate))
        left = 0 if left else index
    return left


@inner
def force_sides(m: Matcher, pattern: int, limit: int) -> int:
    """Once after `solve`: the weight of the lightest correction that fires just the sides in `pattern`, or NEVER."""
    state = m.state
    event_queue.clear(state, m.nodes)
    roots = count = 0
    for side in range(state.sides, state.boundary):
        left = _close(m, side)
        if pattern >> (side - state.sides) & 1:
            vertex = new_vertex(m, side)
            if left:
                m.trails[m.regions[left].mate ^ 1].source = vertex
                pair(m, m.regions[left].mate)
            left = 0 if left else vertex
        if left:
            m.regions[left].pending, roots, count = roots, left, count + 1
    if count == 1:
        flood.start(m, roots)
    while roots:
        plant(m, roots, count == 1)
        roots = m.regions[roots].pending
    return grow(m, limit)


@inner
def weigh_sides(m: Matcher, pattern: int) -> int:
    """As `force_sides` for a pattern other than the lightest, but quicker, and with no edges to read afterwards."""
    state, before = m.state, m.state.total
    turns = state.usual > TURNING_STRIDES * state.stride and not state.raised
    weight = force_sides(m, pattern, (before + state.usual // 2) // 2 if turns else NEVER)
    if turns and weight == NEVER:
        dissolve(m, m.regions[m.regions[state.root].leader].top)
        flood.turn(m)
        root, state.trees = _close(m, state.boundary), 0
        root = root if root else new_vertex(m, state.boundary)
        flood.start(m, root)
        plant(m, root, True)
        weight = grow(m, NEVER)
    if state.usual and not state.raised:
        state.usual += (2 * weight - before - state.usual + 15) // 16
    return weight


@inner
def _mark_matched_links(m: Matcher) -> None:
    """Works out the matching inside each blossom. Its members have no other use for `mate`."""
    stack = 0
    for index in range(1, m.state.regions + 1):
        if m.regions[index].size and not m.regions[index].parent:
            m.regions[index].pending, stack = stack, index
    while stack:
        outer, link, stack = stack, m.regions[stack].mate, m.regions[stack].pending
        m.trails[link].odd = m.trails[link ^ 1].odd = 1
        base = m.trails[link].source
        while base != outer:
            member = m.regions[base].next
            while member != base:
                one = m.regions[member]
                other = m.regions[one.next]
                one.mate, other.mate = one.onward, one.onward ^ 1
                one.pending, other.pending, stack, member = stack, member, one.next, other.next
            base = m.regions[base].parent


@inner
def read_edges(m: Matcher, chosen: Ints) -> int:
    """Lists the edges of the correction just found, and returns their number. `chosen` has room for every edge."""
    _mark_matched_links(m)
    count = 0
    for index in range(m.state.trails, 0, -1):
        trail = m.trails[index]
        if trail.odd:
            trail.odd = 0
            m.trails[trail.back].odd ^= 1
            m.trails[trail.other].odd ^= 1
            if trail.edge != NO_EDGE:
                edge = m.edges[trail.edge]
                if not edge.listed:
                    edge.listed, chosen[count], count = 1, trail.edge, count + 1
                edge.odd ^= 1
    kept = 0
    for k in range(count):
        edge = m.edges[chosen[k]]
        chosen[kept], kept = chosen[k], kept + edge.odd
        edge.listed = edge.odd = 0
    return kept
