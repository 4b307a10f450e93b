import dataclasses
import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, nbinom
from synthetic import save, statistics_of

from ftps_stim.analysis.ceiling import Ceiling
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.factory import search
from ftps_stim.factory.plan import plan_distillation
from ftps_stim.factory.protocols import Protocol, parse_protocol

SHARP = statistics_of([50_000, 20_000, 20_000, 10_000], [100, 400, 2500, 4000], rule="radial:0.1")
BLUNT = statistics_of([30_000, 70_000], [30, 6970], rule="gap")


def brute_force(rules, p_init, target, menu, keeps):
    costs = [math.inf]
    for statistics, levels in itertools.product(rules, range(4)):
        p_enc = Ceiling(statistics, confidence=1 - 0.05 / len(rules)).error_rate(keeps)
        for sequence in itertools.product(menu, repeat=levels):
            p, inputs, outputs = p_init + p_enc - 2 * p_init * p_enc, 1, 1.0
            for c, k, m_in, m_out in sequence:
                p = np.where(m_in * p <= 2.1, p, 0.5)
                p, inputs, outputs = np.minimum(c * p**k, 0.5), inputs * m_in, outputs * m_out * (1 - p) ** m_in
            attempts = inputs + nbinom.isf(1e-3, inputs, keeps)
            spent = attempts / binom.sf(inputs - 1, attempts, keeps) if levels else 1 / keeps
            costs += list((spent / outputs)[p <= target])
    return min(costs)


@pytest.mark.parametrize("p_init", [0, 0.006])
@pytest.mark.parametrize("target", [1e-2, 1e-4, 1e-6, 1e-10, 1e-18, 1e-30, 1e-200])
def test_no_cheaper_plan_exists(p_init, target):
    menu = [(35, 3, 15, 1), (13, 2, 20, 4), (165, 4, 116, 12)]
    names = ["15-to-1", "20-to-4", "116-to-12"]
    plans = plan_distillation([BLUNT, SHARP], p_init=p_init, target=target, protocols=names, max_levels=3)
    for plan, keeps in [(plans.best, np.arange(50, 201) / 200), (plans.baseline, np.ones(1))]:
        expected = brute_force([BLUNT, SHARP], p_init, target, menu, keeps)
        if plan is None:
            assert expected == math.inf
        else:
            # The two grids of keep fractions have steps of 0.1% and about 1%.
            assert 0.985 * expected <= plan.blocks <= 1.002 * expected
            assert plan.error_rate <= target


@settings(max_examples=25)
@given(
    menu=st.lists(
        st.tuples(st.floats(0.1, 50), st.integers(2, 4), st.integers(5, 30), st.integers(1, 4)), min_size=1, max_size=3
    ),
    digits=st.integers(2, 20),
)
def test_the_search_prunes_no_better_plan_whatever_the_protocols(menu, digits):
    protocols = [Protocol(c=c, k=k, inputs=inputs, outputs=outputs) for c, k, inputs, outputs in menu]
    statistics, target = statistics_of([70_000], [700], discards=30_000), 10.0**-digits
    plan = plan_distillation(statistics, p_init=0, target=target, protocols=protocols, max_levels=3).best
    expected = brute_force([statistics], 0, target, menu, np.array([0.7]))
    assert (math.inf if plan is None else plan.blocks) == pytest.approx(expected)


def test_a_simulated_factory_spends_the_blocks_planned():
    plan = plan_distillation(SHARP, p_init=0.006, target=1e-4, protocols="15-to-1", p_flush=0.05).best
    rng, runs = np.random.default_rng(0), 200_000
    filled = rng.binomial(plan.buffer.attempts, plan.keep, runs) >= 15
    faulty = (rng.random((runs, 15)) < 0.006) ^ (rng.random((runs, 15)) < plan.p_enc)
    made = (filled & ~faulty.any(axis=1)).sum()
    assert [level.protocol for level in plan.levels] == [parse_protocol("15-to-1")]
    assert plan.blocks == pytest.approx(runs * plan.buffer.attempts / made, rel=0.005)


def test_with_no_distillation_a_state_costs_one_over_the_keep_fraction():
    plan = plan_distillation(statistics_of([935_000], [0], discards=65_000), p_init=1e-3, target=0.01).best
    assert (plan.levels, plan.blocks) == ((), pytest.approx(1 / 0.935))


def test_a_distant_target_opens_few_branches(monkeypatch):
    opened, then = [], search._Branch.then
    monkeypatch.setattr(search._Branch, "then", lambda *arguments: opened.append(1) or then(*arguments))
    assert plan_distillation(SHARP, p_init=1e-3, target=1e-300, max_levels=6).best.error_rate <= 1e-300
    assert len(opened) < 500


def test_no_errors_seen_is_not_an_error_rate_of_zero():
    plans = plan_distillation(statistics_of([1000], [0]), p_init=0, target=1e-4, max_levels=0)
    assert (plans.best, plans.saving) == (None, None)
    assert plans.lowest_p_prep > 3 / 1000


def test_a_protocol_is_not_used_far_beyond_first_order():
    """At p = 0.1, 165 p^4 promises 0.017, but 116-to-12 would almost never pass, and its outputs would be noise."""
    plans = plan_distillation(statistics_of([10**6], [10**5]), p_init=0, target=0.05, protocols="116-to-12")
    assert plans.best is None


def test_hard_discards_are_paid_for():
    plans = plan_distillation(
        statistics_of([56_000], [0], discards=44_000), p_init=1e-3, target=1e-7, protocols="15-to-1"
    )
    assert (plans.best.keep, plans.best.buffer.attempts, plans.saving) == (0.56, 45, 1)


def test_a_small_buffer_limits_the_protocols():
    free, small = (plan_distillation(SHARP, p_init=1e-3, target=1e-12, max_buffer=m).best for m in (10**9, 300))
    assert small.buffer.inputs <= 300 < free.buffer.inputs
    assert small.blocks > free.blocks


def test_two_circuits_with_the_same_metadata_are_not_mixed():
    rules = [statistics_of([10], [0], rule=rule, circuit_id=rule) for rule in ("gap", "best")]
    with pytest.raises(ValueError, match=r"(?s)circuit_id=best.*no cost.*circuit_id=gap.*no cost"):
        plan_distillation(rules, p_init=0, target=0.1)


def task(name, statistics, cost, **fields):
    return dataclasses.replace(statistics, metadata={"c": name}, attempt_cost=cost and AttemptCost(cost, 0), **fields)


@pytest.mark.parametrize(("blunt_cost", "order"), [(1, ["blunt", "sharp"]), (100, ["sharp", "blunt"])])
def test_several_tasks_are_ranked_by_qubit_rounds(ftps, tmp_path, blunt_cost, order):
    tasks = [task("blunt", BLUNT, blunt_cost), task("sharp", SHARP, 100)]
    plans = plan_distillation(tasks, p_init=0, target=1e-6, protocols="15-to-1", max_levels=3)
    ranked = [plans.best, *plans.runners_up]
    assert [plan.metadata["c"] for plan in ranked] == order
    for plan in ranked:
        own, cost = (BLUNT, blunt_cost) if plan.metadata["c"] == "blunt" else (SHARP, 100)
        # Given twice, it takes the half of the risk that is its share. The brute force has coarser steps.
        blocks = brute_force([own, own], 0, 1e-6, [(35, 3, 15, 1)], np.arange(200, 2001) / 2000)
        assert plan.qubit_rounds == pytest.approx(cost * blocks, rel=0.03)
    assert plans.saving == plans.baseline.qubit_rounds / plans.best.qubit_rounds
    line = ["plan", save(tmp_path / "stats.csv", *tasks), "--p-init", 0, "--target", 1e-6, "--protocols", "15-to-1"]
    best, _, others = ftps(*line).stdout.partition("each other task")
    assert f"task           c={order[0]}" in best and f"qubit-rounds: c={order[1]} under" in others
    assert json.loads(ftps(*line, "--json").stdout)["metadata"] == {"c": order[0]}
    assert "cannot compare" in ftps(*line, "--minimize", "blocks").stderr


def test_a_task_that_cannot_be_planned_is_named_and_the_rest_go_on():
    hopeless, real = statistics_of([1000], [400]), {"circuit_id": "t-0"}
    tasks = [task("a", SHARP, 9, **real), task("b", SHARP, None, **real), task("c", hopeless, 1, **real)]
    plans = plan_distillation([*tasks, task("d", SHARP, 1)], p_init=0, target=1e-6)
    assert (plans.best.metadata, plans.best.t_gates, plans.runners_up) == ({"c": "a"}, True, ())
    for sentence, words in zip(plans.left_out, ["no cost", "No plan reaches", "no real T gates"], strict=True):
        assert words in sentence


def test_command(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", BLUNT, SHARP)
    line = ["plan", path, "--p-init", 0.006, "--t-count", "1e8", "--qubits", 100]
    result = json.loads(ftps(*line, "--protocols", "c=35,k=3,inputs=15,outputs=1", "--json").stdout)
    assert (result["target"], result["best"]["rule"], result["best"]["buffer"]["inputs"]) == (1e-10, "radial:0.1", 225)
    assert result["saving"] == result["baseline"]["blocks"] / result["best"]["blocks"] > 10
    text = " ".join(ftps(*line).stdout.split())
    assert all(words in text for words in ["Best plan", "Saving", "Assumptions", "c p^k is only a rough guide"])
    assert "Without post-selection, no plan reaches" in ftps(*line, "--max-levels", 2).stdout
    assert "No plan reaches the target" in ftps(*line, "--max-levels", 1).stdout


def test_the_text_says_what_a_rule_sees_and_leaves_the_assumptions_to_the_help(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([10**5], [0]), statistics_of([10**5], [90], rule="gap@3"))
    text = " ".join(ftps("plan", "--p-init", 0, "--target", 0.01, "--protocols", "15-to-1", path).stdout.split())
    assert "1 block for each state" in text
    assert "noiseless last one included" in text
    assert "--rules gap@3" in text
    assert "uncorrelated" not in text
    assert "uncorrelated" in ftps("plan", "--help").stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give either a target"),
        ("--t-count 100", "Give either a target"),
        ("--target 1e-9 --qubits 100", "Give either a target"),
        ("--t-count 0 --qubits 100", "T count 0"),
        ("--target 0", "target error rate 0"),
        ("--target nan", "target error rate nan"),
        ("--target 1e-9 --p-init 0.5", "p_init is 0.5"),
        ("--target 1e-9 --max-levels 99", "most levels, 99"),
        ("--target 1e-9 --confidence 95", "confidence 95"),
        ("--target 1e-9 --protocols 15-to-1,5-to-1", "'5-to-1' is unknown"),
    ],
)
def test_impossible_requests(ftps, tmp_path, flags, message):
    result = ftps("plan", save(tmp_path / "stats.csv", SHARP), "--p-init", 0.001, *flags.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("target", [1e-2, 1e-6])
def test_a_rule_that_decides_early_can_win_in_qubit_rounds(ftps, tmp_path, target):
    """An attempt under it costs a tenth, whatever is kept. So its cheapest plan is that with the fewest blocks."""
    rules = [dataclasses.replace(one, attempt_cost=AttemptCost(cost, 0)) for one, cost in [(BLUNT, 10), (SHARP, 100)]]
    job = {"p_init": 0, "target": target, "protocols": "15-to-1"}
    fewest, cheapest = (plan_distillation(rules, minimize=what, **job).best for what in ("blocks", "qubit-rounds"))
    assert (fewest.rule, fewest.qubit_rounds) == (SHARP.rule, pytest.approx(100 * fewest.blocks))
    alone = plan_distillation(BLUNT, confidence=0.975, **job).best
    assert (cheapest.rule, cheapest.blocks, cheapest.qubit_rounds) == (
        "gap",
        *map(pytest.approx, (alone.blocks, 10 * alone.blocks)),
    )
    flags = ["--p-init", 0, "--target", target, "--minimize", "qubit-rounds"]
    assert "fewer qubit-rounds" in ftps("plan", save(tmp_path / "stats.csv", *rules), *flags).stdout
    assert "no cost" in ftps("plan", save(tmp_path / "stats.csv", BLUNT), *flags).stderr


def test_no_saving_is_not_called_a_factor_of_one(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([10**6], [10]))
    assert "Saving: under 1% fewer blocks" in ftps("plan", path, "--p-init", 0.001, "--target", 1e-10).stdout
