import argparse

import pytest
import sinter

import ftps_stim as ft
from ftps_stim import tags
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.cli.sources import add_source_arguments, sources


def parse(line, *, sweep=True):
    parser = argparse.ArgumentParser()
    add_source_arguments(parser, sweep=sweep)
    return sources(parser.parse_args(line.split()))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").mkdir()
    for name in ["mine.stim", "other/mine.stim", "d=3,p_error=0.01,b=X.stim", "p=nan.stim"]:
        (tmp_path / name).write_text("X_ERROR(0.01) 0\nM 0\nDETECTOR(0, 0, 0) rec[-1]\n")


def test_no_flags_give_the_headline_block():
    (source,) = parse("", sweep=False)
    assert source.circuit == ft.six_ring_preparation(distance=8, depth=8, p_error=0.00648)
    assert source.metadata == {
        "block": "six-ring",
        "distance": 8,
        "depth": 8,
        "p_error": 0.00648,
        "p_erasure": 0.0,
        "qubits": 64,
    }


def test_a_sweep_gives_each_distinct_combination_once():
    found = parse("--block six-ring-memory planar --distance 2 3 3 --noise uniform --noise si1000 --injection center")
    assert [(one.metadata["distance"], one.metadata.get("noise"), one.metadata["qubits"]) for one in found] == [
        (2, None, 4),
        (3, None, 9),
        (2, "uniform", 7),
        (2, "si1000", 7),
        (3, "uniform", 17),
        (3, "si1000", 17),
    ]
    assert found[1].circuit == ft.six_ring_memory(distance=3, p_error=0.00648)
    assert found[5].circuit == ft.planar_preparation(distance=3, noise="si1000", p_error=0.00648)


def test_a_bad_block_is_refused_before_any_is_built(monkeypatch):
    monkeypatch.delattr(SixRingBlock, "circuit")
    with pytest.raises(ValueError, match="100000"):
        parse("--distance 3 100000")


def test_a_files_metadata_comes_from_its_name(files):
    name = "d=3,p_error=0.01,b=X.stim"
    assert [one.metadata for one in parse(f"--circuits {name} mine.stim ./mine.stim p=nan.stim")] == [
        sinter.comma_separated_key_values(name),
        {"circuit": "mine.stim"},
        {"p": "nan"},
    ]
    assert [one.metadata for one in parse("--circuits mine.stim other/mine.stim --p-error 0.02")] == [
        {"circuit": "mine.stim", "p_error": 0.02},
        {"circuit": "other/mine.stim", "p_error": 0.02},
    ]


@pytest.mark.parametrize("point", ["1,2.5,0", "1 2.5 0", "(1, 2.5, 0)"])
def test_the_preparation_point_is_written_into_the_circuit(files, point):
    (source,) = parse(f"--circuit mine.stim --preparation-point {point}")
    assert tags.Layout.of(source.circuit).point == (1, 2.5, 0)
    assert source.metadata["preparation_point"] == [1, 2.5, 0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--noise uniform", "--noise applies only to the planar block"),
        ("--block six-ring-memory --injection corner", "--injection applies only"),
        ("--circuit mine.stim --distance 3", "--distance describes a generated block"),
        ("--circuit mine.stim --p-erasure 0", "--p-erasure describes a generated block"),
        ("--circuit mine.stim --p-error 0.1 0.2", "takes one value"),
        ("--circuit mine.stim --p-error nan", "p_error is nan"),
        ("--circuit d=3,p_error=0.01,b=X.stim --p-error 0.02", "says 0.01"),
        ("--preparation-point 1,a", "not a position"),
        ("--preparation-point 1,inf", "not a position"),
    ],
)
def test_flags_that_would_do_nothing_or_mislead_are_refused(files, line, message):
    with pytest.raises(ValueError, match=message):
        parse(line)


def test_a_command_on_one_circuit_refuses_a_second():
    with pytest.raises(ValueError, match="--distance is given 2 times"):
        parse("--distance 3 --distance 4", sweep=False)


def test_lists_may_have_commas_and_names_any_case():
    spaced = "--block six-ring planar --distance 2 3 --rounds 2 3 --p-error 0.01 2e-2 --noise si1000 uniform"
    typed = "--block Six_Ring,planar --distance 2,3 --rounds 2, 3 --p-error 0.01,2e-2 --noise SI1000,uniform"
    assert parse(typed + " --injection Center --p-erasure 0,") == parse(spaced)


@pytest.mark.parametrize(
    ("line", "message"),
    [("--p-erasure 0,01", "Write 0.01"), ("--distance 3,x", "'3,x' is not a whole"), ("--noise ,", "Choose from")],
)
def test_what_is_no_list_is_refused(capsys, line, message):
    with pytest.raises(SystemExit):
        parse(line)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("noise", "warned"), [("X_ERROR(0) 0", True), ("M(0.1) 0", False), ("MPAD(0.1) 0", False), ("E(0.1) X0", False)]
)
def test_a_circuit_without_noise_is_pointed_out(tmp_path, caplog, noise, warned):
    (tmp_path / "a.stim").write_text(f"REPEAT 2 {{\n{noise}\nM 0\nDETECTOR(1) rec[-1]\n}}")
    parse(f"--circuit {tmp_path / 'a.stim'} --p-error 0.001")
    assert ("has no noise. --p-error is only recorded" in caplog.text) == warned
