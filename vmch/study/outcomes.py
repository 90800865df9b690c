"""The outcomes of a study's jobs, and the table of them that ends a command."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from shutil import which

from vmch.io.systems import WINDOWS, command_line
from vmch.io.tables import Table
from vmch.io.text import counted
from vmch.result.summary import design
from vmch.study.config.secrets import without_password
from vmch.study.loss import WORST
from vmch.study.summary import STATISTICS, Design, c_text
from vmch.study.tracking.store import Store, resolve_uri
from vmch.study.tracking.views import link


@dataclass(frozen=True)
class JobOutcome:
    """A `JobOutcome` is the result of one job on one problem, for the table at the end."""

    name: str
    work: str  # equal for jobs that differ only in settings without effect
    statistics: dict[str, float]
    error: str | None
    infeasibility: str | None
    problem: object = None  # equal for one problem
    design: Design | None = None
    run_id: str = ""  # of its parent run

    def line(self) -> str:
        figures = self.statistics
        flaw = " (infeasible)" if figures["violation_median"] else ""
        trials = counted(int(figures["trials"]), "trial")
        return f"{self.name}: {trials}, median {figures['f_median']:.8g}{flaw}, FR {figures['FR']:.0%}"


class JobResult(float):
    """A job returns its mean loss over its problems, which a sweeper may minimise, with their outcomes."""

    outcomes: list[JobOutcome]

    def __new__(cls, outcomes: list[JobOutcome]) -> "JobResult":
        losses = [WORST if each.error else each.statistics["loss"] for each in outcomes]
        result = super().__new__(cls, sum(losses) / len(losses))
        result.outcomes = outcomes
        return result

    def __reduce__(self) -> tuple[type, tuple[list[JobOutcome]]]:
        return JobResult, (self.outcomes,)


def print_outcomes(outcomes: Sequence[JobOutcome], stores: Sequence[Store]) -> None:
    header = ["run", "trials", *STATISTICS, "violation", "FR", "c"]
    table = Table(header, digits=8, rough={"std", "violation"})
    outcomes = list({outcome.work: outcome for outcome in outcomes}.values())
    for outcome in outcomes:
        figures = outcome.statistics
        if outcome.error:
            table.rows.append([outcome.name, f"FAILED ({outcome.error})", *[""] * 8])
        else:
            values = [*(figures[f"f_{kind}"] for kind in STATISTICS), figures["violation_median"]]
            feasibility = [f"{figures['FR']:.0%}", c_text(figures)]
            table.rows.append([outcome.name, int(figures["trials"]), *values, *feasibility])
    print(f"\n{table.plain()}\n")
    if flaws := [f"{each.name}: {each.infeasibility}" for each in outcomes if each.infeasibility]:
        print(*flaws, "", sep="\n")
    for problem in dict.fromkeys(each.problem for each in outcomes if each.design):
        designs = [(each.design, each.name) for each in outcomes if each.design and each.problem == problem]
        best, name = min(designs, key=lambda pair: pair[0].key)
        print(f"From {name}, trial {best.trial}:\n{design(best.answer)}\n")
    print_next_steps(stores)


def print_next_steps(stores: Sequence[Store]) -> None:
    for store in stores:
        uri = "" if store.uri == resolve_uri() else f" --uri {command_line([without_password(store.uri)])}"
        served = store.uri.startswith("http")
        viewer = link(without_password(store.uri), store.experiment_id) if served else f"{_program()} ui{uri}"
        print(f"Compare the runs:  {viewer}")
        print(f"Write a report:    {_program()} report {command_line([store.study])}{uri}")


def _program() -> str:
    """Return `vmch`, or its path where the environment is not activated, as after `make run`."""
    script = Path(sys.executable).with_name("vmch" + (".exe" if WINDOWS else ""))
    if which("vmch") or not script.exists():
        return "vmch"
    shown = script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script
    return command_line([str(shown)])
