import dataclasses
import itertools
import json

import numpy as np
import pytest
import sinter
import stim
from density_matrix import outcomes
from support.exact_budget import SHARES, ExactBudget
from support.small_codes import CASES, REPETITION, SURFACE, Case, memory, with_bad_order, with_noisy_qubit
from t_circuits import checked_state, distillation, distilled

import ftps_stim as ft
from ftps_stim.diagnosis import failures
from ftps_stim.diagnosis.stripping import stripped
from ftps_stim.model.events import Lists

SMALL = memory(REPETITION, 3, 2, 0.01)


def chain(chances, checks=""):
    """Bits that flip with these chances, and the parity of each with the next."""
    lines = [f"X_ERROR[q{k}]({p}) {k}" for k, p in enumerate(chances)] + [f"M {k}" for k in range(len(chances))]
    lines += [f"DETECTOR{checks} rec[-{k}] rec[-{k + 1}]" for k in range(1, len(chances))]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def sets_of(found):
    return [tuple(sorted(fault["qubits"][0] for fault in cause["faults"])) for cause in found.causes]


@pytest.mark.parametrize("name", CASES)
def test_budgets_hold_the_exact_values(name):
    check_exact(CASES[name])


@pytest.mark.parametrize("name", ["repetition, d = 3, p = 0.04", "erasure and correlated noise"])
def test_they_still_do_when_the_failures_are_moved(name, monkeypatch):
    for constant, value in {"_CROWDED": 0, "_STEPS": 48, "_STEPS_A_SHOT": 12}.items():
        monkeypatch.setattr(failures, constant, value)
    moves, redrawn = [], failures._redrawn
    monkeypatch.setattr(failures, "_redrawn", lambda *given: moves.append(1) or redrawn(*given))
    check_exact(CASES[name])
    assert len(moves) == 48


def check_exact(case):
    exact = ExactBudget(*case)
    found = ft.explain(case.task, rule=case.rule, discard=case.discard, shots=16_000, seed=1, approximate=True)
    for by, key in itertools.product(SHARES, ["sensitivity", "discard_cost"]):
        for record in found.budgets[by]:
            # Half as much again as the interval, since there are some hundred of them.
            reach = 1.5 * (record[f"{key}_high"] - record[key]) + 1e-7
            assert record[key] == pytest.approx(exact.slopes(by, record["source"])[key], abs=reach)
    for budget, key in itertools.product(found.budgets.values(), ["sensitivity", "discard_cost"]):
        assert sum(record[key] for record in budget) == pytest.approx(found.total[key])
    assert found.total["sensitivity_high"] < 1.2 * found.total["sensitivity"]


def test_the_error_rate_is_that_of_a_job():
    task = sinter.Task(circuit=SMALL, json_metadata={"d": 3})
    found = ft.explain(task, discard=0.1, shots=3000, seed=5)
    (job,) = ft.collect([task], rules="gap", sampler="rare", shots=3000, seed=5, workers=1)
    assert found.statistics.histogram == job.histogram
    assert (found.error_rate, found.error_interval) == (
        ft.Curve.of(job).error_rate(0.9),
        ft.Curve.of(job).error_interval(0.9),
    )
    assert found.to_json() == ft.explain(task, discard=0.1, shots=3000, seed=5).to_json()


def test_causes_are_the_majorities_with_their_exact_shares():
    chances = np.array([0.04, 0.02, 0.03, 0.01, 0.025])
    found = ft.explain(chain(chances), shots=30_000, causes=4, seed=1)
    flips = np.array(list(itertools.product([False, True], repeat=5)))
    masses = np.where(flips, chances, 1 - chances).prod(axis=1) * (flips.sum(axis=1) >= 3)
    holds = {trio: flips[:, trio].all(axis=1) for trio in itertools.combinations(range(5), 3)}
    shares = {trio: masses[own].sum() / masses.sum() for trio, own in holds.items()}
    assert sets_of(found) == sorted(shares, key=shares.get, reverse=True)[:4]
    for trio, cause in zip(sets_of(found), found.causes, strict=True):
        assert cause["share_low"] < shares[trio] < cause["share_high"] < 1.2 * cause["share_low"]
    covered = masses[np.any([holds[trio] for trio in sets_of(found)], axis=0)].sum() / masses.sum()
    assert found.covered_interval[0] < covered < found.covered_interval[1]
    assert found.fewest_faults == 3


def test_a_cutoff_raises_the_fewest_faults():
    # The worst shots are those of two or three flips. The cutoff also takes half of those with one or four.
    circuit = chain([0.01] * 5)
    fewest = [ft.explain(circuit, discard=discard, shots=4000, seed=1).fewest_faults for discard in (0, 0.025, 0.2)]
    assert fewest == [3, 4, 5]


def test_a_group_is_named_as_its_faults():
    found = ft.explain(chain([0.01] * 4, "[ftps:postselect]"), shots=2000, seed=1, by="tag")
    assert sets_of(found) == [(0, 1, 2, 3)]
    assert found.causes[0]["share_high"] == 1
    # Each bit must flip to fail, and costs its own chance in discards.
    assert [record["sensitivity"] for record in found.budget] == pytest.approx([1 / 0.99] * 4, abs=1e-3)
    assert [record["discard_cost"] for record in found.budget] == pytest.approx([0.01 / 0.99] * 4, rel=1e-3)


def test_stripping_takes_out_whole_groups():
    alarms, needed = np.array([0, 0, 3, 3, 5, 6, 3, 9, 9, 0]), {1, 4, 5}

    def trial(sets):
        assert not sets.xors(alarms[sets.items]).any()
        return np.array([needed <= set(sets[row]) for row in range(len(sets))], dtype=float)

    least = stripped(np.random.default_rng(1), trial, Lists.of([range(10)] * 30), np.ones(30), alarms[None])
    assert {tuple(sorted(least[row])) for row in range(30)} == {(1, 2, 4, 5), (1, 3, 4, 5), (1, 4, 5, 6)}


def test_a_noisy_qubit_comes_out_first():
    found = ft.explain(with_noisy_qubit(memory(SURFACE, 3, 3, 0.001), 10, 10), by="qubit", shots=8000, seed=1)
    assert (found.budget[0]["source"], found.budget[0]["coordinates"]) == (10, [3, 3])
    assert found.budget[0]["sensitivity_low"] > found.budget[1]["sensitivity_high"]


def test_a_model_to_decode_with_leaves_the_noise_that_of_the_circuit():
    # The decoder trusts the last bit, which is in truth the worst.
    model = chain([0.1, 0.1, 0.001]).detector_error_model()
    found = ft.explain(sinter.Task(circuit=chain([0.001, 0.001, 0.1]), detector_error_model=model), shots=4000, seed=1)
    assert sets_of(found) == [(2,)]
    assert found.causes[0]["faults"][0]["probability"] == pytest.approx(0.1)


def test_a_bad_gate_order_comes_out_first():
    found = ft.explain(with_bad_order(memory(SURFACE, 3, 3, 0.001), 11), by="qubit", shots=8000, seed=1)
    (hook,) = found.causes[0]["faults"]
    assert hook["instruction"].startswith("DEPOLARIZE2") and 11 in hook["qubits"]
    assert found.budget[0]["source"] == 11


def test_a_policy_gives_the_rule_the_cutoff_and_the_detectors():
    case = CASES["surface, d = 3, two post-selected"]._replace(rule="nested", discard=0.5)
    (job,) = ft.collect([case.task], rules=case.rule, sampler="rare", shots=16_000, seed=1, approximate=True, workers=1)
    policy = ft.calibrate(job, keep=0.5)
    found = ft.explain(case.circuit, policy=policy, shots=16_000, seed=2)
    assert (found.cutoff, found.statistics.rule) == (policy.cutoff, "nested")
    assert found.discard == pytest.approx(0.5, abs=0.03)
    exact = ExactBudget(*case).slopes("channel", found.budget[0]["source"])
    assert found.budget[0]["sensitivity_low"] < exact["sensitivity"] < found.budget[0]["sensitivity_high"]
    with pytest.raises(ValueError, match="made for the circuit"):
        ft.explain(SMALL, policy=policy)
    with pytest.raises(ValueError, match="Give only one"):
        ft.explain(case.circuit, policy=policy, discard=0.5)
    with pytest.raises(ValueError, match="brings its own detectors"):
        ft.explain(case._replace(postselected=(0,)).task, policy=policy)


def test_a_post_selected_observable_costs_discards_and_no_failures():
    circuit = chain([0.05] * 3) + stim.Circuit("X_ERROR[other](0.1) 3\nM 3\nOBSERVABLE_INCLUDE(1) rec[-1]")
    task = sinter.Task(circuit=circuit, postselected_observables_mask=np.array([2], dtype=np.uint8))
    found = ft.explain(task, by="tag", shots=8000, seed=1)
    (other,) = (record for record in found.budget if record["source"] == "other")
    assert other["sensitivity"] == pytest.approx(0, abs=0.02)
    assert other["discard_cost_low"] < 0.1 / 0.9 < other["discard_cost_high"] < 0.15
    assert sorted(sets_of(found)) == [(0, 1), (0, 2), (1, 2)]


def test_the_causes_are_those_of_the_users_decoder():
    class Blind(ft.DecoderRule):
        label = "blind"

        def compile(self, dem):
            return lambda events: (np.zeros((len(events), 1), dtype=bool), np.ones(len(events)))

    found = ft.explain(chain([0.01] * 3), rule=Blind(), by="tag", shots=2000, seed=1)
    assert sets_of(found) == [(2,)]
    assert (found.budget[0]["source"], found.budget[0]["sensitivity"]) == ("q2", pytest.approx(1, abs=0.01))
    policy = ft.calibrate(found.statistics, keep=0.5)
    assert sets_of(ft.explain(chain([0.01] * 3), rule=Blind(), policy=policy, shots=500, seed=1)) == [(2,)]


def test_an_erasure_is_a_fault():
    circuit = stim.Circuit("HERALDED_ERASE(0.01) 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nM 0 1")
    circuit += stim.Circuit("DETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    found = ft.explain(circuit, shots=4000, seed=1)
    assert [[fault["fault"] for fault in cause["faults"]] for cause in found.causes] == [["herald", "herald"]]
    assert found.total["sensitivity"] == pytest.approx(2)
    assert found.covered_interval[1] == 1


def test_a_rule_with_one_score_discards_at_random():
    found = ft.explain(chain([0.01] * 3), rule="pymatching", discard=0.05, shots=2000, seed=1)
    assert found.discard_interval == pytest.approx((0.05, 0.05), abs=1e-6)
    assert (found.total["discard_cost"], found.fewest_faults) == (pytest.approx(0, abs=1e-9), 2)


def test_a_likely_fault_fails_by_its_absence():
    found = ft.explain(chain([0.01, 0.01, 0.98]), by="tag", shots=8000, seed=1)
    assert "no X2" in [fault["fault"] for fault in found.causes[0]["faults"]]
    # The rate is about 2e-2 (1 - p) + 1e-4.
    assert found.budget[-1]["sensitivity"] == pytest.approx(-0.98 * 0.0198 / (0.02 * 0.0198 + 1e-4), rel=0.05)


def test_distillation_fails_on_its_35_triples():
    p, step = 0.01, 1e-4
    circuit = distillation(f"Z_ERROR({p})")
    found = ft.explain(Case(circuit, postselected=(0, 1, 2, 3)).task, shots=8000, causes=50, seed=1)
    (less, low), (more, high) = np.log([distilled(p * np.exp(h)) for h in (-step, step)])
    assert found.total["sensitivity_low"] < (high - low) / (2 * step) < found.total["sensitivity_high"] < 3.1
    assert found.total["discard_cost"] == pytest.approx((less - more) / (2 * step), rel=0.02)
    assert [len(cause["faults"]) for cause in found.causes].count(3) == 35


def test_faults_that_invert_t_gates_have_their_exact_budget_and_their_own_places():
    circuit = checked_state(0.002)
    found = ft.explain(circuit, rule="posterior", shots=8000, seed=1, approximate=True)

    def chances(name, p):
        changed = stim.Circuit(str(circuit).replace(f"{name}(0.002)", f"{name}({p})"))
        return outcomes(changed, ends_in_t_state=True).reshape(2, -1)

    usual = chances("MPP", 0.002).sum(axis=0)
    possible = np.flatnonzero((np.arange(len(usual)) & 0b1001 == 0) & (usual > 1e-14))
    events = possible[:, None] >> np.arange(circuit.num_detectors) & 1
    predicted = ft.Scorer(circuit, "posterior", approximate=True).decide(events)["posterior"][1].predictions[:, 0]
    for record in found.budget:
        ends = np.array([chances(record["source"], p) for p in (0.00199, 0.00201)])
        failing, kept = ends[:, 1 - predicted, possible].sum(axis=1), ends[:, :, possible].sum(axis=(1, 2))
        for key, values in {"sensitivity": failing / kept, "discard_cost": 1 / kept}.items():
            exact = np.diff(np.log(values))[0] / np.log(201 / 199)
            assert record[key] == pytest.approx(exact, abs=1.5 * (record[f"{key}_high"] - record[key]) + 1e-7)
    assert found.total["sensitivity_high"] < 1.1 * found.total["sensitivity"]
    for fault in found.causes[0]["faults"]:
        ((offset, _, _),) = (frame.values() for frame in fault["stack_frames"])
        assert fault["instruction"].startswith(f"{circuit[offset].name}(0.002)")


def test_too_few_shots_are_marked():
    found = ft.explain(SMALL, shots=20, seed=1)
    assert found.unsettled and "Collect more shots" in found.why_unsettled and "unsettled" in repr(found)
    assert all(record["unsettled"] for record in [*found.budget, found.total, *found.causes])


def test_with_no_failure_there_is_no_sensitivity():
    circuit = stim.Circuit("X_ERROR(0.01) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    found = ft.explain(circuit, shots=1000, seed=1)
    assert (found.budget[0]["sensitivity"], found.causes, found.fewest_faults, found.unsettled) == (
        None,
        [],
        None,
        True,
    )
    json.dumps(found.to_json(), allow_nan=False)


def test_certain_faults_are_left_out_and_change_nothing():
    usual, flipped = (
        ft.explain(stim.Circuit(first) + chain([0.05] * 3), by="tag", shots=8000, seed=1)
        for first in ("", "Y_ERROR(1) 0")
    )
    assert usual.notes == () and "Y_ERROR" in flipped.notes[0]
    assert flipped.total["sensitivity"] == pytest.approx(usual.total["sensitivity"], abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"circuit": SMALL.detector_error_model()}, "DetectorErrorModel cannot be explained"),
        ({"circuit": SMALL.without_noise()}, "no noise"),
        ({"circuit": stim.Circuit("Z_ERROR(0.1) 0") + chain([0, 0])}, "no shot can fail"),
        ({"by": "gate"}, "cannot be by 'gate'"),
        ({"by": ["tag", "round"]}, "Choose one of"),
        ({"discard": 1}, "Cannot discard 1"),
        ({"discard": "1%"}, "Cannot discard '1%'"),
        ({"discard": float("nan")}, "Cannot discard nan"),
        ({"rule": "gap,best"}, "One rule"),
        ({"policy": "policy.json"}, "Policy.load"),
        ({"shots": 0}, "shots is 0"),
        ({"shots": 10**9}, "memory"),
        ({"causes": -1}, "causes is -1"),
        ({"confidence": 95}, "confidence 95"),
        ({"circuit": chain([0.1] * 3, "[ftps:postselect]"), "discard": 0.01, "shots": 10**7}, "alone discards"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ft.explain(**{"circuit": SMALL} | arguments)


def test_figures_show_the_budget():
    from matplotlib.figure import Figure

    found = ft.explain(memory(SURFACE, 3, 2, 0.003), discard=0.05, shots=2000, seed=1)
    bars, timeline, chart = Figure().subplots(3)
    ft.plot_budget(bars, found)
    assert [bar.get_width() for bar in bars.patches] == [record["sensitivity"] for record in found.budget]
    ft.plot_budget(timeline, dataclasses.replace(found, why_unsettled="Why."), by="round", show="discard_cost")
    costs = sorted((record["source"], record["discard_cost"]) for record in found.budgets["round"])
    assert [bar.get_height() for bar in timeline.patches] == [cost for _, cost in costs]
    assert "unsettled" in timeline.get_ylabel()
    ft.plot_budget(chart, found, by="qubit")
    (discs,) = chart.collections
    assert dict(zip(map(tuple, discs.get_offsets()), discs.get_array(), strict=True)) == {
        tuple(record["coordinates"]): record["sensitivity"] for record in found.budgets["qubit"]
    }
