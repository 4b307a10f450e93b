"""Weighted shots of circuits with real T gates, against a density matrix."""

import itertools
import pickle

import numpy as np
import pytest
import sinter
import stim
from density_matrix import outcomes
from t_circuits import (
    checked_state,
    commutes,
    distillation,
    distilled,
    means,
    random_gates,
    with_any_t_state,
)

import ftps_stim as ft
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.background import Background
from ftps_stim.sampling.rare.hazards import Hazards
from ftps_stim.sampling.rare.planter import Planter
from ftps_stim.sampling.rare.swaps import Swaps

SHOTS = 20_000


def assert_weighed(circuit, hard, chances):
    """Each outcome's weight, each ordinary outcome's count and the pass rate are within five standard deviations."""
    planter = Planter(ErrorModel.of(circuit, postselected=hard), approximate=False)
    passed = pickle.loads(pickle.dumps(planter)).sample(np.random.default_rng(1), SHOTS)
    bits = [
        np.unpackbits(rows, axis=1, count=count, bitorder="little")
        for rows, count in [(passed.events, circuit.num_detectors), (passed.observables, circuit.num_observables)]
    ]
    cells, weights = np.hstack(bits) @ 2 ** np.arange(len(chances).bit_length() - 1), passed.weights
    chances = chances.clip(0) * (np.arange(len(chances)) & sum(1 << int(d) for d in hard) == 0)
    sums, squares = (np.bincount(cells, weights.values**power, len(chances)) for power in (1, 2))
    # Weights are at most 8, which bounds the variance of an outcome that was seldom seen.
    slack = 5 * np.sqrt(np.where(squares < sums**2 / 30, squares, 8 * SHOTS * chances)) + 1e-3
    assert (abs(sums - SHOTS * chances) <= slack).all(), circuit
    counts = np.bincount(cells[weights.ordinary], minlength=len(chances))
    expected = counts.sum() * chances / chances.sum()
    assert (abs(counts - expected) <= 5 * np.sqrt(expected) + 3 * (expected > 1e-5)).all(), circuit
    deviation = np.sqrt(chances.sum() / (SHOTS * weights.attempts_per_shot))
    assert weights.pass_rate == pytest.approx(chances.sum(), abs=5 * deviation)
    return planter


def test_random_circuits_with_random_postselection():
    rng, inverting, with_parities = np.random.default_rng(7), 0, 0
    while inverting < 6 or not with_parities:
        if not commutes(gates := random_gates(rng)):
            continue
        values = means(gates)
        circuit, states = with_any_t_state(gates, values, rng)
        hard = np.flatnonzero(rng.random(circuit.num_detectors) < 0.6)
        planter = assert_weighed(circuit, hard, outcomes(circuit, ends_in_t_state=bool(states)))
        if (forecast := planter.units.background.forecast) is not None:
            law = forecast.law
            inverting += 1
            with_parities += np.isin(law.rows.items, hard).sum() > law.held


@pytest.mark.parametrize("hard", [[], [0, 1], [0, 1, 2, 3]])
def test_distillation_with_any_of_its_checks(hard):
    circuit = distillation("DEPOLARIZE1(0.01)")
    assert_weighed(circuit, hard, outcomes(circuit, ends_in_t_state=True))


def test_erasure_elsewhere_is_planted_too():
    circuit = stim.Circuit("RX 0\nS[T] 0\nX_ERROR(0.2) 0\nS_DAG[T] 0\nMX 0\nDETECTOR rec[-1]\nHERALDED_ERASE(0.1) 1")
    circuit += stim.Circuit("DETECTOR rec[-1]\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert_weighed(circuit, [0], outcomes(circuit))
    with pytest.raises(ValueError, match="heralded channel can invert"):
        ft.RareSampler(stim.Circuit(str(circuit).replace("X_ERROR(0.2) 0", "HERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]")))
    with pytest.raises(ValueError, match=r"or a T gate has probability 0\.8"):
        ft.RareSampler(stim.Circuit(str(circuit).replace("0.2", "0.8")))


def test_distillation_meets_its_closed_form_at_any_depth():
    _, flips, weights = ft.RareSampler(distillation("Z_ERROR(1e-4)"), postselected=range(4), seed=1).sample(SHOTS)
    assert np.average(flips[:, 0], weights=weights) == pytest.approx(distilled(1e-4)[1], rel=0.1)


def test_the_floor_is_that_of_sets_which_pass_by_chance():
    """Every failure here needs two faults, so the model of single faults has no floor at all."""
    text = "RX 0\nS[T] 0\nCX 0 1\nX_ERROR(1e-5) 0\nX_ERROR(3e-5) 1\nCX 0 1\nS_DAG[T] 0\nM 1\nDETECTOR rec[-1]"
    circuit = stim.Circuit(f"{text}\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    planter = Planter(ErrorModel.of(circuit, postselected=[0]), approximate=False)
    passed = planter.sample(np.random.default_rng(1), 4000)
    # Together they are an X between the gates, which leaves the result to a coin.
    assert planter.floor == pytest.approx(1.5e-10, rel=1e-3)
    assert np.average(passed.observables[:, 0], weights=passed.weights.values) == pytest.approx(1.5e-10, rel=0.25)


def test_a_job_has_the_exact_rates_and_the_real_floor():
    circuit, rules = checked_state(2e-4), ["posterior", "gap@2"]
    chances = outcomes(circuit, ends_in_t_state=True).reshape(2, -1)
    possible = np.flatnonzero((np.arange(chances.shape[1]) & 0b1001 == 0) & (chances.sum(axis=0) > 1e-14))
    events = possible[:, None] >> np.arange(circuit.num_detectors) & 1
    job = {"sampler": "rare", "shots": 4000, "workers": 1, "seed": 1, "approximate": True}
    found = ft.collect([sinter.Task(circuit=circuit)], rules=rules, **job)
    for one, (_, decoded) in zip(
        found, ft.Scorer(circuit, rules, approximate=True).decide(events).values(), strict=True
    ):
        exact = chances[1 - decoded.predictions[:, 0], possible].sum() / chances[:, possible].sum()
        curve = ft.Curve.of(one)
        assert curve.error_rate(curve.largest_keep) == pytest.approx(exact, rel=0.25)
        assert curve.largest_keep == pytest.approx(chances[:, possible].sum(), abs=0.003)
        assert one.floor == pytest.approx(chances[1, 0] / chances[:, 0].sum(), rel=0.01)
        assert (one.t_gates, one.decoder) == (True, f"ftps-approximate-rare/t/{one.rule}")


def test_the_linear_model_keeps_the_channels_tags():
    circuit = stim.Circuit("RX 0\nS[T] 0\nX_ERROR[x](0.2) 0\nZ_ERROR[z](0.1) 0\nS_DAG[T] 0\nMX 0\nDETECTOR rec[-1]")
    whole = ErrorModel.of(circuit).linear.whole
    assert dict(zip(whole.tags, whole.probabilities, strict=True)) == pytest.approx({"x": 0.2, "z": 0.1})
    assert [max(detectors) >= circuit.num_detectors for detectors, _ in whole.effects()] == list(whole.tags == "x")
    plain = ErrorModel.of(distillation("Z_ERROR(0.1)"))
    assert plain.linear is plain


def test_moves_reach_every_neighbour_and_keep_the_true_distribution():
    rng = np.random.default_rng(1)
    alarms, odds = 8 * rng.integers(4, size=7), rng.uniform(0.1, 0.6, 7)
    quiet = [
        own
        for size in range(1, 8)
        for own in itertools.combinations(range(7), size)
        if not np.bitwise_xor.reduce(alarms[list(own)])
    ]
    swaps, start = Swaps(alarms, odds), next(own for own in quiet if len(own) == 3)
    tried = swaps.every_move(swaps.padded(Lists.of([start])), np.array([1e-9]), np.array([1e9]), 2, 10**6)
    near = {own for own in quiet if len({*own} - {*start}) in (1, 2) and len({*start} - {*own}) in (1, 2)}
    assert near <= {tuple(sorted(own[own < 7])) for own in tried}

    sets = swaps.padded(Lists.of([start] * 4000))
    for _ in range(150):
        moved, back = swaps.moved(rng, sets)
        is_distinct = ((np.diff(np.sort(moved)) > 0) | (np.sort(moved)[:, 1:] == 7)).all(axis=1)
        accepted = rng.random(4000) < is_distinct * back * swaps.odds[moved].prod(1) / swaps.odds[sets].prod(1)
        sets[accepted] = moved[accepted]
    masses = np.array([odds[list(own)].prod() for own in quiet])
    counts = np.bincount(((1 << sets) * (sets < 7)).sum(axis=1), minlength=128)[
        [sum(1 << k for k in own) for own in quiet]
    ]
    expected = 4000 * masses / masses.sum()
    assert (abs(counts - expected) < 5 * np.sqrt(expected) + 3).all()


def test_the_search_finds_the_hidden_failures_and_the_walkers_those_left_out():
    circuit = distillation("DEPOLARIZE1(0.01)")
    chances = outcomes(circuit, ends_in_t_state=True)
    background = Background(ErrorModel.of(circuit, postselected=range(4)))
    hazards = Hazards(background, background.forecast)
    found = hazards.search()
    rates = hazards._hidden_rates(hazards._swaps.padded(found))
    # The rest are these with a harmless fault.
    assert rates.sum() == pytest.approx(chances[16] / chances[0], rel=0.04)
    singles, hazards._effort = np.flatnonzero(found.sizes == 1), 50_000
    unknown = hazards.unknown_share(
        lambda rng, count: found.take(rng.choice(singles, count)), lambda sets: sets.sizes == 1
    )
    assert unknown == pytest.approx(1 - rates[singles].sum() / rates.sum(), rel=0.2)
