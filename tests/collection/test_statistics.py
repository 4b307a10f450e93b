import csv
import io
import math
from pathlib import Path

import numpy as np
import pytest
from sinter._command._main import main as sinter_main

from ftps_stim import read_statistics
from ftps_stim.collection.storage.rows import HEADER

FORMAT_1 = Path(__file__).with_name("format_1.csv")
TEXT = FORMAT_1.read_text()
ROWS = TEXT.splitlines(keepends=True)[1:]
PUBLISHED = (
    HEADER + '\n100,3,10,1.0,pymatching-gap,cc33,"{""p"":0.001}","{""C0"":2,""C10"":5,""C30"":80,""E0"":2,""E10"":1}"\n'
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "stats.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_statistics(tmp_path / "stats.csv", **options)

    return read


def through_a_spreadsheet(text, edit=lambda row: row, **dialect):
    saved = io.StringIO()
    csv.writer(saved, **dialect).writerows(
        edit([cell.strip() for cell in row]) for row in csv.reader(text.splitlines())
    )
    return saved.getvalue()


def test_format_1_opens():
    gap, nested = read_statistics(FORMAT_1)
    assert (gap.rule, gap.shots, gap.errors, gap.discards, gap.seconds) == ("gap", 2010, 2, 1, 1.75)
    assert (gap.metadata, gap.circuit_id) == ({"distance": 3, "p_error": 0.01}, "0123456789abcdef")
    assert (gap.spans, gap.platforms) == (((7, 0, 2010),), {"1.16.0/x86_64/sse2": 2010})
    assert (gap.postselection.detectors, gap.postselection.observables) == ((0, 1, 2, 8), ())
    assert (gap.histogram.shots.tolist(), gap.histogram.errors.tolist()) == ([2006, 3], [0, 2])
    assert gap.histogram.scores[:, 0] == pytest.approx([math.exp(-math.sinh(591 / 160) / 4), 1], rel=1e-3)
    assert gap.signed_gaps.gaps == pytest.approx([-5 * math.sinh(35 / 40), 0, 5 * math.sinh(35 / 40)])
    assert gap.signed_gaps.counts.tolist() == [[1, 3, 2005], [0, 0, 2009]]
    assert nested.histogram.bins.tolist() == [[23, 0], [60, 1]]


SAVED = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "blank lines": "\n" + TEXT.replace("\n", "\n \n,,,,,,,\n"),
    "no final newline": TEXT.rstrip(),
    "joined": "".join(f"\ufeff{HEADER}\n{row}" for row in ROWS),
    "joined without newlines": "".join(f"{HEADER}\n{row.rstrip()}" for row in ROWS),
    "title": "My run\n# by night\n" + TEXT,
    "tabs": through_a_spreadsheet(TEXT, delimiter="\t"),
    "quoted": through_a_spreadsheet(TEXT, quoting=csv.QUOTE_ALL),
    "reordered": through_a_spreadsheet(TEXT, lambda row: [*row[::-1], "note"]),
    "european": "sep=;\n"
    + through_a_spreadsheet(
        TEXT,
        lambda row: [row[0].replace("2000", "2.000"), *row[1:3], row[3].replace(".", ","), *row[4:]],
        delimiter=";",
    ),
    "indexed by pandas": "".join(f"{n or ''},{line}\n" for n, line in enumerate(TEXT.splitlines())),
    "indexed twice": f",Unnamed: 0,{HEADER}\n" + "".join(f"{n},{n},{row}" for n, row in enumerate(ROWS)),
    "a first column": f"note,{HEADER}\n" + "".join(f"by night,{row}" for row in ROWS),
    "scientific": TEXT.replace("      2000,", "2.00E+03,"),
    "grouped": TEXT.replace("      2000,", '"2,000",'),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(name, read):
    found = read(SAVED[name])
    assert found == read_statistics(FORMAT_1)
    assert found[0].seconds == 1.75


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('""s790"":6', '""s790"":5', "line 2: the histogram does not add up: it holds 8 shots"),
        ('""f1381"":2', '""f1381"":1,""s0"":1', "line 2: the histogram does not add up: it holds 1 errors"),
        ('""g1_226"":2000', '""g1_226"":1999', "line 4: .* 1,999 signed gaps"),
        ('""s790"":6', '""s790"":7,""s0"":-1', "line 2: .* impossible count"),
        ('""s790"":6', '""s2259"":6', "line 2: the key 's2259' names no bin"),
        ("      2000,", "2.1E+03,", "line 4: the row has 2,100 shots"),
        ("      2000,", "many,", "line 4: shots is 'many'"),
        ('""ftps=1"":2000', '""ftps=99"":2000', "line 4: .* format 99, and this release reads formats up to"),
        ('""bins=2259"":2000', '""bins=100"":2000', "line 4: the row has 100 bins"),
        ('""rule=gap"":2000', '""rule=gap"":1000,""rule=best"":1000', "line 4: the row mixes"),
        ('""rule=gap"":2000', '""rule=gap:a=2/1"":2000', "line 4 does not merge .* rule is 'gap' and 'gap:a=2/1'"),
        ("7:10-2010", "7:9-2009", "line 4 does not merge .* Shots 9 to 9 of seed 7 are there twice"),
        (ROWS[1], ROWS[1][:150] + "\n", "line 3: the row is cut off"),
        (ROWS[1], ROWS[1][:150], "line 3: "),
        (ROWS[1], ROWS[1].partition(',"{""bins')[0] + ",\n", "line 3: the row has lost its histogram"),
        (ROWS[1], ROWS[1].partition('""bins')[0] + "x" * 32_766 + '"\n', "line 3: .* a spreadsheet's cell"),
        ("bb22", "1.2E+63", "line 3: the strong_id"),
        (HEADER + "\n", "", "line 1: this row has no header"),
        ("strong_id", "id", "line 1: the header has 0 columns named strong_id"),
        (TEXT, "H 0\nM 0\n", "not a file of statistics"),
        (TEXT, "", "no whole row"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_is_named(old, new, message, read):
    assert old in TEXT
    with pytest.raises(ValueError, match=message):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(("cell", "metadata"), [("", None), ("True", True), ("FALSE", False)])
def test_metadata_that_pandas_or_a_spreadsheet_respells(cell, metadata, read):
    assert read(PUBLISHED.replace('"{""p"":0.001}"', cell))[0].metadata is metadata


def test_a_last_row_torn_at_any_byte_is_not_counted(read, caplog):
    whole = read(TEXT.removesuffix(ROWS[-1]))
    for cut in range(len(TEXT) - len(ROWS[-1]), len(TEXT) - 1):
        assert read(TEXT[:cut]) == whole
    assert read(TEXT[:-40] + "\0" * 100) == whole
    assert read(TEXT[:-40] + f"{HEADER}\n{ROWS[-1]}") == read_statistics(FORMAT_1)
    assert "line 4: the last row is cut off" in caplog.text


def test_seeded_shots_are_never_merged_twice(read, tmp_path, capsys):
    (tmp_path / "first.csv").write_text(f"{HEADER}\n{ROWS[0]}")
    (tmp_path / "merged.csv").write_text(f"{HEADER}\n{ROWS[2].replace('7:10-2010', '7:0-2000')}")
    for other in ("first.csv", "merged.csv"):
        with pytest.raises(ValueError, match="seed 7 are there twice"):
            read_statistics(FORMAT_1, tmp_path / other)
        with pytest.raises(ValueError, match="seed 7 are there twice"):
            read(TEXT + (tmp_path / other).read_text())
        sinter_main(command_line_args=["combine", str(FORMAT_1), str(tmp_path / other)])
        with pytest.raises(ValueError, match="seed 7 are there twice"):
            read(capsys.readouterr().out)
    with pytest.raises(ValueError, match="given twice"):
        read_statistics(FORMAT_1, FORMAT_1)


def test_other_seeds_merge(read):
    gap, _ = read(TEXT + TEXT.replace("seed=7", "seed=8"))
    assert (gap.shots, gap.spans) == (4020, ((7, 0, 2010), (8, 0, 2010)))


def test_a_field_too_long_for_sinter_is_read(read):
    seeds = "".join(f'""seed={10**18 + seed}:0-1"":1,' for seed in range(5000))
    row = ROWS[2].replace("2000", "5000").replace('""seed=7:10-2010"":5000,', seeds)
    assert len(read(f"{HEADER}\n{row}")[0].spans) == 5000
    assert csv.field_size_limit() == 131_072


@pytest.mark.parametrize(("unit", "nats"), [("dB", math.log(10) / 10), ("nats", 1)])
def test_published_counts(unit, nats, read):
    (found,) = read(PUBLISHED, gap_unit=unit)
    assert (found.rule, found.decoder, found.circuit_id) == ("gap", "pymatching-gap", None)
    assert (found.shots, found.errors, found.discards) == (100, 3, 10)
    assert (found.histogram.shots.tolist(), found.histogram.errors.tolist()) == ([80, 6, 4], [0, 1, 2])
    assert -np.log(found.histogram.scores[:, 0]) == pytest.approx([30 * nats, 10 * nats, 0], rel=0.004, abs=0.001)
    assert found.signed_gaps.gaps == pytest.approx(np.array([-10, 0, 10, 30]) * nats)
    assert found.signed_gaps.counts.tolist() == [[1, 4, 5, 80]]


def test_published_counts_are_checked(read):
    row = '5,0,{},1.0,pymatching-gap,cc33,"{{""p"":0.001}}",\n'
    assert read(PUBLISHED + row.format(5))[0].discards == 15
    with pytest.raises(ValueError, match="line 3: the row has no histogram"):
        read(PUBLISHED + row.format(0))
    with pytest.raises(ValueError, match="does not add up"):
        read(PUBLISHED.replace("100,3", "101,3"))
    with pytest.raises(ValueError, match="gap unit 'bits'"):
        read(PUBLISHED, gap_unit="bits")


def test_plain_decoders_are_left_out_aloud(read, caplog):
    plain = "5,1,0,1.0,pymatching,dd44,null,\n"
    assert read(TEXT + plain) == read_statistics(FORMAT_1)
    assert "pymatching have no histogram" in caplog.text
    with pytest.raises(ValueError, match="pymatching have no histogram"):
        read(f"{HEADER}\n{plain}")
