import json
import shutil
from contextlib import suppress

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy.optimize import linprog

import vmch
from vmch.cli import main
from vmch.problem_files.expression import Kind
from vmch.problem_files.formulas import BUILT_IN, parse, parse_comparison
from vmch.problem_files.tables import sheets

EXAMPLES = ROOT / "experiments/problems"
OVER = "variables: {a: {for: t, min: 0, max: 1}}\nminimize: sum(t.price * a)\n"


@pytest.fixture
def load(tmp_path):
    def load(text, table=None, name="t.csv"):
        if table is not None:
            (tmp_path / name).write_bytes(table if isinstance(table, bytes) else table.encode())
        (tmp_path / "p.yaml").write_text(text + f"\ntables: {{t: {name}}}" * (table is not None), "utf-8")
        return vmch.load_problem(tmp_path / "p.yaml")

    return load


@pytest.mark.parametrize("budget", [150, 5000])
def test_the_ration_is_linprogs(budget):
    price, protein, energy, fibre, limit = np.loadtxt(
        EXAMPLES / "ration/feeds.csv", delimiter=",", skiprows=1, usecols=range(1, 6)
    ).T
    rows, limits = np.array([-protein, -energy, -fibre, fibre]) / 100, [-17, -11.8, -6, 12]
    exact = linprog(price, rows, limits, np.ones((1, 6)), [100], np.c_[0 * limit, limit.clip(max=40)])
    problem = vmch.load_problem(EXAMPLES / "ration/ration.yaml")
    answer = vmch.solve(problem, seed=0, max_evals=budget).answer()
    assert list(answer["variables"].values()) == pytest.approx(exact.x, abs=0.01)
    assert answer["constraints"]["protein"]["sensitivity"] == pytest.approx(
        -exact.ineqlin.marginals[0], rel=0.02
    )
    assert (
        answer["constraints"]["variety[soybean meal]"]["left"] == answer["variables"]["amount[soybean meal]"]
    )
    assert vmch.reduce(problem).dimension == 5


@pytest.mark.parametrize(
    ("preset", "budget"), [("plus", 300), ("plus", 5000), ("model", 300), ("paper", 12_000)]
)
def test_the_beam_takes_the_best_row_of_its_catalogue(preset, budget):
    """At the proportion's limit, the sag or the strength gives the height."""
    height = max(
        (6 * 4 * 3000 * 1.2**3 / (210e9 * 0.004)) ** 0.25, (6 * 6 * 3000 * 1.2 * 1.5 / 250e6) ** (1 / 3)
    )
    cost = 1.1 * 7850 * 1.2 * height**2 / 6 + 72 * height * 7 / 6
    result = vmch.solve(
        vmch.load_problem(EXAMPLES / "bracket/bracket.yaml"), preset, seed=0, max_evals=budget
    )
    assert (result.variables["alloy"], result.variables["finish"]) == ("mild steel", "painted")
    assert result.fun == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize(("preset", "budget"), [("plus", 400), ("plus", 4000), ("paper", 9000)])
def test_the_order_of_names_does_not_lead_the_search_astray(preset, budget):
    """In each list the best name lies between the worst."""
    costs = np.tile([1.0, 2, 3, 4, 9, 9, 0, 9, 9, 4, 3, 2, 1], (4, 1))

    def function(x):
        return costs[np.arange(4), x[:, :4].astype(int)].sum(axis=1) + x[:, 4] ** 2, None, None

    names = dict.fromkeys(range(4), "abcdefghijklm")
    problem = vmch.Problem(function, [0] * 4 + [-1], [12] * 4 + [1], categories=names)
    results = [vmch.solve(problem, preset, seed=seed, max_evals=budget, target=0.5) for seed in range(5)]
    found = sum(list(each.variables.values())[:4] == ["g"] * 4 for each in results)
    assert found >= (3 if budget == 400 else 5)  # 400 evaluations suffice with four seeds in five


@pytest.mark.parametrize(
    "table",
    [
        "name,price\nrye,1200.5\nöl,2\n",
        "\ufeffPrices of 2024;;\r\n;;\r\nName;PRICE (€/kg);note\r\nrye;1.200,5;\r\n\r\nöl;2;dear\r\n;;\r\n",
        'sep=,\n"name", "Price"\n"rye", "1,200.5"\n"öl",2',
        "name\tprice\nrye\t1\u00a0200,5\nöl\t2,0\n".encode("utf-16"),
        "spare,name,price\n,,EUR\n,rye,1200.5\n,öl,2",
        "# by the mill\n,,price,\n,rye,1.2005E+03,\n,öl,200%,\n",
    ],
)
def test_a_table_as_people_save_it(load, table):
    problem = load(OVER, table)
    assert (problem.variables, problem.evaluate(np.eye(2))[0].tolist()) == (("a[rye]", "a[öl]"), [1200.5, 2])


def test_a_workbook_and_rows_inline(load, tmp_path):
    book = Workbook()
    for row in (["Prices"], [], [None, "name", "Price"], [None, "rye", 1.5], [None, 304, "2"]):
        book.active.append(row)
    book.save(tmp_path / "b.xlsx")
    problems = [
        load(OVER + f"tables: {{t: {rows}}}")
        for rows in (
            "b.xlsx",
            "{rye: {price: 1.5}, 304: {price: 2}}",
            "[[name, price], [rye, 1.5], [304, 2]]",
        )
    ]
    assert {(each.variables, *each.evaluate(np.eye(2))[0]) for each in problems} == {
        (("a[rye]", "a[304]"), 1.5, 2)
    }


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("name,price\nrye,1\noats,n/a", r"t.csv, row 3 \(oats\): price holds 'n/a'"),
        ("name,price,x\nrye,,1\noats,2,1", "row 2 .* is empty"),
        ("name,price\nrye,1,5\noats,2", "row 2: has more cells than the header"),
        ("name,price\nrye,1\nrye,2", "'rye' names row 2 too"),
        ('name,price\nrye,"1,200"', "ambiguous.*decimal: point"),
        ("name,prize\nrye,1", "no column 'price'.*prize"),
        ("name,Price,PRICE\nrye,1,2", "2 columns are called"),
        ('name,price\n"rye,1\noats,2', "check its quotes"),
        ("name,price\nrye,1\nTotal,1", "'Total' would count as a row"),
        ("name,price", "at least one row"),
    ],
)
def test_a_faulty_table_names_file_row_and_cause(load, table, complaint):
    with pytest.raises(vmch.InputError, match=complaint):
        load(OVER, table)


def test_a_table_past_the_limit(load):
    with pytest.raises(vmch.InputError, match="limit of 100,000 rows"):
        load(OVER, "name,price\n" + "".join(f"r{k},1\n" for k in range(sheets.MAX_ROWS + 1)))


TABLE = "name,price,heat,kind\nrye,1,0,grain\nhay,4,10,grass\noats,2,30,grain"
KINDS = "variables: {a: {for: t, min: 0, max: 9}, pick: {row: t}, coat: {values: [e, dip]}, x: [0, 99]}\n"


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("sum(t.price * a) + mean(a) + prod(a)", 15 + 2 + 6),
        ("max(a * t.price) + min(t.price) + sum(max(a, 2))", 8 + 1 + 7),
        ("sum(if(t.kind == grain, a, 0)) + a[hay] + t.price['oats']", 4 + 2 + 2),
        ("pick.price + 10 * (pick == hay) + 100 * (pick.kind != grass)", 14),
        ("if(coat == dip and x > 30 or x < 0, 1, 2) + not(coat == e)", 3),
        ("interp(x, t.heat, t.price) + interp(99, t.heat, t.price)", 3 + 2),
        ("if(x > 0, 1, sqrt(-x))", 1),
    ],
)
def test_formulas_over_columns_and_names(load, formula, value):
    assert (
        load(f'{KINDS}minimize: "{formula}"', TABLE).evaluate([[1, 2, 3, 1, 1, 20]] * 3)[0].tolist()
        == [value] * 3
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (KINDS + "minimize: a", "for each row"),
        (KINDS + "minimize: pick + 1", "a name is no number"),
        (KINDS + "minimize: if(coat < dip, 1, 2)", "no order"),
        (KINDS + "minimize: if(pick == oat, 1, 2)", "did you mean oats"),
        (KINDS + "minimize: sum(x)", "one column"),
        ("variables: {x: {values: [1,000, 2,500]}}\nminimize: x", "1,000 is not one number"),
        ("variables: {x: {values: [0,5, 1,5]}}\nminimize: x", "0,5 is not one number"),
        ("variables: {x: {values: [304, steel]}}\nminimize: 1", "type: choice"),
        ("variables: {x: {min: 0, max: 1, scale: log}}\nminimize: x", "above 0"),
        ("variables: {x: {min: 0, max: 1, start: 2}}\nminimize: x", "2 is not a value"),
    ],
)
def test_faults_of_meaning(load, text, complaint):
    with pytest.raises(vmch.InputError, match=complaint):
        load(text, TABLE)


def test_the_new_words_are_still_free_as_names(load):
    variables = "variables: {sum: [0, 9], if: [0, 9], and: {values: [1, 2, 300]}, for: {values: [mean, 2]}}"
    problem = load(
        f"constants: {{mean: 3}}\n{variables}\ndefinitions: {{or: sum * if}}\nminimize: or + and * mean + for"
    )
    assert problem.evaluate([2, 4, 1, 3])[0] == 14


@pytest.mark.parametrize("preset", ["plus", "paper"])
def test_a_start_and_a_logarithmic_scale(load, tmp_path, preset):
    variables = (
        "leak: {min: 1e-9, max: 1e-2, scale: log, start: 2e-7}, coat: {values: [a, b], start: b}, y: [0, 4]"
    )
    problem = load(f"variables: {{{variables}}}\nminimize: log(leak / 3e-8)^2\nconstraints: [y = 1e7 * leak]")
    result = vmch.solve(problem, preset, seed=0, max_evals=6000, checkpoint=tmp_path / "c", target=1e-5)
    first = vmch.read_evaluations(tmp_path / "c").x[0].tolist()
    assert first[:2] == [2e-7, 1]
    assert result.x[[0, 2]] == pytest.approx([3e-8, 0.3], rel=1e-2)
    assert vmch.Solver.load(tmp_path / "c").result().variables == result.variables


def test_a_function_gets_names_and_columns():
    def function(amount, coat):
        return {"cost": (amount["rye"] - 1) ** 2 + amount["hay"] + {"dip": 1, "7": 0}[coat]}

    variables = {
        "amount": {"for": "t", "min": 0, "max": "t.most"},
        "coat": {"values": ["dip", 7], "type": "choice"},
    }
    problem = vmch.from_function(
        function, variables, tables={"t": {"rye": {"most": 3}, "hay": {"most": 2}}}, minimize="cost"
    )
    assert vmch.solve(problem, seed=0, max_evals=80).variables == pytest.approx(
        {"amount[rye]": 1, "amount[hay]": 0, "coat": "7"}, abs=1e-3
    )


def test_a_changed_table_is_new_work_and_names_are_stored(workspace, run, capsys):
    shutil.copytree(EXAMPLES / "bracket", "b")
    for change in ("", "lead,11340,16,12,2,no\n"):
        with open("b/alloys.csv", "a") as table:
            table.write(change)
        workspace.vmch(
            "run", "problem=custom", "problem.file=b/bracket.yaml", "trials=1", "max_evals=450", "workers=1"
        )
    assert len(list(workspace.store().runs(kind="summary"))) == 2
    assert {each["variables"]["finish"] for each in workspace.solutions().values()} <= {"painted", "bare"}
    assert main(["solve", "b/bracket.yaml", "--json", "max_evals=50"]) == 0
    assert isinstance(json.loads(capsys.readouterr().out)["variables"]["alloy"], str)


SHEET = sheets.written_sheet("t", {"rye": {"p": "1", "k": "u"}, "hay": {"p": "2", "k": "v"}})
SCOPE = {**BUILT_IN, "x": None, "t": SHEET, "a": Kind(SHEET), "r": Kind(None, SHEET.names, SHEET)}
WORDS = "x t a r t.p t.k r.p r.k rye u 'hay' . [ ] ( ( ) ) , , + - * / ^ < == != and or not( if( sum( "
WORDS += "max( interp( 0 2 1e308"


@settings(max_examples=1500)
@given(st.one_of(st.text(max_size=20), st.lists(st.sampled_from(WORDS.split()), max_size=9).map(" ".join)))
def test_any_text_gives_a_value_or_an_input_error(text):
    values = {"x": np.array([1.0, -2, 0]), "a": np.ones((2, 3)), "r": np.array([0.0, 1, 1])}
    for read in (lambda: [parse(text, SCOPE, conditions=True)], lambda: parse_comparison(text, SCOPE)[0]):
        with suppress(vmch.InputError), np.errstate(all="ignore"):
            for formula in read():
                shape = (2, 3) if formula.kind.over else (3,)
                assert np.broadcast_to(formula(values), shape).dtype == float
