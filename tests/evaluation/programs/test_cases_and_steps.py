"""Programs with cases, steps, several templates and an environment."""

import json
import os
import pickle

import numpy as np
import psutil
import pytest

import vmch
from vmch.checkpoint.edits.fingerprints import DIGEST, fingerprints
from vmch.cli import main
from vmch.problem_files.reader import formulas_from

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")

FILES = {
    "p.yaml": """\
constants: {rated: 2}
variables: {a: [1, 9]}
program:
  cases: {hot: {T: 125, load: 2 * rated}, cold: {T: -40, load: 3}}
  templates: [deck.in, mesh.geo]
  steps: [[sh, mesh.sh, mesh.geo], [sh, solve.sh, "{T}", mesh.out]]
  env: {KEY: hunter2, LOAD: "{load}"}
  outputs: {mass: Mass, stress: {after: stresses, column: 2, take: max}, heat: Heat}
minimize: max(mass)
constraints: {strength: stress <= 1, warm: "heat[hot] >= T[cold]", all: max(stress) <= 5}
""",
    "deck.in": "{a}\n",
    "mesh.geo": "size {a}\n",
    "mesh.sh": 'cut -d" " -f2 "$1" > mesh.out; echo "Mass = $(cat mesh.out)"\n',
    "solve.sh": """echo "Heat = $1"
awk '{ printf "stresses\\n1 0\\n2 %.9g\\n", ENVIRON["LOAD"] / $1 }' "$2"
""",
}


@pytest.fixture
def write(tmp_path):
    """Write the files, with each old text replaced by the new one after it."""

    def write(*edits, **more):
        files = FILES | {name.replace("_", "."): text for name, text in more.items()}
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert any(old in text for text in files.values())
            files = {name: text.replace(old, new) for name, text in files.items()}
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return tmp_path / "p.yaml"

    return write


def outputs_at(file, a=2.0):
    return vmch.load_problem(file).function.call(np.array([[a]])).outputs


def with_cases(cases, script, extra=""):
    program = f"program:\n  cases: {cases}\n  command: [sh, run.sh, '{{case}}']\n  outputs: [y]\n  {extra}\n"
    text = f"variables: {{a: [1, 9]}}\nminimize: a\nconstraints: {{low: y <= a}}\n{program}"
    return {"p_yaml": text, "run_sh": script}


def test_the_design_holds_in_each_case_and_the_worst_is_named(write, capsys):
    assert main(["solve", str(file := write()), "max_evals=15", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["fun"], answer["nfev"]) == (pytest.approx(4, rel=1e-3), 15)
    assert answer["worst_cases"] == {"strength": "hot", "all": "hot"}
    assert list(answer["constraints"]) == ["strength[hot]", "strength[cold]", "warm", "all"]
    assert list(answer["outputs"]) == vmch.load_problem(file).function.formulas.outputs
    assert (file.with_suffix(".runs") / "best/cold/stdout-2.txt").read_text().startswith("Heat = -40\n")
    assert b"hunter2" not in file.with_suffix(".vmch").read_bytes()
    assert main(["solve", str(file), "max_evals=15"]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert ("worst" in lines["strength[hot]"], "worst" in lines["strength[cold]"]) == (True, False)
    assert "worst in hot" in lines["all"]


def test_of_many_cases_the_answer_shows_the_worst(write):
    file = write(**with_cases([1, 2, 7, 3, 4, 5], "echo $1"))
    result = vmch.solve(vmch.load_problem(file), x0=[3.5], max_evals=1)
    rows = [" ".join(line.split()) for line in result.summary().splitlines() if line.startswith(("low", "y"))]
    assert rows == ["y 1 1 7 7", "low[7] 7 <= 3.5 -3.5 VIOLATED worst of 6, 3 violated"]
    assert len(result.answer()["constraints"]) == 6


def test_the_formulas_are_built_again_from_plain_data_and_take_flat_names(write):
    function = pickle.loads(pickle.dumps(vmch.load_problem(write()).function))
    x = np.array([[2.0]])
    outputs, model = function.call(x).outputs, formulas_from(json.loads(json.dumps(function.formulas.source)))
    assert model.derive(x, [outputs])[1].tolist() == [[1, 0.5, -165, -3]]
    assert model.needed_outputs() == list(outputs)
    del outputs["stress[cold]"]
    with pytest.raises(vmch.InputError, match=r"use stress\[cold\], which was not logged"):
        model.derive(x, [outputs])


def test_cases_run_side_by_side_up_to_the_limit(write, tmp_path):
    meet = "touch ../$1.here; until [ $(ls ../*.here | wc -l) = 3 ]; do sleep 0.01; done; echo 1"
    assert len(outputs_at(write(**with_cases("[x, y, z]", meet, "timeout: 60")))) == 3
    alone = "mkdir ../lock && sleep 0.05 && rmdir ../lock && echo 1"
    assert len(outputs_at(write(**with_cases("[x, y, z]", alone, "cases_at_once: 1")))) == 3


def test_a_failure_names_its_case_and_ends_the_others(write, tmp_path):
    pid = tmp_path / "pid"
    script = f"[ $1 = slow ] && echo $$ > '{pid}' && exec sleep 600\n"
    script += f"until [ -s '{pid}' ]; do sleep 0.01; done; echo no convergence; exit 3"
    with pytest.raises(
        vmch.InputError, match=r"(?s)case bad, the program ended with status 3.*no convergence"
    ):
        vmch.solve(vmch.load_problem(write(**with_cases("[slow, bad]", script))), max_evals=1)
    assert not psutil.pid_exists(int(pid.read_text()))
    assert len(list(tmp_path.glob("p.runs/*/failed-1/bad/stdout.txt"))) == 1


def test_any_name_gets_a_folder_of_its_own_inside_the_points(write):
    file = write(**with_cases("['..', a/b, a_b, A_B, $(id)]", "ls | wc -l; touch mark"))
    assert outputs_at(file) == {f"y[{case}]": 1 for case in ("..", "a/b", "a_b", "A_B", "$(id)")}


def test_cases_from_a_table_with_a_variable_and_a_definition_for_each(write):
    file = write(
        p_yaml="""\
tables: {corners: corners.csv}
variables: {trim: {for: corners, min: 0, max: 9}}
definitions: {kelvin: T + 273}
program: {cases: corners, template: deck.in, command: [cat], outputs: {y: y, k: k, gain: g}}
minimize: sum(y)
constraints: {gain: gain >= corners.gain * VDD, fast: "if(model == ff, y, 0) <= 1"}
""",
        corners_csv="corner;T (°C);vdd [V];model;C;gain;note\n"
        "hot;125;1,5;ss;10p;2;\ncold;-40;2,5;ff;470;4;new\n",
        deck_in="y = {trim}\nk = {kelvin}\ng = {corners.VDD}\n* {model} {C} {T}\n",
    )
    problem = vmch.load_problem(file)
    assert problem.function.cases["hot"] == {"corners.VDD": 1.5, "model": "ss", "C": "10p", "T": 125}
    result = vmch.solve(problem, x0=[3, 4], max_evals=1)
    assert list(result.outputs.values()) == [3, 4, 398, 233, 1.5, 2.5]
    assert result.g.tolist() == [1.5, 7.5, -1, 3]


def test_a_failed_step_is_named_and_is_the_last(write):
    with pytest.raises(vmch.InputError, match=r"status 4, in step 1 of 2 \(sh\)"):
        vmch.solve(vmch.load_problem(write(mesh_sh="exit 4")), max_evals=1)


def test_a_file_that_a_step_makes_comes_before_an_old_one_beside_the_problem(write):
    assert outputs_at(write(mesh_out="1000\n"))["stress[hot]"] == 2


def test_steps_never_pass_their_results_through_a_file_that_all_evaluations_share(write):
    file = write("mesh.sh, mesh.geo]", "mesh.sh, mesh.geo, mesh.out]", "> mesh.out", '> "$2"', mesh_out="9\n")
    os.utime(file.with_name("mesh.out"), (0, 0))
    with pytest.raises(vmch.InputError, match=r"mesh\.out changed while step 1 ran"):
        outputs_at(file)


def test_a_step_may_run_what_an_earlier_one_made_and_an_output_have_its_own_file(write):
    steps = "[[sh, make.sh, sim], [./sim]]"
    outputs = "{y: {file: y.txt, label: y}, z: {file: z.csv, column: z, take: last}}"
    text = f"variables: {{a: [1, 9]}}\nminimize: y\nprogram: {{steps: {steps}, outputs: {outputs}}}"
    make = """echo 'echo y = $(cat) > y.txt; printf "t,z\\n0,1\\n1,5\\n" > z.csv' > $1; chmod +x $1"""
    assert outputs_at(write(p_yaml=text, make_sh=make)) == {"y": 2, "z": 5}


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("T: -40, ", "", "case 'cold' has no value for T"),
        ("T: -40", "T: tbd", r"\(cold\): T holds 'tbd'"),
        ("T: -40", "T:-40", "a name is letters"),
        ("2 * rated", "2 * ratde", "did you mean rated"),
        ("{rated: 2}", "{rated: 2, T: 27}", "T is a value of the cases"),
        ("heat: Heat", "T: Heat", "output 'T': the name is given twice"),
        (
            "cases: {hot: {T: 125, load: 2 * rated}, cold: {T: -40, load: 3}}",
            "cases: x.csv",
            "under `tables`",
        ),
        ("max(mass)", "mass", "a value for each case"),
        ("heat[hot]", "heat[hto]", "not one of hot, cold"),
        ('"{T}"', '"{Temp}"', r"step 2: \{Temp\} is not"),
        ('"{load}"', '"{lod}"', "env: LOAD: .*did you mean load"),
        ('"{load}"', "{load}", "in quotes"),
        ("[sh, solve.sh", "[./solver", "step 2: .*solver is not there"),
        ("  steps:", "  command: [sh]\n  steps:", "both `command` and `steps`"),
        ("[deck.in, mesh.geo]", "[deck.in, ./deck.in]", "two of them"),
        ("size {a}", "size 1", "mesh.geo has no place for a value"),
        ("size {a}\n", "", "mesh.geo has no place for a value"),
        ("take: max", "take: most", "take must be one of"),
        (", take: max", "", "`column` and `take`"),
        ("column: 2", "column: 0", "counted 1, 2, 3"),
        ("column: 2", "colum: 2", "did you mean column"),
    ],
)
def test_a_faulty_section(write, old, new, complaint):
    with pytest.raises(vmch.InputError, match=complaint):
        vmch.load_problem(write(old, new))


def test_cases_that_all_get_the_same_input_are_noted(write):
    assert vmch.load_problem(write()).notes == []
    (note,) = vmch.load_problem(write('"{T}"', "20", '"{load}"', "1")).notes
    assert "the same input" in note


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("T: 125", "T: 120", ["T[hot]"]),
        ("rated: 2", "rated: 3", ["load[hot]"]),
        ("2 * rated", "(4.1 - 0.1) / 2 * rated", []),
        ("cases: {", "cases: {warm: {T: 50, load: 1}, ", ["the list of cases"]),
        ("size {a}", "size  {a}", ["the template mesh.geo"]),
        ("[deck.in, mesh.geo]", "[deck.in]", ["the template"]),
        ('"{T}", mesh.out', '"{T}", mesh.out, fast', ["the command"]),
        ("hunter2", "hunter3", ["the environment"]),
        ('  env: {KEY: hunter2, LOAD: "{load}"}\n', "", ["the command"]),
        ("take: max", "take: absmax", ["the reading of the outputs"]),
        ("stress <= 1", "stress <= 2", []),
        ("  env:", "  cases_at_once: 1\n  env:", []),
    ],
)
def test_the_fingerprints_notice_each_edit_to_what_the_program_gets(write, old, new, changed):
    then, now = (fingerprints(vmch.load_problem(write(*edit)))["inputs"] for edit in ((), (old, new)))
    assert [name for name in then if now.get(name, then[name]) != then[name]] == changed
    assert (then["T[hot]"], then["the environment"][0]) == ("125", DIGEST)


def test_the_fingerprints_notice_a_later_steps_script_and_a_definition_whose_cases_swap(write):
    edits = ["minimize:", "definitions: {K: T + 273}\nminimize:", '"{T}"', '"{K}"']
    swap = ["hot: {", "@", "cold: {", "hot: {", "@", "cold: {", 'echo "Heat', 'echo  "Heat']
    then, now = (fingerprints(vmch.load_problem(write(*edits, *more))) for more in ([], swap))
    assert then["definitions"]["K"] != now["definitions"]["K"]
    assert then["files"]["solve.sh"] != now["files"]["solve.sh"]


def test_the_fingerprints_of_a_plain_program_are_those_in_stored_checkpoints(write):
    text = "variables: {a: [1, 9]}\nminimize: y\n"
    text += "program: {command: [sh, mesh.sh, '{input}'], template: deck.in, outputs: {y: Mass}}"
    assert fingerprints(vmch.load_problem(write(p_yaml=text)))["inputs"] == {
        "the template": "#9b791787ed39173f",
        "the command": "#93be7998fbfae965",
        "the reading of the outputs": "#f14586d3c1ba4cf1",
        "the list of variables": "#a326618a43c0b61a",
        "the list of definitions that the program gets": "#4f53cda18c2baa0c",
    }
