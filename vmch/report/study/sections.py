"""These functions build the tables of a report."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations

from vmch.io.tables import Cell, Table
from vmch.report import statistics
from vmch.report.study import tidy
from vmch.report.study.configuration import comparable
from vmch.report.study.loading import Study
from vmch.report.study.notes import few_trials
from vmch.study.summary import STATISTICS, c_text, phase_totals


@dataclass
class Section:
    """A `Section` is one table of the report, with its title and notes."""

    name: str  # of its files
    title: str
    table: Table
    notes: list[str] = field(default_factory=list)
    folded: bool = False  # too long to show unasked
    shown: bool = True  # False where it says nothing for this study; its files are still written
    hidden_columns: tuple[str, ...] = ()  # columns that the page omits


def results(study: Study) -> Section:
    feasibility = ["median violation", "mean violation", "FR %"]
    header = ["problem", "configuration", "trials", *STATISTICS, *feasibility, "c", "best known"]
    table = Table(header, labels=2, rough={"std", *feasibility})
    for problem in study.problems:
        for k, sample in study.samples_on(problem, published=True).items():
            figures = sample.statistics()
            known = sample.facts.best_known
            row: list[Cell] = [problem, study.columns[k].label, len(sample)]
            row += [figures[f"f_{kind}"] for kind in STATISTICS]
            row += [figures["violation_median"], figures["violation_mean"], 100 * figures["FR"]]
            table.rows.append(
                [*row, c_text(figures) if "c_large" in figures else "", "" if known is None else known]
            )
    note = (
        "Best, median and worst are trials in the order of solutions: the feasible by f, then the rest by "
        "violation. FR is the share of feasible trials. c counts the median trial's constraints that are "
        "violated by more than 1, by 0.01 to 1, and by less."
    )
    return Section("results", "Results", table, [note])


def overview(study: Study) -> Section:
    ranks, problems, p = statistics.friedman(comparable(*study.columns))
    header = ["configuration", "problems", "trials", "feasible %", "Friedman rank", "seconds a trial"]
    table = Table(header, digits=4)
    for each, mean_rank in zip(study.columns, ranks.tolist(), strict=True):
        rows = [row for sample in each.samples.values() for row in sample.finals().tolist()]
        feasible = sum(row[1] == 0 for row in rows)
        seconds = sum(row[3] for row in rows)
        counts: list[Cell] = [len(each.samples), len(rows), 100 * feasible / len(rows)]
        table.rows.append(
            [each.label, *counts, mean_rank if problems else "", "" if each.source else seconds / len(rows)]
        )
    test = "" if p is None else f" Friedman's test gives p = {p:.3g}."
    note = f"The mean rank of the median trial over the {problems} problems that all ran; 1 is best.{test}"
    time = "A trial's time leaves out imports, compilation and tracking."
    if problems > 1 and len(table.rows) > 1:
        return Section("friedman", "Overview", table, [note, time])
    omitted = ("Friedman rank", "problems") if len(study.problems) == 1 else ("Friedman rank",)
    return Section("friedman", "Overview", table, [time], hidden_columns=omitted)


def comparisons(study: Study) -> list[Section]:
    labels = [each.label for each in study.columns]
    totals = Table(["configuration", "against", "wins", "ties", "losses"], labels=2)
    details = Table(
        ["configuration", "against", "problem", "p", "p with Holm", "outcome"], digits=3, labels=3
    )
    for i, j in combinations(range(len(labels)), 2):
        tests = statistics.compare(*comparable(study.columns[i], study.columns[j]))
        count = Counter(result.outcome for result in tests)
        totals.rows.append([labels[i], labels[j], count["win"], count["tie"], count["loss"]])
        details.rows += [[labels[i], labels[j], v.problem, v.p, v.adjusted, v.outcome] for v in tests]
    note = (
        "Problems on which the first is better, no different, or worse, by an exact two-sided rank-sum test "
        f"at {statistics.ALPHA}, with Holm's correction over a pair's problems. Feasible trials rank first; "
        f"values within {statistics.SAME:g} of each other, relatively, tie."
    )
    note = " ".join([note, *few_trials(combinations(study.columns, 2), study.columns)])
    # On one problem the tests say it all, and for one pair the finding does.
    several = len(study.problems) > 1
    wins = Section("wins", "Wins, ties and losses", totals, [note], len(totals.rows) > 30, several)
    notes = [] if several else [note]
    each_test = Section("tests", "The test on each problem", details, notes, True, len(details.rows) > 1)
    return [wins, each_test] if len(labels) > 1 else []


def phases(study: Study) -> Section:
    header = ["configuration", "phase", "evaluations", "% of all", "improvements", "for each 1,000"]
    table = Table(header, labels=2, decimals=1)
    for each in study.configurations:
        known = list(filter(None, (sample.phases() for sample in each.samples.values())))
        totals = phase_totals(known)
        whole = sum(total["evaluations"] for total in totals.values())
        for name, total in totals.items():
            spent = total["evaluations"]
            found = total["improvements"]
            row = [spent / len(known), 100 * spent / whole, found / len(known), 1000 * found / spent]
            table.rows.append([each.label, name, *row])
    note = "Means of a trial. An improvement is an evaluation that was better than all before it."
    shown = any(row[1] not in ("search", "release") for row in table.rows)
    return Section("phases", "What each phase spent and found", table, [note], len(table.rows) > 30, shown)


def settings(study: Study) -> Section:
    keys = dict.fromkeys(key for each in study.configurations for key in each.settings)
    table = Table(["setting", *(each.label for each in study.configurations)])
    for key in keys:
        values = (each.settings.get(key, "") for each in study.configurations)
        table.rows.append([key, *(value if type(value) in (int, float) else str(value) for value in values)])
    versions = [
        f"{trials} trials: {', '.join(map(' '.join, libraries))}"
        for libraries, trials in study.trials_by_version.items()
    ]
    return Section("settings", "Settings and versions", table, versions, folded=True)


def runs(study: Study) -> Section:
    note = "`vmch rerun` and `vmch diff` take these. A trial's own is in `vmch export --format csv`."
    return Section("runs", "The runs in the store", tidy.runs(study.configurations), [note], folded=True)
