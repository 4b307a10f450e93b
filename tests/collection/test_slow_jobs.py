"""A slow job says how long it will take, and answers Ctrl-C. The clock here is the test's own."""

import contextlib
import signal
import time

import numpy as np
import pytest
import sinter
import stim

import ftps_stim as ft
from ftps_stim.pace import Pace

CIRCUIT = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2, after_clifford_depolarization=0.1)


@pytest.fixture
def spend(monkeypatch):
    """Makes so many seconds pass."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    return lambda seconds: now.__setitem__(0, now[0] + seconds)


def counting(on_call):
    class Counting(ft.DecoderRule):
        def compile(self, dem):
            def decode(events):
                on_call(len(events))
                return events[:, :1], -events.sum(axis=1)

            return decode

    return Counting()


def test_a_job_says_how_long_it_will_take_and_slices_change_no_count(spend, caplog):
    job = {"tasks": [sinter.Task(circuit=CIRCUIT)], "shots": 600, "seed": 1, "workers": 1}
    quick = ft.collect(rules=counting(lambda shots: spend(1e-6 * shots)), **job)
    assert not caplog.text
    assert ft.collect(rules=counting(lambda shots: spend(0.25 * shots)), **job) == quick
    assert caplog.messages == ["The job's 600 shots will take roughly 02:30 on one core."]


def test_recorded_shots_say_it_once(spend, caplog):
    events, flips = CIRCUIT.compile_detector_sampler(seed=0).sample(200, separate_observables=True)
    ft.collect_recorded(events, flips, circuit=CIRCUIT, rules=counting(lambda shots: spend(0.5 * shots)))
    assert caplog.text.count("takes about 0.5 s a shot, so 200 shots take about 01:40") == 1


@pytest.mark.parametrize(
    ("to_start", "each", "most_seconds", "most_calls"), [(1e-3, 1e-5, 0.2, 1), (0, 0.3, 1, 5000), (3, 1e-3, 6, 25)]
)
def test_only_a_slow_decoder_has_its_batch_cut(spend, to_start, each, most_seconds, most_calls):
    def decode(part):
        spend(to_start + each * len(shots[part]))
        return shots[part]

    shots = np.arange(10_000)
    parts = Pace("It").sliced(decode, len(shots))
    assert np.array_equal(np.concatenate(parts), shots)
    assert len(parts) <= most_calls
    assert to_start + each * max(map(len, parts)) <= most_seconds + 0.01


@pytest.mark.parametrize("is_swallowed", [False, True])
def test_ctrl_c_drops_the_batch_in_hand_and_keeps_the_rest(tmp_path, is_swallowed):
    def interrupt(shots):
        if shots == 512:
            with contextlib.suppress(*[KeyboardInterrupt] * is_swallowed):
                signal.raise_signal(signal.SIGINT)
                pytest.fail("The decoder was left to finish.")

    job = {"tasks": [sinter.Task(circuit=CIRCUIT)], "shots": 1024, "seed": 1, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        ft.collect(rules=counting(interrupt), path=tmp_path / "stats.csv", **job)
    assert ft.read_statistics(tmp_path / "stats.csv")[0].shots in (256, 512)
    rule = counting(lambda shots: None)
    assert ft.collect(rules=rule, path=tmp_path / "stats.csv", **job) == ft.collect(rules=rule, **job)
