import re

import error_budgets


def test_sensitivities_agree_with_differences_of_plain_shots(tmp_path, capsys, monkeypatch):
    memory = error_budgets.memory
    monkeypatch.setattr(error_budgets, "memory", lambda kind, distance, rounds, p: memory(kind, 3, 3, p))
    error_budgets.main(["differences", "--shots", "100000", "--out", str(tmp_path)])
    numbers = [tuple(map(float, pair)) for pair in re.findall(r"(\S+) ± (\S+)", capsys.readouterr().out)]
    assert len(numbers) == 16
    for (ours, reach), (counted, its_reach) in zip(numbers[::2], numbers[1::2], strict=True):
        assert abs(ours - counted) < 1.5 * (reach + its_reach)
