"""The samplers by name."""

import platform
from collections.abc import Sequence

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.sampling.errors import ErrorSampler
from ftps_stim.sampling.gates import GateSampler
from ftps_stim.sampling.rare.planter import Planter
from ftps_stim.sampling.sampler import Sampler
from ftps_stim.sampling.t_gates import TSampler

PLAIN_SAMPLERS = ("stim", "errors")
"""Those whose shots have one distribution, and add."""

SAMPLERS = (*PLAIN_SAMPLERS, "rare")
"""A sampler's place here is part of its seeds."""

_MACHINE = f"{stim.__version__}/{platform.machine()}"
_NUMPY = ".".join(np.__version__.split(".")[:2])

PLATFORMS = {
    "stim": f"{_MACHINE}/{stim.Circuit.__module__.rpartition('_')[2]}",
    "errors": f"{_MACHINE}/errors-{_NUMPY}",
    "rare": f"{_MACHINE}/rare-{_NUMPY}",
}
"""What must stay the same for a seed to repeat. Stim's SIMD width is in the name of its extension module."""


def build_sampler(name: str, circuit: stim.Circuit, postselected: Sequence[int], *, approximate: bool) -> Sampler:
    """One of `SAMPLERS`, which refuses a circuit that it cannot take."""
    if name == "rare":
        return Planter(ErrorModel.of(circuit, postselected=postselected), approximate=approximate)
    kind = GateSampler if name == "stim" else ErrorSampler
    return TSampler(circuit, postselected, kind) if tags.has_t_gates(circuit) else kind(circuit, postselected)
