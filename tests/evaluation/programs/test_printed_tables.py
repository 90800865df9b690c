"""Outputs from tables of numbers, as solvers print them."""

import io
from contextlib import closing

import pytest

from vmch.evaluation.programs import streams
from vmch.evaluation.programs.outputs import Unreadable, read_output, read_outputs
from vmch.evaluation.programs.printed_tables import TableColumn
from vmch.evaluation.programs.streams import Capture

CALCULIX = """
 displacements (vx,vy,vz) for set ALL and time  0.1000000E+01

         1  0.000000E+00  9.000000E+09  0.000000E+00
         2  1.000000E-03 -4.000000E-03  0.000000E+00 L

 stresses (elem, integ.pnt.,sxx,syy) for set E1 and time  0.1000000E+01

         1   1  2.000000E+00  7.000000E+00
         1   2 -8.000000E+00  7.000000E+00
         2   1  5.000000E+00  7.000000E+00
         2   2  3.000000E+00  7.000000E+00

 forces (fx,fy,fz) for set ALL and time  0.1000000E+01

         3  1.000000E+09  1.000000E+09  1.000000E+09
"""
TITLE = "      filter\n      AC Analysis  Mon Jan  4 08:35:55  2027\n------------\n"
HEADER = "Index   frequency       vdb(out)        \n------------\n"
NGSPICE = (
    f"No. of Data Rows : 4\n{TITLE}{HEADER}0\t1.0e+01\t-2.0e+00\t\n1\t1.0e+02\t-3.0e+00\t\n\f\n{HEADER}"
    f"2\t1.0e+03\t4.0e+00\t\n3\t1.0e+04\t-9.0e+00\t\n\f\n{TITLE}Index   frequency       v(out)\n---\n"
    "0\t1.0e+01\t7.4e+01,\t-3.5e-02\t\n1\t1.0e+02\t7.4e+01,\t-3.5e-02\t\nngspice-39 done\n"
)


def taken(text, column=2, take="max", after="stress", table=None):
    return read_outputs(text, {"s": TableColumn(column, take, after, table)})["s"]


@pytest.mark.parametrize("column", [3, "sxx"])
def test_each_way_to_take_a_number(column):
    expected = {"max": 5, "min": -8, "absmax": 8, "mean": 0.5, "sum": 2, "first": 2, "last": 3}
    assert {take: taken(CALCULIX, column, take, "stresses") for take in expected} == expected


def test_a_table_goes_on_below_a_repeated_header_and_ends_at_another():
    for column, after in ((3, "vdb(out)"), ("vdb(out)", None), ("vdb(out)", "AC Analysis")):
        assert [taken(NGSPICE, column, take, after) for take in ("first", "max", "last")] == [-2, 4, -9]
    assert taken(CALCULIX, "vy", "min", "displacements") == -4e-3


@pytest.mark.parametrize(
    "text",
    [
        "stress\n1 2\n2 9\nstrain\n1 50\n2 60\n",
        "stress\n1 2\n2 9\n\nstrain\n3 50\n",
        "stress\n1 2\nWARNING: element 1 is distorted\n2 9\n",
        "stress\n1 2\n\n2 9\n",
        "stress\n1 2\n2 9\n\n1 2 300\n",
        "stress\n1 2\n2 9\nTOTAL 11\n",
        "stress\n1 2\n2 9\n2 rows written\n",
        "stress\nnode  value\n1 9\n\nPage 2\nnode  value\n2 3\n",
        "stress, page 1\n1 9\n\nstress, page 2\n2 3\n",
        "Computing stress...\nstress\n1 9\nThe stress is written.\n",
        "***** stress *****\n1 2\n2 9\n*** END ***\n",
        "stress\n0.1 9\n0.2 3\nstress\n0.3 4\n",
        "stress\n0.5 50\nstress\n0.7 9\n",
        "stress\nStep 100\n1 2\n2 9\n",
        "stress\n1 NaN\n2 50\nstress\n1 9\n2 3\n",
        "stress at time 0.5\n1 50\n\nstress at time 1.0\n1 9\n",
        "stress\nmember  MPa\nleft 2\nright 9\nTotal 11\ndone\n",
        "node,stress\r\n1,2.5\r\n2,9\r\n".replace("\r", ""),
        "node;stress\n1;2.5\n2;9\n",
        "| node | stress |\n|---|---|\n| 1 | 2.5 |\n| 2 | 9 |\n",
        "stress\n 1.0E+00-2.0E+00\n 2.0E+00+9.0D+00\n",
        "\x1b[1mstress\x1b[0m\n1 −20\n2 9\n",
    ],
)
def test_where_a_table_begins_and_ends(text):
    assert taken(text) == 9


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        *(
            (f"stress\n1 2\n2 {cell}\n3 4\n", "line 3")
            for cell in ("NaN", "*****", "1,5", "1.5k", "1.5E+", "n/a")
        ),
        ("stress\n1 2\n2 diverged\n", "seems to be a row"),
        ("stress\n1 2 3\n2 9\n", "other columns"),
        ("stress\n1 2\nSingular matrix\n2 9\n", "between two rows"),
        ("stress\n1\n2\n", "no column 2"),
        ("stress\n1,5\n2,5\n", "decimal comma"),
        ("stress\n1.5-2.5 3 4\n", "run into each other"),
        ("stress\nleft 2\nmid 3\nright wing 9\n", "seems to be a row"),
        ("stress\nleft wing  9.5\nmid 3\nright 2\n", "seems to be a row"),
        ("stress\n\nstrain\n\n1 2\n", "no table of numbers after 'stress', for s, though line 1"),
        ("stress at 1\n1 2\n\nstress at 2\n\n", "below its last heading"),
        ("stress of E1\n1 20\n\nstress of E2\n1 2\n", "different tables"),
        ("strain\n1 2\n", "no table"),
        ("stress in beam 1\n1 20\n\nstress in beam 2\n1 2\n", "table 1 at line 2 .* gives 20, table 2"),
        ("Load case 1\nn stress\n1 20\n\nLoad case 2\nn stress\n1 2\n", r"\(Load case 1\) gives 20"),
    ],
)
def test_a_doubtful_table_is_never_a_reading(text, complaint):
    with pytest.raises(Unreadable, match=complaint):
        taken(text)


@pytest.mark.parametrize("column", [3, 4, "v(out)"])
def test_half_of_a_complex_number_is_no_reading(column):
    with pytest.raises(Unreadable, match=r"no plain number|more or fewer"):
        taken(NGSPICE, column, after="v(out)")


def test_one_of_several_tables_or_all():
    text = "".join(f"stress at time {k}\n\n1 {value}\n2 0\n\n" for k, value in enumerate((3, 9, 5)))
    assert [taken(text, table=each) for each in (None, "last", "first", 2, "all")] == [5, 5, 3, 9, 9]
    with pytest.raises(Unreadable, match="only 3 of the 4"):
        taken(text, table=4)


def test_a_file_of_nothing_but_rows_needs_no_heading():
    assert taken(" 1.0e+01 -2.5e+00 \n 2.0e+01 -1.5e+00 \n", after=None) == -1.5


@pytest.fixture
def long_text(monkeypatch):
    monkeypatch.setattr(streams, "KEPT_BYTES", 1000)
    rows = [f"{k} {99 if k == 1000 else 1}" for k in range(2000)]
    return "\n".join(["mass = 1", "stress", *rows, "mass = 2", *["iterating"] * 1000, "time = 3", ""])


@pytest.mark.parametrize("kind", ["stream", "utf-8", "utf-16"])
def test_the_middle_of_a_long_output_is_read_too(long_text, kind, tmp_path):
    if kind == "stream":
        (source := Capture("stdout.txt", io.BytesIO())).drain(io.BytesIO(long_text.encode()))
    else:
        (tmp_path / "out").write_text(long_text, kind)
        source = Capture.of_file(tmp_path, "out")
    readings = [
        read_output([source], "s", each) for each in (TableColumn(2, "max", "stress"), "mass", "time")
    ]
    source.close()
    assert source.cut
    assert [(each.value, each.line_number) for each in readings] == [(99, 1003), (2, 2003), (3, 3004)]


def test_a_label_in_a_long_file_is_not_read_from_a_mode_shape(monkeypatch, tmp_path):
    monkeypatch.setattr(streams, "KEPT_BYTES", 1000)
    energy = " total energy for set E and time  0.1000000E+01\n\n {}\n\n" + "         1   2.0\n" * 400
    mode = "   E I G E N V A L U E    N U M B E R     1\n\n"
    (tmp_path / "job.dat").write_text(energy.format(38) + mode + energy.format(9000))
    source = Capture.of_file(tmp_path, "job.dat")
    with closing(source), pytest.raises(Unreadable, match=r"38 \(time 1\), 9000 \(mode 1\)"):
        read_output([source], "s", "total energy")


def test_a_stream_that_is_too_long_to_keep_gives_only_what_stands_at_its_end(long_text, monkeypatch):
    monkeypatch.setattr(streams, "MAX_SPOOLED_BYTES", 5000)
    (source := Capture("stdout.txt", io.BytesIO())).drain(io.BytesIO(long_text.encode()))
    assert read_output([source], "time", "time").value == 3
    for where in (TableColumn(2, "max", "stress"), "mass"):
        with pytest.raises(Unreadable, match="more than could be kept"):
            read_output([source], "s", where)


def test_the_line_of_a_json_value():
    text = 'start\n{"a": {"b": 7},\n "c": [{"b": 1},\n  {"x": "b",\n   "b": 2}],\n "b": true}'
    (source := Capture("stdout.txt")).drain(io.BytesIO(text.encode()))
    readings = [read_output([source], "s", key) for key in ("a.b", "c[1].b", "b")]
    assert [(each.value, each.line_number) for each in readings] == [(7, 2), (2, 5), (1, 6)]
