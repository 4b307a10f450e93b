import benchmark
import pytest


@pytest.mark.parametrize("work", [benchmark.Work("6-ring", 4, 0.01, 0.02), benchmark.Work("memory", 3, 0.01, rounds=6)])
def test_the_benchmark_compares_methods_that_give_the_same_gaps(work, monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "WARM_UP", 0)
    times = benchmark.microseconds(work, 20_000)
    assert set(times) == {"plain", "usual", "twice", "ours"}
    benchmark.check_equal(work, 100)
    assert "equal on 100 shots" in capsys.readouterr().out


def test_the_benchmark_times_many_observables(monkeypatch):
    monkeypatch.setattr(benchmark, "WARM_UP", 0)
    memory = benchmark.Work("memory", 3, 0.01, rounds=6)
    for work in benchmark.Yoked(3, memory), benchmark.Staged(3, memory):
        assert work.source().num_observables == 3
        assert set(benchmark.microseconds(work, 20_000)) == {"plain", "twice", "ours"}
    assert benchmark.compare_correlated(benchmark.Yoked(3, memory), 5000).count("**") == 4
