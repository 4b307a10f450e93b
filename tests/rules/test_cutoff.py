import numpy as np
import pytest

from ftps_stim.rules.cutoff import Cutoff, bins_of


def test_two_levels_follow_the_papers_conditional_thresholding():
    rng = np.random.default_rng(0)
    gap, annular = rng.choice([0, 1e-4, 0.007, 1], 2000), rng.choice([0, 0.05, 0.3, 2], 2000)
    cutoff = Cutoff(bins=tuple(bins_of([[0.007, 0.05]], levels=2)[0]), share=1)
    expected = (gap < 0.007) | ((gap == 0.007) & (annular <= 0.05))
    np.testing.assert_array_equal(cutoff.keeps(np.column_stack([gap, annular]), rng.random(2000)), expected)


def test_the_scores_shown_are_the_edges_of_the_tied_bin():
    cutoff = Cutoff(bins=(900,), share=0.5)
    ((low, high),) = cutoff.scores
    scores = [low, np.nextafter(low, 1), high, np.nextafter(high, 1)]
    assert cutoff.keeps(scores, coins=0.4).tolist() == [True, True, True, False]
    assert cutoff.keeps(scores, coins=0.6).tolist() == [True, False, False, False]


@pytest.mark.parametrize("scores", [[[np.nan]], [[-1.0]], [[0.1, 0.2]]])
def test_scores_without_a_bin_are_refused(scores):
    with pytest.raises(ValueError, match="score"):
        Cutoff(bins=(900,), share=0.5).keeps(scores, coins=0.5)
