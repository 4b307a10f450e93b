import dataclasses
import signal
import tracemalloc

import numpy as np
import pymatching
import pytest
import sinter
import stim
from collection_helpers import two_repetition_codes

import ftps_stim as ft
from ftps_stim.collection import recorded
from ftps_stim.collection.recorded import collect_recorded
from ftps_stim.collection.statistics import to_row
from ftps_stim.collection.storage.rows import HEADER

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.02
)
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=0).sample(40_000, separate_observables=True)


def collect(part=slice(None), *, flips=FLIPS, rules="gap", **options):
    return collect_recorded(EVENTS[part], flips[part], circuit=CIRCUIT, rules=rules, **options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stats.csv"


def test_counts_are_those_of_a_majority_vote():
    circuit = two_repetition_codes(0.2)
    bits = circuit.compile_sampler(seed=0).sample(3000)
    (found,) = collect_recorded(measurements=bits, circuit=circuit, rules="gap", postselected=[0])
    passed = bits[bits[:, 0] == bits[:, 1]]
    wrong = (passed[:, :3].sum(axis=1) > 1) | (passed[:, 3:].sum(axis=1) > 1)
    assert (found.shots, found.discards, found.errors) == (3000, 3000 - len(passed), wrong.sum())


def test_a_model_alone_or_beside_the_circuit_decodes_as_pymatching_does():
    rng = np.random.default_rng(0)
    fitted = stim.DetectorErrorModel()
    for item in CIRCUIT.detector_error_model(decompose_errors=True).flattened():
        if item.type == "error":
            fitted.append("error", item.args_copy()[0] * rng.uniform(0.2, 2), item.targets_copy())
        else:
            fitted.append(item)
    wrong = (pymatching.Matching(fitted).decode_batch(EVENTS) != FLIPS).sum()
    packed = [np.packbits(bits, axis=1, bitorder="little") for bits in (EVENTS, FLIPS)]
    (alone,) = collect_recorded(*packed, bit_packed=True, dem=fitted, rules="gap")
    (both,) = collect(dem=fitted)
    assert alone.errors == both.errors == wrong != collect()[0].errors
    assert alone.strong_id != both.strong_id

    policy = ft.calibrate(alone, keep=0.5)
    assert policy.compile(dem=fitted, seed=0).select(EVENTS).keep.mean() == pytest.approx(0.5, abs=0.01)
    with pytest.raises(ValueError, match="Give that model alone"):
        policy.compile(CIRCUIT, dem=fitted)


def test_different_shots_add_and_the_same_shots_do_not(path, tmp_path, caplog):
    first, second = slice(0, 1000), slice(1000, 3000)
    collect(first, path=path)
    assert collect(second, path=path) == ft.read_statistics(path) == [collect(first)[0] + collect(second)[0]]
    before = path.read_bytes()
    assert not caplog.messages
    assert collect(first, path=path, seed=3)[0].shots == 3000
    assert (path.read_bytes(), "All 1,000 shots of the arrays are already in" in caplog.text) == (before, True)
    assert [one.shots for one in collect(first, path=path, rules="gap,best")] == [3000, 1000]

    collect(second, path=tmp_path / "other.csv")
    with pytest.raises(ValueError, match="are there twice"):
        ft.read_statistics(path, tmp_path / "other.csv")


def test_a_recording_that_has_grown_adds_only_its_new_shots(path):
    for shots in [1000, 20_000, 1000, 30_000, 20_000]:
        (found,) = collect(slice(shots), path=path, rules="no-syndrome")
    assert found.shots == 30_000
    assert found.histogram.shots[0] == (~EVENTS[:30_000].any(axis=1)).sum()


@pytest.mark.parametrize(
    ("part", "flips"), [(slice(900), FLIPS), (slice(1000), ~FLIPS), (np.r_[:900, 901:2000], FLIPS)]
)
def test_other_copies_of_a_recording_are_refused(path, part, flips):
    counted = collect(slice(1000), path=path)
    with pytest.raises(ValueError, match="neither that recording nor a continuation"):
        collect(part, flips=flips, path=path)
    assert ft.read_statistics(path) == counted


def test_runs_that_begin_with_a_long_silence_are_told_apart(path):
    for part in [slice(100), slice(100, 200), slice(0)]:
        events, flips = (np.pad(bits[part], [(20_000, 0), (0, 0)]) for bits in (EVENTS, FLIPS))
        (found,) = collect_recorded(events, flips, circuit=CIRCUIT, rules="gap", path=path)
    assert found.shots == 60_200


def quiet_runs():
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=1, before_round_data_depolarization=0.001
    )
    events, flips = circuit.compile_detector_sampler(seed=0).sample(30 * 200, separate_observables=True)
    runs = list(zip(np.split(events, 30), np.split(flips, 30), strict=True))
    assert sum(not one.any() for one, _ in runs) > 10
    return circuit, runs


def test_quiet_runs_that_are_equal_by_chance_all_count(path, caplog):
    circuit, runs = quiet_runs()
    apart = [collect_recorded(*run, circuit=circuit, rules="gap")[0] for run in runs]
    for run in runs:
        (found,) = collect_recorded(*run, circuit=circuit, rules="gap", path=path)
    assert found.shots == sum(apart[1:], apart[0]).shots == ft.read_statistics(path)[0].shots == 6000
    assert "count as a new run" in caplog.text and "already in" not in caplog.text


def test_named_runs_count_once_each_and_may_grow(path, caplog):
    circuit, runs = quiet_runs()
    for shots in (100, 200, 200):
        for index, (events, flips) in enumerate(runs[:5]):
            options = {"circuit": circuit, "rules": "gap", "path": path, "recording": f"run {index}"}
            (found,) = collect_recorded(events[:shots], flips[:shots], **options)
        assert found.shots == 5 * shots
    assert "count as a new run" not in caplog.text
    with pytest.raises(ValueError, match=r"The name 'run 4' .* a name of its own"):
        collect_recorded(events, ~flips, **options)


def test_a_name_overrides_the_content_with_a_warning(path, caplog):
    assert [collect(slice(500), path=path, recording=name)[0].shots for name in (None, "b", "b")] == [500, 1000, 1000]
    assert caplog.text.count("The first 500 shots of the arrays equal a recording") == 1


@pytest.mark.parametrize(("busy", "total"), [(0, 2000), (3, 2000), (4, 1000)])
def test_content_is_trusted_once_its_shots_have_a_billion_orders(path, busy, total):
    dem = stim.DetectorErrorModel("error(0.001) D0 L0\nerror(0.002) D0")
    events = np.arange(1000)[:, None] < busy
    for _ in range(2):
        (found,) = collect_recorded(events, events, dem=dem, rules="gap", path=path)
    assert found.shots == total


def test_recorded_and_sampled_shots_stay_apart(path):
    task = sinter.Task(circuit=CIRCUIT, json_metadata={"recorded": True})
    (lab,) = collect(slice(1000), path=path)
    (sampled,) = ft.collect([task], rules="gap", shots=300, workers=1, path=path)
    assert [one.shots for one in ft.read_statistics(path)] == [1000, 300]
    assert [one.shots for one in sinter.read_stats_from_csv_files(path)] == [1000, 300]
    with pytest.raises(ValueError, match="cannot be added"):
        lab + sampled


@pytest.mark.parametrize("is_killed", [False, True])
def test_an_interrupted_run_ends_with_the_unbroken_runs_counts(path, monkeypatch, is_killed):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Tripping(ft.Rule):
        def soft_information(self, shots):
            if len(shots) > 1 and trips and not trips.pop():
                if is_killed:
                    raise KeyboardInterrupt
                signal.raise_signal(signal.SIGINT)
            return shots.gaps()

    # With even odds every shot has a coin tossed on it.
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.5) D1")
    events, flips, _ = dem.compile_sampler(seed=0).sample(60_000)
    monkeypatch.setattr(recorded, "_SAVE_SECONDS", 0 if is_killed else 1e9)
    trips = [0, 1]
    with pytest.raises(KeyboardInterrupt):
        collect_recorded(events, flips, dem=dem, rules=Tripping(), path=path)
    assert ft.read_statistics(path)[0].shots == 16_384
    resumed = collect_recorded(events, flips, dem=dem, rules=Tripping(), path=path)
    assert resumed == ft.read_statistics(path) == collect_recorded(events, flips, dem=dem, rules=Tripping())


def test_arrays_are_never_copied_whole():
    dem = stim.DetectorErrorModel("error(1e-9) D0 L0\nerror(1e-9) D0\ndetector D999")
    events, flips = (np.broadcast_to(False, (200_000, width)) for width in (1000, 1))
    collect_recorded(events[:1], flips[:1], dem=dem, rules="no-syndrome")
    tracemalloc.start()
    (found,) = collect_recorded(events, flips, dem=dem, rules="no-syndrome")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.shots, peak < events.size / 4) == (200_000, True)


def test_an_unexplained_shot_is_numbered_in_the_whole_input(path):
    events = np.zeros((20_000, 3), bool)
    events[::2, 1] = events[19_001, 2] = True
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0\nerror(0.5) D1\ndetector D2")
    with pytest.raises(ft.UnexplainedShotError, match="D2 in shot 19001"):
        collect_recorded(events, events[:, :1], dem=dem, rules="gap", postselected=[1], path=path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"circuit": None}, "Say what made the shots"),
        ({"circuit": "a.stim"}, "must be a stim.Circuit"),
        ({"observables": None}, "needed to count failures"),
        ({"observables": FLIPS[:9]}, r"observables have shape \(9, 1\)"),
        ({"detection_events": EVENTS[:10, 1:]}, r"\(shots, 16\) is needed"),
        ({"detection_events": EVENTS[:0], "observables": FLIPS[:0]}, "no shots"),
        ({"measurements": EVENTS[:10]}, "Give either"),
        ({"sweep_bits": FLIPS[:10]}, "already allow for"),
        ({"metadata": [1]}, "not a dict"),
        ({"postselected": [16]}, "16"),
        ({"postselected": [True, False]}, "flatnonzero"),
        ({"postselected": np.arange(16) > 7}, "flatnonzero"),
        ({"recording": ""}, "Give some text"),
        ({"circuit": stim.Circuit(f"REPEAT {2**62} {{\nM 0\nDETECTOR[ftps:postselect] rec[-1]\n}}")}, "the limit is"),
    ],
)
def test_refusals(path, options, message):
    usual = {"detection_events": EVENTS[:10], "observables": FLIPS[:10], "circuit": CIRCUIT}
    with pytest.raises(ValueError, match=message):
        collect_recorded(**usual | options, rules="gap", path=path)
    assert not path.exists()


def test_a_circuit_without_detectors_counts_its_flips():
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    (found,) = collect_recorded(measurements=[[0], [1], [0]], circuit=circuit, rules="gap")
    assert (found.shots, found.errors) == (3, 1)


def test_a_detector_that_equals_the_observable_is_pointed_out(caplog):
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    (found,) = collect_recorded(measurements=[[0], [1], [0]], circuit=circuit, rules="gap")
    assert (found.errors, caplog.text.count("equals the observable L0")) == (0, 1)


def test_shots_that_older_edges_decoded_are_kept_apart_and_counted_afresh(path, caplog):
    (fresh,) = collect(slice(1000))
    older = dataclasses.replace(fresh, edges=2, approximations=("Some edges were dropped.",))
    path.write_text(f"{HEADER}\n{to_row(older).line()}")
    assert collect(slice(1000), path=path) == collect(slice(1000), path=path) == [fresh]
    assert "kept apart" in caplog.text
    found = {one.approximations: one.shots for one in ft.read_statistics(path)}
    assert found == {(): 1000, older.approximations: 1000}


class Lookup(ft.DecoderRule):
    """Flips the observable if D0, D1 and D2 all fire."""

    def compile(self, dem):
        return lambda events: (events.all(axis=1, keepdims=True), -events.sum(axis=1))


def test_a_rule_with_no_graph_counts_shots_that_cannot_be_matched(path, caplog):
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0\nerror(0.1) D0 D1 D2\nerror(0.1) D0 D1")
    events, flips, _ = dem.compile_sampler(seed=0).sample(3000)
    (found,) = collect_recorded(events, flips, dem=dem, rules=Lookup(), path=path)
    assert (found.errors, found.approximations) == ((events.all(axis=1) != flips[:, 0]).sum(), ())
    assert not caplog.messages
    collect_recorded(~events, flips, dem=dem, rules=Lookup())
    assert "do not look like the model's" in caplog.text
