"""The dual solution of the sparse matcher: regions that cover the graph around the fired nodes, and their links.

A region is a vertex, which stands for a fired node, or a blossom, an odd cycle of regions. A vertex covers the nodes
within its `radius`, the sum of its own dual and those of the blossoms around it. Only an outermost region, a top,
changes its dual. So one vertex of each top, its `head`, keeps the radius as `offset + slope * now`, and the others
keep their `base`, the difference from that `leader`. A blossom takes the head of its largest member, so that a vertex
seldom changes leader. The top's own dual is its head's radius less its `floor`.

A region that shrinks gives up its nodes lazily: when another takes them, or when it stops.

A link is a path on which two regions touch. It is two trails, `link` from its near vertex and `link ^ 1` from its far
one. Where the far end is a boundary, that trail has no `source`.
"""

from ftps_stim.compiled import inner
from ftps_stim.decoding.kernels.event_queue import schedule
from ftps_stim.decoding.kernels.workspace import NEAR, NO_EDGE, VIA, Matcher, OutOfRoomError

GROWING, STILL, SHRINKING = 1, 0, -1


@inner
def radius(m: Matcher, vertex: int) -> int:
    leader = m.regions[m.regions[vertex].leader]
    return int(m.regions[vertex].base + leader.offset + leader.slope * m.state.now)


@inner
def top_of(m: Matcher, link: int) -> int:
    """The top at the near end of a link, or 0 for a boundary."""
    return int(m.regions[m.regions[m.trails[link].source].leader].top)


@inner
def slope_of(m: Matcher, top: int) -> int:
    return int(m.regions[m.regions[top].head].slope)


@inner
def set_slope(m: Matcher, top: int, slope: int) -> None:
    head = m.regions[m.regions[top].head]
    head.offset += (head.slope - slope) * m.state.now
    head.slope = slope


@inner
def new_trail(m: Matcher, source: int, node: int, edge: int, back: int, other: int) -> int:
    index: int = m.state.trails + 1
    if index == len(m.trails):
        raise OutOfRoomError
    m.state.trails, trail = index, m.trails[index]
    trail.source, trail.node, trail.edge, trail.back, trail.other, trail.odd = source, node, edge, back, other, 0
    return index


@inner
def new_link(m: Matcher, near: int, edge: int, far: int) -> int:
    """The link made of two trails and the edge between them."""
    if not m.state.trails & 1:
        new_trail(m, 0, 0, NO_EDGE, 0, 0)
    new_trail(m, m.trails[near].source, 0, edge, near, 0)
    return new_trail(m, m.trails[far].source, 0, NO_EDGE, far, 0) - 1


@inner
def join_links(m: Matcher, one: int, other: int) -> int:
    """The link between the near ends of two links whose far ends meet."""
    link = new_link(m, one, NO_EDGE, other)
    m.trails[link].other, m.trails[link ^ 1].other = one ^ 1, other ^ 1
    return link


@inner
def claim(m: Matcher, vertex: int, node: int, depth: int, edge: int, back: int) -> None:
    """Gives a node to a vertex, which reaches it by the trail `back` and then `edge`."""
    trail, place, region = new_trail(m, vertex, node, edge, back, 0), m.nodes[node], m.regions[vertex]
    place.source, place.depth, place.claim = vertex, depth, trail
    m.trails[trail].below, region.claims = region.claims, trail


@inner
def new_vertex(m: Matcher, node: int) -> int:
    """A still, unmatched vertex of no radius."""
    m.state.regions += 1
    index: int = m.state.regions
    vertex = m.regions[index]
    vertex.base = vertex.offset = vertex.slope = vertex.floor = 0
    vertex.claims = vertex.parent = vertex.mate = 0
    vertex.leader = vertex.top = vertex.head = vertex.tail = index
    vertex.node, vertex.size = node, 1
    claim(m, index, node, 0, NO_EDGE, 0)
    return index


@inner
def wake(m: Matcher, top: int, flooded: bool) -> None:
    """Drops the nodes that a top no longer covers, and makes the rest due. If `flooded`, they pass to the flood."""
    vertex = m.regions[top].head
    for _ in range(m.regions[top].size):
        region, reach = m.regions[vertex], radius(m, vertex)
        following, region.claims = region.claims, 0
        while following:
            index, trail = following, m.trails[following]
            node, following = m.nodes[trail.node], trail.below
            if node.claim != index:
                continue
            if node.depth > reach:
                node.source = node.claim = 0
                continue
            trail.below, region.claims = region.claims, index
            if flooded:
                # The node keeps its claim, to say how the flood came to start there.
                node.source, m.fronts[VIA, trail.node], m.flood[trail.node] = 0, 0, m.state.now - reach + node.depth
                m.fronts[NEAR, m.state.near], node.near = trail.node, True
                m.state.near += 1
            else:
                schedule(m.state, m.nodes, trail.node, m.state.now)
        vertex = region.following


@inner
def _lead(m: Matcher, member: int, leader: int, shift: int) -> None:
    vertex = m.regions[member].head
    for _ in range(m.regions[member].size):
        region = m.regions[vertex]
        region.leader, region.base, vertex = leader, region.base + shift, region.following


@inner
def wrap(m: Matcher, largest: int) -> int:
    """Makes a blossom of the cycle of tops, joined by `next`, whose largest member is given."""
    index: int = m.state.spare
    if index:
        m.state.spare = m.regions[index].next
    else:
        index = m.state.regions = m.state.regions + 1
    blossom, first = m.regions[index], m.regions[largest]
    blossom.head, blossom.tail, blossom.size, blossom.parent = first.head, first.tail, first.size, 0
    blossom.floor = radius(m, first.head)
    first.parent = m.regions[first.head].top = index
    member = first.next
    while member != largest:
        region = m.regions[member]
        _lead(m, member, first.head, radius(m, region.head) - blossom.floor)
        m.regions[blossom.tail].following, blossom.tail = region.head, region.tail
        blossom.size += region.size
        region.parent, member = index, region.next
    return index


@inner
def unwrap(m: Matcher, index: int) -> None:
    """Makes tops of the members of a blossom that has no dual left. They go on shrinking."""
    blossom = m.regions[index]
    head = m.regions[blossom.head]
    member = blossom.tail
    while m.regions[member].parent != index:
        member = m.regions[member].parent
    while m.regions[member].parent:
        region = m.regions[member]
        own = m.regions[region.head]
        if region.head != blossom.head:
            own.offset, own.slope = head.offset + own.base, head.slope
            _lead(m, member, region.head, -own.base)
        own.top, region.parent, member = member, 0, region.next
    blossom.size, blossom.next, m.state.spare = 0, m.state.spare, index
