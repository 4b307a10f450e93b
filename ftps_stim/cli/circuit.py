"""`ftps circuit`: print or draw a block."""

import argparse
import contextlib
import dataclasses
from pathlib import Path

import stim

from ftps_stim import tags
from ftps_stim.blocks.rings import fused_rings
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.cli.shot_options import print_approximations
from ftps_stim.cli.sources import Source, add_source_arguments, sources
from ftps_stim.decoding.graph.decomposition import decomposed_model
from ftps_stim.decoding.graph.respelling import respelled
from ftps_stim.files.text import check_not_an_input, write_atomically
from ftps_stim.model.erasure import HERALD_MARK, probed
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.plotting import blocks
from ftps_stim.plotting.figure import FORMATS, figure_format, panels, save_figure

EXAMPLE = """\
  ftps circuit --block planar --distance 5 --noise si1000 --p-error 0.001 --out planar.stim
  ftps circuit --block six-ring --distance 4 --dem
  ftps circuit --block six-ring --distance 5 --draw block.png"""

_MOST_DRAWN_DETECTORS = 20_000
_PANEL = (5, 4.8)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser, sweep=False)
    parser.add_argument("--dem", action="store_true", help="give the detector error model, decomposed for matching")
    parser.add_argument(
        "--fusions",
        action="store_true",
        help="give a 6-ring block as ring graph states and fusions: the same error model, but slower to sample",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the text here, in place of printing it")
    parser.add_argument("--draw", type=Path, metavar="IMAGE", help="draw the block to a .png, .pdf or .svg file")


def run(args: argparse.Namespace) -> None:
    _check_outputs(args)
    (source,) = sources(args)
    circuit = source.circuit
    if args.fusions:
        if not isinstance(source.block, SixRingBlock):
            raise ValueError("--fusions applies only to the 6-ring blocks. Leave it out.")
        circuit = fused_rings(source.block)
        if point := tags.Layout.of(source.circuit).point:
            circuit = tags.with_preparation_point(circuit, point)
    text = f"{_model(circuit) if args.dem else circuit}\n"
    if args.dem and source.block is None:
        print_approximations(ErrorModel.of(circuit).approximations)
    if args.draw:
        _draw(source, args.draw)
    if args.out:
        write_atomically(args.out, text)
    elif args.dem or args.fusions or not args.draw:
        print(text, end="")


def _model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The decomposed model, with its heralds marked so that no later command takes them for checks."""
    model, heralds = _decomposed(circuit), sorted(probed(circuit)[1].heralds.items)
    if not heralds or HERALD_MARK in str(model):
        return model
    return stim.DetectorErrorModel("\n".join(f"{HERALD_MARK} D{herald}" for herald in heralds)) + model


def _decomposed(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    with contextlib.suppress(ValueError):
        return decomposed_model(circuit)
    return decomposed_model(respelled(circuit))


def _check_outputs(args: argparse.Namespace) -> None:
    for output in filter(None, [args.out, args.draw]):
        check_not_an_input(output, args.circuits or [])
    if args.draw:
        figure_format(args.draw)
    suffix = args.out.suffix.lower().removeprefix(".") if args.out else ""
    if suffix in FORMATS:
        raise ValueError(f"--out writes text, but {args.out} is named like an image. Use --draw {args.out}.")
    if suffix == ("stim" if args.dem else "dem"):
        remedy = "Leave out --dem" if args.dem else "Add --dem"
        raise ValueError(f"{args.out} would not hold what its suffix says. {remedy}, or change the name.")


def _draw(source: Source, path: Path) -> None:
    block = source.block
    count = block.distance**2 * block.depth if block else source.circuit.num_detectors
    if count > _MOST_DRAWN_DETECTORS:
        raise ValueError(
            f"About {count:,} detectors are too many to draw; the limit is {_MOST_DRAWN_DETECTORS:,}. "
            f"Draw a smaller block."
        )
    if isinstance(block, SixRingBlock):
        figure, axes = panels(4, columns=2, size=_PANEL)
        network = block.network()
        for ax, draw in zip(axes, [blocks.draw_boundaries, blocks.draw_measurements, blocks.draw_checks], strict=False):
            draw(ax, network)
        blocks.draw_logical_errors(axes[3], block)
    elif block:
        figure, axes = panels(2, size=_PANEL)
        blocks.draw_initial_states(axes[0], block.patch())
        # The graph is the same at every error rate but 0, and heralds would only clutter it.
        circuit = dataclasses.replace(block, p_error=0.001, p_erasure=0.0).circuit()
        blocks.draw_syndrome_graph(axes[1], decomposed_model(circuit), tags.Layout.of(source.circuit))
    else:
        figure, axes = panels(1, size=_PANEL)
        blocks.draw_syndrome_graph(axes[0], _decomposed(source.circuit), tags.Layout.of(source.circuit))
    save_figure(figure, path)
