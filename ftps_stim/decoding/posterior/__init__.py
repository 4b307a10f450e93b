"""Sums over all the explanations of a shot in the undecomposed model, one detector at a time."""
