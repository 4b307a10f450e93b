"""The primal side of the sparse matcher: Edmonds' alternating trees, which change when two regions touch.

The tops of a tree form a ring, by `before` and `after`. Each has a link `up` towards the root, and grows or shrinks by
turns. A top outside the trees is still, and has a link to its `mate`. In a blossom, each member has a link `onward` to
the `next`.
"""

from ftps_stim.compiled import inner
from ftps_stim.decoding.kernels.event_queue import schedule
from ftps_stim.decoding.kernels.regions import (
    GROWING,
    SHRINKING,
    STILL,
    join_links,
    radius,
    set_slope,
    slope_of,
    top_of,
    unwrap,
    wake,
    wrap,
)
from ftps_stim.decoding.kernels.workspace import Matcher


@inner
def plant(m: Matcher, top: int, flooded: bool) -> None:
    """Makes an unmatched top the root of a tree."""
    root = m.regions[top]
    root.before, root.after, root.up = top, top, 0
    m.state.trees += 1
    set_slope(m, top, GROWING)
    wake(m, top, flooded)


@inner
def _enter(m: Matcher, top: int, neighbour: int, up: int) -> None:
    region = m.regions[top]
    region.before, region.after, region.up = neighbour, m.regions[neighbour].after, up
    m.regions[region.after].before = m.regions[neighbour].after = top


@inner
def _leave(m: Matcher, top: int) -> None:
    region = m.regions[top]
    m.regions[region.before].after, m.regions[region.after].before = region.after, region.before


@inner
def _attach(m: Matcher, top: int, neighbour: int, up: int, slope: int) -> None:
    _enter(m, top, neighbour, up)
    set_slope(m, top, slope)
    if slope == GROWING:
        wake(m, top, False)
    else:
        head = m.regions[top].head
        schedule(m.state, m.nodes, m.regions[head].node, m.state.now + radius(m, head) - m.regions[top].floor)


@inner
def _above(m: Matcher, top: int) -> int:
    return top_of(m, m.regions[top].up ^ 1) if m.regions[top].up else 0


@inner
def pair(m: Matcher, link: int) -> None:
    """Matches the tops at the ends of a link."""
    m.regions[top_of(m, link)].mate = link
    m.regions[top_of(m, link ^ 1)].mate = link ^ 1


@inner
def _augment(m: Matcher, top: int) -> None:
    """Flips the path from a top that has found a new mate to its root, and dissolves the tree."""
    while m.regions[top].up:
        shrinking = _above(m, top)
        pair(m, m.regions[shrinking].up)
        top = _above(m, shrinking)
    m.state.trees -= 1
    # Nothing follows a flood, so its regions can stay as they are.
    if not m.state.flooding:
        dissolve(m, top)


@inner
def dissolve(m: Matcher, top: int) -> None:
    """Makes every top of a tree still."""
    while slope_of(m, top) != STILL:
        if slope_of(m, top) == SHRINKING:
            wake(m, top, False)
        set_slope(m, top, STILL)
        top = m.regions[top].after


@inner
def _common_ancestor(m: Matcher, one: int, other: int) -> int:
    m.state.stamp += 1
    while one or other:
        if one:
            if m.regions[one].stamp == m.state.stamp:
                return one
            m.regions[one].stamp, one = m.state.stamp, _above(m, one)
        one, other = other, one
    return 0


@inner
def _form_blossom(m: Matcher, link: int, base: int) -> None:
    near, far = top_of(m, link), top_of(m, link ^ 1)
    m.regions[near].next, m.regions[near].onward = far, link
    while far != base:
        region, far = m.regions[far], _above(m, far)
        region.next, region.onward = far, region.up
    while near != base:
        below, near = near, _above(m, near)
        m.regions[near].next, m.regions[near].onward = below, m.regions[below].up ^ 1

    flooded = m.state.flooding != 0 and not m.regions[base].up
    largest, member = base, m.regions[base].next
    while member != base:
        _leave(m, member)
        if flooded or slope_of(m, member) == SHRINKING:
            set_slope(m, member, GROWING)
            wake(m, member, flooded)
        if m.regions[member].size > m.regions[largest].size:
            largest = member
        member = m.regions[member].next
    blossom = wrap(m, largest)
    m.regions[blossom].mate = m.regions[base].mate
    _enter(m, blossom, base, m.regions[base].up)
    _leave(m, base)


@inner
def touch(m: Matcher, link: int) -> None:
    """Deals with a growing top that has reached a boundary, or a top that is not shrinking."""
    if slope_of(m, top_of(m, link)) != GROWING:
        link ^= 1
    near, far = top_of(m, link), top_of(m, link ^ 1)
    if slope_of(m, far) == GROWING:
        base = _common_ancestor(m, near, far)
        if base:
            _form_blossom(m, link, base)
            return
        _augment(m, far)
    elif far and top_of(m, m.regions[far].mate ^ 1):
        mate = top_of(m, m.regions[far].mate ^ 1)
        _attach(m, far, near, link ^ 1, SHRINKING)
        _attach(m, mate, near, m.regions[mate].mate, GROWING)
        return
    pair(m, link)
    _augment(m, near)


@inner
def _reverse(m: Matcher, first: int) -> None:
    previous, link, member = first, m.regions[first].onward, m.regions[first].next
    while True:
        region = m.regions[member]
        region.next, region.onward, previous, link, member = previous, link ^ 1, member, region.onward, region.next
        if previous == first:
            return


@inner
def exhaust(m: Matcher, top: int) -> int:
    """Deals with a shrinking top that has no dual left. Returns a link on which two tops now touch, or 0."""
    region = m.regions[top]
    if region.size == 1:
        return join_links(m, region.mate ^ 1, region.up ^ 1)
    unwrap(m, top)
    member, last = top_of(m, region.up), top_of(m, region.mate)
    odd, probe = False, member
    while probe != last:
        odd, probe = not odd, m.regions[probe].next
    # The even way round the cycle stays in the tree.
    if odd:
        _reverse(m, member)
    first, up = member, region.up
    while member != last:
        outer = m.regions[member].next
        pair(m, m.regions[member].onward)
        _attach(m, member, top, up, SHRINKING)
        _attach(m, outer, top, m.regions[outer].mate, GROWING)
        member, up = m.regions[outer].next, m.regions[outer].onward ^ 1
    m.regions[last].mate = region.mate
    _attach(m, last, top, up, SHRINKING)
    _leave(m, top)
    member = m.regions[last].next
    while member != first:
        pair(m, m.regions[member].onward)
        for _ in range(2):
            set_slope(m, member, STILL)
            wake(m, member, False)
            member = m.regions[member].next
    return 0
