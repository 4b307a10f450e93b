"""What a release promises, observed from the outside.

`python tests/release_record.py tests/release/COMMIT`, run on a release, records it. A record is never edited.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import platform
import sys
import tempfile
from pathlib import Path

import numpy as np
import sinter
import stim

import ftps_stim as ft
from ftps_stim.cli import _COMMANDS, main

PLATFORM = f"{stim.__version__}/{platform.machine()}/{stim.Circuit.__module__.rpartition('_')[2]}"

# By circuit: the rules, of which the first gets a policy, and any more flags.
JOBS = {
    "six_ring": (["radial:0.1", "gap", "nested", "annular:1", "best", "distance:1"], []),
    "gate_level": (["gap", "gap@2", "best", "no-syndrome"], []),
    "surface": (["best", "gap"], ["--postselected-detectors-predicate", "index < 2"]),
    "repetition": (["gap"], []),
    "correlated": (["correlated", "correlated-gap", "correlated:12", "gap"], ["--sampler", "errors"]),
    "recorded": (["correlated-gap", "gap"], []),
    "conditioned": (["gap", "best"], []),
    "approximate": (["gap"], ["--approximate"]),
}
SHOTS = 64


class Majority(ft.DecoderRule):
    """A user's decoder for one round of a repetition code. Its confidence is the margin of the vote."""

    def compile(self, dem):
        def decode(events):
            first, second = np.split(events, 2, axis=1)
            unlike_last = np.logical_xor.accumulate((first ^ second)[:, ::-1], axis=1).sum(axis=1)
            margin = first.shape[1] + 1 - 2 * unlike_last
            return (margin < 0)[:, None], np.abs(margin)

        return decode


# Jobs from Python on the circuit "votes": the sampler, and the one rule.
SINGLE_RULE_JOBS = {
    "weighted_gap": ("rare", "gap"),
    "weighted_pruned": ("rare", "posterior:2"),
    "weighted_own": ("rare", Majority()),
    "posterior": ("stim", "posterior"),
    "pruned": ("stim", "posterior:2"),
    "own": ("stim", Majority()),
}


def circuits():
    noise = {"distance": 3, "rounds": 3, "after_clifford_depolarization": 0.03}
    return {
        "six_ring": ft.six_ring_preparation(distance=3, p_error=0.01, p_erasure=0.01),
        "gate_level": ft.planar_preparation(distance=3, noise="uniform", p_error=0.004),
        "surface": stim.Circuit.generated("surface_code:rotated_memory_z", **noise),
        "repetition": stim.Circuit.generated("repetition_code:memory", **noise),
        "correlated": stim.Circuit.generated("surface_code:rotated_memory_x", **noise),
        "recorded": stim.Circuit.generated("surface_code:unrotated_memory_z", **noise),
        "conditioned": flagged("[ftps:postselect]"),
        "approximate": flagged(""),
    }


def flagged(tag):
    """A three-bit code, and two hyperedges that raise the same three flags."""
    lines = ["X_ERROR(0.1) 0 1 2", "E(0.1) X0 X1 X3 X4 X5", "E(0.2) X2 X3 X4 X5", "M 0 1 2 3 4 5"]
    lines += ["DETECTOR rec[-6] rec[-5]", "DETECTOR rec[-5] rec[-4]", *(f"DETECTOR{tag} rec[-{k}]" for k in (3, 2, 1))]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-6]"]))


def run(*arguments, messages=False):
    output = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()) as errors:
        assert main(list(map(str, arguments))) == 0, errors.getvalue()
    return errors.getvalue() if messages else output.buffer.getvalue().decode()


def collect(folder, name, out):
    rules, flags = JOBS[name]
    shots = shot_flags(folder, name) if name == "recorded" else ["--shots", 3000, "--workers", 1]
    job = [*shots, "--seed", 7, "--p-error", 0.05, "--out", out, *flags]
    return run("collect", "--circuit", folder / f"{name}.stim", "--rules", *rules, *job, messages=True)


def collect_single_rule(folder, name, out):
    sampler, rule = SINGLE_RULE_JOBS[name]
    task = sinter.Task(circuit=stim.Circuit.from_file(folder / "votes.stim"), json_metadata={"d": 5})
    job = {"shots": 3000, "seed": 7, "workers": 1, "approximate": "pruned" in name}
    return ft.collect([task], rules=[rule], sampler=sampler, path=out, **job)[0]


def sums(one):
    """The counts of any statistics, and what they give where all, 90% and 60% of the shots are kept."""
    curve, keeps = ft.Curve.of(one), np.array([1, 0.9, 0.6])
    return {
        "counts": [one.rule, one.strong_id, one.weighted, one.shots, one.errors, one.discards],
        "bins": digest(one.histogram, float),
        "error_rates": curve.error_rate(keeps).tolist(),
    }


def selection(folder, name):
    """What a single rule's stored policy makes of the recorded shots."""
    circuit, rule = stim.Circuit.from_file(folder / "votes.stim"), SINGLE_RULE_JOBS[name][1]
    compiled = ft.Policy.load(folder / f"{name}.json").compile(circuit, rule=ft.parse_rule(rule), seed=3)
    sizes = {"num_detectors": circuit.num_detectors, "num_observables": 1, "separate_observables": True}
    chosen = compiled.select(stim.read_shot_data_file(path=folder / "votes.b8", format="b8", **sizes)[0])
    return {key: "".join(map(str, getattr(chosen, key).ravel().astype(int))) for key in ("keep", "predictions")}


def shot_flags(folder, name):
    return ["--in", folder / f"{name}.b8", "--in_format", "b8", "--in_includes_appended_observables"]


def table(folder, command, name):
    """The columns that `ftps gap` or `ftps select` prints for the recorded shots."""
    more = ["--policy", folder / f"{name}.json", "--seed", 3] if command == "select" else []
    more += ["--approximate"] * (command == "gap" and name == "approximate")
    header, *rows = run(command, "--circuit", folder / f"{name}.stim", *shot_flags(folder, name), *more).split()
    return dict(zip(header.split(","), map(" ".join, zip(*(row.split(",") for row in rows), strict=True)), strict=True))


def counts(statistics):
    return {
        one.rule: [one.strong_id, one.shots, one.errors, one.discards, *map(digest, [one.histogram, one.signed_gaps])]
        for one in statistics
    }


def digest(histogram, kind=int):
    """Sums that change if any count moves to another bin."""
    if isinstance(histogram, ft.Histogram):
        return [kind(histogram.bins.sum(axis=1) @ column) for column in (histogram.shots, histogram.errors)]
    return (histogram.counts @ np.rint(histogram.gaps.clip(-999, 999) * 100).astype(int)).tolist()


def signature(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def names(folder):
    """Each public name's module, and the signatures of it and of the members of what it returns."""
    policy = ft.Policy.load(folder / "repetition.json")
    compiled = policy.compile(stim.Circuit.from_file(folder / "repetition.stim"))
    returned = {
        "Policy.compile()": type(compiled),
        "Policy.compile().select()": type(compiled.select(np.zeros((1, compiled.num_detectors), dtype=bool))),
        "Policy.cutoff": type(policy.cutoff),
        "Policy.promise": type(policy.promise),
        "size_buffer()": type(ft.size_buffer(inputs=15, keep=0.5, p_flush=1e-3)),
    }
    found = {}
    for name, value in ({name: getattr(ft, name) for name in ft.__all__} | returned).items():
        found[name] = entry = {}
        if name in ft.__all__ and callable(value):
            entry["module"] = value.__module__
            # Only the package builds these two, from arguments that are not public.
            if name not in ("GapDecoder", "Shots"):
                entry["()"] = signature(value)
        if inspect.isclass(value):
            if dataclasses.is_dataclass(value):
                entry |= {field.name: None for field in dataclasses.fields(value)}
            for member in (member for member in vars(value) if not member.startswith("_")):
                attribute = getattr(value, member)
                entry[member] = signature(attribute) if callable(attribute) else None
    return found


def flags():
    found = {}
    for command in _COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"ftps_stim.cli.{command}").add_arguments(parser)
        found[command] = sorted(parser._option_string_actions)
    return found


def json_keys(folder):
    def paths(value):
        if isinstance(value, list):
            return {path for item in value for path in paths(item)}
        if isinstance(value, dict):
            return {f"/{key}{path}" for key, item in value.items() for path in ["", *paths(item)]}
        return set()

    outputs = {
        "report": run("report", folder / "six_ring.csv", "--keep", 0.5, "--json"),
        "buffer": run("buffer", "--inputs", 15, "--keep", 0.5, "--json"),
        "plan": run("plan", folder / "six_ring.csv", "--p-init", 0.001, "--target", 1e-4, "--json"),
        "calibrate": run("calibrate", folder / "six_ring.csv", "--rule", "nested", "--keep", 0.5),
    }
    return {command: sorted(paths(json.loads(text))) for command, text in outputs.items()}


def record_circuit(folder, name, circuit):
    circuit.to_file(folder / f"{name}.stim")
    circuit.compile_detector_sampler(seed=1).sample_write(
        SHOTS, filepath=folder / f"{name}.b8", format="b8", append_observables=True
    )


def record_single_rules(folder):
    noise = {"before_round_data_depolarization": 0.25, "before_measure_flip_probability": 0.02}
    record_circuit(folder, "votes", stim.Circuit.generated("repetition_code:memory", distance=5, rounds=1, **noise))
    found = {}
    for name in SINGLE_RULE_JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            statistics = collect_single_rule(folder, name, Path(scratch, "stats.csv"))
            (folder / f"{name}.csv").write_bytes(Path(scratch, "stats.csv").read_bytes())
        ft.calibrate(statistics, keep=0.9).save(folder / f"{name}.json")
        found[name] = {"sums": sums(statistics), "selection": selection(folder, name)}
    return found


def record(folder):
    for name, circuit in circuits().items():
        record_circuit(folder, name, circuit)
        with tempfile.TemporaryDirectory() as scratch:
            collect(folder, name, Path(scratch, "stats.csv"))
            (folder / f"{name}.csv").write_bytes(Path(scratch, "stats.csv").read_bytes())
        policy = ["--rule", JOBS[name][0][0], "--keep", 0.6, "--out", folder / f"{name}.json"]
        run("calibrate", folder / f"{name}.csv", *policy)
    observed = {
        "platform": PLATFORM,
        "numpy": np.__version__,
        "names": names(folder),
        "flags": flags(),
        "json_keys": json_keys(folder),
        "counts": {name: counts(ft.read_statistics(folder / f"{name}.csv")) for name in JOBS},
        **{command: {name: table(folder, command, name) for name in JOBS} for command in ("gap", "select")},
        "single_rules": record_single_rules(folder),
    }
    (folder / "observed.json").write_text(json.dumps(observed).replace("}, ", "},\n") + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
