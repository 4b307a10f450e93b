"""A decoder that says it is exact is held to the undecomposed model, and one that is not says why."""

import itertools
import math

import numpy as np
import oracles
import pytest
import stim
from hypothesis import event, given, settings
from hypothesis import strategies as st
from scipy.sparse import csgraph

import ftps_stim as ft
from ftps_stim.decoding.graph.matchable import Matchable

NOISE = [
    "after_clifford_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
    "before_round_data_depolarization",
]


def w(p):
    return math.log((1 - p) / p)


@st.composite
def cases(draw):
    """Errors on some free detectors and then some post-selected ones, and which of the errors heralds erase."""
    free, hard, observables = draw(st.integers(2, 5)), draw(st.integers(0, 3)), draw(st.integers(1, 2))
    chance, mask = st.floats(0.001, 0.2), st.integers(0, 2**observables - 1)
    edge = st.sets(st.integers(0, free - 1), min_size=1, max_size=2)
    anything = st.sets(st.integers(0, free + hard - 1), max_size=5)
    errors = [(draw(chance), {d}, draw(mask)) for d in range(free) if draw(st.integers(0, 4))]
    errors += draw(st.lists(st.tuples(chance, edge, mask), min_size=1, max_size=4))
    errors += draw(st.lists(st.tuples(chance, anything, mask), min_size=1, max_size=5))
    heralds = draw(st.lists(st.integers(0, len(errors) - 1), max_size=2, unique=True))
    return [(p, tuple(sorted(fired)), flips) for p, fired, flips in errors], heralds, free, hard, observables


def widest_after_conditioning(errors, free):
    """The most free detectors that an error flips, or any set of errors that cancels on the others."""
    effects = [sum(1 << d for d in fired) for _, fired, _ in errors]
    sums = {0}
    for effect in (effect for effect in effects if effect >> free):
        sums |= {other ^ effect for other in sums}
    return max(effect.bit_count() for effect in [*sums, *effects] if not effect >> free)


@settings(max_examples=250)
@given(cases())
def test_exact_means_what_the_manual_says(case):
    errors, heralds, free, hard, observables = case
    checks = free + hard
    circuit = oracles.circuit_of(errors, heralds, checks, observables)
    matchable = Matchable.of(circuit, postselected=range(free, checks), approximate=True)
    decoder, graph = ft.GapDecoder(matchable), matchable.graph
    is_graphlike = widest_after_conditioning(errors, free) <= 2
    erases_a_flag = any(max(errors[k][1], default=0) >= free for k in heralds)
    event(f"graphlike: {is_graphlike}, exact: {not decoder.approximations}")
    assert not (decoder.approximations and is_graphlike and not erases_a_flag)

    for fired in itertools.product([False, True], repeat=len(heralds)):
        erased = [(0.5, *errors[k][1:]) for k in itertools.compress(heralds, fired)]
        truth = oracles.class_costs(oracles.merged(errors + erased), checks, observables)[:, : 2**free]
        possible = np.flatnonzero(np.isfinite(truth).any(axis=0))
        shots = np.hstack([oracles.bits(possible, checks), np.tile(np.array(fired, bool), (len(possible), 1))])
        # Whatever it leaves out, it answers every shot that can happen.
        result = decoder.decode_batch(shots)
        assert (result.gaps >= 0).all()
        if decoder.approximations:
            continue
        free_edges = graph.erasures[np.isin(graph.erasures[:, 0], checks + np.flatnonzero(fired)), 1]
        chances = 1 / (1 + np.exp(graph.weights(merge=True)))
        chances[free_edges] = 0.5
        edges = [(p, ends[ends >= 0], mask) for p, ends, mask in zip(chances, graph.ends, graph.masks, strict=True)]
        oracles.assert_matches(result, oracles.class_costs(edges, checks, observables)[:, possible])
        if is_graphlike:
            oracles.assert_matches(result, truth[:, possible])
        if not any(fired):
            assert_corrects_single_faults(decoder, graph, errors, truth, free)


def assert_corrects_single_faults(decoder, graph, errors, truth, free):
    """Each hyperedge that the true model clearly corrects is corrected, unless that takes two graphs together."""
    joined = np.zeros((graph.num_detectors,) * 2)
    joined[tuple(graph.ends[graph.ends[:, 1] >= 0].T)] = 1
    labels = csgraph.connected_components(joined, directed=False)[1]
    for _, fired, mask in errors:
        if len(fired) > 2 and max(fired) < free and (len(fired) > 4 or len(set(labels[list(fired)])) == 1):
            costs = truth[:, sum(1 << d for d in fired)]
            if np.delete(costs, mask).min() > costs[mask] + math.log(10) + 1e-6:
                predicted = decoder.decode(np.isin(np.arange(graph.num_detectors), fired)).predictions
                assert predicted @ (1 << np.arange(len(predicted))) == mask


def built(errors, postselected=(), heralds=()):
    """A decoder from one qubit for each error. Stim splits the errors as it would a circuit's."""
    detectors = 1 + max(d for _, fired, _ in errors for d in fired)
    circuit = oracles.circuit_of(errors, list(heralds), detectors, max(mask for *_, mask in errors).bit_length())
    return ft.GapDecoder.from_circuit(circuit, postselected=postselected)


@pytest.mark.parametrize(
    ("errors", "postselected", "shot", "prediction", "gap"),
    [
        # The likely error fires the flags, so it is no reason to blame D0 on the boundary.
        (
            [(0.01, (0,), 0), (0.01, (1,), 1), (0.001, (0, 1), 0), (0.001, (2, 3), 0), (0.2, (0, 2, 3), 0)],
            [2, 3],
            [1, 1, 0, 0],
            False,
            2 * w(0.01) - w(0.001),
        ),
        # Only all four errors together flip the observable and no flag.
        (
            [(0.01, (0,), 0), (0.01, (1,), 0), (0.01, (2,), 0), (0.01, (0, 1, 2), 1), (0.01, (3,), 0)],
            [0, 1, 2],
            [0, 0, 0, 0],
            False,
            4 * w(0.01),
        ),
    ],
)
def test_a_split_error_on_flags_is_conditioned_first(errors, postselected, shot, prediction, gap):
    decoder = built(errors, postselected)
    result = decoder.decode(shot)
    assert (decoder.approximations, result.predictions[0]) == ((), prediction)
    assert result.gaps[0] == pytest.approx(gap, abs=1e-4)


def test_an_erasable_edge_does_not_hide_a_group():
    flags = (2, 3, 4)
    errors = [(0, (0,), 1), (1e-4, (0, 1), 0), (1e-4, (1,), 0), (1e-3, (0, *flags), 1), (1e-3, flags, 0)]
    result = built(errors, flags, heralds=[0]).decode([1, 0, 0, 0, 0, 0])
    assert result.predictions[0] and result.gaps[0] == pytest.approx(2 * w(1e-4) - 2 * w(1e-3), abs=1e-4)


def test_a_group_on_an_edge_that_closes_a_loop_takes_the_lighter_weight():
    errors = [
        (0.05, (1,), 0),
        (0.2, (1, 2), 0),
        (0.01, (0, 2), 1),
        (0.01, (0, 2), 2),
        (0.01, (0, 1), 0),
        (0.1, (2,), 0),
    ]
    errors += [(0.3, (1, 3, 4), 0), (0.01, (2, 4), 0), (0.3, (2, 3, 4), 0)]
    decoder = ft.GapDecoder.from_dem(stim.DetectorErrorModel(oracles.model_text(errors)), postselected=[3, 4])
    oracles.assert_matches(decoder.decode_batch(oracles.bits(range(8), 5)), oracles.class_costs(errors, 5, 2)[:, :8])
    assert decoder.decode([1, 1, 0, 0, 0]).gaps == pytest.approx([1.386] * 2, abs=1e-3)


STEANE = [(0.001, tuple(d for d in range(3) if q >> d & 1), int(q < 4)) for q in range(1, 8)]
BARE = [(0.01, (0,), 0), (0.01, (1,), 0), (0.01, (2,), 0), (0.01, (0, 1, 2), 1)]


@pytest.mark.parametrize(("errors", "fault"), [(STEANE, "error(0.001) D0 D1 D2`"), (BARE, "error(0.01) D0 D1 D2 L0`")])
def test_a_miscorrected_fault_is_named_with_the_rule_that_serves(errors, fault, caplog):
    said = " ".join(built(errors).approximations)
    assert fault in said and "`posterior`" in said and "does not serve" in said
    assert fault in caplog.text


def test_consent_to_leave_hyperedges_out_does_not_silence_the_audit(caplog):
    errors = [(0.01, fired, k % 2) for k, fired in enumerate(itertools.combinations(range(5), 3))]
    model = stim.DetectorErrorModel(oracles.model_text(errors))
    with pytest.raises(ValueError, match="`posterior`"):
        ft.GapDecoder.from_dem(model)
    ft.GapDecoder.from_dem(model, approximate=True)
    assert "Matching does not serve this circuit" in caplog.text


def test_a_colour_code_is_labelled_and_decodes_alike_in_every_form():
    circuit = stim.Circuit.generated("color_code:memory_xyz", distance=3, rounds=10, **dict.fromkeys(NOISE, 0.001))
    model = circuit.detector_error_model()
    faults = np.array([np.isin(np.arange(model.num_detectors), fired) for _, fired, _ in oracles.errors_of(model)[0]])
    first, flat = (ft.GapDecoder.from_circuit(one) for one in (circuit, circuit.flattened()))
    assert first.approximations == flat.approximations
    assert np.array_equal(first.decode_batch(faults).predictions, flat.decode_batch(faults).predictions)
    for decoder in (first, ft.GapDecoder.from_dem(model, approximate=True)):
        assert "miscorrects" in decoder.approximations[-1]


def usual_circuits():
    for task, distance, noise in itertools.product(["rotated_memory_x", "unrotated_memory_z"], [2, 3], [1, 4]):
        for p in (1e-4, 0.03):
            yield stim.Circuit.generated(
                f"surface_code:{task}", distance=distance, rounds=4, **dict.fromkeys(NOISE[:noise], p)
            )
    for noise, injection, erasure in itertools.product(["uniform", "si1000"], ["centre", "corner"], [0, 0.01]):
        yield ft.planar_preparation(distance=3, noise=noise, injection=injection, p_error=0.001, p_erasure=erasure)
    yield ft.six_ring_preparation(distance=3, p_error=0.01, p_erasure=0.01)


@pytest.mark.parametrize("circuit", list(usual_circuits()), ids=lambda _: "")
def test_the_usual_circuits_raise_no_alarm_and_keep_stims_split(circuit):
    matchable = Matchable.of(circuit)
    assert (matchable.approximations, matchable.edges, matchable.digest) == ((), 1, None)


@pytest.mark.parametrize(
    "circuit",
    [
        stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=6, **dict.fromkeys(NOISE, 0.004)),
        stim.Circuit.generated("repetition_code:memory", distance=3, rounds=8, **dict.fromkeys(NOISE, 0.02)),
        ft.planar_preparation(distance=4, depth=2, noise="uniform", p_error=0.004, injection="corner"),
    ],
    ids=["surface", "repetition", "injection"],
)
@pytest.mark.parametrize("postselected", [[], [0, 1]])
def test_every_form_of_a_circuit_decodes_as_well(circuit, postselected):
    shots, flips = circuit.compile_detector_sampler(seed=3).sample(30_000, separate_observables=True)
    kept = ~shots[:, postselected].any(axis=1)
    decoders = [ft.GapDecoder.from_circuit(one, postselected=postselected) for one in (circuit, circuit.flattened())]
    decoders.append(ft.GapDecoder.from_dem(circuit.detector_error_model(), postselected=postselected))
    assert [decoder.approximations for decoder in decoders] == [()] * 3
    first, *others = ((one.decode_batch(shots[kept]).predictions != flips[kept]).any(axis=1) for one in decoders)
    for other in others:
        # A tenth, and four standard deviations of the difference on the same shots.
        assert abs(other.sum() - first.sum()) < first.sum() / 10 + 4 * math.sqrt((other != first).sum() + 1)


def test_the_digest_tells_graphs_apart_but_not_their_order():
    errors = [(0.01, (0,), 1), (0.02, (0, 1), 0), (0.03, (1,), 0), (0.01, (2,), 0), (0.004, (0, 1, 2), 0)]

    def digest(errors):
        return Matchable.of(dem=stim.DetectorErrorModel(oracles.model_text(errors))).digest

    assert digest(errors) is not None and digest(errors) == digest(errors[::-1])
    changes = [(0.0101, (0,), 1), (0.01, (0,), 0), (0.01, (0, 2), 1)]
    assert len({digest([*errors[1:], one, (0.1, (), 1)]) for one in [errors[0], *changes]}) == 4
    assert digest(errors[:-1]) is None


@pytest.mark.parametrize(("chances", "floor"), [([0.99], 0.01), ([0.9, 0.2], 0.26), ([1e-20], 1e-20), ([1.0], 0)])
def test_the_floor_is_what_the_likeliest_class_leaves(chances, floor):
    model = stim.DetectorErrorModel(oracles.model_text([(0.1, (0,), 1), *((p, (), 1) for p in chances)]))
    assert ft.Scorer(None, "gap", dem=model).floor == pytest.approx(floor, rel=1e-9, abs=0)


def test_a_hyperedge_of_probability_minus_zero_is_no_error():
    model = stim.DetectorErrorModel("error(0.1) D0 L0 \n error(0.1) D0 \n error(-0.0) D0 D1 D2 L0")
    assert ft.GapDecoder.from_dem(model).decode([0, 0, 0]).gaps == pytest.approx([2 * w(0.1)], abs=1e-5)


def test_a_made_up_edge_that_rivals_a_true_one_is_judged_by_the_whole_model():
    model = stim.DetectorErrorModel("error(0.05) D0 D1 \n error(0.005) D0 D1 L0 ^ D2 L0")
    assert "error(0.005) D0 D1 D2`" in ft.GapDecoder.from_dem(model).approximations[-1]
