"""Size limits, checked before anything large is built."""

import re

import stim

MAX_BLOCK_SITES = 64**3
"""The most sites, L * L * L_d, in a generated block."""

MAX_FLATTENED_SIZE = 20_000_000
"""The most instructions and targets in a circuit or model once its repeat blocks are unrolled."""

MAX_DETECTORS = 2_000_000
"""The most detectors in a circuit or model, used or not."""

MAX_QUBITS = 2_000_000
"""The most qubits in a circuit, used or not."""

MAX_OBSERVABLES = 62
"""The most observables: a set of them is one 64-bit integer."""

MAX_CLASS_BITS = 12
"""At most 2**12 logical classes of linked observables, and as many forced decodes of one component."""

_ARGUMENTS = re.compile(r"\[[^]]*\]|\([^)]*\)")
_BLOCK_EDGE = re.compile(r"^ *(\w+ \d+ \{|\})\n", re.MULTILINE)
_INDENT = 4


def check_size(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    """Refuses a circuit or model that is beyond the limits, without unrolling it."""
    kind = "circuit" if isinstance(source, stim.Circuit) else "detector error model"
    size = _flattened_size(source)
    if size > MAX_FLATTENED_SIZE:
        raise ValueError(
            f"With its repeat blocks unrolled, the {kind} has {size:,} instructions and targets; "
            f"the limit is {MAX_FLATTENED_SIZE:,}. Use fewer rounds or a smaller code."
        )
    for name, count, limit in [
        ("qubits", getattr(source, "num_qubits", 0), MAX_QUBITS),
        ("detectors", source.num_detectors, MAX_DETECTORS),
        ("observables", source.num_observables, MAX_OBSERVABLES),
    ]:
        if count > limit:
            raise ValueError(
                f"The {kind} has {count:,} {name}; the limit is {limit:,}. "
                f"Number them from 0 without holes, or use fewer."
            )


def _flattened_size(source: stim.Circuit | stim.DetectorErrorModel) -> int:
    """Counts words in Stim's text, which is many times quicker than walking its objects. Short text is not read."""
    text = f"{source}\n"
    if "{" not in text and len(text) <= MAX_FLATTENED_SIZE:
        return len(text)
    sizes = [0]
    repeats: list[int] = []
    for piece in _BLOCK_EDGE.split(_ARGUMENTS.sub("", text)):
        if piece == "}":
            body = sizes.pop()
            sizes[-1] += repeats.pop() * max(1, body)
        elif piece.endswith("{"):
            repeats.append(int(piece.split()[1]))
            sizes.append(0)
        else:
            sizes[-1] += piece.count(" ") + piece.count("*") + piece.count("\n") * (1 - _INDENT * len(repeats))
    return sizes[0]
