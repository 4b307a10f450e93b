import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from matplotlib import colors
from synthetic import save, statistics_of

import ftps_stim as ft
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.plotting.figure import panels
from ftps_stim.plotting.sheets import Sheet
from ftps_stim.plotting.styles import PALETTE, styles


@pytest.fixture
def ax():
    return panels(1)[1][0]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def sweep(**values):
    tasks = [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]
    return [statistics_of([900, 100], [10, 30], rule=task.pop("rule", "gap"), metadata=task) for task in tasks]


def test_the_curve_follows_its_closed_form_from_the_hard_discards_on(ax, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([5000, 4000], [50, 840], discards=1000, metadata={"p": 0.02}))
    ft.plot_discard(ax, sinter.read_stats_from_csv_files(path))
    discard, rate = ax.lines[0].get_data()
    assert discard.min() == pytest.approx(0.1)
    assert rate == pytest.approx(np.where(discard >= 0.5, 0.01, 0.21 - 0.1 / (1 - discard)))
    assert (ax.get_xscale(), ax.get_yscale(), legend(ax)) == ("log", "log", ["gap"])


def ends(line):
    rates = line.get_ydata()[np.isfinite(line.get_ydata())]
    return [rates.min(), rates.max()]


@pytest.mark.parametrize("plot", [ft.plot_discard, ft.plot_error_rate])
def test_a_line_turns_to_dots_at_ten_errors_and_to_a_bound_at_three(ax, plot):
    plot(ax, statistics_of([9000, 1000], [0, 40]))
    solid, dotted, bound = (line for line in ax.lines if len(line.get_xdata()))
    assert ends(solid)[0] == pytest.approx(10 / 9250)
    assert ends(dotted) == pytest.approx([3 / 9075, 10 / 9250])
    # Clopper and Pearson's bound for no errors in the best score's shots, and a little more for the uncertain cutoff.
    assert 1 < ends(bound)[0] / (1 - 0.025 ** (1 / 9000)) < 1.35
    assert set(bound.get_xdata()) & set(dotted.get_xdata()[np.isfinite(dotted.get_ydata())])
    assert ax.get_ylim()[0] < ends(dotted)[0]
    assert legend(ax)[:1] == ["gap"] and {"unsettled", "upper bound"} <= set(legend(ax))


@pytest.mark.parametrize("plot", [ft.plot_discard, ft.plot_error_rate])
@pytest.mark.parametrize("errors", [0, 2])
def test_with_next_to_no_errors_the_bound_is_the_whole_curve(ax, plot, errors):
    plot(ax, statistics_of([9000, 1000], [0, errors]))
    solid, bound = (line for line in ax.lines if len(line.get_xdata()))
    assert np.isnan(solid.get_ydata()).all() and bound.get_marker() == "v"
    assert np.ptp(bound.get_xdata()) > 0.9
    assert ax.get_ylim()[0] < ends(bound)[0] < ax.get_ylim()[1] and ends(bound)[0] > 3.6e-4


def test_one_last_failure_gets_neither_a_line_nor_the_width_of_the_axis(ax):
    ft.plot_discard(ax, statistics_of([500_000, 30_000, 30_000], [1, 20, 2000], discards=440_000))
    assert 0.5 < ax.get_xlim()[1] < 0.52
    assert min(ends(line)[0] for line in ax.lines if len(line.get_xdata())) > 3 / 530_000


def test_the_cost_figure_follows_its_closed_form(ax, caplog):
    ours = statistics_of([5000, 4000], [50, 840], discards=1000, attempt_cost=AttemptCost(100, 90))
    ft.plot_cost(ax, [ours, statistics_of([10], [1], metadata={"d": 3})])
    cost, rate = ax.lines[0].get_data()
    keep = 100 / (cost - 100)
    assert keep.max() == pytest.approx(0.9)
    assert rate == pytest.approx(np.where(keep <= 0.5, 0.01, 0.21 - 0.1 / keep))
    assert "[d=3] under gap have no cost" in caplog.text


def test_every_curve_has_a_name():
    for key, names in ("recorded", ["simulated", "recorded"]), ("fitted", ["no fitted", "fitted=true"]):
        both = [statistics_of([10], [1], metadata=task) for task in ({"d": 3}, {"d": 3, key: True})]
        assert [style.label for style in styles(both)] == names


def test_a_typed_label_can_be_mathematics_and_metadata_cannot():
    for name, label in ("a", "$d$ a"), ("$a$", r"\$d\$ \$a\$"):
        (style,) = styles([statistics_of([10], [1], metadata={"n": name})], lambda one: f"$d$ {one.metadata['n']}")
        assert style.label == label


def test_published_curves_that_start_late_overlay_ours(ax):
    ours = statistics_of([500, 50], [1, 9], discards=450, metadata={"d1": 3}, approximations=("Pruned.",))
    theirs = [
        statistics_of([n, 10**9], [10, 10**6], discards=lost, metadata={"d1": d, "g": "css", "q": d}, decoder="theirs")
        for d, n, lost in [(3, 10**10, 10**10), (5, 10**10, 2 * 10**11)]
    ]
    ft.plot_discard(ax, [*theirs, ours])
    assert sorted(legend(ax)[:3]) == ["d1=3, gap (approximate)", "d1=3, published theirs", "d1=5, published theirs"]
    assert ax.get_xscale() == "logit"
    assert 0.4 < ax.get_xlim()[0] < 0.45
    assert ax.get_ylim()[0] < 1e-9


@pytest.mark.parametrize("distances", [[3], [3, 5, 7], range(3, 25, 2)])
@pytest.mark.parametrize("rules", [["gap"], ["gap", "gap@2", "gap@3", "best", "mine"]])
@pytest.mark.parametrize("noise", [[0.01], [0.01, 0.02, 0.03]])
def test_no_two_curves_look_alike(distances, rules, noise):
    looks = styles(statistics := sweep(d=distances, p=noise, rule=rules))
    assert len({(style.colour, style.dashes, style.marker) for style in looks}) == len(statistics)
    assert len({style.colour for style in looks}) >= (len(statistics) if len(statistics) <= 8 else len(distances))


def test_the_colours_differ_for_colour_blind_readers():
    """Viénot's projections of linear RGB for protanopes and deuteranopes, compared after gamma.

    The limit is the closest pair among Okabe and Ito's own colours.
    """
    linear = colors.to_rgba_array(PALETTE)[:, :3] ** 2.2
    for red, blue in [(0.11238, 0.004), (0.29275, -0.02234)]:
        seen = (linear @ np.transpose([[red, 1 - red, 0]] * 2 + [[blue, -blue, 1]])).clip(0) ** (1 / 2.2)
        assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 0.14


def test_a_group_shares_a_colour_and_its_tasks_stay_apart(ax):
    ft.plot_discard(ax, sweep(d=[3, 5], p=[0.01, 0.02]), group_func=lambda one: f"size {one.metadata['d']}")
    assert legend(ax) == ["size 3", "size 5", "p=0.01", "p=0.02"]
    assert [line.get_color() for line in ax.lines[:4]] == [PALETTE[0]] * 2 + [PALETTE[1]] * 2


def test_sinters_dict_chooses_what_colour_and_dashes_mean(ax):
    def group(one):
        d = one.metadata["d"]
        return {"color": one.rule, "linestyle": d, "label": f"{one.rule} {d}", "order": -d}

    ft.plot_discard(ax, sweep(d=[3, 5], rule=["gap", "best"]), group_func=group)
    assert legend(ax) == ["gap 5", "best 5", "gap 3", "best 3"]
    looks = [(line.get_color(), line.get_linestyle()) for line in ax.lines[:4]]
    assert looks == [(colour, dashes) for dashes in ("-", "--") for colour in PALETTE[:2]]


def test_a_group_keeps_one_colour_where_only_some_of_it_is_approximate():
    exact = sweep(d=[3, 5])
    both = [*exact, *(dataclasses.replace(one, approximations=("Pruned.",)) for one in exact)]
    looks = styles(both, lambda one: one.metadata["d"])
    assert [style.colour for style in looks] == list(PALETTE[:2]) * 2
    assert "gap (approximate)" in [entry.label for _, entry in looks[-1].key]


@pytest.fixture(scope="module")
def both_samplers():
    """A grid of weighted statistics, and plain ones of its first task."""
    tasks = [
        sinter.Task(
            circuit=stim.Circuit.generated(
                "repetition_code:memory", distance=d, rounds=r, before_round_data_depolarization=p
            ),
            json_metadata={"d": d, "n": r, "p": p},
        )
        for d, r, p in itertools.product([3, 5], [1, 2], [0.1, 0.2])
    ]
    job = {"rules": "gap", "shots": 1024, "seed": 1, "workers": 1}
    return ft.collect(tasks, sampler="rare", **job), ft.collect(tasks[:1], **job)


@pytest.mark.parametrize("plot", [ft.plot_cost, ft.plot_discard, ft.plot_error_rate])
def test_beside_plain_shots_curves_keep_the_markers_of_their_key(ax, plot, both_samplers):
    plot(ax, itertools.chain(*both_samplers))
    curves = [line for line in ax.lines if "d=" in line.get_label() and len(line.get_xdata())]
    assert len({(line.get_color(), line.get_linestyle(), line.get_marker()) for line in curves}) == 8
    keyed = {line.get_marker() for line in ax.lines if "=" in line.get_label() and not len(line.get_xdata())}
    assert keyed - {"none"} == {line.get_marker() for line in curves}
    assert [points.lines[0].get_markerfacecolor() for points in ax.containers] == ["white"]


def test_a_title_gives_the_rule_and_the_sampler_in_words(both_samplers):
    figure = Sheet().together(both_samplers[0][:2], ft.plot_cost)
    assert figure.get_suptitle() == "d=3 n=1, rule gap, weighted shots"


def test_rows_that_cannot_be_collected_again_get_no_advice_to(ax, caplog):
    others = [statistics_of([10], [1], decoder="theirs"), statistics_of([10], [1], metadata={"recorded": True})]
    ft.plot_cost(ax, [statistics_of([10], [1], metadata={"d": 3}, attempt_cost=AttemptCost(1, 0)), *others])
    assert caplog.text.count("metadata qubits and depth") == 2 and "Collect" not in caplog.text


def test_an_unsettled_weighted_curve_is_dotted_and_has_no_band(ax):
    (unchecked,) = ft.read_statistics(Path(__file__).parents[1] / "release/8252f10/weighted_own.csv")
    ft.plot_discard(ax, unchecked)
    assert "unsettled" in legend(ax) and not any(band.get_paths() for band in ax.collections)
