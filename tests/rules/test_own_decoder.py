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


MEMORY = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
)
ERASING = stim.Circuit("HERALDED_ERASE(0.1) 1\nDETECTOR rec[-1]") + MEMORY


@pytest.mark.parametrize("circuit", [MEMORY, ERASING], ids=["plain", "heralded"])
@pytest.mark.parametrize(
    "options", [None, {}, {"decompose_errors": True}, {"decompose_errors": True, "flatten_loops": True}]
)
def test_compile_gets_the_model_of_the_task_and_its_circuit_in_a_job_and_in_a_policy(circuit, options):
    seen = []

    class Seeing(Copy):
        def compile(self, dem, circuit):
            seen.append((dem, circuit))
            return super().compile(dem)

    dem = circuit.detector_error_model(approximate_disjoint_errors=True, **options or {})
    task = sinter.Task(circuit=circuit, detector_error_model=None if options is None else dem)
    (one,) = ft.collect([task], rules=Seeing(), shots=100)
    ft.calibrate(one, keep=0.5).compile(circuit, rule=Seeing(), dem=dem if one.model_id else None)
    assert seen == [(dem, circuit)] * 2


def test_shots_that_were_decoded_with_the_undecomposed_model_do_not_add(tmp_path):
    """The two tasks have one strong id."""
    job = {"rules": Matching(), "seed": 1, "path": tmp_path / "stats.csv"}
    dem = MEMORY.detector_error_model(decompose_errors=True)
    ft.collect([sinter.Task(circuit=MEMORY)], shots=300, **job)
    ft.collect([sinter.Task(circuit=MEMORY, detector_error_model=dem)], shots=200, **job)
    assert [one.shots for one in ft.read_statistics(job["path"])] == [300, 200]


class Ready(ft.DecoderRule):
    def __init__(self):
        super().__init__()
        self._matching = pymatching.Matching(MEMORY.detector_error_model(decompose_errors=True))

    def compile(self, dem):
        return lambda events: (self._matching.decode_batch(events), np.zeros(len(events)))


def test_a_rule_that_cannot_be_pickled_runs_in_this_process(monkeypatch, caplog):
    tasks = [sinter.Task(circuit=MEMORY, json_metadata=name) for name in "ab"]
    job = {"rules": [Ready(), "pymatching"], "shots": 40_000, "seed": 1}
    alone = ft.collect(tasks, workers=1, **job)
    assert [one.errors for one in alone[::2]] == [one.errors for one in alone[1::2]]
    with pytest.raises(ValueError, match=r"cannot be sent to workers.*workers=1"):
        ft.collect(tasks, workers=2, **job)
    monkeypatch.setattr("ftps_stim.collection.collect._SMALL_JOB", 0)
    monkeypatch.setattr("ftps_stim.collection.collect.available_cores", lambda: 2)
    assert ft.collect(tasks, **job) == alone
    assert "This process does all the work" in caplog.text


def test_a_rule_that_gives_t_gates_to_stim_is_told_what_to_use():
    class FromCircuit(ft.DecoderRule):
        def compile(self, dem, circuit):
            circuit.detector_error_model()

    circuit = stim.Circuit("RX 0\nS[T] 0\nZ_ERROR(0.01) 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.raises(ValueError, match=r"fromcircuit .* T gates for S.* from the `dem`"):
        ft.collect([sinter.Task(circuit=circuit)], rules=[FromCircuit()], shots=10, workers=1)
