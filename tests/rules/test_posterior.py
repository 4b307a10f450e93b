import dataclasses
import itertools
import math
import pickle

import numpy as np
import oracles
import pytest
import sinter
import stim
from support.rare_references import distribution

import ftps_stim as ft
from ftps_stim.decoding.posterior import exact, pruned, solver
from ftps_stim.decoding.posterior.pruned import PrunedSum
from ftps_stim.decoding.posterior.solver import Plan
from ftps_stim.model import events
from ftps_stim.model.error_model import ErrorModel


def memory(code, distance, rounds, p):
    return stim.Circuit.generated(
        code, distance=distance, rounds=rounds, after_clifford_depolarization=p, before_measure_flip_probability=p
    )


COLOUR = memory("color_code:memory_xyz", 5, 3, 0.004)
SURFACE = memory("surface_code:rotated_memory_z", 3, 3, 0.01)


def decide(source, shots, rule="posterior", **options):
    circuit, dem = (source, None) if isinstance(source, stim.Circuit) else (None, source)
    ((scores, result),) = ft.Scorer(circuit, rule, dem=dem, **options).decide(shots).values()
    return scores[:, 0], result


def random_model(seed, detectors=7):
    """Hyperedges, errors with no detector, and probabilities up to 1. Then P(class, syndrome), by enumeration."""
    rng, observables = np.random.default_rng(seed), 1 + seed % 3
    errors = [
        (
            float(rng.choice([1e-4, 0.01, 0.05, 0.2, 0.5, 0.8, 1], p=[0.1, 0.3, 0.3, 0.15, 0.05, 0.05, 0.05])),
            tuple(rng.choice(detectors, rng.integers(5), replace=False).tolist()),
            int(rng.integers(1 << observables)),
        )
        for _ in range(rng.integers(3, 25))
    ]
    dem = stim.DetectorErrorModel(
        f"{oracles.model_text(errors)}\ndetector D{detectors - 1}\nlogical_observable L{observables - 1}"
    )
    return dem, np.exp(-oracles.class_costs(errors, detectors, observables, lambda a, b: -np.logaddexp(-a, -b)))


def assert_is_maximum_likelihood(scores, result, joint):
    chances, count = joint / joint.sum(axis=0), result.predictions.shape[1]
    predicted = result.predictions @ (1 << np.arange(count))
    np.testing.assert_allclose(chances[predicted, np.arange(len(scores))], chances.max(axis=0), rtol=1e-9)
    np.testing.assert_allclose(scores, np.sort(chances, axis=0)[:-1].sum(axis=0), rtol=1e-9)
    for k in range(count):
        wrong = (chances * (oracles.bits(range(len(joint)), count)[:, [k]] != result.predictions[:, k])).sum(axis=0)
        np.testing.assert_allclose(1 / (1 + np.exp(result.gaps[:, k])), np.minimum(wrong, 0.5), rtol=1e-9)


def assert_has_the_chance_of_each_flip(classes, wrong, stuck, joint, atol=1e-6):
    assert not stuck.any()
    for k in range(wrong.shape[1] - 1):
        differs = (np.arange(len(joint))[:, None] ^ classes) >> k & 1
        np.testing.assert_allclose(wrong[:, 1 + k], (joint * differs).sum(axis=0) / joint.sum(axis=0), atol=atol)


@pytest.mark.parametrize("seed", range(40))
def test_the_exact_sum_is_maximum_likelihood(seed):
    dem, joint = random_model(seed)
    possible = joint.sum(axis=0) > 0
    assert_is_maximum_likelihood(*decide(dem, oracles.bits(np.flatnonzero(possible), 7)), joint[:, possible])
    for syndrome in np.flatnonzero(~possible)[:2]:
        with pytest.raises(ft.UnexplainedShotError, match="in shot 1"):
            decide(dem, oracles.bits([possible.argmax(), syndrome], 7))


@pytest.mark.parametrize("seed", range(15))
def test_a_table_with_room_to_spare_finds_the_exact_chance_of_each_flip(seed):
    dem, joint = random_model(seed)
    count, possible = dem.num_observables, np.flatnonzero(joint.sum(axis=0) > 1e-9)
    search = PrunedSum(Plan.of(ErrorModel.of(dem=dem), 1).sweep, 1 << 20, 7, count)
    assert_has_the_chance_of_each_flip(*search.sum(events.pack(oracles.bits(possible, 7))), joint[:, possible])


@pytest.mark.parametrize("paulis", [(0.05, 0.05, 0.05, 0.05), (0.02, 0.1, 0.03, 0.05), (0, 0.1, 0, 0.2)])
def test_the_cases_of_an_erasure_exclude_each_other(paulis):
    """Two noisy Bell pairs. The checks compare their stabilizers, and the first pair's are the observables."""
    circuit = stim.Circuit(f"""
        H 0 2\nCX 0 1 2 3
        HERALDED_PAULI_CHANNEL_1{paulis} 0 2\nDEPOLARIZE1(0.06) 1 3
        MPP Z0*Z1 X0*X1 Z2*Z3 X2*X3
        DETECTOR rec[-4] rec[-2]\nDETECTOR rec[-3] rec[-1]\nDETECTOR rec[-6]\nDETECTOR rec[-5]
        OBSERVABLE_INCLUDE(0) rec[-4]\nOBSERVABLE_INCLUDE(1) rec[-3]
    """)
    effects, joint = [0, 1, 3, 2], np.zeros((4, 16))
    erasures = [(0, 0, 1 - sum(paulis)), *((1, effect, p) for effect, p in zip(effects, paulis, strict=True))]
    pair = [(h, e ^ f, p * (0.02 if f else 0.94)) for h, e, p in erasures for f in effects]
    for (herald, flips, p), (other_herald, other_flips, q) in itertools.product(pair, pair):
        joint[flips, flips ^ other_flips | herald << 2 | other_herald << 3] += p * q
    shots = oracles.bits(range(16), 4)
    scores, result = decide(circuit, shots)
    assert_is_maximum_likelihood(scores, result, joint)
    found = PrunedSum(Plan.of(ErrorModel.of(circuit), 1).sweep, 4096, 4, 2).sum(events.pack(shots))
    assert_has_the_chance_of_each_flip(*found, joint, atol=1e-5)
    # A row holds only each observable's share. That gives the chance of a whole class unless several classes compete.
    whole = 1 - (joint / joint.sum(axis=0))[found[0], range(16)]
    np.testing.assert_allclose(np.minimum(found[1][:, 0], 0.5), np.minimum(whole, 0.5), rtol=0.02)


def test_pruning_needs_consent_and_the_refusal_names_a_limit_that_is_exact():
    with pytest.raises(ValueError, match=r"at most 16 partial.*posterior:(\d+) is exact.*approximate=True") as refusal:
        ft.Scorer(SURFACE, "posterior:16")
    enough = int(str(refusal.value).split("posterior:")[1].split()[0])
    assert not ft.Scorer(SURFACE, f"posterior:{enough}").approximations
    assert ft.Scorer(SURFACE, f"posterior:{enough - 1}", approximate=True).approximations


def test_a_pruned_score_is_near_the_exact_one_and_ranks_the_confident_shots():
    circuit = memory("color_code:memory_xyz", 5, 3, 0.002)
    shots = circuit.compile_detector_sampler(seed=0).sample(1000)
    exact, _ = decide(circuit, shots, "posterior:65536")
    pruned, _ = decide(circuit, shots, "posterior:256", approximate=True)
    assert pruned.mean() == pytest.approx(exact.mean(), rel=0.15)
    for kept in (900, 700):
        assert exact[np.argsort(pruned)[:kept]].sum() < 2 * np.sort(exact)[:kept].sum()


def test_the_order_needs_neither_coordinates_nor_a_helpful_numbering():
    errors, _ = oracles.errors_of(memory("surface_code:rotated_memory_z", 3, 12, 0.01).detector_error_model())
    names = np.random.default_rng(0).permutation(96)
    shuffled = [(p, tuple(names[list(detectors)]), mask) for p, detectors, mask in errors]
    shots = np.random.default_rng(1).random((20, 96)) < 0.05
    first, second = (stim.DetectorErrorModel(oracles.model_text(one)) for one in (errors, shuffled))
    np.testing.assert_allclose(decide(second, shots[:, np.argsort(names)])[0], decide(first, shots)[0], rtol=1e-9)


def test_many_observables_linked_by_a_yoke():
    """Forty patches, each a check with two errors, all of whose flips also flip D0. That is a single parity check."""
    dem = stim.DetectorErrorModel("\n".join(f"error(0.01) D0 D{k + 1} L{k}\nerror(0.2) D{k + 1}" for k in range(40)))
    shots = np.random.default_rng(0).random((30, 41)) < 0.1
    scores, result = decide(dem, shots, approximate=True)
    odds = np.where(shots[:, 1:], 0.01 / 0.99 / 0.25, 0.01 / 0.99 * 0.25)
    total = ((1 + odds).prod(axis=1) + np.where(shots[:, 0], -1, 1) * (1 - odds).prod(axis=1)) / 2
    best = np.where(shots[:, 0], odds.max(axis=1), 1)
    np.testing.assert_allclose(np.where(result.predictions, odds, 1).prod(axis=1), best)
    np.testing.assert_allclose(scores, 1 - best / total, rtol=0.05)


def test_a_model_far_too_wide_for_its_table_is_decoded_and_doubted():
    rng = np.random.default_rng(0)
    errors = [(0.2, tuple(rng.choice(300, 6, replace=False)), int(rng.integers(4))) for _ in range(280)]
    dem = stim.DetectorErrorModel(oracles.model_text(errors))
    shots, flips, _ = dem.compile_sampler(seed=0).sample(60)
    scores, result = decide(dem, shots, "posterior:1", approximate=True)
    wrong = (result.predictions != flips).any(axis=1)
    assert wrong.sum() > 5
    assert scores[wrong].min() > 0.1
    shots[3, errors[0][1][0]] ^= True
    with pytest.raises(ft.UnexplainedShotError, match="in shot 3"):
        decide(dem, shots, "posterior:1", approximate=True)


def test_a_score_depends_on_neither_the_batch_nor_the_process():
    shots = COLOUR.compile_detector_sampler(seed=0).sample(50)
    scorer = ft.Scorer(COLOUR, "posterior:64", approximate=True)
    other = ft.Scorer(COLOUR, "posterior:64", dem=pickle.loads(pickle.dumps(scorer.prebuilt)))
    apart = np.concatenate([other.scores(shot[None])["posterior:64"] for shot in shots])
    assert np.array_equal(scorer.scores(shots)["posterior:64"], apart)
    assert other.labels == scorer.labels


def test_each_rule_has_its_own_labels():
    names = ["gap", "posterior", "posterior:8"]
    together = ft.Scorer(SURFACE, names, approximate=True, postselected=[5, 6]).labels
    for name in names:
        assert ft.Scorer(SURFACE, name, approximate=True, postselected=[5, 6]).labels[name] == together[name]
    assert (together["gap"].edges, together["posterior"].edges) == (2, 1)
    assert not together["posterior"].approximations
    assert not set(together["posterior:8"].approximations) <= set(together["gap"].approximations)


@pytest.mark.parametrize("circuit", [COLOUR, ft.six_ring_preparation(distance=4, p_error=0.005, p_erasure=0.03)])
def test_later_detectors_cannot_change_a_score(circuit):
    scorer = ft.Scorer(circuit, "posterior:64@2", approximate=True)
    shots = circuit.compile_detector_sampler(seed=0).sample(40)
    later = np.array([position[2] >= 2 for position in circuit.get_detector_coordinates().values()])
    (scores,), (without,) = (scorer.scores(rows).values() for rows in (shots, shots & ~later))
    assert np.array_equal(scores, without)
    assert len(np.unique(scores)) > 5


def test_an_event_at_the_cut_is_completed_by_its_likeliest_future():
    dem = stim.DetectorErrorModel(
        "error(0.2) D0 D1 D2\nerror(0.01) D0 L0\nerror(0.02) D1 D2\ndetector(0) D0\ndetector(1) D1\ndetector(1) D2"
    )
    scorer = ft.Scorer(None, "posterior@1", dem=dem)
    assert scorer.scores([[1, 0, 0]])["posterior@1"][0, 0] == pytest.approx(1 / (1 + 99 * 49 / 4))
    assert "guessed" in scorer.approximations[0]


def test_weights_pick_among_independent_observables():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0\nerror(0.2) D1 L1\nerror(0.2) D1")
    assert decide(dem, [[0, 0]], "posterior:a=0/1")[0] == pytest.approx(1 / 17)


@pytest.mark.parametrize("limit", [0, -1, 2.5, math.inf, math.nan, 2**25])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(ValueError, match="whole number"):
        ft.parse_rule(f"posterior:{limit}")


def test_names():
    assert [ft.parse_rule(name).name for name in ("posterior:4096", "posterior:1e3@2")] == [
        "posterior",
        "posterior:1000@2",
    ]


def test_weighted_shots_a_policy_and_the_command_line_agree_with_enumeration(ftps, tmp_path):
    """Five standard errors of the weighted estimate are about a tenth."""
    circuit = memory("color_code:memory_xyz", 3, 2, 1e-4)
    joint = distribution(circuit)
    (rare,) = ft.collect([sinter.Task(circuit=circuit)], rules="posterior", shots=20_000, seed=1, sampler="rare")
    assert not rare.approximations
    assert ft.Curve.of(rare).error_rate(1.0) == pytest.approx(joint.min(axis=0).sum(), rel=0.1)

    syndromes = np.flatnonzero(joint.sum(axis=0))
    shots, chances = (
        oracles.bits(syndromes, circuit.num_detectors),
        joint[:, syndromes] / joint[:, syndromes].sum(axis=0),
    )
    selection = ft.calibrate(rare, keep=0.9999).compile(circuit, seed=0).select(shots)
    np.testing.assert_allclose(selection.scores[:, 0], chances.min(axis=0), rtol=1e-6)

    circuit.to_file(tmp_path / "colour.stim")
    stim.write_shot_data_file(data=shots, path=tmp_path / "shots.01", format="01", num_detectors=shots.shape[1])
    rows = ftps("gap", "--circuit", tmp_path / "colour.stim", "--in", tmp_path / "shots.01", "--rule", "posterior")
    scores = [float(line.split(",")[-1]) for line in rows.stdout.splitlines()[1:]]
    np.testing.assert_allclose(scores, chances.min(axis=0), rtol=1e-6)


def test_a_long_shot_is_summed_in_windows_as_well_as_it_is_exactly():
    """Sixty rounds are several windows. The errors of the scores are about a hundredth of their mean."""
    circuit = memory("surface_code:rotated_memory_z", 3, 60, 0.006)
    shots = circuit.compile_detector_sampler(seed=0).sample(100)
    exact, best = decide(circuit, shots, "posterior:65536")
    pruned, result = decide(circuit, shots, "posterior:64", approximate=True)
    assert np.abs(pruned - exact).mean() < 0.05 * exact.mean()
    assert np.array_equal(result.predictions[exact < 0.4], best.predictions[exact < 0.4])


@pytest.mark.parametrize("rule", ["posterior:64", "posterior:65536"])
@pytest.mark.parametrize(
    "circuit",
    [
        memory("surface_code:rotated_memory_z", 3, 30, 0.01),
        ft.planar_preparation(distance=3, p_error=0.02, p_erasure=0.1),
    ],
)
def test_pauses_change_no_score(circuit, rule, monkeypatch):
    shots = circuit.compile_detector_sampler(seed=0).sample(3)
    scores, result = decide(circuit, shots, rule, approximate=True)
    monkeypatch.setattr(exact, "_SPELL", 1)
    monkeypatch.setattr(pruned, "_SPELL", 1)
    paused_scores, paused = decide(circuit, shots, rule, approximate=True)
    assert np.array_equal(paused_scores, scores)
    assert np.array_equal(paused.predictions, result.predictions)


def test_a_policy_from_other_pruning_is_told_to_calibrate_again(caplog):
    (statistics,) = ft.collect([sinter.Task(circuit=SURFACE)], rules="posterior:8", shots=500, seed=0, approximate=True)
    policy = ft.calibrate(statistics, keep=0.9)
    policy.compile(SURFACE)
    assert "calibrate it again" not in caplog.text
    released = "The posterior keeps at most 8 partial explanations, and estimates what the rest add."
    dataclasses.replace(policy, approximations=(released,)).compile(SURFACE)
    assert "calibrate it again" in caplog.text


class Strict(ft.DecoderRule):
    """Refuses a syndrome that no errors give."""

    def compile(self, dem):
        scorer = ft.Scorer(None, "posterior:65536", dem=dem)
        return lambda events: (np.zeros((len(events), dem.num_observables)), -scorer.scores(events)["posterior:65536"])


def paired_errors(seed):
    """Rare errors, which explain some shots only in pairs, and every shot that they can give. D5 and D6 come late."""
    rng = np.random.default_rng(seed)
    errors = [
        (float(rng.choice([1e-9, 1e-4, 0.07])), tuple(rng.choice(7, rng.integers(2, 5), replace=False).tolist()), k % 2)
        for k in range(5)
    ]
    flips = np.array([np.isin(range(7), detectors) for _, detectors, _ in errors], dtype=int)
    rounds = "".join(f"\ndetector({int(k >= 5)}) D{k}" for k in range(7))
    return stim.DetectorErrorModel(oracles.model_text(errors) + rounds), oracles.bits(range(32), 5) @ flips % 2


@pytest.mark.parametrize("limit", [1, solver.USUAL_LIMIT])
def test_a_future_is_possible_or_else_its_shot_is_discarded_first(limit, monkeypatch):
    monkeypatch.setattr(solver, "USUAL_LIMIT", limit)
    unguessed = 0
    for dem, shots in map(paired_errors, range(12)):
        ours, theirs = ft.Scorer(None, ["posterior@1", Strict(decision_round=1)], dem=dem).scores(shots).values()
        assert np.array_equal(ours == 1, np.isinf(theirs))
        unguessed += np.isinf(theirs).sum()
    assert (unguessed > 0) == (limit == 1)


def test_an_impossible_past_is_refused():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0\ndetector(0) D0\ndetector(0) D1\ndetector(1) D2")
    with pytest.raises(ft.UnexplainedShotError, match="in shot 1"):
        ft.Scorer(None, "posterior@1", dem=dem).scores([[1, 1, 0], [1, 0, 0]])
