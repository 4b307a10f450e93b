import benchmark
import pytest


@pytest.mark.parametrize("work", [benchmark.Work("6-ring", 4, 0.01, 0.02), benchmark.Work("memory", 3, 0.01, rounds=6)])
def test_the_benchmark_compares_methods_that_give_the_same_gaps(work, monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "WARM_UP", 0)
    times = benchmark.microseconds(work, 20_000)
    assert set(times) == {"plain", "usual", "twice", "ours"}
    benchmark.check_equal(work, 100)
    assert "equal on 100 shots" in capsys.readouterr().out
