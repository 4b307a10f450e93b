"""Many observables in one graph, against brute force and against the yoked model's known answer."""

import functools
import itertools
import pickle

import numpy as np
import oracles
import pytest
import stim

import ftps_stim as ft
from ftps_stim.decoding.engines import odds, solver
from ftps_stim.decoding.engines.cuts import Cut, Star, Views
from ftps_stim.decoding.engines.path_sum import PathSumSolver
from ftps_stim.decoding.engines.refined import RefinedSolver
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.model import events

ENGINES = ["sparse", "table", "twice"]


def random_errors(rng, observables, *, star):
    """A star of short arms, or else a ring with chords. Few distinct weights make ties."""
    single = itertools.cycle(1 << rng.permutation(observables))

    def mask():
        return int(next(single) if rng.random() < 0.8 else rng.integers(1 << observables))

    if star:
        effects = [effect for arm in range(1, 6) for effect in [((0, arm), mask()), ((arm,), 0), ((arm,), mask())]]
        effects += [((0,), mask()), ((0, 1), mask())]
    else:
        effects = [((k, (k + 1) % 6), 0) for k in range(6)] + [((0, 3), mask()), ((1, 4), mask())]
        effects += [((int(rng.integers(6)),), mask()) for _ in range(observables + 1)]
    effects += [((), mask()) for _ in range(observables - 8)]
    return [(float(rng.choice([0.1, 0.1, 0.25, 0.75])), *effect) for effect in effects]


def as_numbers(predictions):
    return predictions @ (1 << np.arange(predictions.shape[1]))


@pytest.mark.parametrize("star", [False, True])
@pytest.mark.parametrize(("seed", "observables"), list(enumerate([5, 7, 9, 13, 14])))
def test_random_graphs_with_erasure_match_brute_force(seed, observables, star):
    rng = np.random.default_rng(seed)
    errors = random_errors(rng, observables, star=star)
    heralds = rng.choice(len(errors), 3, replace=False).tolist()
    circuit = oracles.circuit_of(errors, heralds, 6, observables)
    erased = [(0.5, *errors[q][1:]) for q in heralds[:2]]
    costs = oracles.class_costs(oracles.merged(errors + erased), 6, observables)
    shots = np.hstack([oracles.bits(range(64), 6), np.tile([True, True, False], (64, 1))])
    decoders = [ft.GapDecoder.from_circuit(circuit, engine=engine) for engine in ENGINES]
    decoders.append(pickle.loads(pickle.dumps(ft.GapDecoder.from_circuit(circuit, correlated=True))))
    assert {type(cut) for cut in decoders[0]._solver._cuts} - {Cut} == {Star if star else Views}
    results = [decoder.decode_batch(shots) for decoder in decoders]
    oracles.assert_matches(results[0], costs)
    for result in results:
        assert np.array_equal(result.gaps, results[0].gaps)
        assert np.array_equal(result.predictions, results[0].predictions)


@pytest.mark.parametrize("star", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_ties_and_coins_fall_as_they_do_among_all_the_classes(seed, star, monkeypatch):
    rng = np.random.default_rng(seed)
    errors = random_errors(rng, 7, star=star)[: 13 if star else None]
    # A second graph shares two observables, and has one of its own to use what is left of the coin.
    errors += [(0.1, (6,), 0), (0.1, (6,), 3), (0.5, (), 128)]
    model = Matchable.of(oracles.circuit_of(errors, list(range(10)), 7, 8))
    words, coins = events.pack(rng.random((300, 17)) < 0.3), rng.random(300)
    weights = model.graph.weights(merge=True)
    cut = solver.matching_solver(model.graph, model.forcing, weights, "sparse")
    monkeypatch.setattr(solver, "quickest_cut", lambda forcing, part, nodes: Cut(part))
    monkeypatch.setattr(solver, "_FEW_CLASSES", np.inf)
    listed = solver.matching_solver(model.graph, model.forcing, weights, "table")
    assert all(listed._listed) and not all(cut._listed)
    for tosses in None, coins:
        found, expected = cut.solve(words, tosses), listed.solve(words, tosses)
        assert ((expected.gaps == 0).sum(axis=1) > 3).any()
        assert np.array_equal(found.gaps, expected.gaps)
        assert np.array_equal(found.predictions, expected.predictions)


@functools.cache
def patch():
    noise = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.01}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=2, **noise)
    return circuit.detector_error_model(decompose_errors=True).flattened()


def yoked(copies):
    """Copies of the patch, each of whose observables also flips the last detector."""
    width, lines = patch().num_detectors, []
    for copy, error in itertools.product(range(copies), (each for each in patch() if each.type == "error")):
        parts = [
            " ".join(
                f"D{t.val + copy * width}" if t.is_relative_detector_id() else f"D{copies * width} L{copy}"
                for t in part
            )
            for part in error.target_groups()
        ]
        lines.append(f"error({error.args_copy()[0]}) {' ^ '.join(parts)}")
    return stim.DetectorErrorModel("\n".join(lines))


@pytest.mark.parametrize(("copies", "star"), [(3, True), (16, True), (62, True), (14, False)])
def test_yoked_patches_get_the_gaps_that_their_own_imply(copies, star, monkeypatch):
    if not star:
        monkeypatch.setattr(Star, "of", lambda *_: None)
    dem, rows = yoked(copies), np.arange(100)
    shots = dem.compile_sampler(seed=1).sample(len(rows))[0]
    own = ft.GapDecoder.from_dem(patch()).decode_batch(shots[:, :-1].reshape(len(rows) * copies, -1))
    flips, gaps = own.predictions.reshape(-1, copies), own.gaps.reshape(-1, copies)
    # A yoke that disagrees overturns the least sure patch. Any other answer changes two patches.
    signed = gaps.copy()
    signed[rows, gaps.argmin(axis=1)] *= np.where(flips.sum(axis=1) % 2 == shots[:, -1], 1, -1)
    least, second = np.sort(signed, axis=1).T[:2, :, None]
    result = ft.GapDecoder.from_dem(dem).decode_batch(shots)
    np.testing.assert_allclose(result.gaps, signed + np.where(signed == least, second, least), atol=1e-4)
    assert (result.predictions.sum(axis=1) % 2 == shots[:, -1]).all()
    np.testing.assert_allclose((gaps * (result.predictions != flips)).sum(axis=1), -least.clip(max=0)[:, 0], atol=1e-4)


@pytest.mark.parametrize("star", [False, True])
def test_erasure_may_tie_more_classes_than_could_be_listed(star, monkeypatch):
    if not star:
        monkeypatch.setattr(Star, "of", lambda *_: None)
    errors = [(0.5, *effect) for k in range(20) for effect in [((0, k + 1), 1 << k), ((k + 1,), 0)]]
    dem, shots = stim.DetectorErrorModel(oracles.model_text(errors)), np.tile(np.arange(21) == 0, (20, 1))
    result = ft.GapDecoder.from_dem(dem).decode(shots[0])
    assert not result.gaps.any() and result.predictions.sum() % 2 == 1
    if star:
        assert as_numbers(result.predictions[None]) == 1
    tossed = ft.Scorer(None, "gap", dem=dem).judge(shots, np.zeros((20, 20)), rng=np.random.default_rng(0))["gap"].wrong
    assert (tossed.sum(axis=1) % 2 == 1).all() and len(set(as_numbers(tossed))) == 20
    # Of 400 fair coins, 200 +- 10 fall one way.
    assert abs(tossed.sum() - 200) < 40


def test_a_chain_of_undetectable_faults_links_every_observable():
    chances = np.linspace(0.01, 0.3, 61)
    errors = [(p, (), 3 << k) for k, p in enumerate(chances.tolist())]
    gaps = ft.GapDecoder.from_dem(stim.DetectorErrorModel(oracles.model_text(errors))).decode([]).gaps
    assert gaps == pytest.approx(np.log(1 / np.append(chances, chances[-1]) - 1), abs=1e-4)


@pytest.mark.parametrize("star", [False, True])
def test_a_shot_that_only_erasure_could_explain_is_refused(star, monkeypatch):
    if not star:
        monkeypatch.setattr(Star, "of", lambda *_: None)
    errors = [(0.1 * (k > 0), *effect) for k in range(14) for effect in [((0, k + 1), 1 << k), ((k + 1,), 0)]]
    decoder = ft.GapDecoder.from_circuit(oracles.circuit_of(errors, [0, 1], 15, 14))
    with pytest.raises(ft.UnexplainedShotError, match="D1 in shot 1"):
        decoder.decode_batch(oracles.bits([0b1000000000000010, 0b10], 17))


def odds_solvers(dem):
    model = Matchable.of(dem=dem)
    arguments = model.graph, model.forcing, np.ones(dem.num_detectors, dtype=np.bool_)
    return PathSumSolver(*arguments), RefinedSolver(*arguments, 0)


def test_the_odds_of_many_yoked_chains_are_labelled_and_multiply_to_the_true_chance():
    rng = np.random.default_rng(0)
    effects = [effect for k in range(14) for effect in [((0, k + 1), 1 << k), ((k + 1,), 0)]]
    chances = rng.uniform(0.02, 0.2, (14, 2))
    errors = [(p, *effect) for p, effect in zip(chances.ravel().tolist(), effects, strict=True)]
    dem, classes = stim.DetectorErrorModel(oracles.model_text(errors)), oracles.bits(range(2**14), 14)
    shots = dem.compile_sampler(seed=1).sample(20)[0]
    # Each class has just one correction.
    weights = np.log(chances / (1 - chances))
    sums = np.exp([classes @ weights[:, 0] + (classes ^ shot[1:]) @ weights[:, 1] for shot in shots])
    sums *= classes.sum(axis=1) % 2 == shots[:, :1]
    # The sum over paths counts a few walks that are no correction.
    for each, tolerance in zip(odds_solvers(dem), [0.1, 0.002], strict=True):
        assert "approximate" in each.approximations[0]
        result = each.solve(events.pack(shots))
        assert np.array_equal(as_numbers(result.predictions), sums.argmax(axis=1))
        np.testing.assert_allclose(result.gaps, abs(np.log((sums @ classes) / (sums @ ~classes))), atol=tolerance)
        right = np.prod(1 / (1 + np.exp(-result.log_odds)), axis=1)
        np.testing.assert_allclose(1 - right, 1 - sums.max(axis=1) / sums.sum(axis=1), rtol=tolerance)


def test_many_listed_classes_have_the_odds_of_sums_of_logarithms(monkeypatch):
    # The last arm is so long that its odds underflow, unless a shot fires half of it.
    errors = [(0.1, *effect) for k in range(8) for effect in [((0, k + 1), 1 << k), ((k + 1,), 0)]][:-1]
    errors += [(1e-100, ends, 0) for ends in [(8, 9), (9, 10), (10, 11), (11,)]]
    refined, words = odds_solvers(stim.DetectorErrorModel(oracles.model_text(errors)))[1], np.arange(0, 4096, 37)
    found = refined.solve(events.pack(oracles.bits(words, 12)))
    monkeypatch.setattr(odds, "_FEW_CLASSES", np.inf)
    expected = refined.solve(events.pack(oracles.bits(words, 12)))
    assert expected.gaps.max() > 800 and expected.gaps.max(axis=1).min() < 100
    np.testing.assert_allclose([found.gaps, found.log_odds], [expected.gaps, expected.log_odds], atol=1e-9)


def test_correlated_odds_of_a_few_yoked_patches_are_those_of_the_whole_graph(monkeypatch):
    dem = yoked(5)
    shots = dem.compile_sampler(seed=1).sample(100)[0]
    assert not any(each.approximations for each in odds_solvers(dem))
    found = ft.Scorer(None, "correlated", dem=dem).scores(shots)
    monkeypatch.setattr(Star, "of", lambda *_, joined: None)
    np.testing.assert_equal(found, ft.Scorer(None, "correlated", dem=dem).scores(shots))


@pytest.mark.parametrize("star", [False, True])
def test_the_rules_of_odds_reach_many_patches(star, monkeypatch):
    if not star:
        monkeypatch.setattr(Star, "of", lambda *_: None)
    dem = yoked(14)
    shots, flips, _ = dem.compile_sampler(seed=1).sample(600)
    scorer = ft.Scorer(None, ["gap", "best", "correlated"], dem=dem, approximate=True)
    verdicts = scorer.judge(shots, flips, rng=np.random.default_rng(0))
    failures = {name: verdict.wrong.any(axis=1).mean() for name, verdict in verdicts.items()}
    for name in "best", "correlated":
        assert not (verdicts[name].wrong.sum(axis=1) % 2).any()
        assert failures[name] < 1.25 * failures["gap"]
        # About 60 shots fail. Without the star, a failure counts once for each of its two patches.
        assert 0.7 < verdicts[name].scores.mean() / failures[name] < (1.4 if star else 2.2)


def test_many_observables_and_many_loops_together_are_refused():
    errors = oracles.torus(14, 0.1) + [(0.1, (k,), 4 << k) for k in range(12)]
    with pytest.raises(ValueError, match=r"14 observables, and 14 of its edges close loops.*fewer observables"):
        ft.GapDecoder.from_dem(stim.DetectorErrorModel(oracles.model_text(errors)), approximate=True)
