"""`ftps buffer`."""

import argparse
import dataclasses

from ftps_stim.analysis import strict_json
from ftps_stim.factory.buffer import flush_probability, size_buffer

EXAMPLE = "  ftps buffer --inputs 15 --keep 0.56 --p-flush 1e-3"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--inputs", type=int, required=True, metavar="M", help="blocks that distillation takes in")
    parser.add_argument("--keep", type=float, required=True, metavar="K", help="the policy's keep fraction")
    add_p_flush_argument(parser)
    fixed = parser.add_mutually_exclusive_group()
    fixed.add_argument("--cycles", type=int, metavar="N", help="show only the factories needed within N cycles")
    fixed.add_argument("--factories", type=int, metavar="N", help="show only the cycles that N factories need")
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_p_flush_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--p-flush",
        type=float,
        default=1e-3,
        metavar="P",
        help="the highest probability that the buffer is not filled in time (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    buffer = size_buffer(inputs=args.inputs, keep=args.keep, p_flush=args.p_flush)
    pairs = buffer.trade()
    if args.cycles is not None:
        pairs = [(buffer.factories(args.cycles), args.cycles)]
    if args.factories is not None:
        pairs = [(args.factories, buffer.cycles(args.factories))]
    trade = [
        {
            "factories": factories,
            "cycles": cycles,
            "attempts": factories * cycles,
            "p_flush": float(flush_probability(buffer.inputs, factories * cycles, buffer.keep)),
        }
        for factories, cycles in pairs
    ]
    if args.json:
        print(strict_json.dumps({**dataclasses.asdict(buffer), "trade": trade}))
        return
    print(
        f"{buffer.attempts} attempts (factories times cycles) fill a buffer of {buffer.inputs} at a keep fraction "
        f"of {buffer.keep:g},\nexcept with probability {buffer.p_flush:.3g}. "
        f"On average they keep {buffer.attempts * buffer.keep:.1f} blocks.\n"
    )
    width = max(9, len(str(buffer.attempts)) + 1)
    print("  ".join(f"{name:>{width}}" for name in trade[0]))
    for row in trade:
        print("  ".join(f"{value:>{width}{'.3g' if name == 'p_flush' else 'd'}}" for name, value in row.items()))
