import numpy as np
import pytest
from helpers import SHARED, needs_shared

from vmch import InputError
from vmch.report.competition.result_files import load_entrants

F = np.arange(30).reshape(10, 3)[::-1] + 0.5


def write(folder, name="mine_RC05_{}.txt", separator=" ", decimal=".", encoding="utf-8", end="\n", head=""):
    for kind, table in (("F", F), ("CV", np.tile([1.0, 0, 0], (10, 1)))):
        rows = (separator.join(str(value).replace(".", decimal) for value in row) for row in table)
        (folder / name.format(kind)).write_bytes((head + end.join(rows) + end).encode(encoding))


@pytest.mark.parametrize(
    "form",
    [
        {},
        *(
            {"name": name}
            for name in ("mine_RC5__{}.txt", "mine-rc05-{}.csv", "{}_mine_RC05.TXT", "mine_5_{}.dat")
        ),
        *({"separator": separator} for separator in (",", ", ", "\t", ";", "   ")),
        {"separator": ";", "decimal": ","},
        {"separator": "\t", "decimal": ","},
        *({"encoding": encoding, "end": "\r\n"} for encoding in ("utf-8-sig", "utf-16")),
        {"head": "Läufe: a b c\n\n", "encoding": "cp1252"},
    ],
    ids=str,
)
def test_names_separators_and_encodings(tmp_path, form):
    write(tmp_path, **form)
    (entrant,) = load_entrants(tmp_path)
    assert entrant.name == "mine"
    assert entrant.trials["rc05"].tolist() == [[1.5, 0], [2.5, 0], [0.5, 1]]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace(" 26.5", ""), "line 2 has 2 values, where the first row has 3"),
        (lambda text: text.replace("26.5", "n/a"), "line 2 holds 'n/a'"),
        (lambda text: text.partition("\n")[2], "has 9 rows"),
    ],
)
def test_a_ragged_file_is_named(tmp_path, damage, message):
    write(tmp_path)
    (file := tmp_path / "mine_RC05_F.txt").write_text(damage(file.read_text()))
    with pytest.raises(InputError, match=rf"mine_RC05_F\.txt: {message}"):
        load_entrants(tmp_path)


@pytest.mark.parametrize("row", ['"-1,432.5",7.5', "-1,432.5\t7.5", '"-1432,5","7,5"'])
def test_commas_inside_a_number(tmp_path, row):
    (tmp_path / "mine_RC05_F.csv").write_text(f"{row}\n" * 10)
    (tmp_path / "mine_RC05_CV.csv").write_text("0,0\n" * 10)
    assert load_entrants(tmp_path)[0].trials["rc05"][:, 0].tolist() == [-1432.5, 7.5]


def test_a_missing_file_is_named(tmp_path):
    write(tmp_path)
    (tmp_path / "mine_RC05_CV.txt").unlink()
    with pytest.raises(InputError, match="the CV file of RC05, is missing"):
        load_entrants(tmp_path)


@needs_shared
@pytest.mark.parametrize("name", ["EnMODE", "SASS", "sCMAgES"])
def test_the_real_submissions_load_as_they_are(name):
    (submitted,) = load_entrants(SHARED / "submissions" / name)
    (ranked,) = load_entrants(SHARED / "entrants" / f"{name}.xlsx")
    assert [rows.shape for rows in submitted.trials.values()] == [(25, 2)] * 57
    assert submitted.trials["rc15"] == pytest.approx(ranked.trials["rc15"])


@pytest.mark.parametrize(
    ("row", "decimal", "expected"),
    [
        ("3,315\t4,200", "point", [3315, 4200]),
        ("3,315\t4,200", "comma", [3.315, 4.2]),
        ("3,315\t4,25", None, [3.315, 4.25]),
        ("3,315\t4000.5", None, [3315, 4000.5]),
        ("3,315\t1,000,000", None, [3315, 1e6]),
        ("3,315;4,200", None, [3.315, 4.2]),
        ("3.315\t4.200", None, [3.315, 4.2]),
        ("3,315\t4,200", None, None),
        ('"3,315","4,200"', None, None),
        ("3.315;4,25", None, None),
    ],
)
def test_the_file_or_the_user_settles_what_a_comma_means(tmp_path, row, decimal, expected):
    (tmp_path / "mine_RC05_F.txt").write_text(f"{row}\n" * 10)
    (tmp_path / "mine_RC05_CV.txt").write_text("0 0\n" * 10)
    if expected is None:
        with pytest.raises(InputError, match=r"is ambiguous.*--decimal point or --decimal comma"):
            load_entrants(tmp_path)
    else:
        assert load_entrants(tmp_path, decimal)[0].trials["rc05"][:, 0].tolist() == expected
