"""Old data is matched by name, reported where it is left out, and verified before it is the answer."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import Recorded, box, in_a_ball, same
from openpyxl import Workbook

import vmch
from vmch.cli import main

QUICK = {"preset": vmch.Paper(population=6), "seed": 0}
VARIABLES = {"width": {"min": 1, "max": 9, "unit": "mm"}, "metal": {"values": ["tin", "iron"]}}
PLAIN = "width,metal,mass,duty\n2.5,tin,7.5,5\n4.25,iron,17,8.5\n3.125,tin,9.375,6.25\n"


class Model:
    def __init__(self):
        self.calls = []

    def __call__(self, width, metal):
        self.calls.append((width, metal))
        return {"mass": width * len(metal), "duty": 2 * width}

    def problem(self, least=6):
        keys = {
            "minimize": "mass",
            "constraints": {"duty": f"duty >= {least}"},
            "definitions": {"kg": "mass / 1000"},
        }
        return vmch.from_function(self, VARIABLES, **keys)


def best_of(known):
    result = vmch.Solver(Model().problem(), known=known, **QUICK).result()
    return result.variables, result.fun


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        f"Runs of May,,,\n\n{PLAIN}\n,,,\n".encode(),
        PLAIN.replace("width,metal,mass,duty", "# Width [mm], METAL, Mass (g), Duty").encode(),
        PLAIN.replace("duty\n", "duty\nmm,,g,kW\n").encode(),
        (PLAIN + "width,metal,mass,duty\n9,tin,27,18\n").encode(),
        pd.read_csv(io.StringIO(PLAIN)).iloc[:, ::-1].assign(remark="ok").to_csv().encode(),
    ],
)
def test_a_table_as_people_save_it(tmp_path, content):
    (tmp_path / "old.csv").write_bytes(content)
    assert best_of(tmp_path / "old.csv") == ({"width": 3.125, "metal": "tin"}, 9.375)


def test_a_workbook_with_remarks_totals_and_several_sheets(tmp_path):
    book = Workbook()
    book.active.append(["Read me first"])
    for title, rows in (
        ("May", [[4, "tin", 12, 8]]),
        ("June", [[3.5, "Tin", 10.5, 7], [1, "tin", "=3*B4", 2]]),
    ):
        sheet = book.create_sheet(title)
        for row in [
            ["Trials"],
            ["run", "width", "metal", "mass", "duty"],
            *([k, *r] for k, r in enumerate(rows)),
        ]:
            sheet.append(row)
    sheet.append(["Mean", 3, "tin", 9, 6])
    book.save(tmp_path / "old.xlsx")
    with pytest.warns(UserWarning, match="sheet June: 2 of 3 rows, since row 4 has a formula.*row 5 sums up"):
        assert best_of(tmp_path / "old.xlsx") == ({"width": 3.5, "metal": "tin"}, 10.5)


def test_every_row_that_is_left_out_is_named(tmp_path):
    bad = [
        "3,tin,,6",
        "3,tin,9 g,6",
        "0.5,tin,1.5,9",
        "3,gold,1,6",
        "2.5,tin,7.5,5",
        "2.5,tin,1,9",
        "3,tin,50%,6",
    ]
    (tmp_path / "old.csv").write_text(PLAIN + "\n".join([*bad, "8,iron,failed,"]))
    with pytest.warns(UserWarning, match="7 of 11 rows") as caught:
        result = vmch.solve(Model().problem(), known=tmp_path / "old.csv", max_evals=1, **QUICK)
    reasons = (
        "lacks mass",
        "has '9 g' as mass",
        "has width outside",
        "has 'gold'",
        "repeats",
        "repeats",
        "has '50%'",
    )
    assert [f"row {k} {text}" in str(caught[0].message) for k, text in enumerate(reasons, 5)] == [True] * 7
    assert result.fun == 9.375 and "4 points, of which 1 failed" in result.summary()
    assert str(caught[0].message) in result.answer()["warnings"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass", "mas", r"no column for mass \(did you mean mas\?\)"),
        ("width", "width (m)", "width is in m there, and in mm in the problem"),
        ("duty\n", "duty,duty\n", "two columns could be duty"),
        (PLAIN, "", "is empty"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, old, new, message):
    (tmp_path / "old.csv").write_text(PLAIN.replace(old, new))
    with pytest.raises(vmch.InputError, match=message):
        best_of(tmp_path / "old.csv")


def test_an_imported_answer_says_so_and_is_verified_within_the_budget(tmp_path):
    (tmp_path / "old.csv").write_text(PLAIN.replace("3.125,tin,9.375,6.25", "3,tin,9.01,6"))
    result = vmch.solve((model := Model()).problem(), known=tmp_path / "old.csv", max_evals=8, **QUICK)
    assert (result.fun, result.nfev, len(model.calls), model.calls[0]) == (9, 8, 8, (3, "tin"))
    assert "The design is row 4 of old.csv. It was evaluated again" in result.message
    assert not {(2.5, "tin"), (4.25, "iron")} & set(model.calls)
    trusted = vmch.solve(Model().problem(), known=tmp_path / "old.csv", max_evals=1, verify=False, **QUICK)
    assert (trusted.fun, trusted.answer()["definitions"]) == (9.01, {"kg": pytest.approx(0.00901)})
    assert "row 4 of old.csv. Its values are imported, and not verified" in trusted.answer()["warnings"][0]


@pytest.mark.parametrize("seed", range(12))
def test_false_rows_never_make_a_false_answer(seed):
    rng, problem = np.random.default_rng(seed), box(in_a_ball, maximize=bool(seed % 2))
    x = rng.uniform(-1, 1, (40, 2))
    f, g, _ = in_a_ball(x)
    wrong = (rng.random(40) < rng.random()) * 10 ** rng.uniform(-6, 1)
    known = x, f + rng.normal(0, 1, 40) * wrong, g - wrong
    preset = "plus" if seed % 3 else QUICK["preset"]
    result = vmch.solve(problem, preset, seed=seed, known=known, max_evals=(budget := rng.integers(1, 15)))
    f, g, _ = in_a_ball(result.x[None])
    assert (result.fun, result.success, result.nfev) == (f[0], g[0] <= 0, budget)


def test_rows_in_other_units_are_only_starts():
    x = np.random.default_rng(0).uniform(-0.7, 0.7, (30, 2))
    f, g, _ = in_a_ball(x)
    result = vmch.solve(box(in_a_ball), seed=0, known=(x, 1000 * f, g), max_evals=40)
    assert "does not reproduce row" in result.message and result.fun == pytest.approx(-(2**0.5), rel=1e-3)


def test_known_points_save_evaluations():
    x = np.random.default_rng(0).uniform(-1, 1, (200, 8))
    alone, helped = (
        vmch.solve(box(in_a_ball, 8), seed=0, known=known, max_evals=10)
        for known in (None, (x, *in_a_ball(x)))
    )
    assert helped.success and helped.fun < -0.99 * 8**0.5 and (not alone.success or alone.fun > -2)


@pytest.mark.parametrize("form", ["checkpoint", "log", "frame", "csv"])
def test_a_run_comes_back_whole_in_every_form(tmp_path, form):
    vmch.solve(Model().problem(), max_evals=12, checkpoint=(file := tmp_path / "a.vmch"), **QUICK)
    frame = (log := vmch.read_evaluations(file)).frame()
    assert list(frame)[:8] == ["width", "metal", "mass", "duty", "kg", "f", "duty (constraint)", "violation"]
    assert frame.feasible.tolist() == (frame.duty >= 6).tolist() and set(frame.metal) == {"tin", "iron"}
    assert main(["evaluations", str(file), "--csv", str(tmp_path / "a.csv")]) == 0
    known = {"checkpoint": file, "log": log, "frame": frame, "csv": tmp_path / "a.csv"}[form]
    result = vmch.solve(Model().problem(least=10), known=known, max_evals=1, **QUICK)
    assert result.fun == frame.mass[frame.duty >= 10].min() and len(result.answer()["notes"]) == 2


def test_the_frame_of_a_plain_function_serves_as_known(tmp_path):
    first = vmch.solve(box(in_a_ball), max_evals=30, checkpoint=tmp_path / "a", **QUICK)
    frame = vmch.read_evaluations(tmp_path / "a").frame()
    assert vmch.solve(box(in_a_ball), known=frame, max_evals=1, **QUICK).fun == first.fun
    assert (
        "0 inequalities"
        in vmch.solve(box(in_a_ball), known=frame.drop(columns="g[0]"), max_evals=3, **QUICK).message
    )


def test_a_checkpoint_keeps_what_it_imported_and_resumes_as_unbroken(tmp_path):
    x = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    options = {"seed": 0, "max_evals": 25, "known": (x, *in_a_ball(x))}
    unbroken = vmch.solve(box(in_a_ball), **options)
    vmch.solve(box(in_a_ball), checkpoint=tmp_path / "a", callback=lambda r: r.nfev > 9, **options)
    result = vmch.solve(box(in_a_ball), checkpoint=tmp_path / "a", **options | {"known": None})
    assert same(unbroken, result) and "20 points are still known" in result.message
    assert len(vmch.read_evaluations(tmp_path / "a")) == 25
    assert (
        "known"
        not in vmch.solve(box(in_a_ball), checkpoint=tmp_path / "a", **options | {"known": False}).message
    )
    with pytest.raises(vmch.InputError, match="which is the checkpoint"):
        vmch.solve(box(in_a_ball), checkpoint=tmp_path / "a", **options | {"known": tmp_path / "a"})


def test_minimize_takes_known_points():
    function, x = Recorded(lambda x: (x[0] - 0.3) ** 2), np.array([[0.0], [0.31], [1.0]])
    result = vmch.minimize(function, [(-2, 2)], known=(x, (x[:, 0] - 0.3) ** 2), max_evals=5, seed=0)
    assert function.points[0] == 0.31 and result.fun <= 1e-4 and result.nfev == len(function.points)


def test_a_saved_solver_keeps_its_known_points_for_another_release():
    x = np.random.default_rng(0).uniform(-0.7, 0.7, (20, 2))
    solver = vmch.Solver(box(in_a_ball), seed=0, max_evals=9, known=(x, *in_a_ball(x)))
    (loaded := vmch.Solver.__new__(vmch.Solver)).__setstate__(solver.__getstate__() | {"code": "another"})
    assert {*map(tuple, x)} <= {*map(tuple, loaded.past().x)}
    assert "not verified" in loaded.result().message == pickle.loads(pickle.dumps(solver)).result().message


def test_rows_of_another_constant_are_not_taken_for_a_programs(tmp_path, capsys):
    (tmp_path / "p.yaml").write_text(
        "constants: {k: 2}\nvariables: {a: [1, 2]}\nminimize: y\n"
        'program: {command: [awk, "BEGIN { print {k} * {a} }"], outputs: [y]}'
    )
    (tmp_path / "old.csv").write_text("a,k,y\n1,1,1\n1.5,2,3\n")
    words = ["solve", str(tmp_path / "p.yaml"), "max_evals=1", "--json"]
    assert main([*words, f"known={tmp_path / 'old.csv'}"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["fun"] == 3 and "row 2 has another k" in answer["message"]
    assert (
        main([*words, f"known={tmp_path / 'p.vmch'}", "constants.k=4", "checkpoint=false", "verify=false"])
        == 0
    )
    answer = json.loads(capsys.readouterr().out)
    assert answer["fun"] == 6 and "only starts" in answer["message"]


def test_with_noise_too_rows_in_other_units_are_found_out():
    x = np.random.default_rng(0).uniform(-0.7, 0.7, (9, 2))
    f, g, _ = in_a_ball(x)
    options = {"max_evals": 20, "noise": True, **QUICK}
    assert "does not reproduce" in vmch.solve(box(in_a_ball), known=(x, 10 * f, g), **options).message
    assert "does not reproduce" not in vmch.solve(box(in_a_ball), known=(x, 1.05 * f, g), **options).message


def test_a_column_that_may_not_be_the_one_meant_is_named_and_max_may_be_a_name(tmp_path):
    (tmp_path / "old.csv").write_text("by,width,metal,mass (predicted),duty\nEve,4,tin,12,8\nMax,3,tin,9,6\n")
    result = vmch.solve(Model().problem(), known=tmp_path / "old.csv", max_evals=1, **QUICK)
    assert result.fun == 9 and "mass is read from the column 'mass (predicted)'" in result.message


def test_one_mistyped_row_does_not_discredit_the_others(tmp_path):
    (tmp_path / "old.csv").write_text(PLAIN + "8,tin,2.4,16\n")
    result = vmch.solve(Model().problem(), known=tmp_path / "old.csv", max_evals=2, **QUICK)
    assert (
        result.fun == 9.375
        and "reproduce row 5" in result.message
        and "no imported value" not in result.message
    )


def test_the_frame_of_a_scipy_call_serves_as_known(tmp_path):
    from scipy.optimize import NonlinearConstraint

    limits = [
        NonlinearConstraint(lambda x: [x @ x, x[0] - x[1]], [0.1, 0], [1, 0]),
        {"type": "ineq", "fun": sum},
    ]
    call = {"fun": sum, "bounds": [(-2, 2)] * 2, "constraints": limits, **QUICK}
    first = vmch.minimize(**call, max_evals=30, checkpoint=tmp_path / "a")
    frame = vmch.read_evaluations(tmp_path / "a").frame().rename(columns={"x[0]": "x0", "x[1]": "x1"})
    result = vmch.minimize(**call, max_evals=1, known=frame)
    assert (result.fun, result.answer()["notes"][1:]) == (first.fun, [result.answer()["notes"][-1]])
    assert "It was evaluated again" in result.message and "not reproduce" not in result.message


@pytest.mark.parametrize("budget", [10, 30])
def test_a_checkpoint_without_the_new_cases_says_which_starts_it_gave(tmp_path, capsys, budget):
    program = 'program: {command: [awk, "BEGIN { print ({a} - 1)^2 + {b}^2 }"], outputs: [y]CASES}\n'
    text = "variables: {a: [-9, 9], b: [-9, 9]}\n" + program
    (tmp_path / "old.yaml").write_text(text.replace("CASES", "") + "minimize: y")
    (tmp_path / "new.yaml").write_text(text.replace("CASES", ", cases: [hot, cold]") + "minimize: max(y)")
    assert main(["solve", str(tmp_path / "old.yaml"), "max_evals=20"]) == 0
    capsys.readouterr()
    words = [f"known={tmp_path / 'old.vmch'}", f"max_evals={budget}", "--json"]
    assert main(["solve", str(tmp_path / "new.yaml"), *words]) == 0
    notes = [each for each in json.loads(capsys.readouterr().out)["notes"] if "Imported" in each]
    old, new = (vmch.read_evaluations(tmp_path / f"{name}.vmch").x for name in ("old", "new"))
    used = len({*map(tuple, old)} & {*map(tuple, new[: budget // 10])})
    assert used and notes == [
        f"Imported from old.vmch: {used} start{'s' * (used > 1)}, to be evaluated again."
    ]
