"""What is refused before anything is built: sizes beyond the limits, and gates that cannot be simulated."""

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
"""The most observables of errors that are read into arrays, where a set of them is one 64-bit integer."""

MAX_UNREAD_OBSERVABLES = 4096
"""The most where Stim samples the shots and a user's decoder predicts them."""

MAX_T_GATES = 1024
"""The most T gates in a circuit, with its repeat blocks unrolled."""

MAX_CLASS_BITS = 12
"""At most 2**12 logical classes of linked observables, and as many forced decodes of one component."""

_MAX_SHIFT = 2**60
"""Stim counts detectors modulo 2**64, so its count is believed only where a model shifts them by less than this."""

_SHIFT = re.compile(r"shift_detectors (\d+)")
_ARGUMENTS = re.compile(r"\[[^]]*\]|\([^)]*\)")
_BLOCK_EDGE = re.compile(r"^ *(\w+ \d+ \{|\})\n", re.MULTILINE)
_INDENT = 4

# Other simulators write a non-Clifford gate by its name, or as a tag on a Clifford gate, which Stim would ignore.
_GATE = r"(?:T|TPP|CC[XYZ]|TOFFOLI)(?:_DAG)?"
_ROTATION = r"(?:R_?(?:[XYZ]{1,2}|PAULI)|U[123]?)\("
_CARRIER = r"(?:II?|S|SPP|SQRT_[XYZ]+)(?:_DAG)?"
_REAL_T = r"S(?:_DAG)?\[T[]:]"
_NON_CLIFFORD = re.compile(
    rf"\n[ \t]*(?!{_REAL_T})((?:{_CARRIER}\[(?:{_GATE}[]:]|{_ROTATION})|(?i:{_GATE}[ \t[]|(?=R_|U){_ROTATION})).*)"
)


def check_size(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    """Refuses a circuit or model that is beyond the limits, without unrolling it, or that Stim cannot run."""
    kind = "circuit" if isinstance(source, stim.Circuit) else "detector error model"
    text = f"{source}\n"
    size, shift = _flattened_counts(text)
    if size > MAX_FLATTENED_SIZE:
        raise ValueError(
            f"With its repeat blocks unrolled, the {kind} has {size:,} instructions and targets; "
            f"the limit is {MAX_FLATTENED_SIZE:,}. Use fewer rounds or a smaller code."
        )
    for name, count, limit in [
        ("qubits", getattr(source, "num_qubits", 0), MAX_QUBITS),
        ("detectors", source.num_detectors if shift < _MAX_SHIFT else shift, MAX_DETECTORS),
        ("observables", source.num_observables, MAX_UNREAD_OBSERVABLES),
    ]:
        if count > limit:
            raise ValueError(
                f"The {kind} has {count:,} {name}; the limit is {limit:,}. "
                f"Number them from 0 without holes, or use fewer."
            )
    if isinstance(source, stim.Circuit):
        check_gates(text)
        _check_lookbacks(source)


def check_gates(text: str) -> None:
    """Refuses the text of a circuit that has a non-Clifford gate other than `S[T]` and `S_DAG[T]`."""
    if found := _NON_CLIFFORD.search(f"\n{text}"):
        line = 1 + text.count("\n", 0, found.start())
        raise ValueError(
            f"The instruction `{found[1].strip()[:80]}` in line {line} stands for a non-Clifford gate other than T and "
            f"T_DAG, which cannot be simulated here. Write it with those if it can be. Or sample it with a general "
            f"simulator, and bring the shots as recorded ones: see docs/t-gates.md."
        )


def check_t_gates(count: int) -> None:
    """Refuses more T gates than their closed form is worked out for."""
    if count > MAX_T_GATES:
        raise ValueError(f"The circuit has {count:,} T gates; the limit is {MAX_T_GATES:,}. Study a part of it.")


def check_observables(count: int) -> None:
    """Refuses more observables than our own decoders and samplers can hold."""
    if count > MAX_OBSERVABLES:
        raise ValueError(
            f"The circuit or model has {count:,} observables; the limit is {MAX_OBSERVABLES} for the built-in rules, "
            f"for decision rounds, and for the samplers 'errors' and 'rare'. Keep fewer, or use a DecoderRule on plain "
            f"shots."
        )


def _check_lookbacks(circuit: stim.Circuit) -> None:
    """Stim finds a target with no measurement only when it meets it, and some of its methods then pass over it."""
    try:
        circuit.compile_detector_sampler(seed=0).sample(1, bit_packed=True, append_observables=True)
    except IndexError as error:
        raise ValueError(
            f"The circuit has a rec[-k] target that is no measurement: {error} "
            f"Use k from 1 to the number of measurements so far."
        ) from None


def _flattened_counts(text: str) -> tuple[int, int]:
    """The words and the total shift of detectors, from Stim's text, which is many times quicker than its objects.

    Short text is not read word by word. A block that is repeated no times counts once, since it is still read.
    """
    if "{" not in text and "shift_detectors" not in text and len(text) <= MAX_FLATTENED_SIZE:
        return len(text), 0
    size = shift = 0
    outer: list[tuple[int, int, int]] = []
    for piece in _BLOCK_EDGE.split(_ARGUMENTS.sub("", text)):
        if piece == "}":
            repeats, size_before, shift_before = outer.pop()
            size, shift = size_before + repeats * max(1, size), shift_before + repeats * shift
        elif piece.endswith("{"):
            outer.append((max(1, int(piece.split()[1])), size, shift))
            size = shift = 0
        else:
            size += piece.count(" ") + piece.count("*") + piece.count("\n") * (1 - _INDENT * len(outer))
            shift += sum(map(int, _SHIFT.findall(piece)))
    return size, shift
