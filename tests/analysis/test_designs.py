import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from synthetic import save, statistics_of

import ftps_stim as ft
from ftps_stim.collection.rounds import AttemptCost

RELEASE = Path(__file__).parents[1] / "release/8252f10"


def design(name, shots, errors, cost, after=0, **fields):
    cost = cost and AttemptCost(cost, after).on("counted", 3)
    return statistics_of(shots, errors, **{"metadata": {"c": name}, "attempt_cost": cost} | fields)


def names(designs):
    return [one.metadata["c"] for one in designs]


# At 0.01 it keeps all of the first score and 4,000 / 0.19 shots of the second.
SMALL = design("small", [500_000, 500_000], [1000, 100_000], 100)
EARLY = design("early", [500_000, 500_000], [1000, 100_000], 20, 80, rule="gap@1")
LARGE = design("large", [10**6], [100], 300)
NEVER = design("never", [10**6], [20_000], 1)
UNSURE = design("unsure", [50, 50], [0, 20], 10)


def test_costs_and_cutoffs_follow_their_closed_form():
    found = ft.cheapest([LARGE, NEVER, SMALL, EARLY], target=0.01)
    keep = 0.5 + 0.004 / 0.19
    ranked = [found.best, *found.runners_up]
    assert names(ranked) == ["early", "small", "large"]
    assert [one.qubit_rounds.value for one in ranked] == pytest.approx([20 / keep + 80, 100 / keep, 300])
    assert [one.keep for one in ranked] == pytest.approx([keep, keep, 1])
    assert [one.error_rate.value for one in ranked] == pytest.approx([0.01, 0.01, 1e-4])
    assert [one.least_gap for one in ranked[1:]] == [pytest.approx(-math.log(SMALL.histogram.scores[1, 0])), None]
    assert not any(one.may_be_cheaper for one in [*ranked, *found.unranked])
    assert names([ft.cheapest([LARGE, SMALL], target=0.001).best]) == ["large"]


@pytest.mark.parametrize(
    ("other", "words", "may_be_cheaper"),
    [
        (NEVER, "fail too often", False),
        (UNSURE, "neither show nor rule out", True),
        (dataclasses.replace(SMALL, floor=0.02), "floor", False),
        (dataclasses.replace(SMALL, attempt_cost=None), "no cost", True),
        (design("lost", [], [], 1, discards=10), "None of its shots passed", False),
    ],
)
def test_a_design_that_is_not_shown_to_reach_the_target_is_not_ranked(other, words, may_be_cheaper):
    found = ft.cheapest([LARGE, other], target=0.01)
    (left,) = found.unranked
    assert (found.best.metadata, found.runners_up) == (LARGE.metadata, ())
    assert words in left.left_out and left.may_be_cheaper == may_be_cheaper
    assert ft.cheapest(other, target=0.01).best is None


def test_a_truly_cheaper_design_is_seldom_passed_over_in_silence():
    """The second truly costs 0.5% more. With so few shots it often wins, and then the first must be flagged."""
    rng, wrong, silent = np.random.default_rng(0), 0, 0
    for _ in range(40):
        both = []
        for name, cost in ("true", 100), ("false", 100.5):
            shots = rng.multinomial(20_000, [0.5, 0.5])
            both.append(design(name, shots, rng.binomial(shots, [0.002, 0.2]), cost))
        found = ft.cheapest(both, target=0.01)
        wrong += (is_wrong := names([found.best]) == ["false"])
        silent += is_wrong and not found.runners_up[0].may_be_cheaper
    assert wrong >= 5 and silent <= 1


def test_a_stand_in_does_not_beat_real_t_gates():
    found = ft.cheapest([SMALL, dataclasses.replace(LARGE, circuit_id="t-0")], target=0.01)
    assert names([found.best]) == ["large"] and "no real T gates" in found.unranked[0].left_out


def test_notes_name_what_is_unfair_or_approximate():
    quiet = dataclasses.replace(SMALL, metadata={"p": 0.001}, approximations=("Pruned.",))
    notes = " ".join(ft.cheapest([quiet, dataclasses.replace(LARGE, metadata={"p": 0.002})], target=0.01).notes)
    assert all(words in notes for words in ["from 0.001 to 0.002", "Pruned.", "counts 3 rounds"])


@pytest.fixture(scope="module")
def memories():
    """Five or seven bits that each flip with 0.01, as plain and as weighted shots."""
    flips = {"rounds": 1, "before_round_data_depolarization": 0.015}
    circuits = {d: stim.Circuit.generated("repetition_code:memory", distance=d, **flips) for d in (5, 7)}
    tasks = [sinter.Task(circuit=circuit, json_metadata={"d": d}) for d, circuit in circuits.items()]
    job = {"rules": "gap", "shots": 4096, "seed": 1, "workers": 1}
    return ft.collect(tasks, **job), ft.collect(tasks, sampler="rare", **job)


@pytest.mark.parametrize(("target", "distance"), [(1e-4, 5), (1e-7, 5), (1e-11, 7)])
def test_weighted_shots_find_the_exact_best_and_each_design_is_listed_once(memories, target, distance):
    plain, weighted = memories
    found = ft.cheapest(plain + weighted, target=target)
    assert (found.best.metadata, found.best.statistics.weighted) == ({"d": distance}, True)
    assert len(found.runners_up + found.unranked) == 1
    # Shots are ranked by their k apparent flips, and fail if the other bits flipped instead.
    k = np.arange(distance // 2 + 1)
    right, wrong = ([math.comb(distance, n) * 0.01**n * 0.99 ** (distance - n) for n in ns] for ns in (k, distance - k))
    exact = (
        ft.Curve(shots=np.ceil(1e15 * np.add(right, wrong)), errors=1e15 * np.array(wrong)).breakeven(target).overhead
    )
    low, high = found.best.qubit_rounds.interval
    assert low * 0.999 <= (2 * distance - 1) * exact <= high * 1.001


def test_shots_that_disagree_leave_a_cost_unsettled(memories):
    (plain, _), (weighted, _) = memories
    worse = dataclasses.replace(plain, **{key: getattr(SMALL, key) for key in ("shots", "errors", "histogram")})
    cost = ft.cheapest([worse, weighted], target=0.01).best.qubit_rounds
    assert "do not overlap" in cost.doubt and cost.interval[0] == 9 and cost.interval[1] > 17


def test_outdated_shots_are_named_and_give_way_to_new_ones(memories):
    (old,) = ft.read_statistics(RELEASE / "weighted_gap.csv")
    assert "Outdated" in " ".join(ft.cheapest(old, target=0.01).notes)
    new = dataclasses.replace(old, histogram=memories[1][0].histogram, shots=4096, strong_id="new")
    found = ft.cheapest([old, new], target=0.01)
    assert (found.best.statistics.strong_id, found.runners_up, found.unranked) == ("new", (), ())


@pytest.mark.parametrize("target", [0, 1, math.nan, "1e-9", None])
def test_a_target_must_be_a_probability(target):
    with pytest.raises(ValueError, match="target error rate"):
        ft.cheapest(SMALL, target=target)


def test_command(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", LARGE, NEVER, SMALL, UNSURE)
    text = " ".join(ftps("cheapest", path, "--target", 0.01).stdout.split())
    assert "Cheapest at an error rate of 0.01: c=small under gap, discarding 47.9%" in text
    assert "whether 1 other is cheaper" in text and "(b) Not ranked. Even its best" in text
    found = json.loads(ftps("cheapest", path, "--target", 0.01, "--json", "--show-gaps-in", "dB").stdout)
    assert found["best"]["qubit_rounds"] == pytest.approx(100 / found["best"]["keep"])
    assert found["best"]["least_gap_dB"] == pytest.approx(-10 * math.log10(SMALL.histogram.scores[1, 0]))
    assert [len(found[key]) for key in ("runners_up", "unranked")] == [1, 2]
    assert "No design" in ftps("cheapest", path, "--target", 1e-9).stdout
    assert "`ftps cheapest`" in ftps("report", path, "--target", 0.01).stdout


def test_a_target_met_only_within_the_best_score_is_established():
    """Half the shots never fail and the rest often do, as under a rule that only flags."""
    flagged = design("flagged", [500_000, 500_000], [0, 100_000], 100)
    assert ft.Curve.of(flagged).error_interval(0.4)[1] == pytest.approx(-math.log(0.025) / 500_000, rel=1e-3)
    low, high = ft.cheapest(flagged, target=2e-5).best.qubit_rounds.interval
    assert 199 < low < 200 < high < 201


def test_weighted_shots_establish_a_target_met_only_within_the_best_score():
    """Of three bits, a shot with no event fails at about p^3, and one with any at about p."""
    p, target = 0.01, 1e-5
    circuit = stim.Circuit(
        f"X_ERROR({p}) 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\n"
        "OBSERVABLE_INCLUDE(0) rec[-1]"
    )
    (one,) = ft.collect([sinter.Task(circuit=circuit)], rules=["gap"], sampler="rare", shots=3000, seed=1, workers=1)
    quiet = (1 - p) ** 3 + p**3
    keep = quiet + (target * quiet - p**3) / (p - target)
    low, high = ft.cheapest(one, target=target).best.qubit_rounds.interval
    assert low < 3 / keep < high < 3.2
    assert 0.93 < ft.calibrate(one, error_rate=target).promise.keep < keep
    assert ft.plan_distillation([one], p_init=0, target=target, max_levels=0).best.keep > 0.93
