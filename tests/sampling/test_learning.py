"""The sampler learns how a decoder fails. Truths are exact sums over every syndrome, and every test is seeded."""

import dataclasses
import itertools

import numpy as np
import pytest
import sinter
import stim
from support.rare_references import circuit_of, distribution, memory
from support.weighted_jobs import Jobs

import ftps_stim as ft
from ftps_stim.collection.judges import RuleJudge
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.events import Lists
from ftps_stim.sampling.learning import search
from ftps_stim.sampling.learning.probe import Probe
from ftps_stim.sampling.learning.pupil import Pupil
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.learning.walkers import Walkers
from ftps_stim.sampling.rare.planter import Planter

WIDTH = 12


def numbers(bits):
    return bits @ (1 << np.arange(bits.shape[1]))


def ladder(p, rare=1.0):
    """A chain of 13 errors, and hyperedges on it, some of which may be rarer."""
    errors = [(p * (1 + j % 3), [k for k in (j - 1, j) if 0 <= k < WIDTH], int(j == 0)) for j in range(WIDTH + 1)]
    errors += [(p * rare / 2, [j, j + 1, j + 2, j + 3], 0) for j in range(WIDTH - 3)]
    return errors + [(p * rare, [j, j + 1, j + 3, j + 4], 0) for j in range(WIDTH - 4)]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Table(ft.DecoderRule):
    """Maximum likelihood by look-up, with no confidence, and a flaw that no short logical operator shows."""

    flaw: str

    def answers(self, circuit):
        right, syndromes = distribution(circuit).argmax(axis=0), np.arange(1 << WIDTH)
        wrong = {
            "none": syndromes < 0,
            "one-fault": syndromes == 0b1_1011_0000,
            "two-faults": syndromes == 0b1111_0000_0110,
            "crowded": np.bitwise_count(syndromes) >= 9,
            "scattered": (np.bitwise_count(syndromes) >= 5) & (syndromes * 2654435761 % 1009 < 60),
        }
        return right ^ wrong[self.flaw]

    def compile(self, dem, circuit):
        answers = self.answers(circuit)
        return lambda events: (answers[numbers(events)][:, None], np.zeros(len(events)))

    def error_rate(self, circuit):
        return distribution(circuit)[1 - self.answers(circuit), np.arange(1 << WIDTH)].sum()


ZOO = {"one-fault": ladder(1e-5, 1e-3), "two-faults": ladder(1e-4), "crowded": ladder(1e-4), "scattered": ladder(2e-5)}


@pytest.mark.parametrize("flaw", ZOO)
def test_settled_intervals_hold_for_decoders_with_flaws(flaw):
    """The quick form of the zoo. At a true 95%, more than 2 misses in 6 have a chance of 0.2%."""
    circuit, rule = circuit_of(ZOO[flaw]), Table(flaw=flaw)
    truth, jobs = rule.error_rate(circuit), Jobs(circuit, rule)
    assert truth > 100 * Table(flaw="none").error_rate(circuit) and truth < 1e-7
    curves = [ft.Curve.of(jobs(30_000, seed)) for seed in range(6)]
    rate, low, high, settled = np.array([(c.error_rate(1), *c.uncut_interval(), c.is_settled(1)) for c in curves]).T
    assert settled.sum() >= 4 and np.sum((truth < low) | (high < truth)) <= 2
    assert np.abs(np.log(rate[settled == 1] / truth)).max() < np.log(1.5)


@pytest.mark.parametrize("rules", [[Table(flaw="two-faults")], [Table(flaw="crowded"), Table(flaw="two-faults")]])
def test_a_sampler_in_hand_learns_from_each_of_its_rules(rules):
    circuit = circuit_of(ladder(1e-4))
    events, flips, weights = ft.RareSampler(circuit, rules=rules, seed=1).sample(40_000)
    for rule in rules:
        failures = weights * (rule.answers(circuit)[numbers(events)] != flips[:, 0])
        # The tolerance is over five standard errors.
        assert failures.mean() == pytest.approx(rule.error_rate(circuit), rel=0.3)
        assert failures.std() / len(failures) ** 0.5 < 0.06 * failures.mean()


@pytest.mark.parametrize("postselected", [[], [2, 3, 7]])
def test_every_learned_recipe_is_unbiased_for_every_number_of_events(postselected):
    """Each recipe alone beside the ordinary one, where hits often touch. It allows five standard errors."""
    circuit = circuit_of(ladder(0.02))
    exact = np.bincount(np.bitwise_count(np.arange(1 << WIDTH)), distribution(circuit, postselected).sum(axis=0))
    sampler = ft.RareSampler(circuit, rules=Table(flaw="scattered"), postselected=postselected, seed=1)
    sampler.sample(2000)
    recipes, rng = sampler._learned(), np.random.default_rng(2)
    assert np.count_nonzero(recipes.shares) >= (20 if postselected else 28)
    for recipe in np.flatnonzero(recipes.shares)[1:]:
        shares = np.bincount([0, recipe], [0.3, 0.7], len(recipes.shares))
        batch = sampler._planter.sample(rng, 8000, dataclasses.replace(recipes, shares=shares))
        for count in range(6):
            values = batch.weights.values * (np.bitwise_count(batch.events).sum(axis=1) == count)
            # The batch shares one estimate of the pass rate, to 0.6%. A rare count may lack its one heaviest shot.
            errors = values.std() / 8000**0.5, 0.006 * exact[count], batch.weights.values.max() / 8000
            assert abs(values.mean() - exact[count]) <= 5 * np.linalg.norm(errors)


def test_the_search_lists_every_failing_pair_and_no_set_that_holds_one():
    """Brute force finds the least failing sets of up to three units."""
    circuit, rule = circuit_of(ladder(1e-4)), Table(flaw="scattered")
    planter, judge = Planter(ErrorModel.of(circuit), approximate=False), RuleJudge(ft.Scorer(circuit, rule), rule.name)
    pupil = Pupil(planter, judge, np.random.default_rng(1))
    for shots in 4096, 16384:
        pupil.learn(shots, 2 * shots)
    small = [own for size in (1, 2, 3) for own in itertools.combinations(range(len(planter.units)), size)]
    failing = {frozenset(own) for own in itertools.compress(small, pupil._probe(Lists.of(small)).failed)}
    least = {own for own in failing if not any(other < own for other in failing)}
    listed = {frozenset(own.tolist()) for own in pupil._search.found.failures.units}
    assert least < failing and {own for own in listed if len(own) <= 2} == {own for own in least if len(own) <= 2}
    assert listed & failing <= least


def test_walkers_reach_the_true_distribution_of_failures():
    """They start from one failure. The mean count of each unit is within 12% of a sum over all multisets."""
    errors = [(0.03, [0], 1), (0.08, [0, 1], 0), (0.02, [1, 2], 0), (0.05, [2], 0), (0.04, [0, 1, 2], 0)]
    circuit = circuit_of(errors)
    units = Planter(ErrorModel.of(circuit), approximate=False).units
    judge = RuleJudge(ft.Scorer(circuit, "posterior"), "posterior")
    probe = Probe(units, judge, np.random.default_rng(1))
    counts = np.array(list(itertools.product(range(4), repeat=len(errors))))
    chances = (units.rates**counts / np.array([1, 1, 2, 6])[counts]).prod(axis=1)
    shots = probe(Lists.of([np.repeat(np.arange(len(errors)), row) for row in counts])) * chances
    stakes = Stakes(*(np.bincount(shots.cells, chances * own, judge.cells) for own in (1, shots.failed)))
    merits = stakes.merits(shots) * shots.failed

    visited, _ = Walkers(probe).run(shots.take(np.array([merits.argmax()])), stakes, 60_000)
    found = np.bincount(visited.units.items, minlength=len(errors)) / len(visited)
    assert found == pytest.approx(merits @ counts / merits.sum(), rel=0.12)


def test_walkers_from_one_failure_do_not_draw_the_walks_away_from_all_others():
    """Their places are much alike. Taken as independent, they would leave the other chains hardly ever planted."""
    circuit = memory(5, 0.001)
    planter, rng = Planter(ErrorModel.of(circuit), approximate=False), np.random.default_rng(1)
    pupil = Pupil(planter, RuleJudge(ft.Scorer(circuit, "gap"), "gap"), rng)
    stakes = pupil._stakes(pilot := pupil._pilot(2000))
    failures = pilot.failures
    copies = failures.take(np.zeros(1000, dtype=int))
    for _ in range(3):
        recipes, _ = pupil._fit(copies, np.zeros(1000, dtype=int), stakes, 1000)
    assert np.median(recipes.weights(failures.units) / planter.recipes.weights(failures.units)) < 5


def test_a_failure_that_is_found_but_never_planted_leaves_the_estimate_unsettled(monkeypatch):
    """The walks alone give a millionth of the truth or less."""
    circuit, rule = circuit_of(ladder(1e-5, 1e-3)), Table(flaw="one-fault")
    planter = Planter(ErrorModel.of(circuit), approximate=False)
    blind = planter.recipes.only_first()
    monkeypatch.setattr("ftps_stim.sampling.learning.pupil.Pupil._fit", lambda *_: (blind, False))
    monkeypatch.setattr(search.Search, "_new", lambda _, sets, most=None: np.flatnonzero(search._can_be_listed(sets)))
    monkeypatch.setattr(Planter, "recipes", property(lambda _: blind, lambda *_: None), raising=False)
    curve = ft.Curve.of(one := Jobs(circuit, rule)(4000, 1))
    assert 0 < curve.error_rate(1) < 1e-6 * rule.error_rate(circuit)
    assert not curve.is_settled(1) and "seldom hold" in curve.why_unsettled(1)
    assert curve.uncut_interval()[1] > rule.error_rate(circuit)
    assert ft.report(one)[0]["error_rate_reason"] == curve.why_unsettled(1)
    with pytest.raises(ValueError, match=r"unsettled.*seldom hold"):
        ft.calibrate(one, keep=1)


@pytest.mark.parametrize("shots", [200, 1500, 20_000])
def test_the_effort_is_in_proportion_to_the_job(shots):
    asked = []

    class Counted(ft.DecoderRule):
        def compile(self, dem):
            return lambda events: asked.append(len(events)) or (events[:, :1], np.zeros(len(events)))

    task = sinter.Task(circuit=circuit_of(ladder(1e-3)))
    ft.collect([task], rules=Counted(), shots=shots, sampler="rare", seed=1, workers=1)
    assert shots <= sum(asked) < 3 * shots + 100


def test_workers_and_company_do_not_change_what_is_learned():
    circuit = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=2, after_clifford_depolarization=1e-3)
    job = {"tasks": [sinter.Task(circuit=circuit)], "shots": 20_000, "sampler": "rare", "seed": 3}
    (alone,) = ft.collect(rules="pymatching", workers=1, **job)
    assert ft.collect(rules=["gap", "pymatching"], workers=2, **job)[1] == alone


def test_a_sweep_goes_on_past_a_task_with_no_noise_or_next_to_none():
    tasks = [sinter.Task(circuit=circuit_of(ladder(p)[: WIDTH + 1]), json_metadata=p) for p in (0, 1e-200, 1e-3)]
    rows = ft.report(ft.collect(tasks, rules="gap", shots=1500, sampler="rare", seed=1, workers=1))
    assert sorted((row["error_rate"] > 0, row["noiseless"]) for row in rows) == [(0, 0), (0, 1), (1, 0)]


def test_noise_that_stims_model_loses_is_not_passed_over():
    noise = {"before_round_data_depolarization": 1e-20, "before_measure_flip_probability": 1e-20}
    with pytest.raises(ValueError, match="rounds off depolarizing noise"):
        ft.RareSampler(stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2, **noise))
