"""The released import path of `RareSampler`."""

from ftps_stim.collection.rare_sampler import RareSampler

__all__ = ["RareSampler"]
