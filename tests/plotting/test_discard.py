import itertools

import numpy as np
import pytest
import sinter
from matplotlib import colors
from synthetic import save, statistics_of

import ftps_stim as ft
from ftps_stim.plotting.figure import panels
from ftps_stim.plotting.styles import PALETTE, styles


@pytest.fixture
def ax():
    return panels(1)[1][0]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def sweep(**values):
    tasks = [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]
    return [statistics_of([900, 100], [1, 30], rule=task.pop("rule", "gap"), metadata=task) for task in tasks]


def test_the_curve_follows_its_closed_form_from_the_hard_discards_on(ax, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([5000, 4000], [50, 840], discards=1000, metadata={"p": 0.02}))
    ft.plot_discard(ax, sinter.read_stats_from_csv_files(path))
    discard, rate = ax.lines[0].get_data()
    assert discard.min() == pytest.approx(0.1)
    assert rate == pytest.approx(np.where(discard >= 0.5, 0.01, 0.21 - 0.1 / (1 - discard)))
    assert (ax.get_xscale(), ax.get_yscale(), legend(ax)) == ("log", "log", ["gap"])


@pytest.mark.parametrize("plot", [ft.plot_discard, ft.plot_error_rate])
@pytest.mark.parametrize("errors", [0, 40])
def test_a_curve_ends_at_its_last_error_and_a_bound_takes_over(ax, plot, errors):
    plot(ax, statistics_of([9000, 1000], [0, errors]))
    bound, curve = ax.lines[:2]
    # Clopper and Pearson's bound for no errors in the best score's shots.
    assert bound.get_ydata().min() == pytest.approx(1 - 0.025 ** (1 / (9000 if errors else 10_000)), rel=0.2)
    assert curve.get_ydata().min(initial=1) == pytest.approx(1 / 9025 if errors else 1)
    assert ax.get_ylim()[0] < min(*bound.get_ydata()[:1], *curve.get_ydata(), 1) < ax.get_ylim()[1]
    assert "no errors: upper bound" in legend(ax)


def test_published_curves_that_start_late_overlay_ours(ax):
    ours = statistics_of([500, 50], [1, 9], discards=450, metadata={"d1": 3}, approximations=("Pruned.",))
    theirs = [
        statistics_of([n, 10**9], [10, 10**6], discards=lost, metadata={"d1": d, "g": "css", "q": d}, decoder="theirs")
        for d, n, lost in [(3, 10**10, 10**10), (5, 10**10, 2 * 10**11)]
    ]
    ft.plot_discard(ax, [*theirs, ours])
    assert sorted(legend(ax)) == ["d1=3, gap (approximate)", "d1=3, theirs gap", "d1=5, theirs gap"]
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
