"""What is refused wherever a circuit is taken, and what is not."""

import numpy as np
import pytest
import sinter
import stim

import ftps_stim as ft
from ftps_stim.cli import main

BODY = "X_ERROR(0.1) 0 1 \n M 0 1 \n DETECTOR rec[-1] rec[-2] \n OBSERVABLE_INCLUDE(0) rec[-1]"


def with_gate(line):
    return stim.Circuit(f"REPEAT 2 {{\n {line} \n}}\n {BODY}")


@pytest.mark.parametrize(
    "line",
    [
        "SQRT_X[T] 0",
        "S[T_DAG] 1",
        "SPP[T] Z0*Z1",
        "I[T_DAG] 0",
        "I[R_X(theta=0.1*pi)] 0",
        "I[R_Y(0.25)] 0",
        "I[U3(theta=0.1*pi, phi=0.2*pi, lambda=0.3*pi)] 0",
        "SPP_DAG[R_PAULI(theta=0.3*pi)] Z0*Z1",
    ],
)
def test_a_tag_that_stands_for_a_non_clifford_gate_is_refused_by_name(line):
    with pytest.raises(ValueError, match="non-Clifford") as refusal:
        ft.GapDecoder.from_circuit(with_gate(line))
    assert f"`{line}`" in str(refusal.value)


@pytest.mark.parametrize("line", ["S[Top] 0", "TICK[T]", "Z_ERROR[T](0.1) 0", "CZ[T] 0 1", "I[idle] 0", "RX 2", "TICK"])
def test_other_tags_are_only_labels(line):
    assert ft.GapDecoder.from_circuit(with_gate(line)).approximations == ()


@pytest.mark.parametrize(
    "take",
    [
        lambda circuit: ft.Scorer(circuit, "posterior"),
        lambda circuit: ft.Scorer(circuit, "gap", dem=circuit.detector_error_model()),
        ft.RareSampler,
        lambda circuit: ft.collect([sinter.Task(circuit=circuit)], rules="gap", shots=10, workers=1),
        lambda circuit: ft.sinter_samplers()["ftps-gap"].compiled_sampler_for_task(sinter.Task(circuit=circuit)),
        lambda circuit: ft.collect_recorded([[0]], [[0]], circuit=circuit, rules="gap"),
    ],
)
def test_it_is_refused_wherever_a_circuit_is_taken(take):
    with pytest.raises(ValueError, match=r"`SPP\[T\] Z0`"):
        take(with_gate("SPP[T] Z0"))


@pytest.mark.parametrize("line", ["SPP[T] Z0", "ccz 0 1 2", "R_Z(0.25) 1"])
def test_a_file_with_such_a_gate_is_refused_by_name(line, tmp_path, capsys):
    path = tmp_path / "magic.stim"
    path.write_text(f"{line}\r\n{BODY}")
    assert main(["circuit", "--circuit", str(path)]) == 2
    assert f"magic.stim: The instruction `{line}` in line 1 stands for a non-Clifford gate" in capsys.readouterr().err


class CopyEvents(ft.DecoderRule):
    def compile(self, dem):
        return lambda events: (events[:, : dem.num_observables], -events.sum(axis=1))


def wide(count, noise=""):
    """Each observable is its own detector, but an unseen fault flips the last with probability 1/10."""
    qubits = " ".join(map(str, range(count + 1)))
    lines = [noise, f"X_ERROR(0.01) {qubits[: qubits.rindex(' ')]}", f"X_ERROR(0.1) {count}", f"M {qubits}"]
    lines += [f"DETECTOR({k}, 0, 0) rec[{k - count - 1}]" for k in range(count)]
    lines += [f"OBSERVABLE_INCLUDE({k}) rec[{k - count - 1}]" for k in range(count)]
    return stim.Circuit("\n".join([*lines, f"OBSERVABLE_INCLUDE({count - 1}) rec[-1]"]))


@pytest.mark.parametrize(("count", "noise"), [(70, ""), (130, "HERALDED_ERASE(0.01) 200")])
def test_a_users_decoder_may_have_many_observables(count, noise, tmp_path):
    circuit, rule = wide(count, noise), CopyEvents()
    task = sinter.Task(circuit=circuit)
    (statistics,) = ft.collect([task], rules=rule, shots=4000, workers=1, path=tmp_path / "wide.csv")
    assert statistics.errors == pytest.approx(400, abs=6 * 19)  # six standard deviations

    events, flips = circuit.compile_detector_sampler(seed=1).sample(200, separate_observables=True)
    (verdict,) = ft.Scorer(circuit, rule).judge(events, flips, rng=np.random.default_rng(0)).values()
    np.testing.assert_array_equal(verdict.wrong, events != flips)
    (recorded,) = ft.collect_recorded(events, flips, circuit=circuit, rules=rule)
    assert recorded.errors == (events != flips).any(axis=1).sum()
    selection = ft.calibrate(statistics, keep=0.5).compile(circuit, rule=rule, seed=0).select(events)
    np.testing.assert_array_equal(selection.predictions, events)
    assert events[selection.keep].sum(axis=1).max() <= events[~selection.keep].sum(axis=1).min()


@pytest.mark.parametrize(
    "take",
    [
        ft.GapDecoder.from_circuit,
        ft.RareSampler,
        lambda circuit: ft.Scorer(circuit, "posterior"),
        lambda circuit: ft.Scorer(circuit, CopyEvents(decision_round=1)),
    ],
)
def test_our_own_engines_refuse_them_with_the_remedy(take):
    with pytest.raises(ValueError, match=r"63 observables; the limit is 62.*DecoderRule"):
        take(wide(63))
