import pytest
import yaml
from helpers import ROOT
from hydra.types import RunMode

import vmch
from vmch.baselines import parts
from vmch.cli import main
from vmch.presets import PRESETS
from vmch.solver.journal import journal_experts
from vmch.solver.strategies import CurrentToPbest
from vmch.solver.voting import Weighted
from vmch.study.commands.composing import CONFIG, checked_jobs, open_hydra
from vmch.study.config.naming import contrast
from vmch.study.config.overrides import as_meant


def jobs(*overrides):
    with open_hydra(None) as hydra:
        config = hydra.compose_config(CONFIG, list(overrides), RunMode.MULTIRUN)
        return checked_jobs(hydra, config, list(overrides), sweeping=True)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trails=3", "trails is not a setting (did you mean trials?)"),
        ("algorithm.archiv=0", "did you mean archive?"),
        ("+algorithm.colour=red", "algorithm.colour is not a setting"),
        ("expert=sg", "expert must be one of ec, ec1, ec2, sf, sp, sp2, sr, not 'sg'"),
        ("expert=[]", "expert must name at least one"),
        ("expert=null", "expert must name at least one"),
        ("expert=sf,ec", "is a sweep: add -m"),
        ("pf=2", "pf (experts.sr.pf) must be a number from 0 to 1, not 2"),
        ("pf=0.5,2 -m", "must be a number from 0 to 1"),
        ("N=3", "N (algorithm.population) must be a whole number of at least 4"),
        ("trials=many", "trials must be a whole number"),
        ("max_evals=1,000", "for one number, write max_evals=1000"),
        ("max_evals=1,000 -m", "for one number, write max_evals=1000"),
        ("max_evals=2,500", "add -m; for one number, write max_evals=2500"),
        ("tolerance=0,001 -m", "for one number, write tolerance=0.001"),
        ("target=1,5e3", "for one number, write target=1.5e3"),
        ("trials=2.5", "trials must be a whole number"),
        ("time_limit=1:30", "time_limit must be a number"),
        ("seed=010", "seed must be a whole number"),
        ("noise=no", "noise must be true or false, not 'no'"),
        ("problem=c01 problem.dimension=10.5", "dimension must be"),
        ("problem=rc58", "rc01 to rc57"),
        ("problem=custom", "problem.file must name a .yaml or .py file"),
        ("problem=custom problem.file=absent.yaml", "absent.yaml: cannot be read"),
        ("problem=glob(zz*) -m", "the sweep is empty"),
        ("algorithm=[paper,plus]", "a job has one algorithm, not the list"),
        ("problem=[rc01,rc99]", "not 'rc99'"),
        ("experiment=experiments/absent.yaml", "not 'experiments/absent"),
        ("without=repair", "without=repair needs algorithm=plus"),
        ("without=margin algorithm=plus,scipy_de -m", "without=margin needs algorithm=plus"),
        ("algorithm=echt algorithm.vote=true", "algorithm.vote has no meaning in ECHT: each of its"),
        ("algorithm=iude algorithm.vote=true voting=learned", "algorithm.vote cannot be learned in IUDE"),
        ("algorithm=iude algorithm.vote=yes", "algorithm.vote must be true or false, not 'yes'"),
        ("algorithm=iude epsilon.tc=2", "epsilon.tc must be a number from 0 to 0.99, not 2"),
        ("algorithm=iude epsilon=null", "epsilon must be chosen for this algorithm: there are echt, emages"),
        ("algorithm=emages gradient_repair.step=2", "did you mean steps?"),
        ("algorithm=ilshade N=4", "algorithm.final_population must be a whole number from 1 to 4"),
        ("algorithm=ilshade strategy=iude_rand", "final_population is 5, but these strategies need 6"),
        ("algorithm=iude,emages epsilon.span=9 -m", "span is not a setting with algorithm=emages"),
        ("algorithm=plus algorithm.vote=true", "iude, emages and ilshade can host the vote"),
        ("tracking.uri=./mlruns", "tracking.uri must be sqlite:///FILE"),
    ],
)
def test_a_fault_gets_one_line_before_any_run(arguments, message, capsys, tmp_path):
    assert main(["run", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", PRESETS)
def test_the_configs_defaults_are_the_librarys(name):
    (job,) = jobs(f"algorithm={name}")
    assert (job.algorithm, job.label, job.notes) == (PRESETS[name](), name, [])


def test_a_rivals_parts_are_chosen_like_the_papers():
    (job,) = jobs("algorithm=ilshade", "strategy=pbest_bin", "epsilon=iude", "adaptation.memory=5", "N=30")
    assert job.algorithm == vmch.ILSHADE(
        population=30,
        strategies={"pbest_bin": CurrentToPbest("bin")},
        epsilon=parts.FromLargest(),
        adaptation=parts.SuccessHistory(memory=5, sampling="redraw"),
    )
    assert job.label == "ilshade pbest_bin epsilon=iude N=30 memory=5"


def test_the_experts_count_in_a_host_only_with_the_vote():
    journal = "expert=[sf,sp,sp2,ec1,ec2]", "voting=weighted"
    without, voting = jobs("algorithm=iude", "algorithm.vote=false,true", *journal)
    assert voting.algorithm == vmch.IUDE(vote=True, experts=journal_experts(), voting=Weighted())
    assert without.settings == jobs("algorithm=iude")[0].settings
    assert without.notes == [
        f"{key} has no effect without algorithm.vote=true" for key in ("expert", "voting")
    ]
    assert contrast([without.settings, voting.settings]) == ["vote=false", "vote=true"]


def test_a_key_that_only_the_swept_choices_have(workspace, run, capsys):
    run("algorithm=iude,echt", "epsilon.tc=0.1", "Tc=0.3", "problem=rc20", "trials=1", "-m")
    assert all("tc=0.1" in name for name in workspace.runs("summary")) and len(workspace.runs("summary")) == 2
    assert "Tc has no effect with algorithm=echt; did you mean epsilon.tc?" in capsys.readouterr().err


def test_algorithms_with_their_own_parts_are_told_apart_by_name():
    names = ["paper", "iude", "emages", "ilshade", "echt"]
    assert contrast([job.settings for job in jobs(f"algorithm={','.join(names)}")]) == names
    mixed = [*jobs("algorithm=iude", "strategy=pbest_bin"), *jobs("algorithm=ilshade")]
    assert contrast([job.settings for job in mixed]) == ["iude pbest_bin", "ilshade"]
    assert jobs("epsilon=iude")[0].notes == ["epsilon has no effect with algorithm=paper"]


def test_the_papers_parameters_and_their_symbols():
    def parameters(job):
        paper, ec = job.algorithm, job.algorithm.experts["ec"]
        return paper.population, paper.p, paper.n0, ec.tc, ec.cp, paper.experts["sr"].pf, job.tolerance

    assert parameters(*jobs()) == (150, 0.05, 2, 0.2, 5, 0.475, None)
    assert jobs()[0].settings["tolerance"] == 1e-4  # the largest that the default may be
    (job,) = jobs("N=20", "p=0.1", "n0=3", "Tc=0.5", "cp=2", "pf=0.4", "tolerance=1e-6")
    assert parameters(job) == (20, 0.1, 3, 0.5, 2, 0.4, 1e-6)


def test_a_list_is_an_ensemble_and_commas_are_a_sweep():
    assert [job.label for job in jobs("expert=[sf,ec],sp", "vrs=off")] == ["sf+ec vrs=off", "sp vrs=off"]


@pytest.mark.parametrize("swept", ["N=20,30", "algorithm.population=20,30"])
def test_a_symbol_and_its_setting_both_interpolate_as_the_value_that_is_used(swept):
    found = jobs(swept, "label='N${N} ${algorithm.population} pf${pf}'", "max_evals='${N}'")
    assert [(job.label, job.max_evals, job.notes) for job in found] == [
        (f"N{n} {n} pf{job.settings['experts.sr.pf']}", n, []) for n, job in zip((20, 30), found, strict=True)
    ]


def test_a_reports_labels_say_what_differs():
    def labels(*overrides):
        return contrast([job.settings for job in jobs(*overrides)])

    assert labels("algorithm=paper,scipy_de", "seed=3") == ["paper", "scipy_de"]
    assert labels("expert=sf,ec", "N=20,30") == ["sf N=20", "sf N=30", "ec N=20", "ec N=30"]
    assert labels("experiment=plus_ablation")[:4] == [
        "plus",
        "adaptive=false",
        "without hop",
        "without fresh",
    ]


def test_sets_of_problems():
    assert len(jobs("problem=all")[0].problems) == 57
    assert [source.name for source in jobs("problem=livestock")[0].problems] == [
        f"rc{k}" for k in range(51, 58)
    ]
    assert len(jobs("problem.name=[rc01,rc05,rc01]")[0].problems) == 2
    assert len(jobs("problem=glob(rc0*)")) == 9


def test_a_number_or_a_flag_is_read_whole():
    assert [job.max_evals for job in jobs("max_evals=1_000,1e3")] == [1000] * 2
    assert [job.checkpoints for job in jobs("checkpoint=no,OFF")] == [None] * 2
    folders = [job.checkpoints.name for job in jobs("checkpoint=yes,notes")]
    assert folders == ["checkpoints", "notes"]


@pytest.mark.parametrize(
    ("typed", "message"),
    [("strict=no", "strict must be true or false"), ("weight=010", "weight must be a number without")],
)
def test_ones_own_class_gets_no_text_for_a_flag_or_a_number(tmp_path, capsys, typed, message):
    (tmp_path / "conf/expert").mkdir(parents=True)
    (tmp_path / "conf/expert/lax.yaml").write_text("_target_: unchecked.Lax")
    (tmp_path / "unchecked.py").write_text("class Lax:\n def __init__(self, strict=True, weight=1): ...")
    assert main(["run", "expert=lax", f"experts.lax.{typed}"]) == 2
    assert message in capsys.readouterr().err


def test_vrs_false_means_off(capsys):
    assert main(["run", "vrs=false", "--cfg", "job"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["vrs"] is False


@pytest.mark.parametrize("name", [file.stem for file in sorted((ROOT / "experiments").glob("*.yaml"))])
def test_every_experiment_composes_into_distinct_jobs(name):
    found = jobs(f"experiment={name}")
    assert {job.study for job in found} == {name}
    assert len({(job.label, job.problems[0].name) for job in found}) == len(found)
    assert len(found) == {"experts": 15, "strategies": 5, "table2": 14}.get(name, len(found))


def test_ones_own_experiment_may_be_written_plainly(tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments/mine.yaml").write_text(
        "problem: rc08\nexpert: [sf, ec]\nvrs: off\nN: 30\n", "utf-16"
    )
    (job,) = jobs("experiment=mine")
    assert job.run_name(job.problems[0]) == "rc08 sf+ec N=30 vrs=off"


def test_a_config_file_may_end_in_yml(workspace):
    workspace.write("experiments/g.yml", "trials: 3\nexpert: slow")
    workspace.write("conf/expert/slow.yml", "_target_: vmch.solver.experts.EpsilonConstraint")
    for name in ("g", "g.yml", "experiments/g.yml"):
        assert [(job.trials, job.label) for job in jobs(as_meant(f"experiment={name}"))] == [(3, "slow")]
    workspace.write("experiments/g.yaml", "trials: 4")
    assert [jobs(as_meant(f"experiment=experiments/g.{end}"))[0].trials for end in ("yml", "yaml")] == [3, 4]
