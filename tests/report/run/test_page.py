"""The page of a checkpoint, as a browser shows it."""

import os
import re
import shutil
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES
from manual import follow
from pages import html_of, plots_of, rows_of, text_of, words_of

import vmch
from vmch.checkpoint.store import Block, Log
from vmch.cli import main
from vmch.errors import InputError
from vmch.report.run.logged_run import LoggedRun
from vmch.report.run.page import write_page
from vmch.report.run.plots import progress_plots

TRICKY = "<script>alert(1)</script> $a$ {{ 7 * 7 }} 幅"
PLATE = f"""\
name: "{TRICKY}"
constants: {{limit: 50}}
variables:
  area: {{min: 1, max: 101, unit: "{TRICKY}"}}
  gap: {{min: 0.001, max: 10, scale: log}}
  coat: {{values: [bare, painted]}}
definitions: {{bonus: "if(coat == painted, 50, 0)"}}
maximize: 3 * area + bonus - log10(10 * gap)^2
constraints:
  "{TRICKY}": area <= limit
  roomy: gap <= 5
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """A page's plots take most of its time, and a test of its words needs none."""
    monkeypatch.setattr("vmch.report.run.page.for_screen", lambda draw: b"")


def progress_of(file):
    """The x and y of the feasible points and of the line, in the first plot of progress."""
    lines = progress_plots(LoggedRun.read(Path(file)))[0].draw().axes[0].lines
    points = next(each for each in lines if each.get_markeredgewidth() == 0)
    steps = [each for each in lines if each.get_drawstyle() == "steps-post"]
    return [each.get_xydata().tolist() for each in (points, *steps)]


def line(evaluate, **keywords):
    return vmch.Problem(evaluate, [0], [1], formulas=False, **keywords)


def test_a_design_and_its_trade_off_in_a_browser(page):
    Path("plate.yaml").write_text(PLATE, "utf-8")
    assert main(["solve", "plate.yaml", "max_evals=150", "checkpoint=true", "constants.limit=0,26"]) in (0, 1)
    assert main(["report", "plate.vmch"]) == 0
    events = []
    for kind in ("request", "dialog", "console", "pageerror"):
        page.on(kind, lambda event: events.append(getattr(event, "url", event)))
    page.goto(address := Path("plate.html").absolute().as_uri())
    assert [each for each in events if not str(each).startswith("data:")] == [address]
    assert page.inner_text("h1") == TRICKY and page.locator("script").count() == 0
    assert page.inner_text(".headline").endswith("(maximised) for limit = 26")
    assert float(page.inner_text(".headline b").split()[-1]) == pytest.approx(128, abs=0.01)

    def rows(table):
        return [row.locator("td").all_inner_texts() for row in page.locator(f".{table} tbody tr").all()]

    binding, loose = rows("constraints")
    assert (binding[:4], binding[5:]) == ([TRICKY, "26", "≤", "26"], ["active", "3"])
    assert (loose[0], loose[5:]) == ("roomy", ["", ""])
    assert (rows("design")[0][2], rows("design")[2][1]) == (TRICKY, "painted")
    for track, share in zip(page.locator(".track").all(), (0.25, 0.5), strict=True):  # 0.1 on a log scale
        whole, dot = track.bounding_box(), track.locator("i").bounding_box()
        assert (dot["x"] + dot["width"] / 2 - whole["x"]) / whole["width"] == pytest.approx(share, abs=0.02)
    assert len(rows("trade-off")) == 2 and "nothing feasible found" in plots_of("plate.vmch")[0]
    assert any("area (&lt;script&gt;alert(1)&lt;/script&gt; $a$" in each for each in plots_of("plate.vmch"))
    widths = page.evaluate("[...document.images].map(each => each.naturalWidth)")
    assert len(widths) >= 6 and min(widths) > 300

    overflow = "[...document.querySelectorAll(arguments)].map(each => each.scrollWidth - each.clientWidth)"
    page.set_viewport_size({"width": 360, "height": 700})
    assert not any(page.evaluate(overflow.replace("arguments", "'html, #design .scroll'")))
    page.set_viewport_size({"width": 670, "height": 700})  # A4 within its margins
    page.emulate_media(media="print")
    assert not any(page.evaluate(overflow.replace("arguments", "'html, .scroll'")))


def test_it_says_whether_the_run_goes_on(undrawn):
    texts = []

    def evaluate(x):
        if not texts:
            texts.append(text_of("run.vmch"))
        return x[:, 0], None, None

    vmch.solve(line(evaluate), "paper", max_evals=300, checkpoint="run.vmch", callback=lambda _: True)
    assert "The run has not finished" in texts[0] and "no point has been evaluated" in texts[0]
    assert "150 evaluations. The callback stopped the run." in text_of("run.vmch")
    Path(".run.vmch.lock").touch()  # as after a kill
    with closing(Log(Path("run.vmch"))) as log:
        log.update({"answer": None})
    assert "150 evaluations. The run was interrupted." in text_of("run.vmch")
    vmch.solve(line(evaluate), "paper", max_evals=300, checkpoint="run.vmch")
    assert "300 evaluations. The budget is spent." in text_of("run.vmch")
    with closing(Log(Path("run.vmch"))) as log:
        log.update({"answer": None})
    assert "300 evaluations. The run has ended." in text_of("run.vmch")


def test_nothing_feasible_and_the_reasons_for_failures():
    def model(x):
        if x[0] > 0.6:
            raise ValueError(f"<b>too hot</b> at {x[0]}\0" if x[0] > 0.7 else "see https://me:hunter2@db")
        return np.nan if x[0] < 0.1 else x[0]

    far = {"type": "ineq", "fun": lambda x: x[0] - 2}
    vmch.minimize(
        model,
        [0.5],
        bounds=[(0, 1)],
        constraints=far,
        preset="paper",
        max_evals=150,
        seed=0,
        on_error="skip",
        checkpoint="run.vmch",
    )
    text, x = text_of("run.vmch"), vmch.read_evaluations("run.vmch").x
    assert "No feasible design was found" in text and re.search(r"1\.4\d* ≤ 0 −1\.4\d* VIOLATED", text)
    assert f" {(x > 0.7).sum()} ValueError: <b>too hot</b> at 0." in text
    assert f" {(x < 0.1).sum()} the objective or a constraint was not finite" in text
    assert "https://me:***@db" in text and "hunter2" not in text and "\0" not in text


@pytest.mark.filterwarnings("ignore:the run stopped early")
def test_nothing_but_failures():
    problem = vmch.Problem(lambda x: 1 / 0, [0, 0], [1, 1], formulas=False)
    vmch.solve(problem, "paper", max_evals=3, on_error="skip", checkpoint="run.vmch")
    text = text_of("run.vmch")
    assert "No design: no point had finite values" in text and "3 ZeroDivisionError: division by zero" in text
    assert len(plots_of("run.vmch")) == 1


def test_many_variables_and_evaluations_make_a_small_page():
    problem = vmch.Problem(lambda x: (2 * x[:, 150], None, None), [0] * 200, [1] * 200, formulas=False)
    vmch.solve(problem, "paper", max_evals=1, checkpoint="run.vmch")
    x = np.random.default_rng(0).random((n := 10_000, 200))
    with closing(Log(Path("run.vmch"))) as log:
        values = 2 * x[:, 150], x[:, :0], x[:, :0]
        log.append(0, [Block("search", None, np.arange(1, n + 1), x, values, np.zeros(n))], {})
    text = text_of("run.vmch")
    assert "of the 10,001 points" in text and "show 8 of the 200 variables" in text and "x[199]" in text
    assert sum("x[150]" in each for each in plots_of("run.vmch")) == 2  # on the map, and in a plot of its own
    assert Path("run.html").stat().st_size < 1.5e6


def test_known_points_are_shown_but_are_no_design_until_they_are_verified():
    texts = []

    def evaluate(x):
        texts.append(texts or text_of("run.vmch"))
        return x[:, 0], x[:, 0] - 0.5, None

    known = [[0.125], [0.75]], [0.125, 0.75], [[-0.375], [0.25]], None
    vmch.solve(line(evaluate), "paper", max_evals=1, known=known, checkpoint="run.vmch")
    assert "known points stand at the left" in texts[0] and "f = 0.125" not in texts[0]
    assert "The design is row 0 of the known arrays" in text_of("run.vmch")


def test_a_known_point_that_proves_wrong_is_not_on_the_line_of_the_best():
    known = [[0.125], [0.25]], [-5.0, 0.25], None, None
    problem = line(lambda x: (x[:, 0], None, None))
    result = vmch.solve(problem, "paper", max_evals=5, seed=0, known=known, checkpoint="run.vmch")
    assert progress_of("run.vmch")[1][-1] == [5, result.fun]


LAB = """\
variables: {heat: {min: 40, max: 120, unit: °C}}
measured: {yield: {error: 0.5}, purity: {error: 0.1}}
maximize: yield
constraints: {pure: purity >= 97}
"""


def test_a_laboratorys_experiments_are_listed_and_drawn_at_their_numbers(undrawn):
    Path("lab.yaml").write_text(LAB, "utf-8")
    assert main(["ask", "lab.yaml", "n=5"]) == 0
    text = text_of("lab.vmch")
    assert "no point has been evaluated. 0 experiments. 5 experiments are pending." in text
    header = "experiment,heat,yield,purity\n"
    Path("a.csv").write_text(f"{header}1,50,70,98\n2,60,failed,\n3,70,90,95\n5,80,78,98\n6,130,99,99\n")
    assert main(["tell", "lab.yaml", "a.csv"]) == 0
    html = html_of("lab.vmch")
    rows, text = rows_of(html, "measurements"), words_of(html)
    states = ["feasible", "failed", "infeasible", "pending", "feasible", "outside the bounds"]
    assert [(row[0], row[-1]) for row in rows] == list(zip("123456", states, strict=True))
    assert rows[4] == ["5", "80", "78", "98", "feasible"]
    assert "5 experiments, of which 1 failed. 1 experiment is pending." in text
    assert "It is experiment 5." in text
    assert [each for each in ("mean of", "repeats", "active", "algorithm") if each in text] == []
    assert progress_of("lab.vmch") == [[[1, 70], [5, 78]], [[1, 70], [5, 78], [6, 78]]]

    Path("b.csv").write_text(f"{header}4,80,75,98\n")
    assert main(["tell", "lab.yaml", "b.csv"]) == 0
    text = text_of("lab.vmch")
    assert "yield = 76.5 ± 0.35" in text and "mean of experiments 4, 5" in text and "pending" not in text
    assert progress_of("lab.vmch")[1] == [[1, 70], [4, 75], [5, 76.5], [6, 76.5]]


def test_an_experiment_is_listed_by_the_name_that_its_sheet_gave_it(undrawn):
    Path("lab.yaml").write_text(LAB, "utf-8")
    Path("a.csv").write_text("experiment,heat,yield,purity\nR1,50,70,98\nR2,60,75,98\n")
    assert main(["tell", "lab.yaml", "a.csv"]) == 0
    assert [row[0] for row in rows_of(html_of("lab.vmch"), "measurements")] == ["R1", "R2"]


def solve_line(function=lambda x: (x[:, 0], None, None), dimension=1, lowest=0, **options):
    problem = vmch.Problem(function, [lowest] * dimension, [1] * dimension, formulas=False)
    vmch.solve(problem, "paper", checkpoint="run.vmch", **{"seed": 0, "max_evals": 20} | options)


def solve_above(limit):
    solve_line(lambda x: (x[:, 0], limit - x[:, 0], None), x0=[0.25])


def solve_in_narrower_bounds(true):
    solve_line()
    solve_line(lowest=0.5 * true, max_evals=22)


def solve_with_noise(true):
    rng = np.random.default_rng(0)
    solve_line(lambda x: (x[:, 0] + true * rng.random(len(x)), None, None), noise=true, max_evals=200)


def solve_with_failures(kinds):
    def function(x):
        if x[0] > 0.3 and kinds:
            raise ValueError("abcdefgh"[int(1000 * x[0]) % kinds])
        return x[0]

    vmch.minimize(
        function,
        bounds=[(0, 1)],
        preset="paper",
        seed=0,
        max_evals=60,
        on_error="skip",
        checkpoint="run.vmch",
    )


def solve_variable(description):
    Path("run.yaml").write_text(f"variables: {{a: {description}, b: [0, 1]}}\nminimize: (b - 0.5)^2")
    assert main(["solve", "run.yaml", "preset=paper", "max_evals=5", "checkpoint=true"]) == 0


SENTENCES = {
    "The line is the best feasible value so far.": lambda true: solve_with_noise(not true),
    "Each infeasible point's mean violation.": lambda true: solve_above(0.5 if true else 0.1),
    "infeasible": lambda true: solve_above(0.5 if true else -1),
    "The nearest design": lambda true: solve_above(2 if true else 0.5),
    "The known points stand at the left.": lambda true: solve_line(
        known=([[0.5]], [0.5], None, None) if true else None
    ),
    "of the points lie outside the bounds.": solve_in_narrower_bounds,
    "The plots show a sample of": lambda true: solve_line(max_evals=3100 if true else 2900),
    "The plots show 8 of the 9 variables.": lambda true: solve_line(dimension=9 if true else 8),
    "off the scale": lambda true: solve_line(lambda x: (x[:, 0] + 1e6 * true * (x[:, 0] > 0.9), None, None)),
    "failed, or not finite": lambda true: solve_with_failures(int(true)),
    "Why evaluations failed": lambda true: solve_with_failures(int(true)),
    "for 2 other reasons": lambda true: solve_with_failures(8 if true else 6),
    "the objective or a constraint was not finite": lambda true: solve_line(
        lambda x: (np.where(true & (x[:, 0] > 0.5), np.nan, x[:, 0]), None, None)
    ),
    "log scale": lambda true: solve_variable(f"{{min: 1, max: 9, scale: {'log' if true else 'linear'}}}"),
    "fixed": lambda true: solve_variable(f"[1, {1 if true else 2}]"),
    "one of red, blue": lambda true: solve_variable("{values: [red, blue]}" if true else "[0, 1]"),
    "more are left out.": lambda true: solve_line(dimension=1001 if true else 1000, max_evals=2),
}


@pytest.mark.parametrize("true", [True, False])
@pytest.mark.parametrize("sentence", SENTENCES)
def test_a_sentence_on_the_log_is_shown_just_if_it_is_true(sentence, true, undrawn):
    SENTENCES[sentence](true)
    assert (sentence in text_of("run.vmch")) == true


def test_the_manuals_example(workspace, monkeypatch):
    start = workspace.start
    monkeypatch.setattr(workspace, "start", lambda *words, cold: start(*words))  # a fork saves seconds
    follow("docs/page.md", workspace)
    assert "<h1>can</h1>" in Path("can.html").read_text("utf-8")


def test_stored_samples(undrawn):
    with tarfile.open(FIXTURES / "release-337743d/samples.tar.xz") as archive:
        archive.extractall(filter="data")
    shutil.copy(FIXTURES / "format2/paper.vmch", ".")
    expected = {
        "paper": "Best feasible design",
        "open-plus": "no bound",
        "mixed-plus": "titanium one of",
        "noisy_ball-plus-finished": "Warning: The outputs are noisy",
    }
    assert [name for name, words in expected.items() if words not in text_of(f"{name}.vmch")] == []
    with pytest.raises(InputError, match="is not a log of evaluations"):  # a pickle could run code
        write_page(FIXTURES / "format1/paper.pkl", Path("out"))


def test_every_checkpoint_of_the_last_release_has_a_page_and_its_outputs_are_kept(undrawn):
    with tarfile.open(FIXTURES / "release-ce7ebfd/samples.tar.xz") as archive:
        archive.extractall(filter="data")
    old = {file.suffix: file.read_bytes() for file in Path().glob("swept.*") if file.is_file()}
    texts = {file.stem: text_of(file) for file in Path().glob("*.vmch")}
    for name, text in texts.items():
        settings = vmch.read_evaluations(f"{name}.vmch").settings
        answer = settings["trade_off"]["answers"][0] if "trade_off" in settings else settings["answer"]
        assert (f"= {answer['fun']:.7g}" in text, "Best feasible" in text) == (True, answer["success"]), name
    assert "Trade-off:" in texts["swept"] and "The experiments" in texts["lab"]
    trade_off = vmch.read_evaluations("swept.vmch").settings["trade_off"]
    values = f"constants.{trade_off['constant']}={','.join(map(str, trade_off['values']))}"
    assert main(["solve", "swept.yaml", values, f"max_evals={trade_off['budget']}", "checkpoint=true"]) == 0
    kept = {file.suffix: file.read_bytes() for file in Path().glob("swept*.earlier-1.*")}
    assert kept == {suffix: old[suffix] for suffix in (".html", ".csv", ".png")}


@pytest.mark.parametrize(
    ("words", "written"),
    [
        ("report run.vmch", "run.html"),
        ("report run.vmch --out mine", "mine/report.html"),
        ("evaluations run.vmch --csv mine/log.csv", "mine/log.csv"),
    ],
)
def test_a_command_replaces_only_its_own_unedited_output(words, written, undrawn, capsys):
    solve_line(max_evals=1)
    (file := Path(written)).parent.mkdir(exist_ok=True)
    file.write_text("mine")
    assert (main(words.split()), file.read_text()) == (2, "mine")
    assert f"{file} was not written by vmch" in capsys.readouterr().err
    file.unlink()
    assert main(words.split()) == 0
    first = file.read_bytes()
    solve_line(max_evals=2)
    assert (main(words.split()), file.read_bytes() == first) == (0, False)
    file.write_bytes(edited := file.read_bytes() + b"a remark")
    assert (main(words.split()), file.read_bytes()) == (2, edited)


def test_a_table_of_evaluations_without_a_receipt_is_replaced_if_it_has_only_grown():
    solve_line(max_evals=1)
    assert main(words := ["evaluations", "run.vmch", "--csv", "log.csv"]) == 0
    Path(".vmch-written").unlink()
    solve_line(max_evals=3)
    assert (main(words), len(Path("log.csv").read_text().splitlines())) == (0, 4)


def test_out_must_be_a_folder():
    solve_line(max_evals=1)
    with pytest.raises(InputError, match="--out must name a folder"):
        write_page(Path("run.vmch"), Path("run.vmch"))


def test_a_problem_file_stands_for_its_checkpoint_until_it_is_edited(undrawn, capsys):
    text = "constants: {low: 2}\nvariables: {a: [0, 9]}\nminimize: a\nconstraints: [a >= low]\n"
    Path("p.yaml").write_text(text)
    assert main(["report", "p.yaml"]) == 2 and "has no checkpoint p.vmch" in capsys.readouterr().err
    assert main(["solve", "p.yaml", "preset=paper", "max_evals=9", "checkpoint=true", "constants.low=3"]) == 0
    Path("p.yaml").write_text(f"# A comment.\n{text}")
    assert "(minimised) for low = 3" in text_of("p.yaml")
    Path("p.yaml").write_text(text.replace("a >= low", "a >= 2 * low"))
    assert main(["report", "p.yaml"]) == 2 and "p.yaml has changed since p.vmch" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")
def test_the_refusal_of_an_edited_problem_names_what_changed(capsys):
    Path("rod.yaml").write_text(
        'variables: {a: [1, 9]}\nprogram: {command: [rod.sh, "{a}"], outputs: [mass]}\nminimize: mass\n'
    )
    (script := Path("rod.sh")).write_text("#!/bin/sh\necho mass = $1\n")
    script.chmod(0o755)
    assert main(["solve", "rod.yaml", "preset=paper", "max_evals=4", "checkpoint=true"]) == 0
    script.write_text("#!/bin/sh\necho mass = 1$1\n")
    capsys.readouterr()
    assert main(["report", "rod.yaml"]) == 2 and "rod.sh has changed since" in capsys.readouterr().err
    script.unlink()
    assert main(["report", "rod.yaml"]) == 2
    message = capsys.readouterr().err
    assert "rod.sh" in message and "has changed" not in message and "name rod.vmch" in message


@pytest.mark.parametrize(("objective", "header", "panels"), [("C", "low,C,R", 1), ("2*C", "low,2*C,R,C", 2)])
def test_a_variable_that_is_the_objective_is_shown_once(objective, header, panels):
    text = "constants: {low: 2}\nvariables: {R: [1, 9], C: [1, 9]}\nconstraints: [R * C >= low]\n"
    Path("rc.yaml").write_text(f"{text}minimize: {objective}\n")
    words = "preset=paper", "max_evals=40", "checkpoint=true", "constants.low=10,20"
    assert main(["solve", "rc.yaml", *words]) == 0
    assert Path("rc.trade-off.csv").read_text().startswith(f"{header},limits")
    assert html_of("rc.vmch").count('alt="The evaluated points"') == 1 + panels
