"""MLflow's UI in a browser. It takes long to start, so one `vmch ui` shows the studies of all these tests."""

import re
from contextlib import chdir, closing
from types import SimpleNamespace

import psutil
import pytest
import yaml
from helpers import ROOT
from manual import follow
from workspace import Workspace, answers, free_port, wait_until

NOTE = "long " * 3000
EXPERT = """\
class Own:
    def __init__(self, note=""): ...

    def prefers_offspring(self, ballot):
        return ballot.f_no_worse
"""


@pytest.fixture(scope="module")
def ui(tmp_path_factory, empty_database, fork_server):
    """Return the folder, and the address and the studies' links that the manual's `vmch ui` prints in it."""
    folder = tmp_path_factory.mktemp("ui")
    with closing(Workspace(folder, empty_database, fork_server)) as workspace:
        workspace.vmch("run", "expert=sf,ec", "problem=rc05", "trials=2", "max_evals=3000", "workers=1", "-m")

        workspace.write("own.py", EXPERT)
        workspace.write("conf/expert/own.yaml", f"_target_: own.Own\nnote: '{NOTE}'\n")
        workspace.write("void.yaml", "variables: {x: [0, 1]}\nminimize: sqrt(-1 - x)\n")
        job = ["problem=custom", "problem.file=void.yaml", "trials=1", "max_evals=300", "workers=1"]
        workspace.vmch("run", "expert=own", "study=void", *job)
        store = workspace.store("void")  # with the view of an earlier release, which `vmch ui` replaces
        store.client.set_experiment_tag(store.experiment_id, "mlflow.sharedViewState.vmch", "{}")

        with chdir(folder):
            lines = follow("docs/formulas.md", workspace, trials=2)["ui"].stdout
        address, links = re.search(r"http://\S+", lines.readline())[0], {}
        while not {"vmch", "void"} <= links.keys():
            study, links[study] = re.fullmatch(r"  (\w+): (\S+)\n", lines.readline()).groups()
        wait_until(lambda: answers(address))
        yield SimpleNamespace(workspace=workspace, address=address, links=links)


def test_from_a_yaml_file_to_a_comparison_in_mlflow(ui, page):
    workspace = ui.workspace
    assert (workspace.path / "tank.yaml").read_text() == (ROOT / "experiments/problems/tank.yaml").read_text()
    assert (workspace.path / "reports/tank/report.html").is_file()
    assert list(workspace.solutions("tank")["tank plus max_evals=5000 #0"]["variables"]) == [
        "r",
        "h",
        "wall",
        "rings",
    ]
    assert workspace.runs("summary", "can")["can plus max_evals=1000"].data.metrics[
        "f_worst"
    ] == pytest.approx(553.581)

    parents = workspace.runs("summary", "tank")
    assert [run.data.metrics["FR"] for run in parents.values()] == [1, 1, 1]
    runs, study = (
        ",".join(f'"{run.info.run_id}"' for run in parents.values()),
        workspace.store("tank").experiment_id,
    )
    page.goto(f'{ui.address}/#/compare-runs?runs=[{runs}]&experiments=["{study}"]')
    page.get_by_text("f_median", exact=True).first.wait_for()
    assert all(name in page.inner_text("body") for name in parents)


def test_the_readmes_steps_show_two_curves(ui, page):
    page.goto(ui.links["vmch"])
    page.get_by_text("rc05 sf max_evals=3000", exact=True).wait_for()
    assert {"median", "gap_median"} < set(page.locator(".ag-header-cell").all_inner_texts())
    assert "Prompts" not in page.inner_text("body")  # as among the pages for GenAI
    page.locator(".ag-header-select-all input").first.check()
    page.get_by_role("button", name="Compare", exact=True).click()
    page.get_by_role("link", name="curve/gap").click()
    page.wait_for_url(re.compile("#/metric"))
    lines = "document.querySelector('.js-plotly-plot')?.data?.filter(line => line.y?.length > 10)"
    page.wait_for_function(f"new Set({lines}?.map(line => line.name)).size == 2")


def test_mlflow_16555_6183_nan_and_a_long_parameter_open_in_the_ui(ui, page):
    store = ui.workspace.store("void")
    parent = ui.workspace.runs("summary", "void")["void own max_evals=300"]
    child = ui.workspace.runs("trial", "void")["void own max_evals=300 #0"]
    assert yaml.safe_load(store.read_artifact(parent, "config.yaml"))["experts"]["own"]["note"] == NOTE
    for run, shown in ((parent, "experts.own.note"), (child, "feasible")):
        page.goto(f"{ui.address}/#/experiments/{run.info.experiment_id}/runs/{run.info.run_id}")
        page.get_by_text(shown, exact=True).first.wait_for()
        assert run.info.run_name in page.inner_text("body")
    the_linked_table_cuts_off_no_exponent(store, parent, page, ui.links["void"])


def the_linked_table_cuts_off_no_exponent(store, parent, page, link):
    """This changes the run, so it comes after the checks above."""
    longest = {"gap_median": -2.1568268948612968e-108, "digits_median": 0.0000031568268948612968}
    for name, value in longest.items():
        store.client.log_metric(parent.info.run_id, name, value, step=9)
    store.client.set_tag(parent.info.run_id, "median", "-1.234567891e-108")
    page.set_viewport_size({"width": 2600, "height": 900})
    page.goto(link)
    for column in ("tags.`median`", *(f"metrics.`{name}`" for name in longest)):
        cell = page.locator(f'.ag-cell[col-id="{column}"] .ag-cell-value')
        assert len(cell.inner_text()) >= 17
        assert cell.evaluate("text => text.scrollWidth <= text.clientWidth")


def test_the_server_is_given_the_chosen_port(workspace):
    process = workspace.start("ui", "--port", port := str(free_port()))
    assert f"http://127.0.0.1:{port} " in process.stdout.readline()
    wait_until(lambda: f"--port {port} --workers" in " ".join(psutil.Process(process.pid).cmdline()))
