import argparse

import pytest
from synthetic import save, statistics_of

from ftps_stim.cli.statistics_options import add_statistics_arguments, chosen_statistics

TASKS = [
    {"block": "planar", "distance": 3, "p_error": 0.001},
    {"block": "planar", "distance": 5, "p_error": 0.002},
    None,
]
RULES = ["gap", "radial:0.1", "mine"]


@pytest.fixture
def path(tmp_path):
    rows = [statistics_of([10], [1], rule=rule, metadata=task) for task in TASKS for rule in RULES]
    return save(tmp_path / "stats.csv", *rows)


def choose(path, flags):
    parser = argparse.ArgumentParser()
    add_statistics_arguments(parser)
    chosen = chosen_statistics(parser.parse_args(["--in", str(path), *flags.split()]))
    return [(TASKS.index(item.metadata), item.rule) for item in chosen]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--where p-error=1e-3 --rule radial:0.10", [(0, "radial:0.1")]),
        ("--where distance=3 --where distance=5.0 --where block=planar --rule gap", [(0, "gap"), (1, "gap")]),
        ("--filter_func m.distance==5 --rules gap,mine", [(1, "gap"), (1, "mine")]),
    ],
)
def test_choices(path, flags, expected):
    assert choose(path, flags) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--where distance", "KEY=VALUE"),
        ("--where d=3", "block, distance, p_error"),
        ("--where distance=3 --where distance=7", "distance=7.*3, 5"),
        ("--rule nested", "Choose from: gap, radial:0.1, mine"),
        ("--filter-func False", "No task passes"),
        ("--filter-func distance>3", "'distance' is not defined"),
    ],
)
def test_a_choice_of_nothing_says_what_there_is(path, flags, message):
    with pytest.raises(ValueError, match=message):
        choose(path, flags)


def test_a_command_for_one_task_refuses_several(ftps, path):
    result = ftps("calibrate", "--keep", 0.5, "--in", path, "--where", "block=planar")
    assert result.returncode == 2
    assert "distance: 3, 5" in result.stderr
