import tracemalloc

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from ftps_stim.files import shots
from ftps_stim.files.formats import PARSERS, Record
from ftps_stim.files.shots import FORMATS, ShotFile, read_shots


def written_by_stim(path, bits, format, observables=0):
    detectors = bits.shape[1] - observables
    stim.write_shot_data_file(data=bits, path=path, format=format, num_detectors=detectors, num_observables=observables)
    return path.read_bytes()


def read(path, format, detectors, **options):
    batches = list(read_shots(ShotFile(path, format), num_detectors=detectors, num_observables=2, **options))
    assert [batch.first for batch in batches] == np.cumsum([0] + [len(b.events) for b in batches])[:-1].tolist()
    events = np.unpackbits(np.concatenate([b.events for b in batches]), axis=1, count=detectors, bitorder="little")
    return (
        events if batches[0].observables is None else np.hstack([events, np.vstack([b.observables for b in batches])])
    )


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=30)
@given(
    detectors=st.sampled_from([1, 7, 8, 9, 253, 254, 255, 256, 510, 700]),
    observables=st.integers(0, 2),
    density=st.sampled_from([0, 0.002, 0.3, 1]),
    pieces=st.integers(1, 40),
)
def test_streams_cut_anywhere_equal_what_stim_wrote(tmp_path_factory, format, detectors, observables, density, pieces):
    rng = np.random.default_rng(pieces)
    bits = rng.random((64, detectors + observables)) < density
    data = written_by_stim(tmp_path_factory.getbasetemp() / "shots", bits, format, observables)
    chunks = map(bytes, np.split(np.frombuffer(data, np.uint8), np.sort(rng.integers(len(data), size=pieces))))
    record = Record(name="shots", detectors=detectors, observables=observables, advice="")
    np.testing.assert_array_equal(np.vstack(list(PARSERS[format](chunks, record))), bits)


@pytest.mark.parametrize(("format", "other"), list(zip(FORMATS, FORMATS[::-1], strict=True)))
def test_observables_appended_or_apart_stay_with_their_shots(tmp_path, monkeypatch, format, other):
    monkeypatch.setattr(shots, "_CHUNK_BYTES", 10_000)
    bits = np.random.default_rng(0).random((64 * 150, 13)) < 0.2
    written_by_stim(tmp_path / "both", bits, format, 2)
    written_by_stim(tmp_path / "events", bits[:, :11], format)
    written_by_stim(tmp_path / "flips", bits[:, 11:], other, 2)
    np.testing.assert_array_equal(read(tmp_path / "both", format, 11, appended=True), bits)
    apart = read(tmp_path / "events", format, 11, observables=ShotFile(tmp_path / "flips", other))
    np.testing.assert_array_equal(apart, bits)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("01", "\r\n101 \r\n\r\n000\r\n010"),
        ("01", '1,0,1\n"000"\n0\t1\t0\n,,\n'),
        ("hits", "2, 0\r\n\r\n1\r\n"),
        ("hits", '"0";"2"\n;\n1;\n'),
        ("dets", " shot  D0\tD2\r\n\r\nshot \r\nshot D1\r\n  "),
    ],
)
def test_text_as_people_save_it(tmp_path, encoding, format, text):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read(tmp_path / "a", format, 3).tolist() == [[1, 0, 1], [0, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize("chunk", [999, 2**18])
@pytest.mark.parametrize(
    ("format", "tail", "message"),
    [
        ("01", b"\n000\n", r"line 6402\): the line has 3 bits\. Each shot should hold 11 detectors"),
        ("01", b"0000000000000\n", r"line 6401\): the line has 13 bits.*add --in_includes_appended_observables"),
        ("01", b"000", "line 6401.*may be cut off"),
        ("01", b"00000200000\n", "line 6401.*not in the 01 format"),
        ("01", b"1.00011E+10\n", "line 6401.*spreadsheet"),
        ("b8", b"\0", r"byte 12800\): the data ends after 1 of the 2 bytes"),
        ("b8", b"\0\x10", r"byte 12801\): bit 12 is set, but it is padding"),
        ("r8", b"\x03", "byte 6400.*cut off"),
        ("r8", b"\x03\x08", "byte 6401.*passes its end"),
        ("r8", b"\xff", "byte 6400.*passes its end"),
        ("ptb64", bytes(87), "byte 8800.*87 of the 88 bytes"),
        ("hits", b"3,11\n", "line 6401.*there is no bit 11"),
        ("hits", b"3,4,3\n", "line 6401.*bit 3 is listed twice"),
        ("hits", b"3,1", "line 6401.*may be cut off"),
        ("hits", b"-3\n", "line 6401.*not in the hits format"),
        ("hits", b"18446744073709551617\n", "line 6401.*not in the hits format"),
        ("dets", b"\nshot D11\n", "line 6402.*there is no D11"),
        ("dets", b"shot L0\n", "line 6401.*there is no L0.*add --in_includes_appended_observables"),
        ("dets", b"shot M0\n", "line 6401.*stim m2d"),
        ("dets", b"shot D1 D", "line 6401.*may be cut off"),
        ("dets", b"shot D1 shot D2\n", "line 6401.*not in the dets format"),
    ],
)
def test_a_fault_names_its_shot_in_the_whole_file(tmp_path, monkeypatch, chunk, format, tail, message):
    monkeypatch.setattr(shots, "_CHUNK_BYTES", chunk)
    path = tmp_path / "a"
    path.write_bytes(written_by_stim(path, np.zeros((6400, 11), bool), format) + tail)
    with pytest.raises(ValueError, match=rf"a, shot 6400 \({message}"):
        read(path, format, 11)


@pytest.mark.parametrize(("events", "flips", "shorter"), [(5000, 4999, "flips"), (4999, 5000, "events")])
def test_files_of_unequal_length_are_refused(tmp_path, events, flips, shorter):
    (tmp_path / "events").write_text("000\n" * events)
    (tmp_path / "flips").write_text("00\n" * flips)
    with pytest.raises(ValueError, match=f"{shorter} ends after 4999 shots"):
        read(tmp_path / "events", "01", 3, observables=ShotFile(tmp_path / "flips"))


@pytest.mark.parametrize("format", ["01", "hits", "dets"])
def test_text_of_a_fitting_length_is_not_taken_for_binary(tmp_path, format):
    written_by_stim(tmp_path / "a", np.eye(8, dtype=bool).repeat(4, axis=0), format)
    with pytest.raises(ValueError, match="is text, but its format is given as b8"):
        read(tmp_path / "a", "b8", 8)


def test_a_dense_form_of_a_sparse_file_is_never_held_whole(tmp_path):
    (tmp_path / "a").write_text("\n" * 20_000)
    tracemalloc.start()
    batches = read_shots(ShotFile(tmp_path / "a", "hits"), num_detectors=20_000, num_observables=1)
    count = sum(len(batch.events) for batch in batches)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 20_000
    assert peak < 20_000**2 / 10


def test_a_stream_without_line_endings_is_refused_before_its_end():
    chunks = iter([b"0" * 1000] * 1000)
    with pytest.raises(ValueError, match="shot 0"):
        list(PARSERS["01"](chunks, Record(name="a", detectors=3, observables=0, advice="")))
    assert len(list(chunks)) > 900


@pytest.mark.parametrize(
    ("text", "empty", "last"),
    [("0\n\n1\n\n", 2, 1), ("\n0\n \n\t\r\n", 3, 2), ("\n" * 4, 4, 4), ("0\n\n\n1\n", 2, 0), ("0\n" * 4, 0, 0)],
)
def test_hits_with_empty_lines_say_how_many_shots_they_gave(tmp_path, monkeypatch, caplog, text, empty, last):
    monkeypatch.setattr(shots, "_CHUNK_BYTES", 4)
    (tmp_path / "a").write_text(text)
    assert len(read(tmp_path / "a", "hits", 3)) == 4
    said = f"Read 4 shots from {tmp_path / 'a'}, counting its empty lines ({empty}, with {last} at the end)"
    assert [message.startswith(said) for message in caplog.messages] == [True] * bool(empty)


@pytest.mark.parametrize(
    ("format", "text", "warned"), [("01", "1\n0\n", False), ("hits", "\n0\n", False), ("hits", "0\n\n", True)]
)
def test_the_observables_can_settle_the_number_of_hits(tmp_path, caplog, format, text, warned):
    (tmp_path / "a").write_text("1\n\n")
    (tmp_path / "b").write_text(text)
    flips = ShotFile(tmp_path / "b", format)
    list(read_shots(ShotFile(tmp_path / "a", "hits"), num_detectors=3, num_observables=1, observables=flips))
    assert ("Read 2 shots" in caplog.text) == warned


@pytest.mark.parametrize("detectors", [10, 44, 48, 49, 57])
def test_quiet_r8_shots_may_spell_text(tmp_path, detectors):
    bits = np.zeros((5000, detectors), bool)
    bits[-1, 3] = True
    written_by_stim(tmp_path / "a", bits, "r8")
    np.testing.assert_array_equal(read(tmp_path / "a", "r8", detectors), bits)
    written_by_stim(tmp_path / "a", bits, "01")
    with pytest.raises(ValueError, match="looks like text"):
        read(tmp_path / "a", "r8", detectors)


def test_a_line_as_wide_as_the_measurements_is_taken_for_them(tmp_path):
    (tmp_path / "a").write_text("0" * 33 + "\n")
    with pytest.raises(ValueError, match=r"24 detectors\. The circuit has 33 measurements.*with --measurements\.$"):
        read(tmp_path / "a", "01", 24, num_measurements=33)


@pytest.mark.parametrize(("width", "advice"), [(24, ""), (26, "appended_observables"), (43, "--measurements")])
def test_b8_of_another_width_is_known_by_its_padding(tmp_path, caplog, width, advice):
    # Rare and silent detectors sit where the padding of the other widths would be.
    rates = np.where(np.arange(width) % 8 < 2, 0.2, 0.02) * (np.arange(width) != 23)
    written_by_stim(tmp_path / "a", np.random.default_rng(0).random((3000, width)) < rates, "b8")
    read(tmp_path / "a", "b8", 24, num_measurements=43)
    assert [advice in message for message in caplog.messages] == [True] * (width != 24)
