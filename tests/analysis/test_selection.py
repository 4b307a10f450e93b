import dataclasses
import functools
import pickle

import numpy as np
import pytest
import sinter
import stim
from synthetic import statistics_of

import ftps_stim as ft
from ftps_stim.collection.storage.identity import circuit_id
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.rules.rule import Rule
from ftps_stim.tags import with_preparation_point

SHOTS = 40_000
CIRCUITS = {
    "pauli": ft.six_ring_preparation(distance=4, p_error=0.01),
    "erasure": ft.six_ring_preparation(distance=3, p_error=0.005, p_erasure=0.05),
    "masked": ft.planar_preparation(distance=3, noise="uniform", p_error=0.005),
}
MASKED = [0, 1, 2, 9]


class WorstGap(Rule):
    def soft_information(self, shots):
        return shots.gaps().min(axis=1)


RULES = ["gap", "nested", "radial:0.1", "annular:1", "gap@2", "no-syndrome", "best", WorstGap()]


@functools.cache
def collected(name):
    circuit = CIRCUITS[name]
    mask = np.packbits(np.isin(range(circuit.num_detectors), MASKED), bitorder="little") if name == "masked" else None
    found = ft.collect(
        [sinter.Task(circuit=circuit, postselection_mask=mask)], rules=RULES, shots=SHOTS, seed=1, workers=1
    )
    return {statistics.rule: statistics for statistics in found}


@functools.cache
def fresh(name):
    return CIRCUITS[name].compile_detector_sampler(seed=2).sample(SHOTS, separate_observables=True)


def select(name, rule, **target):
    policy = ft.calibrate(collected(name)[rule], **target)
    compiled = policy.compile(CIRCUITS[name], rule=WorstGap() if rule == "worstgap" else None, seed=3)
    selection = compiled.select(fresh(name)[0])
    return policy.promise, selection, (selection.predictions != fresh(name)[1]).any(axis=1)


def agrees(hits, shots, rate):
    """Within four standard errors of the difference between two samples of this size."""
    return abs(hits - shots * rate) <= 4 * np.sqrt(2 * shots * rate * (1 - rate))


@pytest.mark.parametrize(
    ("name", "rule", "target"),
    [
        *[
            ("pauli", rule, {"keep": 0.6})
            for rule in ["gap", "nested", "annular:1", "gap@2", "no-syndrome", "best", "worstgap"]
        ],
        ("pauli", "radial:0.1", {"error_rate": 0.03}),
        ("erasure", "gap", {"keep": 1}),
        ("erasure", "nested", {"keep": 0.3}),
        ("masked", "gap", {"keep": 0.5}),
    ],
)
def test_fresh_shots_keep_the_promise(name, rule, target):
    promise, selection, failed = select(name, rule, **target)
    assert agrees(selection.keep.sum(), SHOTS, promise.keep)
    assert agrees(failed[selection.keep].sum(), selection.keep.sum(), promise.error_rate)
    assert failed[selection.keep].mean() <= target.get("error_rate", 1)


@pytest.mark.parametrize(
    ("name", "rule"), [("pauli", "radial:0.1"), ("pauli", "nested"), ("pauli", "annular:1"), ("erasure", "gap")]
)
def test_failure_probabilities_are_reliable_on_fresh_shots(name, rule):
    _, selection, failed = select(name, rule, keep=1)
    probabilities = selection.failure_probabilities
    for group in np.array_split(np.argsort(probabilities, kind="stable"), 8):
        assert agrees(failed[group].sum(), len(group), probabilities[group].mean())
    assert np.mean((probabilities - failed) ** 2) < failed.var()


def test_a_post_selected_detector_always_discards():
    _, selection, _ = select("masked", "gap", keep=1 - collected("masked")["gap"].discards / SHOTS)
    fired = fresh("masked")[0][:, MASKED].any(axis=1)
    np.testing.assert_array_equal(selection.keep, ~fired)
    np.testing.assert_array_equal(np.isnan(selection.failure_probabilities), fired)


@pytest.mark.parametrize(
    ("name", "rule"), [("pauli", "gap"), ("pauli", "best"), ("erasure", "nested"), ("masked", "gap")]
)
def test_a_seed_fixes_the_answers_however_the_shots_are_batched(name, rule):
    policy, events = ft.calibrate(collected(name)[rule], keep=0.2), fresh(name)[0][:500]
    whole = policy.compile(CIRCUITS[name], seed=5).select(events)
    compiled = policy.compile(CIRCUITS[name], seed=5)
    packed = np.packbits(events, axis=1, bitorder="little")
    parts = [compiled.select(part, bit_packed=True) for part in np.split(packed, [0, 1, 8, 300])]
    for field, expected in dataclasses.asdict(whole).items():
        np.testing.assert_array_equal(np.concatenate([getattr(part, field) for part in parts]), expected)


def test_later_detectors_cannot_change_an_early_decision():
    circuit, events = CIRCUITS["pauli"], fresh("pauli")[0][:2000]
    policy = ft.calibrate(collected("pauli")["gap@2"], keep=0.5)
    early = [position[-1] < 2 for position in circuit.get_detector_coordinates().values()]
    then, now = (policy.compile(circuit, seed=0).select(seen).keep for seen in (events & early, events))
    np.testing.assert_array_equal(then, now)


def test_only_the_policys_own_circuit_and_rule_are_accepted():
    circuit, policy = CIRCUITS["pauli"], ft.calibrate(collected("pauli")["worstgap"], keep=0.5)
    policy.compile(pickle.loads(pickle.dumps(circuit)), rule=WorstGap())
    for other in [ft.six_ring_preparation(distance=4, p_error=0.011), with_preparation_point(circuit, (0, 0, 0))]:
        with pytest.raises(ValueError, match=f"made for the circuit {circuit_id(circuit)}"):
            policy.compile(other, rule=WorstGap())
    with pytest.raises(ValueError, match="'worstgap' is not built in"):
        policy.compile(circuit)
    with pytest.raises(ValueError, match="for the rule worstgap, not worstgap@2"):
        policy.compile(circuit, rule=WorstGap(decision_round=2))


@pytest.mark.parametrize(
    ("fields", "message"),
    [({}, "do not record their circuit"), ({"circuit_id": "a", "discards": 1}, "which detectors")],
)
def test_statistics_that_do_not_say_how_they_were_made_cannot_be_applied(fields, message):
    with pytest.raises(ValueError, match=message):
        ft.calibrate(statistics_of([10], [1], **fields), keep=0.5).compile(CIRCUITS["pauli"])


def test_an_unexplained_shot_keeps_its_number_among_discards():
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]")
    statistics = statistics_of([9], [0], circuit_id=circuit_id(circuit), postselection=Postselection(detectors=(0,)))
    with pytest.raises(UnexplainedShotError, match="D1 in shot 2"):
        ft.calibrate(statistics, keep=0.5).compile(circuit).select([[1, 1], [0, 0], [0, 1]])


def test_a_policy_scores_on_the_edges_that_its_statistics_had(tmp_path):
    # Stim splits true edges of the repetition code, which revision 2 mends.
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.03)
    (statistics,) = ft.collect([sinter.Task(circuit=circuit)], rules="gap", shots=500, seed=0, workers=1)
    events = circuit.compile_detector_sampler(seed=0).sample(500)
    scores = {}
    for one in [statistics, dataclasses.replace(statistics, edges=1)]:
        ft.calibrate(one, keep=0.5).save(tmp_path / "a.json")
        scores[one.edges] = ft.Policy.load(tmp_path / "a.json").compile(circuit).select(events).scores
        np.testing.assert_array_equal(
            scores[one.edges], ft.Scorer(circuit, "gap", edges=one.edges).scores(events)["gap"]
        )
    assert not np.allclose(scores[1], scores[2])


def test_sinters_statistics_give_the_same_policy_and_reprs_are_short(tmp_path, caplog):
    circuit, path = CIRCUITS["masked"], tmp_path / "stats.csv"
    (ours,) = ft.collect([sinter.Task(circuit=circuit)], rules="gap", shots=1000, seed=0, workers=1, path=path)
    policy = ft.calibrate(*sinter.read_stats_from_csv_files(path), keep=0.5)
    assert policy == ft.calibrate(ours, keep=0.5)
    compiled = policy.compile(circuit, seed=0)
    selection = compiled.select(np.ones((1000, circuit.num_detectors)))
    assert "misses its promise: its keep fraction" in caplog.text
    assert repr(policy).startswith("<Policy gap: keeps 0.5 at")
    assert all(f"{selection.keep.sum():,} of 1,000 shots kept" in repr(one) for one in (compiled, selection))
