import pytest
import stim

from ftps_stim.files.models import read_circuit, read_dem

CIRCUIT = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4, after_clifford_depolarization=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("model", "read"), [(CIRCUIT, read_circuit), (CIRCUIT.detector_error_model(), read_dem)])
def test_files_from_windows_read_like_clean_ones(tmp_path, encoding, model, read):
    (tmp_path / "a").write_bytes(f"\n{model}".replace("\n", " \r\n").encode(encoding))
    assert read(tmp_path / "a") == model


@pytest.mark.parametrize(
    ("text", "read", "message"),
    [
        ("REPEAT 2 {\nH 0\nNOPE 1\n}", read_circuit, r"line 3 \('NOPE 1'\), is not a Stim circuit"),
        ("error(0.1) D0\nerror(0.1) Q1", read_dem, "line 2"),
        ("error(0.1) D0", read_circuit, "is a detector error model, but a Stim circuit is needed"),
        ("H 0", read_dem, "is a Stim circuit, but a detector error model is needed"),
        ("H 0\nH[cut off", read_circuit, "line 2"),
        ("H 0\nM 0\0\0\0", read_circuit, "zero bytes"),
        ("# nothing\n", read_circuit, "no instructions"),
        ("REPEAT 1000000000000 {\nM 0\n}", read_circuit, "the limit is"),
        ("repeat 1000000000000 {\nerror(0.1) D0\n}", read_dem, "the limit is"),
        ("REPEAT 1 {\n" * 5000 + "H 0\n" + "}\n" * 5000, read_circuit, "nests repeat blocks"),
        ("REPEAT[}#] 1 {\n" * 101 + "H 0\n" + "}\n" * 101, read_circuit, "nests repeat blocks"),
        (f"REPEAT {2**64 + 1} {{\nM 0\n}}", read_circuit, f"{2**64 + 1} times"),
        (f"repeat 0 {{\nrepeat {2**59} {{\nerror(0.1) D0\n}}\n}}", read_dem, "the limit is"),
        (f"repeat 32 {{\nshift_detectors[a](1) {2**59}\n}}\nerror(0.1) D0", read_dem, f"{2**64:,} detectors"),
        (f"shift_detectors {2**59}\n" * 31 + f"error(0.1) D{2**59}", read_dem, "detectors; the limit is"),
        ("CX rec[-1] 0\nM 0", read_circuit, "no measurement"),
        ("M 0\nDETECTOR rec[-0]", read_circuit, "no measurement"),
        ("M 0\nDETECTOR rec[-2]\nM 0 0", read_circuit, "no measurement"),
        ("M 0\nOBSERVABLE_INCLUDE(0) rec[-2]", read_circuit, "no measurement"),
    ],
    ids=range(19),
)
def test_faults_are_named(tmp_path, text, read, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a")


@pytest.mark.parametrize(
    ("line", "read", "parse"),
    [("X_ERROR[a#b](0.1) 0", read_circuit, stim.Circuit), ("error[a#b](0.1) D0", read_dem, stim.DetectorErrorModel)],
)
def test_a_code_page_matters_only_outside_comments(tmp_path, line, read, parse):
    (tmp_path / "a").write_bytes(f"# 20 µs [Müller\r\n{line} # ± 5 €".encode("cp1252"))
    assert read(tmp_path / "a") == parse(line)
    (tmp_path / "a").write_bytes(f"# é\n{line.replace('b', 'µ')}".encode("cp1252"))
    with pytest.raises(ValueError, match="line 2: the byte 0xb5"):
        read(tmp_path / "a")


def test_braces_in_tags_and_comments_are_no_blocks(tmp_path):
    (tmp_path / "a").write_text(text := f"H[{2**70} {{] 0 # {{\n" * 200)
    assert read_circuit(tmp_path / "a") == stim.Circuit(text)
