"""Each sentence of an answer is printed when its condition is true, and goes when that is made false.

A case takes the truth of its condition, and returns a result or a command's output. The warnings on the
search's progress are in test_warnings.py. The page, trade-offs and laboratories have their own files.
"""

import io
import os
import signal
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from helpers import box, in_a_ball, rounded
from pages import text_of

import vmch
from vmch.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CASES = {}
QUICK = {"preset": "paper", "seed": 0, "max_evals": 12}
ROD = """\
constants: {least: 2, price: 3}
variables: {a: [1, 9], grade: {values: [soft, hard]}}
program: {command: [sh, sim.sh, "{a}", "{price}"], outputs: [cost]}
minimize: cost
constraints: {enough: a >= least}
"""
PROGRAM = 'awk "BEGIN { print $1 * $2 }"\n'


def says(*sentences):
    def enter(case):
        CASES[case.__name__] = case, sentences
        return case

    return enter


def solved(function=in_a_ball, **options):
    return vmch.solve(box(function, formulas=False), **QUICK | options)


def formulas(text, **options):
    Path("p.yaml").write_text(f"variables: {{x: [0, 10], y: [0, 10]}}\n{text}")
    return vmch.solve(vmch.load_problem("p.yaml"), **{"seed": 0, "max_evals": 40} | options)


def rod(*words, problem=ROD, program=PROGRAM):
    """Return what `vmch solve` prints for a problem with a program."""
    if os.name != "posix":
        pytest.skip("needs a shell script as the program")
    Path("rod.yaml").write_text(problem)
    if not Path("sim.sh").exists() or Path("sim.sh").read_text() != program:
        Path("sim.sh").write_text(program)
    keys = {word.partition("=")[0] for word in words}
    usual = [each for each in ("preset=paper", "max_evals=6") if each.partition("=")[0] not in keys]
    with redirect_stdout(io.StringIO()) as printed:
        main(["solve", "rod.yaml", *usual, *words])
    return printed.getvalue()


def failing(x):
    raise ValueError("too hot")


def known_points(wrong=()):
    x = np.array([[-0.7, -0.7], [-0.6, -0.6], [-0.5, -0.5]])
    f, g, _ = in_a_ball(x)
    f[list(wrong)] *= 3
    return x, f, g


# The headline


@says("Best feasible design: f =")
def feasible(true):
    return solved(lambda x: (x[:, 0], np.full(len(x), -1.0 if true else 1.0), None))


@says("No feasible design was found. The nearest has f =", "VIOLATED")
def infeasible(true):
    return feasible(not true)


@says("No design: no point had finite values.")
def undefined(true):
    return solved(lambda x: (x[:, 0] + (np.nan if true else 0), None, None))


@says("No design: no point has been evaluated.", "The run has not finished.")
def unevaluated(true):
    solver = vmch.Solver(problem := box(in_a_ball), **QUICK)
    while not (true or solver.done):
        solver.tell(*problem.evaluate(solver.ask()))
    return solver.result()


@says("No best design:", "it goes on improving.", "The problem seems unbounded: x[0] went to")
def unbounded(true):
    return vmch.minimize(lambda x: x[0], [1.0], bounds=[(None if true else 0, 5)], seed=0, max_evals=300)


@says("(maximised)")
def maximised(true):
    return formulas(f"{'maximize' if true else 'minimize'}: x", **QUICK)


@says("(minimised)")
def minimised(true):
    return maximised(not true)


@says(" ± ")
def mean_of_repeats(true):
    rng = np.random.default_rng(0)
    return solved(lambda x: (x[:, 0] + 0.1 * rng.random(len(x)), None, None), noise=true, max_evals=200)


@says("(minimised) for least = 4")
def constant_of_the_command(true):
    return rod(*["constants.least=4"] * true)


# The tables


@says("on its lower bound")
def lower_bound(true):
    return formulas(f"minimize: (x {'+' if true else '-'} 3)^2 + (y - 3)^2")


@says("on its upper bound")
def upper_bound(true):
    return formulas(f"minimize: (x - {13 if true else 3})^2 + (y - 3)^2")


@says(" active", "loosening by 1 gains")
def active(true):
    return formulas(f"minimize: (x - 3)^2 + (y - 3)^2\nconstraints: [x >= {4 if true else 2}]", max_evals=80)


@says("loosening by 1 gains")
def some_gain_is_known(true):
    again = "" if true else ", b: 2 * x >= 8"
    return formulas(f"minimize: x + (y - 3)^2\nconstraints: {{a: x >= 4{again}}}", max_evals=80)


@says("unknown")
def one_gain_is_unknown(true):
    again = ", b: 2 * x >= 8" if true else ""
    return formulas(f"minimize: x + y\nconstraints: {{a: x >= 4{again}, c: y >= 1}}", max_evals=80)


@says("(raise it)")
def raising_gains(true):
    text = f"minimize: (x - {7 if true else 3})^2 + (y - 3)^2\nconstraints: [x = 5]"
    return formulas(text, max_evals=300, vrs=False)


@says("(lower it)")
def lowering_gains(true):
    return raising_gains(not true)


def in_cases(count, constraint):
    cases = {f"c{k}": {"load": k} for k in range(1, count + 1)}
    problem = ROD.replace('"{price}"]', f'"{{load}}"], cases: {cases}').replace(
        "minimize: cost", "minimize: a"
    )
    return rod("max_evals=1", "x0=3,0", problem=problem.replace("a >= least", constraint))


@says("enough[c1] 3 >= 2 1 worst")
def worst_case(true):
    return in_cases(2, "cost >= 2" if true else "2 >= cost")


@says("worst in c2")
def case_that_decides(true):
    return in_cases(2, f"{'max' if true else 'min'}(cost) >= 2")


@says("worst of 6, 3 violated")
def many_cases(true):
    return in_cases(6, f"cost >= {10 if true else 7}")


# Below the tables


@says("In conflict at that point: a; b.")
def conflict(true):
    return formulas(f"minimize: x + y\nconstraints: {{a: x >= 5, b: x <= {3 if true else 6}}}")


@says("Evaluations fail right beside this point.")
def beside_failures(true):
    def function(x):
        return np.where(x[:, 0] < (0.5 if true else -1.5), np.nan, (x**2).sum(axis=1)), None, None

    return solved(function, preset="plus", max_evals=150)


@says("Every combination of values was tried.")
def exhaustive(true):
    problem = box(lambda x: (np.sin(x @ [1.0, 7.0]), None, None), integers=[0, 1])
    return vmch.solve(problem, seed=0, max_evals=100 if true else 10)


@says("12 evaluations, of which 1 failed.", "The first failure: ValueError: too hot.")
def one_failure(true):
    calls = []

    def function(x):
        calls.append(x)
        return failing(x) if true and len(calls) == 3 else x[0]

    return vmch.minimize(function, bounds=[(0, 1)], on_error="skip", **QUICK)


@says("of 12 evaluations failed.", "Warning: The first failure: ValueError: too hot.")
def many_failures(true):
    def function(x):
        return failing(x) if true and x[0] > 0.4 else x[0]

    return vmch.minimize(function, bounds=[(0, 1)], on_error="skip", **QUICK)


@says("evaluations failed or had no finite values.")
def many_undefined(true):
    return solved(lambda x: (np.where(true & (x[:, 0] > 0), np.nan, x[:, 0]), None, None))


@says("The program's folders are in")
def folders(true):
    return rod() if true else solved()


@says("With a larger max_evals, the same command goes on from rod.vmch.")
def can_go_on(true):
    return rod(f"checkpoint={true}")


@says("The time limit was reached.", "The same command goes on from rod.vmch.")
def time_limit(true):
    return rod(f"time_limit={1e-9 if true else 1e6}")


# Why it ended


@says("The budget is spent.")
def budget(true):
    return solved(lambda x: ((x**2).sum(axis=1), None, None), preset="plus", max_evals=12 if true else None)


@says("The search converged before the budget was spent.")
def converged(true):
    return budget(not true)


@says("The search ended before the budget was spent.")
def stalled(true):
    problem = box(lambda x: (x[:, 0], np.full(len(x), 1.0 if true else -1.0), None), integers=[0, 1])
    return vmch.solve(problem, seed=0, max_evals=500)


@says("The target value was reached.")
def target(true):
    return solved(target=1.0 if true else -9.0, max_evals=400)


@says("The callback stopped the run.")
def callback(true):
    return solved(callback=lambda _: true, max_evals=400)


@says("The run was interrupted.")
def interrupted(true):
    def callback(_):
        if true:
            raise KeyboardInterrupt

    return solved(callback=callback, max_evals=400)


@says("evaluations fail for a reason that is not the point's.", "Warning: The run stopped early, since")
def outage(true):
    calls = []

    def function(x):
        calls.append(x)
        return failing(x) if true and len(calls) > 20 else x[0]

    return vmch.minimize(function, bounds=[(0, 1)], on_error="skip", **QUICK | {"max_evals": 800})


@says("The run stopped, since its checkpoint could not be written.")
def unsaved(true):
    resource = pytest.importorskip("resource")
    rod("checkpoint=false", "max_evals=1")
    was = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, was[1]) if true else was)

    try:
        return vmch.solve(vmch.load_problem("rod.yaml"), max_evals=9, seed=0, callback=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, was)


# Noise and rounding


@says("these values are the best single draw.")
def single_draw(true):
    return solved(noise=True, max_evals=400, callback=lambda _: true)


@says("If the same point gives other values, pass noise=True.")
def noise_is_found(true):
    rng = np.random.default_rng(0)

    def function(x):
        return 5 + (x**2).sum(axis=1) + true * 0.05 * rng.standard_normal(len(x)), None, None

    return solved(function, preset="plus", max_evals=40)


# A checkpoint


@says("The constant least (2, now 4)", "kept and judged anew")
def edited_problem(true):
    rod()
    return rod("max_evals=8", f"constants.least={4 if true else 2}")


@says("The edited problem has not been searched")
def edit_without_budget(true):
    rod()
    return rod("constants.least=4", f"max_evals={6 if true else 8}")


@says("The checkpoint holds more evaluations than max_evals, 4.")
def overspent(true):
    rod(f"max_evals={6 if true else 3}")
    rod("constants.price=4")
    return rod("max_evals=4")


@says("The start, x0, is new.")
def new_start(true):
    solved(checkpoint="run.vmch", x0=[0, 0])
    return solved(checkpoint="run.vmch", x0=[0, 0.5 * true], max_evals=20)


@says("is of another model", "6 evaluations are set aside in", "The search starts from the best of them.")
def another_model(true):
    rod()
    return rod(f"constants.price={4 if true else 3}")


@says("Restored 6 evaluations from rod.aside-1.vmch.")
def restored(true):
    another_model(true=True)
    return rod(f"constants.price={3 if true else 5}")


@says("Set aside in rod.aside-1.vmch:", "for a choice that is no longer listed")
def some_are_set_aside(true):
    rod("max_evals=12")
    return rod("max_evals=14", problem=ROD.replace("hard", "tough" if true else "hard, tough"))


@says("verify=False keeps the older values unchecked.")
def unchecked(true):
    rod()
    return rod("max_evals=8", f"verify={not true}", program=f"{PROGRAM}true\n")


@says("sim.sh has changed during the run")
def edited_meanwhile(true):
    return rod("max_evals=2", program=PROGRAM + 'touch "$0"\n' * true)


# Known points


@says("Imported from the known arrays: 3 points.", "It was evaluated again, and those values are shown.")
def imported(true):
    return solved(known=known_points() if true else None)


@says("Its values are imported, and not verified.")
def unverified(true):
    return solved(known=known_points(), verify=not true)


@says("The model does not reproduce row 0")
def one_wrong_row(true):
    return solved(known=known_points(wrong=[0] * true))


@says("So no imported value is used")
def all_rows_wrong(true):
    return solved(known=known_points(wrong=[0, 1, 2] if true else [0]))


@says("No evaluation was left to verify row 0")
def nothing_left_to_verify(true):
    solved(checkpoint="run.vmch", max_evals=2)
    return solved(checkpoint="run.vmch", known=known_points(), max_evals=2 if true else 4)


@says("3 points are still known from")
def still_known(true):
    solved(checkpoint="run.vmch", known=known_points())
    return solved(checkpoint="run.vmch", known=None if true else False, max_evals=14)


@says("Left out of old.csv: 1 of 3 rows")
def rows_left_out(true):
    Path("old.csv").write_text(f"a,grade,cost\n3,soft,9\n4,hard,12\n5,{'wood' if true else 'soft'},15\n")
    return rod("known=old.csv")


@says("these columns are not read: remark")
def columns_left_out(true):
    Path("old.csv").write_text("a,grade,cost,remark\n3,soft,9,ok\n" if true else "a,grade,cost\n3,soft,9\n")
    return rod("known=old.csv")


@says("only starts")
def known_of_another_model(true):
    rod("checkpoint=old.vmch")
    return rod("known=old.vmch", f"constants.price={4 if true else 3}")


@pytest.mark.parametrize("true", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_a_sentence_is_printed_just_if_it_is_true(name, true, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case, sentences = CASES[name]
    outcome = case(true)
    text = " ".join((outcome if isinstance(outcome, str) else outcome.summary()).split())
    assert [each for each in sentences if (each in text) != true] == [], text


@pytest.mark.parametrize(
    ("case", "sentence"),
    [
        (feasible, "The best point is feasible."),
        (infeasible, "No feasible point was found; the worst constraint is g[0], off by 1."),
        (undefined, "No point had a finite objective and finite constraints."),
        (unevaluated, "No point was evaluated."),
        (one_failure, "The function raised at 1 points."),
    ],
)
def test_the_sentences_of_scipys_message(case, sentence):
    assert [sentence in case(true).answer()["message"] for true in (True, False)] == [True, False]


@pytest.mark.parametrize("digits", [6, 17])
def test_rounding_is_told_in_the_message_and_not_in_the_summary(digits):
    bowl = rounded(lambda x: (5 + np.sin(x).sum(axis=1), None, None), digits)
    result = solved(bowl, preset="plus", max_evals=2000)
    assert ("about 6 significant digits" in result.message) == (digits == 6)
    assert "digits" not in result.summary()


@pytest.mark.parametrize("digits", [6, 17])
def test_rounding_behind_further_formulas_is_told_in_the_message(digits):
    bowl = rounded(lambda x: (5 + np.sin(x).sum(axis=1), None, None), digits)
    result = solved(lambda x: (bowl(x)[0] / 7, None, None), preset="plus", max_evals=2000)
    assert ("The outputs are rounded" in result.message) == (digits == 6)


@pytest.mark.parametrize("true", [True, False])
def test_a_termination_is_told_in_the_terminal_and_on_the_page(true, workspace):
    rod("checkpoint=false", "max_evals=1")
    Path("sim.sh").write_text(PROGRAM + '[ -e "$0.2" ] && kill -TERM $PPID\ntouch "$0.2"\n' * true)
    printed = workspace.vmch("solve", "rod.yaml", "max_evals=9", status=-signal.SIGTERM if true else 0)
    assert ["The run was ended by SIGTERM." in text for text in (printed, text_of("rod.vmch"))] == [true] * 2
