"""The undecomposed errors of a circuit: the truth that graphs, samplers and rules share. It knows no edges."""
