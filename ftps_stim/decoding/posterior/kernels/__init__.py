"""The loops of the sums, which Numba compiles."""
