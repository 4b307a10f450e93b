import collections
import io

import pytest
from matplotlib.figure import Figure
from support.block_figures import draw_errors_figure, draw_preparation_figure

from ftps_stim.blocks.fusion_network import FusionNetwork
from ftps_stim.blocks.patch import Patch
from ftps_stim.plotting import blocks


def labelled(ax):
    return {artist.get_label(): artist for artist in ax.collections}


def test_the_papers_two_figures_are_drawn():
    first, second = Figure(layout="constrained", figsize=(10, 8)), Figure(layout="constrained", figsize=(12, 4.6))
    draw_preparation_figure(first)
    draw_errors_figure(second)
    for figure in (first, second):
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    pattern, check, errors = labelled(first.axes[3]), labelled(second.axes[1]), labelled(second.axes[2])
    assert len(pattern["$X$"].get_segments()) + len(pattern["$Z$"].get_segments()) == 3 * 5**2 - 1
    assert len(check["$XX$"].get_segments()) == len(check["$ZZ$"].get_segments()) == 6
    assert {"primal, weight 2", "dual, weight 2", "primal, weight 5", "dual, weight 5"} <= errors.keys()


@pytest.mark.parametrize("graph", [0, 1])
@pytest.mark.parametrize("start", [0, 3])
def test_a_drawn_error_flips_one_membrane_and_no_check(graph, start):
    network = FusionNetwork.build(distance=6, depth=5, memory=False)
    chain = blocks.lightest_logical_error(network, graph=graph, start=start)
    flipped = {network.outcomes.index(outcome) for outcome in chain}
    assert all(len(flipped.intersection(check)) % 2 == 0 for check in network.checks.values())
    assert [len(flipped.intersection(membrane)) % 2 for membrane in network.membranes] == [graph == 0, graph == 1]
    assert len(chain) == (6 if start else 2)


def test_every_data_qubit_is_drawn_in_its_initial_state():
    ax, patch = Figure().add_subplot(), Patch.build(distance=4, injection="corner")
    blocks.draw_initial_states(ax, patch)
    expected = collections.defaultdict(list)
    for site in patch.data:
        state = {"X": "+", "Z": "0", None: "T"}[patch.initial_basis(site)]
        expected[rf"$|{state}\rangle$"].append(list(site))
    assert {label: dots.get_offsets().tolist() for label, dots in labelled(ax).items()} == expected
