import pytest

from drivers.formats.runs.positions import read_positions
from labcal import InputError

CLEAN = "capture,position_mm\nstöp 0,-41.475\nday/stop_1,1.952\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "positions.csv").write_bytes(text.encode(encoding))
    return [(row.capture, round(row.position_m, 9)) for row in read_positions(tmp_path / "positions.csv")]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace("/", "\\").replace("-", "\u2212"), "utf-8"),
        ("Sweep of Monday,,\n\n" + CLEAN.replace("\n", ",\n,,\n"), "utf-8"),
        ('sep=,\nNote,Position (mm),CAPTURE\nx,"-41,475",stöp 0\n,"1,952", day/stop_1 \n', "utf-8"),
        ("capture,position_cm\nstöp 0,-4.1475\nday/stop_1,.1952\n", "utf-8"),
        ("capture,position [m]\nstöp 0,-4.1475E-02\nday/stop_1,0.001952\n", "utf-8"),
        ("capture;position_µm\nstöp 0;-41475\nday/stop_1;1952\n", "cp1252"),
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [("stöp 0", -0.041475), ("day/stop_1", 0.001952)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("capture,position_mm\na,1,5\n", "line 2: more values than headings"),
        ("capture,position_mm\na,1\nb,\n", "line 3: the position '' is not"),
        ("capture,position_mm\na,nan\n", "line 2"),
        ("capture,position_mm\na,1\nA,2\n", "line 3: A is listed twice"),
        ("capture,position_mm\n../a,1\n", "inside the run"),
        ("capture,position_mm\nC:\\runs\\a,1\n", "inside the run"),
        ("capture;position_um\na;41.475\nb;976\n", "line 2: the mark"),
        ("capture;position_mm\na;1,5\nb;1.200\n", "decimals or thousands"),
        ("capture,position\na,1\n", "position_mm"),
        ("a,1\nb,2\n", "no header"),
        ("capture,position_mm\n", "lists no captures"),
    ],
)
def test_an_ambiguous_file_is_refused_with_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
