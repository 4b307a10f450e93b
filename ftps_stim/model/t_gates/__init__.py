"""Real T gates, in circuits where they commute.

Push a Pauli fault forward as if the T gates were not there. Where it has an X or a Y on a gate's qubit, it turns T into
T† or back. So faults still add: each flips some detectors and observables, and inverts some gates. A shot's outcome is
what its faults flip, plus an outcome of the noiseless circuit with those gates inverted, and that has a closed form.

frames    a Clifford circuit whose detectors say what the faults flip and invert
gates     what the closed form needs to know of each gate, and what it cannot take
lines     where a refused instruction stands in a circuit's text
law       the closed form, with its loop in `coins`
forecast  the same for sets of faults, with no shot
faults    a circuit's faults, and the model of them that decoders get
groups    the chances of that model's groups, which cancel on post-selected detectors
"""
