import json
import sys

import learned_failures
import pytest
from support import zoo
from support.bridge import bridged
from support.rare_references import circuit_of, exact_curve

CHAIN = circuit_of([(0.002 * (1 + j), [k for k in (j - 1, j) if 0 <= k < 4], int(j == 0)) for j in range(5)])


def test_the_references_agree_with_a_sum_over_every_syndrome():
    """The counts get four standard errors. The chain's estimate gets 20%, which is over five."""
    exact = exact_curve(CHAIN, "gap")(1)
    rate, error = zoo.rate_at(zoo.counted(CHAIN, "gap", 20_000), 0)
    assert abs(rate - exact) < 4 * error < 0.2 * exact
    assert bridged(CHAIN, "gap", 0, shots=10_000, steps=5000, seed=1) == pytest.approx(exact, rel=0.2)


def test_a_study_goes_on_from_its_finished_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(zoo, "ANIMALS", [zoo.Animal("plain", "chain", lambda: "gap", lambda _: CHAIN, 1000, 5000)])
    monkeypatch.setattr("logging.disable", lambda _: None)
    for seeds in ["1"], ["1", "2"]:
        flags = ["--data", str(tmp_path), "--out", str(tmp_path), "--seeds", *seeds]
        monkeypatch.setattr(sys, "argv", ["learned_failures.py", "zoo", *flags])
        learned_failures.main()
    names = [json.loads(line)["name"] for line in (tmp_path / "runs.jsonl").read_text().splitlines()]
    assert names == ["plain on chain, counted", "plain on chain, seed 1", "plain on chain, seed 2"]
    assert " of 2 |" in (tmp_path / "zoo.md").read_text()
