"""After any edit, the answer is true of the edited problem, and no evaluation is lost."""

import json
import os
import re
import shutil
import tarfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, Recorded, box, in_a_ball, rounded

import vmch
from vmch.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a shell script as the program")

COMMON = """\
# {comment}
tables: {{alloys: alloys.csv}}
constants: {{load: {load!r}, rate: {rate!r}}}
variables: {{w: [0.5, {upper!r}], h: [0.5, 4], alloy: {{row: alloys}}}}
minimize: rate * mass * alloy.price
constraints: {{stiffness: sag ^ {power!r} <= {limit!r}}}
"""
BY_FORMULAS = """\
definitions:
  mass: w * h + {offset!r}
  sag: {factor!r} * load / (alloy.modulus * w * h^3)
"""
BY_PROGRAM = """\
definitions: {{E: alloy.modulus}}
program: {{command: [sh, sim.sh, "{{input}}"], template: deck.in, outputs: [mass, sag]}}
"""
PROGRAM = """\
# {comment}
here=$(dirname "$0"); echo . >> "$here/runs"
[ -e "$here/down" ] && {{ echo "the server does not answer" >&2; exit 1; }}
awk -v n="$(wc -l < "$here/runs")" '{{
    srand(n); scatter = 1 + {noise} * (rand() - 0.5)
    printf "%.17g %.17g\\n", ($1 * $2 + $5) * scatter, {factor!r} * $3 / ($4 * $1 * $2^3) * scatter
}}' "$1"
"""
# What each edit changes, and the words with which a note must name it.
EDITS = {
    "limit": "constraint stiffness",
    "power": "constraint stiffness",
    "rate": "objective",
    "price": "objective",
    "upper": "range of w",
    "load": r"load \(",
    "offset": "the template",
    "factor": "sim.sh",
    "modulus": "E has changed",
}
CHECKED = 2  # points, on every resume
OF_THE_MODEL = ("load", "offset", "factor", "modulus")
USUAL = {"limit": 1.0, "power": 1.0, "rate": 2.0, "price": 3.0, "upper": 3.0}
USUAL |= {"load": 9.0, "offset": 0.1, "factor": 1.0, "modulus": 2.0}


def write(folder, numbers, program=True, comment="", noise=0):
    numbers = numbers | {"comment": comment, "noise": noise}
    (folder / "alloys.csv").write_text(
        "name,price,modulus\nsteel,2,3\ntin,{price!r},{modulus!r}\n".format(**numbers)
    )
    (folder / "deck.in").write_text(f"{{w}} {{h}} {{load}} {{E}} {numbers['offset']!r}\n")
    (folder / "sim.sh").write_text(PROGRAM.format(**numbers))
    (folder / "p.yaml").write_text((COMMON + (BY_PROGRAM if program else BY_FORMULAS)).format(**numbers))


def solve(folder, max_evals, **options):
    options = {"seed": 0, "checkpoint": folder / "p.vmch", "preset": vmch.Paper(population=6)} | options
    return vmch.solve(vmch.load_problem(folder / "p.yaml"), max_evals=max_evals, **options)


def runs(folder):
    return len((folder / "runs").read_text().split())


def assert_true(answer, numbers):
    w, h, alloy = answer["variables"].values()
    price, modulus = (2, 3) if alloy == "steel" else (numbers["price"], numbers["modulus"])
    sag = (numbers["factor"] * numbers["load"] / (modulus * w * h**3)) ** numbers["power"]
    stiffness = answer["constraints"]["stiffness"]
    assert 0.5 <= w <= numbers["upper"]
    assert [answer["fun"], stiffness["left"], stiffness["right"], stiffness["slack"] + sag] == pytest.approx(
        [numbers["rate"] * (w * h + numbers["offset"]) * price, sag, numbers["limit"], numbers["limit"]],
        rel=1e-8,
    )
    assert answer["success"] == (sag <= numbers["limit"]) != stiffness["violated"]


@pytest.mark.parametrize("seed", range(36))
def test_a_random_edit_gives_a_true_answer_and_loses_nothing(tmp_path, seed):
    rng, edit = np.random.default_rng(seed), list(EDITS)[seed % len(EDITS)]
    numbers = {name: value * rng.uniform(0.7, 1.4) for name, value in USUAL.items()}
    edited = numbers | {edit: numbers[edit] * (1 + rng.choice([-1, 1]).item() * 10 ** rng.uniform(-6, -0.5))}
    program, preset = rng.random() < 0.7, "plus" if rng.random() < 0.3 else vmch.Paper(population=6)
    options = {"seed": seed, "preset": preset, "verify": edit == "factor" or bool(rng.random() < 0.5)}
    write(tmp_path, numbers, program)
    assert_true((first := solve(tmp_path, 10, **options)).answer(), numbers)
    paid, of_model = vmch.read_evaluations(tmp_path / "p.vmch"), program and edit in OF_THE_MODEL
    write(tmp_path, edited, program)
    with pytest.warns(UserWarning, match="set aside") if of_model else nullcontext():
        result = solve(tmp_path, budget := rng.choice([10, 14]), **options)
    assert_true(answer := result.answer(), edited)
    assert len(vmch.read_evaluations(tmp_path / "p.vmch")) == result.nfev == budget
    if edit not in ("price", "modulus") or 1 in paid.x[:, 2]:  # those are of one alloy
        cause = EDITS[edit] if program or edit == "upper" else "he (objective|constraint stiffness) "
        assert re.search(cause, answer["notes"][0])
    if program and not of_model:
        assert runs(tmp_path) - budget in ((1, 2) if options["verify"] else (0,))
    write(tmp_path, numbers, program)
    spent = runs(tmp_path) if program else 0
    with pytest.warns(UserWarning, match="Restored") if of_model else nullcontext():
        undone = solve(tmp_path, 10 if of_model else budget, **options)
    assert_true(undone.answer(), numbers)
    assert (undone.violation, undone.fun) <= (first.violation, first.fun)
    assert vmch.read_evaluations(tmp_path / "p.vmch").x[:10].tolist() == paid.x.tolist()
    assert not program or runs(tmp_path) - spent in ((1, 2) if options["verify"] else (0,))


def test_a_spent_budget_after_an_edit_is_said_until_the_search_goes_on(tmp_path):
    write(tmp_path, USUAL)
    solve(tmp_path, 8)
    write(tmp_path, USUAL | {"limit": 0.9})
    said = ["has not been searched" in solve(tmp_path, budget).message for budget in (6, 6, 8, 9)]
    assert (said, runs(tmp_path)) == ([True, True, True, False], 9 + 4 * CHECKED)


def test_a_tighter_limit_is_reached_in_a_few_more_evaluations(tmp_path):
    write(tmp_path, USUAL)
    solve(tmp_path, 40, preset="plus")
    write(tmp_path, edited := USUAL | {"limit": 0.05})
    assert_true(answer := solve(tmp_path, 55, preset="plus").answer(), edited)
    assert answer["fun"] == pytest.approx(2 * 2 * (4 * 9 / (3 * 64 * 0.05) + 0.1), rel=1e-3)


def test_the_best_folder_never_shows_another_design(tmp_path):
    write(tmp_path, USUAL)
    first = solve(tmp_path, 12)
    write(tmp_path, USUAL | {"limit": 1e9})
    assert solve(tmp_path, 12).fun < first.fun
    assert [each.name for each in (tmp_path / "p.runs").iterdir()] == ["best-before-the-edit"]


def with_outputs(function, checkpoint, variables=None, budget=12, **keys):
    problem = vmch.from_function(function, variables or {"a": (1, 9), "b": (1, 9)}, **keys)
    return vmch.solve(problem, vmch.Paper(population=6), seed=0, max_evals=budget, checkpoint=checkpoint)


def test_constraints_come_and_go_and_variables_change_places(tmp_path):
    calls = []

    def model(a, b):
        calls.append(a)
        return {"cost": a + 2 * b, "duty": a * b}

    with_outputs(model, tmp_path / "run", minimize="cost", constraints={"low": "a <= 8"})
    keys = {"maximize": "-cost", "constraints": {"enough": "duty >= 20"}, "definitions": {"half": "duty / 2"}}
    result = with_outputs(model, tmp_path / "run", {"b": (1, 9), "a": (1, 9)}, **keys)
    frame = vmch.read_evaluations(tmp_path / "run").frame()
    assert (len(calls), frame.a.tolist(), frame.half.tolist()) == (
        14,
        calls[:12],
        (frame.a * frame.b / 2).tolist(),
    )
    assert result.fun == -frame.cost[frame.duty >= 20].min() == frame.f[frame.feasible].max()
    assert "The objective, the constraint enough and the direction" in result.message


def test_an_output_that_changed_unused_is_not_used_later(tmp_path):
    with_outputs(lambda a, b: {"cost": a + b, "drag": a}, tmp_path / "run", minimize="cost")
    with_outputs(doubled := lambda a, b: {"cost": a + b, "drag": 2 * a}, tmp_path / "run", minimize="cost")
    with pytest.warns(UserWarning, match="lack of drag"):
        result = with_outputs(doubled, tmp_path / "run", minimize="cost", constraints=["drag >= 9"])
    frame = vmch.read_evaluations(tmp_path / "run").frame()
    assert result.outputs["drag"] == 2 * result.x[0] and (frame.drag == 2 * frame.a).all()


def test_a_choice_that_is_dropped_keeps_the_others_by_name(tmp_path):
    def model(a, metal):
        return {"cost": a * len(metal)}

    with_outputs(
        model, tmp_path / "run", {"a": (1, 9), "metal": {"values": ["tin", "iron", "steel"]}}, minimize="cost"
    )
    before = vmch.read_evaluations(tmp_path / "run").frame()
    with pytest.warns(UserWarning, match="aside-1: .* no longer listed"):
        with_outputs(
            model, tmp_path / "run", {"a": (1, 9), "metal": {"values": ["steel", "iron"]}}, minimize="cost"
        )
    kept, after = before[before.metal != "tin"], vmch.read_evaluations(tmp_path / "run").frame()
    assert 0 < len(kept) < 12 == len(after) == len(vmch.read_evaluations(tmp_path / "run.aside-1"))
    assert after.metal[: len(kept)].tolist() == kept.metal.tolist()


def test_a_constant_that_becomes_a_variable_starts_at_its_value(tmp_path):
    first = with_outputs(
        lambda a: {"y": a}, tmp_path / "run", {"a": (1, 9)}, minimize="y + b", constants={"b": 2.5}
    )
    with pytest.warns(UserWarning, match="b is new"):
        with_outputs(lambda a, b: {"y": a}, tmp_path / "run", minimize="y + b")
    assert vmch.read_evaluations(tmp_path / "run").x[0].tolist() == [first.x[0], 2.5]


def test_an_edit_that_breaks_the_program_can_be_undone(tmp_path):
    write(tmp_path, USUAL)
    first = solve(tmp_path, 8)
    write(tmp_path, USUAL | {"load": 10.0})
    (tmp_path / "down").touch()
    with pytest.warns(UserWarning, match="set aside"), pytest.raises(vmch.InputError, match="all failed"):
        solve(tmp_path, 20)
    write(tmp_path, USUAL)
    (tmp_path / "down").unlink()
    with pytest.warns(UserWarning, match="Restored"):
        assert solve(tmp_path, 8).fun == first.fun


@pytest.mark.parametrize("edit", ["load", "offset", "factor", "modulus", "limit"])
@pytest.mark.parametrize("declared", [True, False])
def test_an_edit_below_a_programs_noise_is_not_taken_for_it(tmp_path, edit, declared):
    write(tmp_path, USUAL, noise=0.1)
    solve(tmp_path, 8, noise=declared)
    write(tmp_path, USUAL | {edit: USUAL[edit] * 1.001}, noise=0.1)
    with pytest.warns(UserWarning, match="set aside") if edit in OF_THE_MODEL else nullcontext():
        assert re.search(EDITS[edit], solve(tmp_path, 8, noise=declared).answer()["notes"][0])


def test_an_edit_is_not_accepted_while_the_program_is_down(tmp_path):
    write(tmp_path, USUAL)
    solve(tmp_path, 8)
    write(tmp_path, USUAL | {"factor": 2.0})
    (tmp_path / "down").touch()
    with pytest.raises(vmch.InputError, match=r"(?s)cannot be checked.*does not answer"):
        solve(tmp_path, 12)
    (tmp_path / "down").unlink()
    with pytest.warns(UserWarning, match=r"another model: sim\.sh has changed, and the slack"):
        solve(tmp_path, 12)


def test_a_harmless_edit_costs_only_the_check(tmp_path):
    write(tmp_path, USUAL)
    solve(tmp_path, 8)
    (tmp_path / "p.yaml").write_text(
        (tmp_path / "p.yaml").read_text().replace("stiffness", "bending") + "budget: 9"
    )
    assert list(solve(tmp_path, 8).answer()["constraints"]) == ["bending"] and runs(tmp_path) == 8 + CHECKED
    write(tmp_path, USUAL, comment="tidied")
    assert ("has changed" in solve(tmp_path, 8).message, runs(tmp_path)) == (
        False,
        9 + 2 * CHECKED,
    )  # and an alloy
    moved = shutil.move(tmp_path, tmp_path.with_name(f"{tmp_path.name}-moved"))
    assert (solve(moved, 8).nfev, runs(moved)) == (8, 9 + 3 * CHECKED)


def test_an_edited_program_that_is_not_checked_is_named_and_stays_unchecked(tmp_path):
    write(tmp_path, USUAL)
    solve(tmp_path, 8)
    write(tmp_path, USUAL | {"factor": 2.0})
    assert "sim.sh has changed" in "".join(solve(tmp_path, 8, verify=False).answer()["warnings"])
    with pytest.warns(UserWarning, match="another model"):
        solve(tmp_path, 8)


def test_a_program_that_is_edited_during_its_run(tmp_path):
    write(tmp_path, USUAL)
    result = solve(tmp_path, 12, checkpoint=None, callback=lambda _: write(tmp_path, USUAL | {"factor": 2.0}))
    assert "sim.sh has changed during the run" in result.summary().split("\n\n")[0]


@pytest.mark.parametrize("where", ["by a whole path", "beside the script"])
def test_an_edit_to_a_file_that_the_problem_does_not_list(tmp_path, where):
    (tmp_path / "bin").mkdir()
    model = tmp_path / ("bin/model.sh" if where == "by a whole path" else "model.sh")
    model.write_text("""awk '{ print $1 * $1 }' "$1" """)
    (tmp_path / "sim.sh").write_text('. "$(dirname "$0")/model.sh"')
    script = model if where == "by a whole path" else "sim.sh"
    (tmp_path / "p.yaml").write_text(
        f"variables: {{a: [1, 2]}}\nminimize: f\n"
        f'program: {{command: [sh, {script}, "{{input}}"], outputs: [f]}}'
    )
    solve(tmp_path, 6)
    model.write_text("""awk '{ print $1 * $1 + 1 }' "$1" """)
    with pytest.warns(UserWarning, match="another model"):
        solve(tmp_path, 6)


def test_an_edit_after_an_earlier_release_wrote_the_log(tmp_path):
    with tarfile.open(ROOT / "tests/fixtures/release-337743d/samples.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    text, options = (tmp_path / "program.yaml").read_text(), {"seed": 3, "max_evals": 30}
    options["checkpoint"], logged = (
        tmp_path / "program-plus.vmch",
        vmch.read_evaluations(tmp_path / "program-plus.vmch"),
    )
    (tmp_path / "program.yaml").write_text(text.replace("<= 1", "<= 0.99"))
    result = vmch.solve(vmch.load_problem(tmp_path / "program.yaml"), **options)
    assert "room has changed" in result.message and result.answer()["constraints"]["room"]["left"] <= 0.99
    assert vmch.read_evaluations(options["checkpoint"]).x[: len(logged)].tolist() == logged.x.tolist()
    (tmp_path / "program.yaml").write_text(text.replace("aim: 1", "aim: 1.01"))
    with pytest.warns(UserWarning, match="another model"):
        vmch.solve(vmch.load_problem(tmp_path / "program.yaml"), **options)


def test_fingerprints_stay_as_checkpoints_have_stored_them(tmp_path):
    write(tmp_path, USUAL)
    solve(tmp_path, 1)
    stored = vmch.read_evaluations(tmp_path / "p.vmch").settings["model"]
    assert {kind: stored[kind] for kind in ("files", "inputs", "definitions")} == {
        "files": {"sim.sh": "96b10cf04ed860b1"},
        "inputs": {
            "the template": "#c7090f7d8e5e6e1c",
            "the command": "#aa8bfa1fd7984f12",
            "the reading of the outputs": "#8a2bb00c18f6521e",
            "the list of variables": "#a8406112d25d8b18",
            "the list of definitions that the program gets": "#940d8671c92bbd93",
            "load": "9",
        },
        "definitions": {"E": "#9c6bd658ef012550"},
    }


def bowl(x):
    return 10 + (x[0] - 0.3) ** 2 + abs(x[1])


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(
    "edited",
    [lambda x: bowl(x) * (1 + 1e-7), lambda x: max(bowl(x), 10.2)],
    ids=["slightly", "only near the optimum"],
)
def test_an_edited_function(tmp_path, edited, noise):
    options = {"seed": 0, "max_evals": 300, "preset": "paper", "checkpoint": tmp_path / "run", "noise": noise}
    vmch.minimize(bowl, [(-2, 2)] * 2, **options)
    with pytest.warns(UserWarning, match="another model"):
        vmch.minimize(edited, [(-2, 2)] * 2, **options)


def test_an_exact_constraint_beside_a_noisy_objective(tmp_path):
    rng = np.random.default_rng(0)

    def solve_with(limit):
        problem = vmch.Problem(
            lambda x: (x[:, 0] + rng.normal(0, 0.1, len(x)), limit - x[:, 0], None), [0], [9]
        )
        return vmch.solve(problem, "paper", seed=0, max_evals=200, noise=True, checkpoint=tmp_path / "run")

    assert solve_with(5).fun == solve_with(5).fun
    with pytest.warns(UserWarning, match=r"constraint g\[0\] was"):
        solve_with(5.001)


def test_a_noisy_model_in_an_edited_python_file(tmp_path):
    text = (
        "import random, vmch\nproblem = vmch.from_scipy(lambda x: x[0] + random.random() + 0.001, [(0, 1)])"
    )
    (file := tmp_path / "p.py").write_text(text)
    words = ["solve", str(file), "noise=true", "checkpoint=true", "max_evals=8", "preset=paper"]
    assert main(words) == 0
    file.write_text(text.replace("0.001", "0.002"))
    assert main(words) == 0 and (tmp_path / "p.aside-1.vmch").exists()


def test_formulas_of_a_function_are_computed_again_whatever_verify_says(tmp_path):
    def solve_with(limit):
        function = lambda r: {"area": r * r, "girth": 6 * r}  # noqa: E731
        problem = vmch.from_function(function, {"r": (1, 20)}, minimize="area", constraints=[limit])
        return vmch.solve(problem, seed=0, max_evals=20, checkpoint=tmp_path / "run", verify=False)

    solve_with("girth >= 60")
    assert solve_with("girth >= 65").outputs["girth"] >= 65
    with (
        pytest.warns(UserWarning, match="lack of height"),
        pytest.raises(vmch.InputError, match="'height' is neither"),
    ):
        solve_with("height >= 60")
    with pytest.warns(UserWarning, match="Restored 20 evaluations"):
        solve_with("girth >= 65")


def test_the_answer_of_a_saved_solver_is_derived_again(tmp_path):
    (file := tmp_path / "p.yaml").write_text(
        "variables: {a: [0, 99]}\nminimize: a\nconstraints: {least: a >= 60}"
    )
    solver = vmch.Solver(problem := vmch.load_problem(file), seed=0, max_evals=20)
    while not solver.done:
        solver.tell(*problem.evaluate(solver.ask()))
    solver.save(tmp_path / "run")
    file.write_text(file.read_text().replace("60", "65"))
    result = vmch.solve(
        vmch.load_problem(file), seed=0, max_evals=20, checkpoint=tmp_path / "run", verify=False
    )
    least = result.answer()["constraints"]["least"]
    assert (result.success, least["violated"], least["slack"]) == (False, True, pytest.approx(-5, abs=1e-3))
    assert result.summary().startswith("No feasible design") and "is feasible" not in result.message


@pytest.mark.parametrize("checkpoint", [None, "run"])
def test_with_noise_the_printed_sides_are_means_of_the_same_repeats(tmp_path, checkpoint):
    rng = np.random.default_rng(1)
    problem = vmch.from_function(
        lambda r: {"y": r + rng.normal(0, 0.3)}, {"r": (1, 9)}, minimize="y^2", constraints={"c": "y^3 >= 27"}
    )
    result = vmch.solve(
        problem, "paper", seed=0, max_evals=60, noise=True, checkpoint=checkpoint and tmp_path / checkpoint
    )
    c = result.answer()["constraints"]["c"]
    assert result.fun_error and c["left"] - c["right"] == pytest.approx(c["slack"], rel=1e-9)
    assert "other values" not in result.message


def test_a_mended_function_does_not_inherit_its_failures(tmp_path):
    options = {"seed": 0, "max_evals": 30, "on_error": "skip", "checkpoint": tmp_path / "run"}
    broken = Recorded(lambda x: x.smu())
    for _ in range(2):
        assert "no attribute 'smu'" in vmch.minimize(broken, [(0, 1)], **options).message
    assert len(broken.points) == 31
    assert vmch.minimize(sum, [(0, 1)], **options).nfail == 0


@pytest.mark.parametrize(("word", "status"), [("no", 0), ("No", 0), ("false", 0), ("0", 2), ("n", 2)])
def test_no_checkpoint_is_no_file(tmp_path, monkeypatch, word, status):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, USUAL | {"limit": 1e9})
    assert main(["solve", "p.yaml", "max_evals=2", f"checkpoint={word}"]) == status
    assert not Path(word).exists() and not list(tmp_path.glob("*.vmch"))


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("1,2.5", [1, 2.5]),
        ("[1, 2]", [1, 2]),
        ("1 2", [1, 2]),
        ("1,000", None),
        ("1,5 2", None),
        ("1,,2", None),
    ],
)
def test_a_start_is_read_whole_or_not_at_all(tmp_path, capsys, text, start):
    (file := tmp_path / "p.yaml").write_text("variables: {a: [0, 9], b: [0, 9]}\nminimize: a + b")
    assert main(["solve", str(file), "max_evals=1", f"x0={text}", "--json"]) == (0 if start else 2)
    printed = capsys.readouterr()
    assert (
        list(json.loads(printed.out)["variables"].values()) == start if start else "x0 must be" in printed.err
    )


def test_a_short_continuation_still_knows_that_the_outputs_are_rounded(tmp_path):
    problem, options = box(rounded(in_a_ball)), {"seed": 0, "checkpoint": tmp_path / "run"}
    assert [vmch.solve(problem, max_evals=budget, **options).precision for budget in (30, 33)] == [1e-6] * 2


@pytest.mark.parametrize("how", ["during the run", "with verify=False"])
def test_undoing_an_edit_does_not_make_the_values_from_meanwhile_true(tmp_path, how):
    def halve(result=None):
        if result is None or result.nfev == 12:
            write(tmp_path, USUAL | {"factor": 0.01})

    write(tmp_path, USUAL)
    solve(tmp_path, 36, callback=halve if how == "during the run" else lambda result: result.nfev == 12)
    if how == "with verify=False":
        halve()
        solve(tmp_path, 36, verify=False)
    write(tmp_path, USUAL)
    with pytest.warns(UserWarning, match=r"sim\.sh \(while the log was written\) has changed"):
        solve(tmp_path, 36)


def reading_a_constant(folder, argument):
    (folder / "sim.sh").write_text(
        """k=${1#--k=}; [ -d "$k" ] && k=$k/k; awk -v k="$(cat "$k")" '{ print k * $1 }'"""
    )
    (folder / "p.yaml").write_text(
        f"variables: {{a: [1, 2]}}\nminimize: f\nprogram: {{command: [sh, sim.sh, {argument}], outputs: [f]}}"
    )


@pytest.mark.parametrize("argument", ["{}/v1/k", "--k={}/v1/k", "{}/v1"])
@pytest.mark.parametrize("edit", ["path", "content"])
def test_an_edit_to_what_the_command_names_is_not_lost(tmp_path, tmp_path_factory, argument, edit):
    data = tmp_path_factory.mktemp("data")
    for k in (1, 2):
        (data / f"v{k}").mkdir()
        (data / f"v{k}/k").write_text(str(k))
    reading_a_constant(tmp_path, argument.format(data))
    solve(tmp_path, 6)
    if edit == "path" or argument.endswith("v1"):  # a folder's content is unknown to vmch
        reading_a_constant(tmp_path, argument.format(data).replace("v1", "v2"))
    else:
        (data / "v1/k").write_text("2")
        solve(tmp_path, 6, verify=False)
    shutil.copy(tmp_path / "p.vmch", tmp_path / "copy.vmch")
    with pytest.warns(UserWarning, match="another model"):
        solve(tmp_path, 6, checkpoint=tmp_path / "copy.vmch")


def test_a_file_that_the_program_writes_is_no_edit(tmp_path):
    (tmp_path / "runs").touch()
    (tmp_path / "sim.sh").write_text('echo . >> "$1"; echo 1')
    (tmp_path / "p.yaml").write_text(
        f"variables: {{a: [1, 2]}}\nminimize: f\n"
        f"program: {{command: [sh, sim.sh, {tmp_path}/runs], outputs: [f]}}"
    )
    assert (solve(tmp_path, 6).nfev, solve(tmp_path, 6).nfev, runs(tmp_path)) == (6, 6, 6 + CHECKED)


def test_the_failures_of_a_program_that_has_been_mended_are_dropped(tmp_path):
    text = """awk '$1 < 3 { exit 1 } { printf "%.6g %.6g\\n", $1 + $2, 100 / ($1 * $2) }'"""
    (tmp_path / "sim.sh").write_text(text)
    (tmp_path / "p.yaml").write_text(
        "variables: {a: [0.5, 5], b: [0.5, 5]}\nminimize: mass\nconstraints: {strength: stress <= 25}\n"
        "program: {command: sh sim.sh, outputs: [mass, stress]}"
    )
    answer = solve(tmp_path, 80, preset="plus").answer()
    assert answer["beside_failures"] and answer["constraints"]["strength"]["sensitivity"] is None
    (tmp_path / "sim.sh").write_text(text.replace("< 3", "< 0"))
    result = solve(tmp_path, 80, preset="plus")
    assert (result.nfail, result.nfev, result.fun) == (0, 80, pytest.approx(4, rel=1e-2))


def test_a_limit_of_scipys_is_judged_anew_whatever_verify_says(tmp_path):
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    def solve_with(low=-np.inf, high=25, most=7):
        limits = [
            NonlinearConstraint(lambda x: [100 / x.prod(), x[0]], low, high),
            LinearConstraint([1, 1], ub=most),
        ]
        options = {"seed": 0, "max_evals": 20, "checkpoint": tmp_path / "run", "verify": False}
        result = vmch.minimize(objective, [(0.5, 5)] * 2, constraints=limits, preset="paper", **options)
        assert max(low, 0) <= min(result.x[0], 100 / result.x.prod()) <= 100 / result.x.prod() <= high
        assert result.fun == result.x.sum() <= most and result.success
        return result

    objective = Recorded(sum)
    assert solve_with().fun < solve_with(high=15).fun <= solve_with(low=2.5, high=15).fun
    assert len(objective.points) == 20
    with pytest.warns(UserWarning, match="outside a linear constraint"):
        solve_with(most=9)
    log = vmch.read_evaluations(tmp_path / "run")
    assert (log.f == log.x.sum(axis=1))[log.x.sum(axis=1) <= 9].all()


def test_each_larger_budget_is_spent(tmp_path):
    problem, budgets = box(rounded(in_a_ball)), [20, 24, 28, 32, 50]
    spent = [
        vmch.solve(problem, seed=0, max_evals=each, checkpoint=tmp_path / "run").nfev for each in budgets
    ]
    assert spent == budgets


def test_closing_an_open_bound_even_at_the_edge_of_the_first_window(tmp_path):
    call = {"fun": lambda x: (x[0] - 700) ** 2, "seed": 0, "max_evals": 200, "checkpoint": tmp_path / "run"}
    assert vmch.minimize(bounds=[(0, None)], **call).x[0] > 100
    assert vmch.minimize(bounds=[(0, 100)], **call).x[0] <= 100
    assert vmch.minimize(bounds=[(0, None)], **call).x[0] > 100


def test_the_best_point_beyond_a_narrower_bound_is_moved_onto_it(tmp_path):
    def solve_within(reach, budget):
        problem = box(lambda x: (x[:, 0], None, None), 1, reach, window=([-1], [1]))
        return vmch.solve(problem, seed=0, max_evals=budget, checkpoint=tmp_path / "run")

    first = solve_within(20, 200)
    assert first.x[0] < -10
    result = solve_within(10, first.nfev + 1)
    assert (result.x[0], result.nfail, "outside the bounds" in result.message) == (-10, 0, True)


@pytest.mark.parametrize("seed", range(3))
def test_going_on_from_an_active_constraint_reports_the_precision_found_before(tmp_path, seed):
    def outputs(a, b):
        exact = {"cost": a + 2 * b, "duty": a * b, "drop": a / b}
        return {name: float(f"{value:.6g}") for name, value in exact.items()}

    variables, limits = {"a": [1, 9], "b": [1, 9]}, ["duty >= 11", "drop <= 1.3"]
    problem = vmch.from_function(outputs, variables=variables, minimize="cost / 3", constraints=limits)
    first, *later = (
        vmch.solve(problem, seed=seed, max_evals=n, checkpoint=tmp_path / "run") for n in (30, 50, 70)
    )
    assert 1e-12 < first.precision < 5e-4
    assert [each.precision for each in later] == [first.precision] * 2
    assert "3 significant digits" not in later[-1].summary()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("length: [1, 6]", "length: [3, 6]", "The range of length has changed"),
        (", type: integer", "", "The range of tubes has changed"),
        ("[2, 3]", "[3, 4]", "The range of wall has changed"),
        ("minimize", "maximize", "The direction of the objective has changed"),
    ],
)
def test_a_note_names_the_edited_variable_or_direction(tmp_path, old, new, cause):
    variables = "length: [1, 6], tubes: {min: 1, max: 9, type: integer}, wall: {values: [2, 3]}"
    text = f"variables: {{{variables}}}\nminimize: length * tubes * wall\n"
    (tmp_path / "p.yaml").write_text(text)
    solve(tmp_path, 10)
    (tmp_path / "p.yaml").write_text(text.replace(old, new))
    result, frame = solve(tmp_path, 10), vmch.read_evaluations(tmp_path / "p.vmch").frame()
    assert result.answer()["notes"][0].startswith(f"{cause}. All 10 evaluations are kept")
    allowed = frame.f[(frame.length >= 3 * ("[3, 6]" in new)) & (frame.wall >= 3 * ("[3, 4]" in new))]
    assert result.fun == (allowed.max() if new == "maximize" else allowed.min())


def test_a_used_output_that_changes_behind_a_maximum(tmp_path):
    keys = {"minimize": "a + b", "constraints": ["max(big, small) <= 200"]}
    with_outputs(lambda a, b: {"big": 100 + a, "small": b}, tmp_path / "run", **keys)
    with pytest.warns(UserWarning, match="the output small was"):
        result = with_outputs(lambda a, b: {"big": 100 + a, "small": 4 * b}, tmp_path / "run", **keys)
    assert result.outputs["small"] == 4 * result.x[1]


@pytest.mark.parametrize("verify", [True, False])
def test_a_constant_from_the_command_line_and_a_log_of_an_earlier_release(tmp_path, verify):
    with tarfile.open(ROOT / "tests/fixtures/release-337743d/samples.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    options = {"seed": 3, "max_evals": 30, "checkpoint": tmp_path / "program-plus.vmch", "verify": verify}
    with pytest.warns(UserWarning, match="another model: aim has changed"):
        vmch.solve(vmch.load_problem(tmp_path / "program.yaml", {"aim": 1.5}), **options)


def test_a_vast_limit_of_scipys_does_not_swallow_the_values(tmp_path):
    from scipy.optimize import NonlinearConstraint

    options = {"seed": 0, "max_evals": 20, "checkpoint": tmp_path / "run", "preset": "paper"}
    for low in (2, 3):
        result = vmch.minimize(sum, [(1, 5)], constraints=NonlinearConstraint(np.sum, low, 1e20), **options)
        assert result.g[0] == pytest.approx(low - result.x[0]) and "aside" not in result.message


def test_a_case_that_is_dropped_for_a_while_and_new_names_cost_only_checks(tmp_path):
    text = (
        "variables: {a: [1, 2]}\nminimize: a\nconstraints: {cool: temp <= 9}\nprogram:\n"
        "  cases: {hot: {T: 5}, peak: {T: 6}}\n"
        """  command: [awk, "BEGIN { print {T} + {a} }"]\n  outputs: [temp]"""
    )
    renamed = text.replace("temp", "tj").replace("peak", "burst")
    for edited in (text, text.replace(", peak: {T: 6}", ""), text, renamed):
        (tmp_path / "p.yaml").write_text(edited)
        result = solve(tmp_path, 6)
    assert list(result.outputs) == ["tj[hot]", "tj[burst]"] and not list(tmp_path.glob("*aside*"))
