"""Minimum-weight perfect matching with a boundary, on a small dense graph, one vertex at a time.

This is Edmonds' primal-dual method, growing a single alternating tree. Its dual solution stays valid when a vertex is
added, so forcing the other logical class costs one more augmentation instead of a second decode.

The weight equals the dual objective, so the matching inside a blossom is only worked out on request.
Distances must be even, which keeps every dual an integer.

The state is one integer array with the rows named below. Columns 0 to n - 1 are vertices, and later ones blossoms.
"""

import numpy as np

from ftps_stim.arrays import Ints
from ftps_stim.compiled import inner

DUAL = 0  # Of a blossom; for a vertex, summed with the duals of all the blossoms around it.
TOP = 1  # The outermost blossom around a vertex, or the vertex itself.
PARENT = 2  # The blossom directly around this one.
MATE_IN, MATE_OUT = 3, 4  # The matched edge of an outermost blossom: its own vertex, and the other end.
CHILD = 5  # Any member of a blossom's cycle, or NONE if the column is free.
NEXT, PREVIOUS = 6, 7  # Neighbours in the parent's cycle.
NEXT_IN, NEXT_OUT = 8, 9  # The edge to NEXT.
KEPT_ROWS = 10  # The rows below last for one augmentation only.
LABEL = 10  # OUTER, INNER or 0, for an outermost blossom.
SIGN = 11  # The label of a vertex's outermost blossom.
UP_IN, UP_OUT = 12, 13  # The edge towards the root of the tree.
REACH = 14  # The least distance - (dual - time) over outer vertices, packed with that vertex.
MARK = 15
POOLED = 16  # Whether a blossom has a row of its own yet, or a vertex is counted in such a row.
ROWS = 17  # Then a row for each outer blossom: what its vertices alone contribute to REACH.

OUTER, INNER = 1, -1
NONE, TO_BOUNDARY = -1, -2

# A vertex is packed into the low bits of a time, so that one `min` finds both. That allows 2048 vertices.
_BITS = 11
_INDEX = (1 << _BITS) - 1
UNREACHABLE = 1 << 44
"""The distance that stands for no path. It exceeds the weight of every real correction."""
_ABSENT = -(1 << 48)
_NEVER = 1 << 49


@inner
def start(state: Ints, distances: Ints, boundary: Ints, present: int, n: int) -> tuple[int, int]:
    """Matches the first `present` of `n` vertices. Returns the weight, and the number of columns in use."""
    for v in range(n):
        state[DUAL, v] = _ABSENT
        state[TOP, v] = state[MATE_IN, v] = v
        state[PARENT, v] = state[MATE_OUT, v] = NONE
    weight = 0
    for u in range(present):
        # Half way to the nearest neighbour is feasible, and is already the answer for an isolated pair.
        distances[u, u] = 2 * UNREACHABLE
        nearest = 2 * UNREACHABLE << _BITS
        for v in range(present):
            nearest = min(nearest, distances[u, v] << _BITS | v)
        half, v = nearest >> (_BITS + 1), nearest & _INDEX
        state[DUAL, u] = min(half, boundary[u])
        weight += state[DUAL, u]
        if boundary[u] <= half:
            state[MATE_OUT, u] = TO_BOUNDARY
        elif v < u and state[MATE_OUT, v] < 0 and state[DUAL, v] == half:
            state[MATE_OUT, u], state[MATE_OUT, v] = v, u
    columns = n
    for u in range(present):
        if state[MATE_OUT, state[TOP, u]] == NONE:
            growth, columns = _grow_tree(state, distances, boundary, n, columns, u)
            weight += growth
    return weight, columns


@inner
def add(state: Ints, distances: Ints, boundary: Ints, n: int, columns: int, u: int) -> tuple[int, int]:
    """Brings the absent vertex `u` into the matching. Returns the change in weight, and the columns in use."""
    dual = boundary[u]
    for v in range(n):
        dual = min(dual, distances[u, v] - state[DUAL, v])
    state[DUAL, u] = dual
    growth, columns = _grow_tree(state, distances, boundary, n, columns, u)
    return dual + growth, columns


@inner
def _grow_tree(state: Ints, distances: Ints, boundary: Ints, n: int, columns: int, root: int) -> tuple[int, int]:
    """Grows a tree from an unmatched vertex until it augments. The time that passes is the gain in the objective."""
    for v in range(n):
        state[SIGN, v] = 0
        state[REACH, v] = _NEVER << _BITS
    for b in range(columns):
        state[LABEL, b] = state[POOLED, b] = 0
    state[LABEL, root] = OUTER
    state[UP_OUT, root] = NONE
    time = 0
    way_out = _scan(state, distances, boundary, n, root, time)
    while True:
        # Event times are doubled here, since two outer vertices approach each other twice as fast.
        event = _NEVER << (_BITS + 2)
        for v in range(n):
            slack = (state[REACH, v] >> _BITS) - state[DUAL, v]
            doubled = slack + (slack if state[SIGN, v] == 0 else time)
            event = min(event, (_NEVER if state[SIGN, v] < 0 else doubled) << _BITS | v)
        v = event & _INDEX
        u = state[REACH, v] & _INDEX
        when, burst = event >> (_BITS + 1), NONE
        leaves = way_out >> _BITS <= when
        if leaves:
            when = way_out >> _BITS
        for b in range(n, columns):
            if state[LABEL, b] == INNER and time + state[DUAL, b] < when:
                when, burst = time + state[DUAL, b], b
        if when > time:
            for w in range(n):
                state[DUAL, w] += state[SIGN, w] * (when - time)
            for b in range(n, columns):
                state[DUAL, b] += state[LABEL, b] * (when - time)
            time = when

        hit = state[TOP, v]
        if burst != NONE:
            _expand(state, n, burst)
        elif leaves:
            _augment(state, way_out & _INDEX, TO_BOUNDARY)
            return time, columns
        elif state[SIGN, v] == OUTER:
            columns = _shrink(state, n, columns, u, v)
        elif state[MATE_OUT, hit] < 0:
            state[MATE_IN, hit], state[MATE_OUT, hit] = v, u
            _augment(state, u, v)
            return time, columns
        else:
            mate = state[TOP, state[MATE_OUT, hit]]
            _attach(state, hit, INNER, v, u)
            _attach(state, mate, OUTER, state[MATE_IN, mate], state[MATE_OUT, mate])
            if hit < n and mate < n:
                state[SIGN, hit] = INNER
                way_out = min(way_out, _scan(state, distances, boundary, n, mate, time))
                continue
        for w in range(n):
            label = state[LABEL, state[TOP, w]]
            if label != OUTER:
                state[SIGN, w] = label
            elif state[SIGN, w] != OUTER:
                way_out = min(way_out, _scan(state, distances, boundary, n, w, time))
        for b in range(n, columns):
            if state[LABEL, b] == OUTER and not state[POOLED, b]:
                _pool(state, distances, n, b, time)


@inner
def _scan(state: Ints, distances: Ints, boundary: Ints, n: int, u: int, time: int) -> int:
    """Makes vertex `u` outer. Returns the time at which it reaches the boundary, packed with `u`."""
    state[SIGN, u] = OUTER
    head_start = state[DUAL, u] - time
    for v in range(n):
        # An outer vertex is left alone: the pair is already covered by what `u` recorded before it became outer.
        reach = min(state[REACH, v], (distances[u, v] - head_start) << _BITS | u)
        state[REACH, v] = state[REACH, v] if state[SIGN, v] == OUTER else reach
    packed: int = (boundary[u] - head_start) << _BITS | u
    return packed


@inner
def _pool(state: Ints, distances: Ints, n: int, blossom: int, time: int) -> None:
    """Finds a new outer blossom's nearest outer neighbour, in place of its vertices' own, which may lie inside it.

    Rows are inherited from outer members, so a tree costs O(n^2) however deep its blossoms nest.
    """
    row = np.uint64(ROWS + blossom - n)
    for v in range(n):
        state[row, v] = _NEVER << _BITS
    member = state[CHILD, blossom]
    while not state[POOLED, blossom]:
        if member >= n and state[POOLED, member]:
            inherited = np.uint64(ROWS + member - n)
            for v in range(n):
                state[row, v] = min(state[row, v], state[inherited, v])
        member = state[NEXT, member]
        state[POOLED, blossom] = member == state[CHILD, blossom]
    for u in range(n):
        if (state[TOP, u] == blossom) & (state[POOLED, u] == 0):
            state[POOLED, u], head_start = 1, state[DUAL, u] - time
            for v in range(n):
                state[row, v] = min(state[row, v], (distances[u, v] - head_start) << _BITS | u)
    nearest = _NEVER << _BITS
    for v in range(n):
        inside = state[TOP, v] == blossom
        apart = (state[row, v] >> _BITS) - state[DUAL, v]
        nearest = min(nearest, (_NEVER if inside | (state[SIGN, v] != OUTER) else apart) << _BITS | v)
        state[REACH, v] = _NEVER << _BITS if inside else state[REACH, v]
    if nearest >> _BITS < _NEVER:
        v = nearest & _INDEX
        u = state[row, v] & _INDEX
        state[REACH, u] = (distances[u, v] - state[DUAL, v] + time) << _BITS | v


@inner
def _attach(state: Ints, b: int, label: int, inside: int, outside: int) -> None:
    state[LABEL, b], state[UP_IN, b], state[UP_OUT, b] = label, inside, outside


@inner
def _augment(state: Ints, u: int, partner: int) -> None:
    """Matches outer vertex `u` to `partner`, and flips the tree's path back to the root."""
    while True:
        b = state[TOP, u]
        state[MATE_IN, b], state[MATE_OUT, b] = u, partner
        if state[UP_OUT, b] == NONE:
            return
        above = state[TOP, state[UP_OUT, b]]
        partner, u = state[UP_IN, above], state[UP_OUT, above]
        state[MATE_IN, above], state[MATE_OUT, above] = partner, u


@inner
def _link(state: Ints, b: int, following: int, inside: int, outside: int) -> None:
    state[NEXT, b], state[PREVIOUS, following] = following, b
    state[NEXT_IN, b], state[NEXT_OUT, b] = inside, outside


@inner
def _shrink(state: Ints, n: int, columns: int, u: int, v: int) -> int:
    """Makes a blossom of the cycle that the edge between outer vertices `u` and `v` closes."""
    for b, mark in ((state[TOP, v], 0), (state[TOP, u], 1)):
        state[MARK, b] = mark
        while state[UP_OUT, b] != NONE:
            b = state[TOP, state[UP_OUT, b]]
            state[MARK, b] = mark
    _link(state, state[TOP, u], state[TOP, v], u, v)
    base = state[TOP, v]
    while not state[MARK, base]:
        above = state[TOP, state[UP_OUT, base]]
        _link(state, base, above, state[UP_IN, base], state[UP_OUT, base])
        base = above
    b = state[TOP, u]
    while b != base:
        above = state[TOP, state[UP_OUT, b]]
        _link(state, above, b, state[UP_OUT, b], state[UP_IN, b])
        b = above

    blossom = n
    while blossom < columns and state[CHILD, blossom] != NONE:
        blossom += 1
    state[CHILD, blossom], state[PARENT, blossom] = base, NONE
    state[DUAL, blossom] = state[POOLED, blossom] = 0
    state[MATE_IN, blossom], state[MATE_OUT, blossom] = state[MATE_IN, base], state[MATE_OUT, base]
    _attach(state, blossom, OUTER, state[UP_IN, base], state[UP_OUT, base])
    while state[PARENT, b] == NONE:
        state[PARENT, b], state[LABEL, b] = blossom, 0
        b = state[NEXT, b]
    for w in range(n):
        if state[PARENT, state[TOP, w]] == blossom:
            state[TOP, w] = blossom
    return max(columns, blossom + 1)


@inner
def _step(state: Ints, b: int, forwards: bool) -> tuple[int, int, int]:
    """The neighbour of `b` in its cycle, and the edge to it: the end in `b`, then the other."""
    if forwards:
        return state[NEXT, b], state[NEXT_IN, b], state[NEXT_OUT, b]
    other = state[PREVIOUS, b]
    return other, state[NEXT_OUT, other], state[NEXT_IN, other]


@inner
def _match_with_neighbour(state: Ints, b: int, forwards: bool) -> int:
    other, inside, outside = _step(state, b, forwards)
    state[MATE_IN, b], state[MATE_OUT, b] = inside, outside
    state[MATE_IN, other], state[MATE_OUT, other] = outside, inside
    return other


@inner
def _expand(state: Ints, n: int, blossom: int) -> None:
    """Dissolves an inner blossom whose dual has run out. The even side of its cycle stays in the tree."""
    b = state[CHILD, blossom]
    while state[PARENT, b] == blossom:
        state[PARENT, b] = NONE
        b = state[NEXT, b]
    for w in range(n):
        if state[TOP, w] == blossom:
            b = w
            while state[PARENT, b] != NONE:
                b = state[PARENT, b]
            state[TOP, w] = b
    state[CHILD, blossom], state[LABEL, blossom] = NONE, 0

    entry, base = state[TOP, state[UP_IN, blossom]], state[TOP, state[MATE_IN, blossom]]
    forwards, b = True, entry
    while b != base:
        forwards, b = not forwards, state[NEXT, b]
    b = entry
    _attach(state, b, INNER, state[UP_IN, blossom], state[UP_OUT, blossom])
    while b != base:
        mate = _match_with_neighbour(state, b, forwards)
        _attach(state, mate, OUTER, state[MATE_IN, mate], state[MATE_OUT, mate])
        b, inside, outside = _step(state, mate, forwards)
        _attach(state, b, INNER, outside, inside)
    state[MATE_IN, base], state[MATE_OUT, base] = state[MATE_IN, blossom], state[MATE_OUT, blossom]
    b = _step(state, base, forwards)[0]
    while b != entry:
        b = _step(state, _match_with_neighbour(state, b, forwards), forwards)[0]


@inner
def read_partners(state: Ints, n: int, partners: Ints) -> None:
    """Works out the matching inside every blossom: each vertex's partner, TO_BOUNDARY, or NONE if it is absent.

    The members of blossoms have no other use for their MATE rows, so the state stays valid.
    """
    for v in range(n):
        b = state[TOP, v]
        while b != v:
            base = state[MATE_IN, b]
            while state[PARENT, base] != b:
                base = state[PARENT, base]
            state[MATE_IN, base], state[MATE_OUT, base] = state[MATE_IN, b], state[MATE_OUT, b]
            member = state[NEXT, base]
            while member != base:
                member = state[NEXT, _match_with_neighbour(state, member, True)]
            outer, b = b, v
            while state[PARENT, b] != outer:
                b = state[PARENT, b]
        partners[v] = state[MATE_OUT, v]
