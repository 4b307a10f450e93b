"""All that Numba compiles. Arrays go in and come out, and nothing here imports the rest of the package."""
