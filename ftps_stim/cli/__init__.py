"""The `ftps` command. Each module here parses one command's flags, calls the library and prints."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from ftps_stim import __version__

_COMMANDS = {
    "study": "Collect, print each rule's breakeven overhead, and draw the figure.",
    "circuit": "Print a block as a Stim circuit or a detector error model, or draw it.",
    "collect": "Sweep sizes, error rates and circuit files into one resumable CSV.",
    "report": "Print a table from statistics.",
    "plot": "Draw a figure from statistics.",
    "cheapest": "Name the circuit, rule and cutoff that reach an error rate in the fewest qubit-rounds.",
    "explain": "Say which noise and which faults cause the failures that a cutoff keeps.",
    "gap": "Print predictions and gaps for recorded shots.",
    "calibrate": "Find the cutoffs for a keep fraction or error rate, and save them as a policy.",
    "select": "Apply a saved policy to recorded shots.",
    "buffer": "Size the factories that fill a distillation buffer.",
    "plan": "Choose the circuit, rule, keep fraction and distillation that cost the least.",
}
# Abbreviations that once named one flag, and that a newer flag would make ambiguous.
_ABBREVIATIONS = {
    "study": {"--di": "--distance", "--dis": "--distance"},
    "collect": {"--sa": "--save_resume_filepath", "--o": "--out", "--i": "--injection"},
    "report": {"--c": "--confidence", "--f": "--filter-func"},
    "plot": {"--s": "--show-gaps-in", "--g": "--gap-unit", "--d": "--dpi"},
    "gap": {"--di": "--distance", "--dis": "--distance", "--s": "--show-gaps-in", "--r": "--rounds"},
    "select": {"--s": "--seed"},
}


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status: 2 for bad input, 1 for a fault of the machine."""
    argv = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):
        # Metadata and file names may hold characters that the terminal's encoding lacks.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="ftps",
        description="Logical gaps, exact for the matching edges, and fault-tolerant post-selection.",
        epilog="example:\n  ftps study --out study",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ftps-stim {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if argv and argv[0] == name:
            module = importlib.import_module(f"{__name__}.{name}")
            command.epilog = f"example:\n{module.EXAMPLE}"
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args([_spelled_out(argv[0], word) for word in argv])
    try:
        args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python flushes once more on exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        print(f"{error.filename}: {error.strerror}." if error.filename else error, file=sys.stderr)
        return 2
    except ValueError as error:
        print(error, file=sys.stderr)
        return 2
    except OSError as error:
        print(error, file=sys.stderr)
        return 1
    except MemoryError as error:
        cause = f": {str(error).rstrip('.')}" if str(error) else ""
        print(f"Out of memory{cause}. Use fewer workers, a smaller circuit or a larger machine.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _spelled_out(command: str, word: str) -> str:
    flag, equals, value = word.partition("=")
    return _ABBREVIATIONS.get(command, {}).get(flag, flag) + equals + value
