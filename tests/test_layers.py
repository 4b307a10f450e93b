"""Imports point only backwards along the road that data takes."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]

# Lowest first. Folders on one line do not import each other.
LAYERS = [
    ["arrays", "compiled", "limits", "pace", "tags"],
    ["decoding.kernels", "decoding.posterior.kernels", "sampling.kernels"],
    ["model"],
    ["decoding.graph"],
    ["decoding.result"],
    ["decoding.engines"],
    ["decoding.posterior"],
    ["blocks", "files", "decoding", "sampling"],
    ["rules"],
    ["collection"],
    ["analysis"],
    ["diagnosis"],
    ["factory", "plotting"],
    ["__init__"],
    ["cli"],
    ["__main__"],
]
HEIGHTS = {layer: height for height, layers in enumerate(LAYERS) for layer in layers}
MODULES = {
    ".".join(path.relative_to(ROOT / "ftps_stim").with_suffix("").parts): path
    for path in (ROOT / "ftps_stim").rglob("*.py")
}


def imports(module):
    """The package's modules that one imports, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for first, *rest in (f"{prefix}{alias.name}".split(".") for alias in node.names):
                candidates = [".".join(parts) for base in (rest, rest[:-1]) for parts in (base, [*base, "__init__"])]
                if first == "ftps_stim":
                    found.add(next(name for name in candidates if name in MODULES))
    return found


def layer(module):
    return max((name for name in HEIGHTS if f"{module}.".startswith(f"{name}.")), key=len)


def test_no_import_runs_up_the_layers():
    pairs = [(module, other) for module in MODULES for other in imports(module) if layer(module) != layer(other)]
    assert len(pairs) > 100
    assert [pair for pair in pairs if HEIGHTS[layer(pair[0])] <= HEIGHTS[layer(pair[1])]] == []


def test_kernels_import_only_kernels_and_array_types():
    for kernels in LAYERS[1]:
        used = {layer(other) for module in MODULES if layer(module) == kernels for other in imports(module)}
        assert used - {kernels} == {"arrays", "compiled"}


def test_sampling_imports_no_decoder_and_no_rule():
    used = {layer(other) for module in MODULES if layer(module) == "sampling" for other in imports(module)}
    assert used <= {*LAYERS[0], "model", "sampling", "sampling.kernels"}


def test_no_imports_run_in_a_circle():
    order = graphlib.TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)
