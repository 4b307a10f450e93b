"""The root of the last tree, the one that forces the other class, which may cover the whole graph.

That root never stops growing, so it needs no regions, only the time at which it reaches each node. Those times are
shortest paths from the nodes that it has absorbed. They are found a `stride` ahead of the clock, in no exact order,
which spares the queue. A time that proves too late is simply lowered again. The flood passes through regions as if they
were not there, and only makes their nodes due.

It starts from the times of a shot with no events, so it has work only downstream of an event or a lightened edge.
That work fans out with the distance. So a long flood stops half way, and a second comes from the open boundary to meet
it: the flood *turns*. The meeting gives the weight of the other class, but not its edges.
"""

import numpy as np

from ftps_stim.compiled import inner, prefetch
from ftps_stim.decoding.kernels.event_queue import clear, schedule
from ftps_stim.decoding.kernels.regions import SHRINKING, claim, radius
from ftps_stim.decoding.kernels.workspace import ABSENT, AHEAD, FAR, NEAR, NEVER, NO_EDGE, OPEN, QUIET_VIA, VIA, Matcher


@inner
def _arrival(m: Matcher, v: int, time: int) -> int:
    """When a flood that is to reach a covered node at `time` touches the region or the boundary there."""
    node = m.nodes[v]
    if node.source == OPEN:
        return time
    slope, slack = m.regions[m.regions[node.source].leader].slope, time - m.state.now
    return NEVER if slope == SHRINKING else int(m.state.now + ((slack - radius(m, node.source) + node.depth) >> slope))


@inner
def meet(m: Matcher, u: int, time: int) -> None:
    """Notes that a turned flood, or a region of its tree, is at a node at `time`. It will never stop growing."""
    schedule(m.state, m.nodes, m.state.sides, time + m.quiet[AHEAD, u])


@inner
def turn(m: Matcher) -> None:
    """Stops the flood, and makes all that it has covered the goal of one from the open boundary."""
    state, now, first = m.state, m.state.now, NEVER
    for u in range(len(m.flood)):
        m.quiet[AHEAD, u] = m.flood[u] - now
        first = min(first, m.flood[u] - now + m.quiet[1, u])
    clear(state, m.nodes)
    drain(m)
    state.turned, m.nodes[state.sides].source, m.nodes[state.boundary].last = 1, OPEN, len(m.arcs)
    schedule(state, m.nodes, state.sides, first)


@inner
def start(m: Matcher, root: int) -> None:
    """Makes way for a flood from a root that is on a side, or matched to one."""
    state, side, turned = m.state, m.state.sides + m.state.turned, np.uint64(m.state.turned)
    state.flooding, state.horizon, state.root = 1, 0, m.regions[root].head
    if state.raised or state.sides + 1 != state.boundary:
        for u in range(len(m.flood)):
            m.flood[u] = NEVER
        return
    for u in range(len(m.flood)):
        m.flood[u], m.fronts[VIA, u] = m.quiet[turned, u], m.fronts[np.uint64(QUIET_VIA) + turned, u]
    for index in range(1, state.trails + 1):
        u = m.trails[index].node
        if m.nodes[u].claim == index and m.nodes[u].source and m.flood[u] != NEVER:
            schedule(state, m.nodes, u, _arrival(m, u, m.flood[u]))
    if not turned:
        schedule(state, m.nodes, state.boundary, m.flood[state.boundary])
    link = m.regions[root].mate
    if link:
        claim(m, m.trails[link].source, side, radius(m, m.trails[link].source), NO_EDGE, link)
    changed = state.changed
    while changed:
        edge = m.edges[changed - 1]
        for arc in edge.forward, edge.backward:
            u = m.arcs[arc].to
            if m.flood[u] != NEVER and not m.nodes[u].far:
                m.fronts[FAR, state.far], m.nodes[u].far = u, True
                state.far += 1
                schedule(state, m.nodes, state.boundary + 1, m.flood[u])
        changed = edge.changed - 1


@inner
def advance(m: Matcher) -> None:
    """Moves the horizon on, and with it some far nodes to the near ones."""
    state = m.state
    horizon, near, far, earliest = state.now + state.stride, 0, 0, NEVER
    for k in range(state.far):
        u = m.fronts[FAR, k]
        time = m.flood[u]
        m.fronts[NEAR, np.uint32(near)] = m.fronts[FAR, np.uint32(far)] = u
        near, far = near + (time < horizon), far + (time >= horizon)
        earliest = min(earliest, NEVER if time < horizon else time)
    for k in range(near):
        node = m.nodes[m.fronts[NEAR, k]]
        node.near, node.far = True, False
    state.horizon, state.near, state.far = horizon, near, far
    schedule(state, m.nodes, state.boundary + 1, earliest)


@inner
def spread(m: Matcher) -> None:
    """Floods up to the horizon."""
    state, size = m.state, m.fronts.shape[1]
    horizon, first, near, far, earliest = state.horizon, 0, state.near, state.far, NEVER
    while first != near:
        u = m.fronts[NEAR, np.uint32(first)]
        first = first + 1 if first + 1 < size else 0
        if first + 4 < near:
            # A large graph's arcs do not fit in the processor's cache.
            ahead = m.nodes[m.fronts[NEAR, np.uint32(first + 4)]]
            prefetch(m.arcs, ahead.first)
            prefetch(m.arcs, ahead.first + 6)
            prefetch(m.arcs, ahead.last)
        node, reached = m.nodes[u], m.flood[u]
        node.near = False
        if state.turned:
            meet(m, u, reached)
        for arc in range(node.first, node.last):
            v, length = m.arcs[arc].to, m.arcs[arc].length
            time = reached + length
            if time < m.flood[v] and length != ABSENT:
                other = m.nodes[v]
                m.flood[v], m.fronts[VIA, v] = time, arc
                if time >= horizon:
                    m.fronts[FAR, np.uint32(far)] = v
                    far, other.far, earliest = far + 1 - other.far, True, min(earliest, time)
                elif not other.near:
                    m.fronts[NEAR, np.uint32(near)], other.near = v, True
                    near = near + 1 if near + 1 < size else 0
                if other.source:
                    schedule(state, m.nodes, v, _arrival(m, v, time))
    state.near, state.far = 0, far
    schedule(state, m.nodes, state.boundary + 1, earliest)


@inner
def drain(m: Matcher) -> None:
    """Forgets the flood."""
    state = m.state
    for k in range(state.near):
        m.nodes[m.fronts[NEAR, k]].near = False
    for k in range(state.far):
        m.nodes[m.fronts[FAR, k]].far = False
    state.near = state.far = state.flooding = state.turned = m.nodes[state.boundary].last = 0
