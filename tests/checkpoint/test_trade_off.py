"""Several values of one constant are solved in turn, on shared evaluations."""

import json
import os
import sys
from pathlib import Path

import pytest
from pages import html_of, rows_of, text_of, words_of

import vmch
from vmch.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a shell script as the program")

PROBLEM = """\
constants: {least: 4, price: 1}
variables: {a: [0.5, 9], b: [0.5, 9]}
program: {command: [sh, sim.sh, "{a}", "{b}", "{price}"], outputs: [cost, duty]}
minimize: cost
constraints: {enough: duty >= least}
"""
PROGRAM = """echo . >> "$(dirname "$0")/runs"; awk "BEGIN { print $3 * ($1 + 4 * $2), $1 * $2 }" """


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("p.yaml").write_text(PROBLEM)
    Path("sim.sh").write_text(PROGRAM)
    monkeypatch.setattr("vmch.report.run.page.for_screen", lambda draw: b"")  # plots take a page's time

    def solve(*words, status=0):
        capsys.readouterr()
        assert main(["solve", "p.yaml", *words]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in words else printed.err if status == 2 else printed.out

    return solve


def runs():
    return len(Path("runs").read_text().split())


def test_the_values_share_one_budget_and_the_same_command_costs_only_checks(solve):
    answers = solve("constants.least=4,9,100,16", "max_evals=70", "--json")
    assert [(each["constants"]["least"], each["success"]) for each in answers] == [
        (4, True),
        (9, True),
        (100, False),
        (16, True),
    ]
    assert [answers[k]["fun"] for k in (0, 1, 3)] == pytest.approx([8, 12, 16], rel=2e-3)
    assert runs() == 70  # what one command has evaluated needs no check
    text = solve("constants.least=4,9,100,16", "max_evals=70")
    assert runs() <= 70 + 1 + 4 and "infeasible" in text and "share 70 evaluations, of which 70" in text
    assert "Note" not in text and "has not been searched" not in text
    assert Path("p.trade-off.csv").read_text().splitlines()[0] == "least,cost,a,b,limits that bind"
    assert Path("p.trade-off.png").stat().st_size > 5000
    assert vmch.read_evaluations("p.vmch").settings["trade_off"]["values"] == [4, 9, 100, 16]
    assert solve("max_evals=70", "--json")["fun"] == pytest.approx(answers[0]["fun"], rel=1e-5)
    assert len(vmch.read_evaluations("p.vmch")) == 70


def test_a_constant_that_the_program_gets_shares_nothing_and_loses_nothing(solve):
    for _ in range(2):
        answers = solve("constants.price=1,2", "max_evals=6", "preset=paper", "--json")
        assert [len(vmch.read_evaluations(each)) for each in Path().glob("p*.vmch")] == [6, 6]
        for price, each in enumerate(answers, 1):
            a, b = each["variables"].values()
            assert each["fun"] == pytest.approx(price * (a + 4 * b), rel=1e-5)


def test_without_a_checkpoint_the_values_still_share(solve):
    answers = solve("constants.least=1,2", "max_evals=9", "preset=paper", "checkpoint=false", "--json")
    assert (runs(), [each["folder"] for each in answers], list(Path().glob("*.vmch"))) == (9, [None] * 2, [])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("constants.lest=3", "did you mean least"),
        ("constants.least=3,3.0", "a value twice"),
        ("constants.least=1,000", "commas part the values"),
        ("constants.least=3,four", "four"),
        ("constants.least=3,4 constants.price=1,2", "varies one constant"),
        ("constants.least=3 constants.least=4", "given twice"),
    ],
)
def test_bad_values_are_refused_before_any_evaluation(solve, words, message):
    assert message in solve(*words.split(), status=2) and not Path("runs").exists()


def test_after_an_edit_to_the_model_only_its_own_evaluations_count(solve):
    solve("max_evals=20", "preset=paper")
    text = solve("max_evals=6", "preset=paper", "constants.price=2", "constants.least=1,2")
    assert runs() == 26 and "share 6 evaluations." in text and "another model" in text


def costs_on_the_page():
    return {float(row[0]): row[1] for row in rows_of(html_of("p.vmch"), "trade-off")}


def costs_in_the_sheet():
    rows = [line.split(",") for line in Path("p.trade-off.csv").read_text().splitlines()[1:]]
    return {float(row[0]): row[1] for row in rows}


@pytest.mark.parametrize(
    ("values", "leading"),
    [
        ("least=4,9,100", "least = 4"),
        ("least=100,9,4,16", "least = 4"),
        ("least=100,9,200", "least = 9"),
        ("price=1,2", "price = 1"),
    ],
)
def test_the_files_own_value_leads_or_else_the_first_with_a_design(solve, values, leading):
    headline = solve(f"constants.{values}", "max_evals=24", "preset=paper").splitlines()[0]
    assert headline.startswith("Best feasible design") and headline.endswith(f"for {leading}")
    text = text_of("p.vmch")
    assert text.index(headline) < text.index("Trade-off: cost (minimised)") < text.index("The design")
    assert len(costs_on_the_page()) == values.count(",") + 1 and "Progress, for" not in text


def test_a_longer_solve_at_one_value_leaves_one_account(solve):
    solve("constants.least=4,9,16", "max_evals=9", "preset=paper")
    first = costs_in_the_sheet()
    answer = solve("constants.least=9", "max_evals=90", "preset=paper", "--json")
    assert float(first[9]) > answer["fun"]
    log, sheet = vmch.read_evaluations("p.vmch"), costs_in_the_sheet()
    duty = log.frame().duty
    assert {least: float(cost) for least, cost in sheet.items()} == {v: log.f[duty >= v].min() for v in first}
    assert costs_on_the_page() == {least: f"{float(cost):.7g}" for least, cost in sheet.items()}
    assert f"cost = {answer['fun']:.7g} (minimised) for least = 9" in text_of("p.vmch")


def test_a_solve_at_a_value_that_was_searched_needs_no_further_budget(solve):
    solve("constants.least=4,9", "max_evals=9", "preset=paper")
    assert "has not been searched" not in solve("constants.least=9", "max_evals=9", "preset=paper")
    assert "has not been searched" in solve("constants.least=5", "max_evals=9", "preset=paper")
    assert list(costs_on_the_page()) == [4, 9, 5]


def test_longer_solves_of_values_that_share_nothing_leave_one_account(solve):
    solve("constants.price=1,2", "max_evals=3", "preset=paper")
    longer = {v: solve(f"constants.price={v}", "max_evals=30", "preset=paper", "--json") for v in (2, 1)}
    assert costs_on_the_page() == {price: f"{each['fun']:.7g}" for price, each in longer.items()}


def test_a_longer_solve_in_python_is_on_the_page(solve):
    solve("constants.least=4,9", "max_evals=4", "preset=paper")
    problem = vmch.load_problem("p.yaml", {"least": 9})
    result = vmch.solve(problem, "paper", seed=0, max_evals=40, checkpoint="p.vmch")
    assert costs_on_the_page()[9] == f"{result.fun:.7g}"
    assert "(minimised) for least = 4" in (text := text_of("p.vmch")) and "Progress, for least = 9" in text


@pytest.mark.parametrize("file", ["p.yaml", "sim.sh"])
def test_any_other_edit_ends_the_trade_off(solve, file):
    solve("constants.least=4,9", "max_evals=4", "preset=paper")
    Path(file).write_text(
        Path(file).read_text().replace(">= least", ">= least + 1").replace("echo .", "echo +")
    )
    assert "p.trade-off.csv is removed" in solve("max_evals=6", "preset=paper")
    assert "Trade-off" not in text_of("p.vmch") and not list(Path().glob("p.trade-off.*"))


def test_an_ended_trade_offs_file_stays_if_it_was_edited(solve):
    solve("constants.least=4,9", "max_evals=4", "preset=paper")
    Path("p.trade-off.csv").write_text("mine")
    Path("p.yaml").write_text(PROBLEM.replace(">= least", ">= least + 1"))
    assert "p.trade-off.csv is out of date" in solve("max_evals=6", "preset=paper")
    assert [each.read_text() for each in Path().glob("p.trade-off.*")] == ["mine"]
    assert "trade-off" not in solve("max_evals=6", "preset=paper")


def test_a_value_with_its_own_log_loses_its_row_if_its_data_change(solve):
    Path("sim.sh").write_text(PROGRAM.replace("print $3", 'print $(cat "$(dirname "$0")/tax$3") * $3'))
    for price in (1, 2, 3):
        Path(f"tax{price}").write_text("1")
    solve("constants.price=1,2,3", "max_evals=3", "preset=paper")
    assert "another model" not in solve("max_evals=3", "preset=paper")
    Path("tax2").write_text("5")
    assert "price = 2 was of another model" in solve("max_evals=3", "preset=paper")
    assert list(costs_in_the_sheet()) == list(costs_on_the_page()) == [1, 3]


def test_a_page_during_the_first_value_tells_of_the_trade_off(solve):
    report = f'cd "$(dirname "$0")"; [ -e p.html ] || "{sys.executable}" -m vmch report p.vmch > /dev/null\n'
    Path("sim.sh").write_text(report + PROGRAM)
    text = solve("constants.least=4,9", "max_evals=4", "preset=paper")
    early = words_of(Path("p.html").read_text("utf-8"))
    assert "There is no answer yet for least = 4, 9." in early and "against least" in early
    assert "no answer yet" not in text + text_of("p.vmch")


def test_each_sentence_of_a_trade_off_goes_with_its_condition(solve):
    shared = " ".join(solve("constants.least=4,100", "max_evals=12", "preset=paper").split())
    separate = " ".join(solve("constants.price=1,2", "max_evals=3", "preset=paper", "checkpoint=q").split())
    of_shared = (
        "The values share 12 evaluations.",
        "infeasible",
        "violates enough",
        "At least = 100: The search",
    )
    assert [(each in shared, each in separate) for each in of_shared] == [(True, False)] * len(of_shared)
    assert ["evaluations of its own: 3, 3." in text for text in (shared, separate)] == [False, True]


@pytest.mark.parametrize("name", ["p.trade-off.csv", "p.trade-off.png"])
def test_a_persons_file_is_never_replaced(solve, name):
    words, file = ("constants.least=4,9", "preset=paper"), Path(name)
    file.write_text("mine")
    assert "was not written by vmch" in solve(*words, "max_evals=4", status=2)
    assert (file.read_text(), Path("runs").exists()) == ("mine", False)
    file.unlink()
    solve(*words, "max_evals=4")
    file.write_bytes(edited := file.read_bytes() + b"a remark")
    assert "has been edited since" in solve(*words, "max_evals=8", status=2)
    assert "files cannot be written" in solve("max_evals=8", "preset=paper")
    assert file.read_bytes() == edited


def test_the_answers_so_far_are_printed_if_a_later_value_cannot_be_checked(solve, capsys, monkeypatch):
    Path("sim.sh").write_text(f'[ -n "$DOWN" ] && awk "BEGIN {{ exit $3 < 2 }}" && exit 1\n{PROGRAM}')
    solve("constants.price=1,2", "max_evals=3", "preset=paper")
    monkeypatch.setenv("DOWN", "1")
    assert main(["solve", "p.yaml", "constants.price=1,2", "max_evals=3", "preset=paper"]) == 3
    assert "for price = 1" in capsys.readouterr().out


MATERIALS = """\
constants: {cap: 3}
tables: {mats: {steel: {price: 3}, alu: {price: 2}, wood: {price: 1}}}
variables: {a: {values: [20, 30, 40, 50, 60]}, m: {row: mats}}
program: {command: [sh, sim.sh, "{a}", "{m}"], outputs: [mass, stress]}
minimize: mass
constraints: {strength: stress <= 160, cost: m.price <= cap}
"""


@pytest.mark.parametrize("material", ["alu", "wood"])
def test_a_solve_at_one_value_checks_the_designs_of_the_others(solve, material):
    Path("p.yaml").write_text(MATERIALS)
    Path("sim.sh").write_text('awk "BEGIN { print $1, $(cat "$(dirname "$0")/$2") / $1 }"')
    for name, load in {"steel": "4000", "alu": "6000", "wood": "8000"}.items():
        Path(name).write_text(load)
    solve("constants.cap=1,2,3", "max_evals=40")
    Path(material).write_text("16000")
    assert "another model" in solve("max_evals=60")
    assert "Trade-off" not in text_of("p.vmch") and not Path("p.trade-off.csv").exists()
