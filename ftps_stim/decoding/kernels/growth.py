"""Grows the regions over the graph, one event at a time, until no tree is left."""

import numpy as np

from ftps_stim.compiled import inner
from ftps_stim.decoding.kernels.alternating_trees import exhaust, touch
from ftps_stim.decoding.kernels.event_queue import EMPTY, pop, schedule
from ftps_stim.decoding.kernels.flood import advance, meet, spread
from ftps_stim.decoding.kernels.regions import SHRINKING, STILL, claim, new_link, new_trail, radius
from ftps_stim.decoding.kernels.workspace import ABSENT, NEVER, NO_EDGE, OPEN, VIA, Matcher


@inner
def _flood_trail(m: Matcher, u: int) -> int:
    """The trail by which the flood comes to a node."""
    trail = 0
    while m.fronts[VIA, u]:
        arc = m.fronts[VIA, u]
        edge, trail = m.edges[m.arc_edges[arc]], new_trail(m, 0, 0, m.arc_edges[arc], trail, 0)
        u = m.arcs[edge.forward ^ edge.backward ^ arc].to
    return new_trail(m, m.trails[m.nodes[u].claim].source, 0, NO_EDGE, trail, m.nodes[u].claim)


@inner
def _end(m: Matcher, u: int) -> int:
    """The trail of a covered node, or an empty one at a boundary."""
    return new_trail(m, 0, u, NO_EDGE, 0, 0) if m.nodes[u].source == OPEN else int(m.nodes[u].claim)


@inner
def _look(m: Matcher, u: int, slope: int, reach: int) -> int:
    """Finds the next event at a node that its region covers by `reach`. Returns a link if two regions touch now."""
    node, now = m.nodes[u], m.state.now
    leader = m.regions[node.source].leader
    wait, nearest, flooding = NEVER, 0, m.state.flooding
    if flooding and m.flood[u] != NEVER:
        wait = (m.flood[u] - now - reach) >> slope
    if m.state.turned and slope != STILL:
        meet(m, u, now - reach)
    for arc in range(node.first, node.last):
        v, length = m.arcs[arc].to, m.arcs[arc].length
        slack, source, free = length - reach, m.nodes[v].source, False
        if length == ABSENT:
            continue
        if not source:
            if slope == STILL or (slack <= 0 and flooding and m.flood[v] <= now):
                continue
            free = True
        elif source == OPEN:
            if slope == STILL:
                continue
        else:
            other = m.regions[source]
            speed = slope + m.regions[other.leader].slope
            if other.leader == leader or (speed <= 0 and (slope == STILL or other.node == v)):
                continue
            # A shrinking region has left a node by the time that a growing one arrives.
            free = speed == 0
            if not free:
                slack = (slack - radius(m, source) + m.nodes[v].depth) >> (speed - 1)
        if free and slack == 0:
            claim(m, node.source, v, node.depth + length, m.arc_edges[arc], node.claim)
            schedule(m.state, m.nodes, v, now)
        elif slack < wait:
            wait, nearest = slack, int(np.int64(arc))
    if wait != NEVER:
        schedule(m.state, m.nodes, u, now + wait)
    if wait:
        return 0
    if nearest:
        return new_link(m, node.claim, m.arc_edges[nearest], _end(m, m.arcs[nearest].to))
    return new_link(m, node.claim, NO_EDGE, _flood_trail(m, u))


@inner
def _event(m: Matcher, u: int) -> int:
    """Deals with a covered node or the boundary, which is due. Returns a link if two regions touch now."""
    node, now = m.nodes[u], m.state.now
    if node.source == OPEN:
        return new_link(m, _flood_trail(m, u), NO_EDGE, _end(m, u))
    vertex, reach = m.regions[node.source], radius(m, node.source) - node.depth
    if m.regions[vertex.leader].slope != SHRINKING:
        return _look(m, u, m.regions[vertex.leader].slope, reach)
    # The head's own node keeps the time at which a shrinking top has no dual left.
    if vertex.node == u and vertex.leader == node.source:
        if reach == m.regions[vertex.top].floor:
            return exhaust(m, vertex.top)
        schedule(m.state, m.nodes, u, now + reach - m.regions[vertex.top].floor)
    return 0


@inner
def grow(m: Matcher, limit: int) -> int:
    """Returns the weight of the solution, or NEVER if there is none that weighs less than `limit`."""
    state = m.state
    while state.trees:
        if state.near:
            spread(m)
        before = state.now
        u = pop(state, m.nodes)
        state.total += state.trees * (state.now - before)
        if u == EMPTY or state.total >= 2 * limit:
            return NEVER
        if u > state.boundary:
            advance(m)
        elif m.nodes[u].source:
            link = _event(m, u)
            if link:
                touch(m, link)
    return state.total >> 1 if state.total < 2 * limit else NEVER
