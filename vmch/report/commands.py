"""This module carries out `vmch report`, `vmch export` and `vmch score`."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from vmch.errors import InputError
from vmch.files import distinct_names, file_name, write_output
from vmch.report import ranking, sections
from vmch.report.behaviour_plots import behaviour_plots
from vmch.report.canvas import collecting_rarely, write_all
from vmch.report.compact import ComparisonTable, comparison
from vmch.report.export import name_the_algorithms, write_export
from vmch.report.findings import findings
from vmch.report.folder import FIGURES, PAGE, make_room
from vmch.report.notes import off_protocol
from vmch.report.page import Page
from vmch.report.problem_plots import problem_plots, spread_over_problems
from vmch.report.problem_results import ProblemResults
from vmch.report.record_files import load_records, may_hold_records
from vmch.report.result_files import load_entrants
from vmch.report.score import Entrant
from vmch.report.study import Study, load_study
from vmch.report.study_plots import overall_plots
from vmch.report.sweep_plots import sweep_plots
from vmch.tables import Table, as_latex, as_markdown


@collecting_rarely()
def report(
    names: Sequence[str],
    uri: str | None,
    folder: Path | None,
    against: Sequence[str],
    reference: str | None = None,
    decimal: str | None = None,
    violation: str | None = None,
    only: Sequence[str] = (),
    rename: Sequence[str] = (),
) -> None:
    """Write the report of one study or several as HTML, with tables and figures, and print its findings."""
    study = _study(names, uri, only=only, rename=rename, against=_entrants(against, decimal, violation))
    folder, everyone = folder or Path("reports", file_name(study.name)), study.configurations
    others = [each.entrant() for each in study.chosen if each.source]
    results, scores = sections.results(study), ranking.score(everyone, others)
    parts = [sections.overview(study), *sections.comparisons(study), scores]
    parts += [sections.phases(study), sections.settings(study), sections.runs(study)]
    by_problem = [ProblemResults.on(study, problem) for problem in study.problems]
    one_spread = len(everyone) == 1 and len(by_problem) > 1
    problems = zip(by_problem, distinct_names(study.problems), strict=True)
    overall = overall_plots(study, by_problem) + sweep_plots(study, by_problem)
    page = Page(
        study,
        findings(study, by_problem, reference),
        comparison(study, reference),
        results,
        parts,
        overall=overall + (spread_over_problems(by_problem) if one_spread else []),
        by_problem={each.problem: problem_plots(each, stem, not one_spread) for each, stem in problems},
        ensembles=behaviour_plots(study),
    )
    tables = _typeset(page.comparison, "comparison", study.caveats)
    for section in (results, *parts):
        tables |= _table_files(section, study.caveats)
    remarks = make_room(folder, [plot.name for plot in page.plots], tables)
    for name, content in tables.items():
        write_output(folder / name, content)
    html, figures = folder / PAGE, folder / FIGURES
    write_output(html, page.render(write_all(page.plots, figures)).encode())
    print(*page.findings, sep="\n")
    print(f"\nWrote {html}, with its tables beside it and its plots in {figures}.", *remarks, sep="\n")


def _table_files(section: sections.Section, notes: Sequence[str]) -> dict[str, bytes]:
    table = section.table
    if notes:  # in a last column, since a line above the header would break readers of CSV
        rows = [[*row, " ".join(notes) * (k == 0)] for k, row in enumerate(table.rows)]
        table = replace(table, header=[*table.header, "note"], rows=rows)
    return _typeset(section.table, section.name, notes) | {f"{section.name}.csv": table.csv_file()}


def _typeset(table: Table | ComparisonTable, stem: str, notes: Sequence[str]) -> dict[str, bytes]:
    """Return a table's files in Markdown and in LaTeX, where it stands below the notes."""
    files = {}
    for suffix, escape, text in ((".md", as_markdown, table.markdown()), (".tex", as_latex, table.latex())):
        heading = "".join(f"{escape(note)}\n\n" for note in notes)
        files[stem + suffix] = (heading + text).encode()
    return files


def export(
    names: Sequence[str],
    uri: str | None,
    folder: Path,
    author: str | None,
    form: str = "competition",
    only: Sequence[str] = (),
    rename: Sequence[str] = (),
) -> None:
    """Write a study's results as the competition's files, as tidy CSV, or for IOHprofiler."""
    if author and form != "competition":
        raise InputError(f"--name goes with --format competition; --format {form} uses the labels")
    study = _study(names, uri, only=only, rename=rename)
    if form != "csv":
        name_the_algorithms(study)
    if form == "competition":
        _warn(off_protocol(study.configurations))
    print(*write_export(study, folder, form, author), sep="\n")


def score(
    name: str | None,
    uri: str | None,
    against: Sequence[str],
    decimal: str | None = None,
    rule: str | None = None,
    violation: str | None = None,
) -> None:
    """Print the competition's ranking of a study's configurations and of other people's results."""
    others = _entrants(against, decimal, violation)
    try:
        configurations = [] if name is None else _study(name, uri).configurations
    except InputError as error:
        raise InputError(f"{name!r} is no file or folder of results, and as a study: {error}") from None
    scores = ranking.score(configurations, others, rule)
    if not scores.table.rows:
        raise InputError(scores.notes[0])
    print(scores.table.plain(), "", *scores.notes, sep="\n")


def _entrants(paths: Sequence[str], decimal: str | None, violation: str | None) -> list[Entrant]:
    """Load other people's results. Single files of one entrant, as a shell's * gives them, are joined."""
    loose = [path for path in map(Path, paths) if path.is_file() and may_hold_records(path)]
    entrants = load_records(loose, decimal, violation)
    if loose and not entrants:
        raise InputError(f"{loose[0]}: holds no result files such as NAME_F5_D30.txt")
    rest = (path for path in map(Path, paths) if path not in loose)
    return entrants + [entrant for path in rest for entrant in load_entrants(path, decimal, violation)]


def _study(name: str | Sequence[str], uri: str | None, **selection: Any) -> Study:
    study = load_study(name, uri, **selection)
    _warn(study.notes)
    return study


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
