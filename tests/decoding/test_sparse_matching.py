import numpy as np
import pymatching
import pytest
from scipy.sparse import csc_matrix

from ftps_stim.compiled import kernel
from ftps_stim.decoding.kernels import sparse_matching, workspace
from ftps_stim.decoding.kernels.sparse_patterns import pattern_weights
from ftps_stim.decoding.kernels.workspace import NEVER, make_matcher, with_room


@kernel
def both_classes(m, changes, fired, limit, chosen):
    sparse_matching.restore_weights(m)
    for k in range(len(changes)):
        sparse_matching.set_weight(m, changes[k, 0], changes[k, 1])
    weight = sparse_matching.solve(m, fired, NEVER)
    pattern, count = sparse_matching.fired_sides(m), sparse_matching.read_edges(m, chosen[0])
    other = sparse_matching.force_sides(m, pattern ^ 1, limit)
    return (pattern, weight, count), (
        pattern ^ 1,
        other,
        sparse_matching.read_edges(m, chosen[1]) if other < NEVER else 0,
    )


def random_graph(rng):
    """A connected graph whose last two nodes are a side and the open boundary, with many ties and free edges."""
    nodes = int(rng.integers(6, 120))
    ends = {(int(rng.integers(max(0, i - 5), i)), i) for i in range(1, nodes - 2) for _ in range(rng.integers(1, 4))}
    ends |= {(int(u), end) for end in (nodes - 2, nodes - 1) for u in rng.integers(nodes - 2, size=rng.integers(1, 6))}
    choices = [[5], [0, 1, 2], [0, 7, 7, 7], np.arange(1, 10**6)][rng.integers(4)]
    return nodes, np.array(sorted(ends)), rng.choice(choices, len(ends)), choices


@pytest.mark.parametrize("seed", range(4))
def test_the_edges_of_both_classes_are_lightest_corrections_under_changed_weights(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        nodes, ends, weights, choices = random_graph(rng)
        checks = csc_matrix((np.ones(ends.size, dtype=np.uint8), (ends.ravel(), np.arange(ends.size) // 2)))[:-1]
        matcher, chosen = make_matcher(nodes, ends, weights, sides=1), np.empty((2, len(ends)), dtype=np.int64)
        # Too few trails, so that many shots run out of room.
        matcher = matcher._replace(trails=matcher.trails[: 2 * nodes].copy())
        for _ in range(8):
            edges = rng.choice(len(ends), rng.integers(5), replace=False)
            changed = weights.copy()
            changed[edges] = np.minimum(rng.choice(choices, len(edges)), weights[edges] if seed % 2 else 10**6)
            fired = rng.integers(nodes - 2, size=rng.integers(nodes))
            reference = pymatching.Matching.from_check_matrix(checks, weights=changed)
            arguments = matcher, np.column_stack([edges, changed[edges]]), fired
            found = with_room(both_classes, *arguments, NEVER, chosen)
            assert found[0][1] <= found[1][1]
            for (pattern, weight, count), edges in zip(found, chosen, strict=True):
                syndrome = np.append(np.bincount(fired, minlength=nodes - 2) % 2, pattern)
                assert np.array_equal(np.bincount(ends[edges[:count]].ravel(), minlength=nodes)[:-1] % 2, syndrome)
                assert weight == changed[edges[:count]].sum() == reference.decode(syndrome, return_weight=True)[1]
            other = found[1][1]
            assert [with_room(both_classes, *arguments, other + k, chosen)[1][1] for k in (0, 1)] == [NEVER, other]


@pytest.mark.parametrize("seed", range(4))
def test_a_flood_may_turn_at_any_time(seed, monkeypatch):
    monkeypatch.setattr(workspace, "TURNING_STRIDES", 0)
    rng, turns = np.random.default_rng(seed), 0
    for _ in range(25):
        nodes, ends, weights, choices = random_graph(rng)
        checks = csc_matrix((np.ones(ends.size, dtype=np.uint8), (ends.ravel(), np.arange(ends.size) // 2)))[:-1]
        matcher, result = make_matcher(nodes, ends, weights, sides=1), np.empty((1, 2))
        matcher, depth = matcher._replace(trails=matcher.trails[: 3 * nodes].copy()), matcher.state["usual"]
        matcher.state["stride"] = 1 + depth // 30
        for _ in range(8):
            matcher.state["usual"] = rng.integers(depth + 1)
            edges = rng.choice(len(ends), rng.integers(5), replace=False)
            changed = weights.copy()
            changed[edges] = np.minimum(rng.choice(choices, len(edges)), weights[edges])
            fired = rng.integers(nodes - 2, size=rng.integers(nodes // (1 + seed) + 1))
            rows = [
                (np.array([0, len(items)]), np.array(items)) for items in ([nodes - 2], fired, edges, changed[edges])
            ]
            with_room(pattern_weights, matcher, *rows, np.empty(2 * nodes, int), result)
            reference = pymatching.Matching.from_check_matrix(checks, weights=changed)
            syndromes = [np.append(np.bincount(fired, minlength=nodes - 2) % 2, pattern) for pattern in (0, 1)]
            assert result[0].tolist() == [reference.decode(each, return_weight=True)[1] for each in syndromes]
            turns += matcher.state["turned"]
    assert turns > 20
