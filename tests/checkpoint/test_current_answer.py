"""An answer was computed by the model as it is now, whatever was changed and however."""

import os
import stat
import warnings

import numpy as np
import pytest

import vmch

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs a shell script as the program"),
    pytest.mark.filterwarnings("ignore:The checkpoint is of another model"),
]

PROBLEM = """\
variables: {{area: [5, 100], metal: {{values: [tin, iron, steel]}}}}
program: {{command: [sh, rod.sh, "{{area}}", "{{metal}}"], outputs: [mass, stress]}}
minimize: mass
constraints: [stress <= 160{more}]
"""
SCRIPT = """\
here=$(dirname "$0"); echo . >> "$here/runs"
case $2 in tin) k={tin};; iron) k={iron};; steel) k={steel};; esac
awk -v a="$1" -v k=$k -v load="$(cat "$here/load.txt")" 'BEGIN {{ printf "%.17g %.17g\\n", a, k * load / a }}'
"""
FACTORS = {"tin": 2.0, "iron": 1.2, "steel": 1.0}


class Rod:
    def __init__(self, folder):
        self.folder, self.factors, self.load = folder, dict(FACTORS), 4000
        self.write()

    def write(self, more=""):
        (self.folder / "rod.yaml").write_text(PROBLEM.format(more=more))
        for name, text in {"load.txt": str(self.load), "rod.sh": SCRIPT.format(**self.factors)}.items():
            if not (file := self.folder / name).exists() or file.read_text() != text:
                file.write_text(text)

    def solve(self, max_evals, seed=0, **options):
        options = {"checkpoint": self.folder / "rod.vmch", "preset": vmch.Paper(population=8)} | options
        return vmch.solve(
            vmch.load_problem(self.folder / "rod.yaml"), seed=seed, max_evals=max_evals, **options
        )

    def is_true(self, result):
        stress = self.factors[result.variables["metal"]] * self.load / result.variables["area"]
        return result.outputs["stress"] == pytest.approx(stress) and result.success == (stress <= 160)

    @property
    def runs(self):
        return len((self.folder / "runs").read_text().split())


@pytest.fixture
def rod(tmp_path):
    return Rod(tmp_path)


@pytest.mark.parametrize("budget", [16, 24])
def test_an_edit_to_a_file_that_the_problem_does_not_name(rod, budget):
    rod.solve(16)
    rod.load *= 2
    rod.write()
    assert rod.is_true(rod.solve(budget))


def test_without_verify_no_point_is_evaluated_again(rod):
    rod.solve(16)
    rod.solve(16, verify=False)
    assert rod.runs == 16


@pytest.mark.parametrize("seed", range(6))
def test_a_sequence_of_edits_to_one_material_and_to_the_limits(rod, seed):
    rng = np.random.default_rng(seed)
    best = rod.solve(24, seed).variables["metal"]
    rod.factors[rng.choice([each for each in FACTORS if each != best])] *= 3
    rod.write()
    assert rod.is_true(rod.solve(24, seed))
    for forbidden in (best, *rng.permutation(list(FACTORS))):
        rod.write(more=f", metal != {forbidden}")
        result = rod.solve(24, seed)
        assert result.variables["metal"] != forbidden and rod.is_true(result)


def test_an_edit_during_the_run(rod):
    def edit(result):
        if result.nfev == 16:
            rod.factors = {name: 4 * factor for name, factor in FACTORS.items()}
            rod.write()

    result = rod.solve(16, callback=edit, checkpoint=None)
    assert rod.is_true(result) and not result.success
    assert "rod.sh has changed during the run" in result.summary()
    assert "during the run" not in rod.solve(16, checkpoint=None).summary()


def test_an_edit_during_the_run_to_a_file_that_only_the_script_names(rod):
    def edit(result):
        if result.nfev == 16:
            rod.load *= 9
            rod.write()

    assert rod.is_true(rod.solve(16, callback=edit)) and rod.runs == 17


@pytest.mark.parametrize("metal", FACTORS)
def test_an_edit_to_any_one_material_is_noticed(rod, metal):
    options = {"preset": vmch.Paper(population=24)}
    rod.solve(24, **options)
    assert metal in vmch.read_evaluations(rod.folder / "rod.vmch").frame().metal.tolist()
    rod.factors[metal] /= 5
    rod.write()
    assert "another model" in rod.solve(24, **options).message


def test_a_resumed_answer_makes_no_claim_of_every_combination(rod):
    text = PROBLEM.format(more="").replace("[5, 100]", "{values: [20, 40]}")
    (rod.folder / "rod.yaml").write_text(text)
    assert [rod.solve(20, preset="plus").answer()["exhaustive"] for _ in range(2)] == [True, False]


def test_an_edit_during_the_run_that_breaks_the_program(rod):
    def edit(result):
        if result.nfev == 16:
            (rod.folder / "rod.sh").write_text("exit 1")

    result = rod.solve(16, callback=edit, checkpoint=None)
    assert not result.success and "the design fails now" in result.summary()
    assert not result.summary().startswith("Best feasible")


def test_the_first_log_returns_after_several_other_loads(rod):
    for rod.load in (1000, 2000, 3000, 4000):
        rod.write()
        rod.solve(16)
    rod.load, before = 1000, rod.runs
    rod.write()
    assert rod.is_true(rod.solve(16)) and rod.runs - before <= 8


def test_the_first_log_returns_after_many_other_args(tmp_path):
    calls = []

    def bowl(x, centre):
        calls.append(centre)
        return ((x - centre) ** 2).sum()

    options = {"seed": 0, "max_evals": 20, "checkpoint": tmp_path / "run.vmch"}
    with warnings.catch_warnings(action="ignore"):
        results = [vmch.minimize(bowl, [(0, 9)] * 2, args=(k,), **options) for k in (*range(1, 9), 1)]
    assert results[-1].fun == results[0].fun and calls.count(1) <= results[0].nfev + 2


@pytest.mark.parametrize("edit", ["limit", "model", "model and back"])
def test_an_edit_keeps_the_files_mode_and_its_link(rod, tmp_path, edit):
    rod.solve(8)
    link, real = tmp_path / "rod.vmch", tmp_path / "elsewhere" / "kept.vmch"
    real.parent.mkdir()
    link.rename(real).chmod(0o600)
    link.symlink_to(real)
    for rod.load in {"limit": [4000], "model": [5000], "model and back": [5000, 4000]}[edit]:
        rod.write(more=", area >= 6")
        result = rod.solve(10)
    assert link.is_symlink() and len(vmch.read_evaluations(real)) == result.nfev == 10
    assert {stat.S_IMODE(each.stat().st_mode) for each in tmp_path.glob("*.vmch")} == {0o600}
