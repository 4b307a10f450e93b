import dataclasses

import numpy as np
import pymatching
import pytest
import sinter
import stim

import ftps_stim as ft

HYPEREDGES = stim.Circuit("""
    X_ERROR(0.1) 0 1\nM 0 1
    DETECTOR(0) rec[-1]\nDETECTOR(1) rec[-1] rec[-2]\nDETECTOR(1) rec[-1] rec[-2]\nDETECTOR(1) rec[-1] rec[-2]
    OBSERVABLE_INCLUDE(0) rec[-1]
""")


class Copy(ft.DecoderRule):
    """Predicts that the observable is D0, and trusts the quiet shots."""

    def compile(self, dem):
        return lambda events: (events[:, :1], 5 - events.sum(axis=1))


class Matching(ft.DecoderRule):
    def compile(self, dem):
        matching = pymatching.Matching(dem)

        def decode(events):
            predictions, weights = matching.decode_batch(events, return_weights=True)
            return predictions, -weights

        return decode


@dataclasses.dataclass(frozen=True)
class Broken(ft.DecoderRule):
    _answer_of: object = None

    def compile(self, dem):
        return lambda events: self._answer_of


def test_it_decides_success_and_ranks_where_there_is_no_graph():
    scorer = ft.Scorer(HYPEREDGES, Copy())
    (verdict,) = scorer.judge([[0, 0, 0, 0], [1, 1, 1, 1]], [[1], [1]], rng=np.random.default_rng(0)).values()
    assert verdict.wrong.tolist() == [[True], [False]]
    assert verdict.scores[:, 0] == pytest.approx(np.exp([-5, -1]))
    assert not scorer.approximations
    assert not verdict.signed_gaps.size


def test_it_counts_the_same_failures_as_the_rule_that_it_copies():
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.05)
    task = sinter.Task(circuit=circuit)
    ours, theirs = ft.collect([task], rules=["gap", Matching()], shots=3000, seed=1, workers=1)
    assert ours.errors == pytest.approx(theirs.errors, abs=3)
    assert ours.errors > 50


def test_with_a_decision_round_it_is_given_the_likeliest_future():
    scores = ft.Scorer(HYPEREDGES, Copy(decision_round=1)).scores([[1, 0, 0, 0], [0, 1, 1, 1]])
    assert scores["copy@1"][:, 0] == pytest.approx(np.exp([-1, -5]))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.zeros((1, 1)), "Return .predictions, confidence."),
        (([0], [1.0]), r"shape \(1,\), but \(1, 1\)"),
        (([[2]], [1.0]), "zeros and ones"),
        (([[0]], [1.0, 2.0]), "confidences of shape"),
        (([[0]], [np.nan]), "NaN"),
    ],
)
def test_a_wrong_answer_is_refused(answer, message):
    with pytest.raises(ValueError, match=message):
        ft.Scorer(HYPEREDGES, Broken(answer)).scores([[0, 0, 0, 0]])
