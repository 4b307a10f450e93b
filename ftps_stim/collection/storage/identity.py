"""Fingerprints of circuits and models."""

import decimal
import hashlib
import re

import stim

from ftps_stim import tags

_T_GATES = "t-"
_CHANNEL = re.compile(r"^(\s*(?:HERALDED_)?PAULI_CHANNEL_[12](?:\[.*\])?\()([^)]*)", re.MULTILINE)


def as_saved(circuit: stim.Circuit) -> stim.Circuit:
    """The circuit as a file or a pickle holds it, with its numbers rounded to six digits."""
    try:
        return stim.Circuit(str(circuit))
    except ValueError:
        return stim.Circuit(_CHANNEL.sub(_at_most_certain, str(circuit)))


def _at_most_certain(channel: re.Match[str]) -> str:
    """Rounding can push a channel's total past 1, as with fifteen times 1/15. Its likeliest case gives that back."""
    chances = [decimal.Decimal(text) for text in channel[2].split(",")]
    if (excess := sum(chances) - 1) > 0:
        likeliest = chances.index(max(chances))
        chances[likeliest] = decimal.Context(prec=6, rounding=decimal.ROUND_DOWN).subtract(max(chances), excess)
    return channel[1] + ",".join(map(str, chances))


def circuit_id(circuit: stim.Circuit) -> str:
    """A fingerprint of the circuit, its noise and its tags, which saving or pickling the circuit does not change.

    >>> circuit_id(stim.Circuit("X_ERROR(0.1234567) 0")) == circuit_id(stim.Circuit("x_error(0.123457) 0  # saved"))
    True
    """
    text = str(as_saved(circuit))
    return _T_GATES * tags.has_t_gates(text) + hashlib.sha256(text.encode()).hexdigest()[:16]


def is_of_t_gates(fingerprint: str | None) -> bool:
    """Whether a `circuit_id` says that T gates were real. Earlier releases ran `S[T]` as S, and have no such mark."""
    return isinstance(fingerprint, str) and fingerprint.startswith(_T_GATES)


def with_t_as_s(fingerprint: str | None) -> str | None:
    """The `circuit_id` that earlier releases gave the same circuit."""
    return fingerprint and fingerprint.removeprefix(_T_GATES)


def model_id(dem: stim.DetectorErrorModel) -> str:
    """A fingerprint of a detector error model, which saving or pickling the model does not change."""
    return hashlib.sha256(str(dem).encode()).hexdigest()[:16]
