"""Fingerprints of circuits and models."""

import hashlib

import stim


def as_saved(circuit: stim.Circuit) -> stim.Circuit:
    """The circuit as a file or a pickle holds it, with its numbers rounded to six digits."""
    return stim.Circuit(str(circuit))


def circuit_id(circuit: stim.Circuit) -> str:
    """A fingerprint of the circuit, its noise and its tags, which saving or pickling the circuit does not change.

    >>> circuit_id(stim.Circuit("X_ERROR(0.1234567) 0")) == circuit_id(stim.Circuit("x_error(0.123457) 0  # saved"))
    True
    """
    return hashlib.sha256(str(as_saved(circuit)).encode()).hexdigest()[:16]


def model_id(dem: stim.DetectorErrorModel) -> str:
    """A fingerprint of a detector error model, which saving or pickling the model does not change."""
    return hashlib.sha256(str(dem).encode()).hexdigest()[:16]
