"""The loops of the samplers, which Numba compiles."""
