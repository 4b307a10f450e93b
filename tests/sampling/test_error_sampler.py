import numpy as np
import pytest
import scipy.stats
import sinter
import stim
from collection_helpers import block_task, near, two_repetition_codes

import ftps_stim as ft
from ftps_stim.sampling.errors import ErrorSampler
from ftps_stim.sampling.names import PLATFORMS

NOISES = [
    "DEPOLARIZE1(0.2) 0 1 \n DEPOLARIZE2(0.3) 0 1",
    "PAULI_CHANNEL_1(0.1, 0.05, 0.2) 0 \n Y_ERROR(0.1) 1 1 \n E(0.2) X0 Z1",
    "X_ERROR(0.5) 0 \n Z_ERROR(0.9) 0 1 \n X_ERROR(1) 1 \n Y_ERROR(0.45) 1",
    "REPEAT 20 { \n CX 0 1 \n DEPOLARIZE1(0.02) 0 \n X_ERROR[a](0.01) 1 \n CX 0 1 \n } \n X_ERROR[b](0.1) 1",
    "M(0.2) 4 \n CX rec[-1] 0 \n Z_ERROR(0.1) 1",
]


def bell_pairs(noise):
    """Tells the 16 Paulis on qubits 0 and 1 apart. Two of its detectors lie in another word than the third."""
    quiet = "DETECTOR\n" * 62
    return stim.Circuit(f"""
        H 0 1 \n CX 0 2 1 3 \n {noise} \n MPP(0.05) X0*X2 Z0*Z2 X1*X3 Z1*Z3
        DETECTOR rec[-1] \n {quiet} DETECTOR rec[-2] \n DETECTOR rec[-2] rec[-1] \n DETECTOR rec[-3]
        OBSERVABLE_INCLUDE(9) rec[-4] rec[-1]
    """)


@pytest.mark.parametrize("noise", NOISES, ids=range(len(NOISES)))
@pytest.mark.parametrize("postselected", [(), (0,), (63, 65)])
def test_whole_shots_have_stims_distribution(noise, postselected):
    circuit, shots = bell_pairs(noise), 40_000
    ours = ErrorSampler(circuit, postselected).sample(np.random.default_rng(1), shots)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    passed = ~events[:, list(postselected)].any(axis=1)
    theirs = np.hstack([np.packbits(bits[passed], axis=1, bitorder="little") for bits in (events, flips)])
    rows = np.vstack([np.hstack([ours.events, ours.observables]), theirs])
    _, kinds = np.unique(rows.view(f"V{rows.shape[1]}").ravel(), return_inverse=True)
    table = np.array([np.bincount(part, minlength=kinds.max() + 1) for part in np.split(kinds, [len(ours.places)])])
    if postselected:
        table = np.column_stack([table, shots - table.sum(axis=1)])
    assert scipy.stats.chi2_contingency(table).pvalue > 1e-4
    assert near((ours.places < shots / 2).sum(), len(ours.places), 0.5)


def test_shots_of_one_batch_are_independent():
    sampler = ErrorSampler(stim.Circuit("X_ERROR(0.3) 0 \n M 0 \n DETECTOR rec[-1]"), ())
    rng = np.random.default_rng(2)
    counts = np.bincount([int(sampler.sample(rng, 3).events.sum()) for _ in range(3000)])
    assert scipy.stats.chisquare(counts, 3000 * scipy.stats.binom.pmf(range(4), 3, 0.3)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ("HERALDED_ERASE(0.1) 0 \n DETECTOR rec[-1]", "heralded noise"),
        ("PAULI_CHANNEL_1(0.1, 0.1, 0) 0", "exclude each other"),
        ("E(0.1) X0 \n ELSE_CORRELATED_ERROR(0.1) X1", "exclude each other"),
    ],
)
def test_noise_that_is_not_independent_errors_is_left_to_stim(noise, cause):
    job = {"tasks": sinter.Task(circuit=stim.Circuit(noise) + two_repetition_codes(0.1)), "rules": "gap", "shots": 9}
    assert ft.collect(**job)[0].spans[0].source == "stim"
    with pytest.raises(ValueError, match=f"{cause}. Use the sampler 'stim'"):
        ft.collect(**job, sampler="errors")


def test_shots_come_from_the_circuit_and_never_from_a_tasks_model():
    model = two_repetition_codes(0.001).detector_error_model()
    task = sinter.Task(circuit=two_repetition_codes(0.2), detector_error_model=model)
    (found,) = ft.collect([task], rules="gap", shots=20_000, seed=1, sampler="errors")
    assert near(found.errors, found.shots, 1 - (1 - 3 * 0.2**2 * 0.8 - 0.2**3) ** 2)


def test_a_seed_resumes_inside_a_batch_and_keeps_its_sampler(tmp_path, caplog):
    task = sinter.Task(circuit=two_repetition_codes(0.2), postselection_mask=np.array([3], dtype=np.uint8))
    job = {"tasks": [task], "seed": 4, "workers": 1}
    whole = ft.collect(**job, rules=["gap", "nested"], shots=5000, sampler="errors")
    assert whole[0].spans == (("errors:4", 0, 5000),)
    assert near(whole[0].discards, 5000, 1 - 0.8**3 - 0.2**3)
    ft.collect(**job, rules="gap", shots=777, sampler="errors", path=tmp_path / "stats.csv")
    assert ft.collect(**job, rules=["gap", "nested"], shots=5000, path=tmp_path / "stats.csv") == whole
    assert ft.read_statistics(tmp_path / "stats.csv") == whole
    assert not caplog.text

    (both,) = ft.collect(**job, rules="gap", shots=6000, sampler="stim", path=tmp_path / "stats.csv")
    assert both.spans == ((4, 0, 1000), ("errors:4", 0, 5000))
    assert "not from seed 4 of the sampler 'stim'" in caplog.text


def test_a_job_with_no_seed_takes_the_faster_sampler_after_the_shots_that_other_rules_scored(tmp_path):
    job = {"tasks": [block_task()], "path": tmp_path / "stats.csv"}
    ft.collect(**job, rules="gap", shots=300, seed=1)
    gap, nested = ft.collect(**job, rules=["gap", "nested"], shots=700)
    assert [(span.source, span.shots) for span in gap.spans] == [("stim", 300), ("errors", 400)]
    assert (nested.spans, nested.errors) == (gap.spans, gap.errors)
    (radial,) = ft.collect(**job, rules="radial:1", shots=700, sampler="stim")
    assert {span.source for span in radial.spans} == {"stim"}
    with pytest.raises(ValueError, match="sampler 'fast' is unknown"):
        ft.collect(**job, rules="gap", shots=1, sampler="fast")


@pytest.mark.skipif(PLATFORMS["errors"] != "1.16.0/x86_64/errors-2.4", reason="A seed repeats only on one platform.")
def test_the_stream_has_not_moved():
    """Files name shots by their place in it, so other draws need another name for the stream."""
    task = sinter.Task(circuit=two_repetition_codes(0.2), postselection_mask=np.array([3], dtype=np.uint8))
    (found,) = ft.collect([task], rules="gap", shots=100_000, seed=4, sampler="errors", workers=1)
    assert (found.errors, found.discards) == (6113, 47_861)
