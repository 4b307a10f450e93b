"""Walks from forks, and the fit of any walks. Truths are exact sums over every syndrome, and every test is seeded."""

import numpy as np
import pytest
from support.rare_references import circuit_of, distribution, memory

from ftps_stim.model.error_model import ErrorModel
from ftps_stim.sampling.rare.planter import Planter
from ftps_stim.sampling.rare.recipes import Recipes

FORKS = [4, 6, 7], [0, 5, 10], [1, 2, 9, 11]


def grid(p):
    """Four layers of three detectors between two boundaries, and faults that flip three or four of them."""
    edges = [([k, k + 3], 0) for k in range(9)] + [([k, k + 1], 0) for k in range(12) if k % 3 < 2]
    edges += [([k], 1) for k in range(3)] + [([k], 0) for k in range(9, 12)] + [(fork, 0) for fork in FORKS]
    return circuit_of([(p * (1 + index % 3), *edge) for index, edge in enumerate(edges)])


def planter_of(circuit):
    return Planter(ErrorModel.of(circuit), approximate=False)


@pytest.mark.parametrize("recipe", range(8))
def test_walks_from_forks_are_unbiased_where_hits_often_touch(recipe):
    """For each number of events and each value of the observable. It allows five standard errors."""
    planter, shots = planter_of(circuit := grid(0.02)), 20_000
    exact = [np.bincount(np.bitwise_count(np.arange(2**12)), own) for own in distribution(circuit)]
    recipes = Recipes((planter.walks[1],), np.bincount([0, 1 + recipe], [0.3, 0.7], 9))
    batch = planter.sample(np.random.default_rng(recipe), shots, recipes)
    weights, events = batch.weights.values, np.bitwise_count(batch.events).sum(axis=1)
    for flip, count in np.ndindex(2, 9):
        values = weights * (events == count) * (batch.observables[:, 0] == flip)
        # A rare class may lack its few heaviest shots.
        assert abs(values.mean() - exact[flip][count]) <= 5 * np.hypot(values.std() / shots**0.5, weights.max() / shots)


@pytest.mark.parametrize("faults", [[[4, 6, 7], [1, 4], [1]], [[0, 5, 10], [5, 8], [8, 11], [11]]])
def test_a_fork_with_a_chain_to_either_boundary_is_planted(faults):
    """The chance of holding them all is the product of their rates. The tolerance is over four standard errors."""
    planter, rng, count = planter_of(grid(1e-5)), np.random.default_rng(1), 100_000
    units, recipes = planter.units, Recipes.of([planter.walks[1]], [1])
    chosen = [unit for unit in range(len(units)) if units.places[unit].tolist() in faults]
    shots = units.shots(rng, count).adding(*recipes.plant(rng, count)[0])
    values = recipes.weights(shots) * shots.dense(len(units))[:, chosen].all(axis=1)
    assert len(chosen) == len(faults) and values.std() / count**0.5 < 0.05 * values.mean()
    assert values.mean() == pytest.approx(units.rates[chosen].prod(), rel=0.2, abs=0)


def test_a_circuit_whose_faults_all_split_into_edges_has_no_forks():
    assert len(planter_of(memory(3, 0.001)).walks) == 1


@pytest.mark.parametrize("circuit", [grid(1e-3), memory(5, 0.001)])
def test_refits_approach_the_recipe_that_made_the_examples_and_do_not_overshoot(circuit):
    """In the mean log likelihood. The pull back towards the first factors may cost a little."""
    planter, rng, count = planter_of(circuit), np.random.default_rng(1), 500
    walks = planter.walks[0]
    shots = planter.units.shots(rng, count).adding(*walks.plant(rng, np.zeros(count, dtype=int)))
    credits, likelihoods = np.outer(np.ones(count), np.arange(8) == 6), []
    for _ in range(8):
        likelihoods.append(np.log(walks.ratios(shots, np.ones(len(shots.items)))[:, [0, 6]]).mean(axis=0))
        walks = walks.refit(shots, credits)
    due, reached = likelihoods[0][0], np.array(likelihoods)[:, 1]
    assert reached[0] < due - 3 and reached[-1] > due - 0.5 and np.diff(reached).min() > -0.1
