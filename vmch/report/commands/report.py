"""`vmch report STUDY` writes a study's page, tables and plots, and prints its findings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from vmch.io.files import distinct_names, file_name, write_output
from vmch.io.tables import Table, as_latex, as_markdown
from vmch.report.commands.folder import FIGURES, PAGE, make_room
from vmch.report.commands.inputs import entrants_in, noted_study
from vmch.report.study import sections
from vmch.report.study.comparison_table import ComparisonTable, comparison
from vmch.report.study.findings import findings
from vmch.report.study.page import Page
from vmch.report.study.plots.behaviour import behaviour_plots
from vmch.report.study.plots.overall import overall_plots
from vmch.report.study.plots.problems import problem_plots, spread_over_problems
from vmch.report.study.plots.sweeps import sweep_plots
from vmch.report.study.plots.writing import collecting_rarely, write_all
from vmch.report.study.problem_results import ProblemResults
from vmch.report.study.standing import standing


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
    study = noted_study(
        names, uri, only=only, rename=rename, against=entrants_in(against, decimal, violation)
    )
    folder = folder or Path("reports", file_name(study.name))
    others = [each.entrant() for each in study.chosen if each.source]
    results = sections.results(study)
    parts = [
        sections.overview(study),
        *sections.comparisons(study),
        standing(study.configurations, others),
        sections.phases(study),
        sections.settings(study),
        sections.runs(study),
    ]
    by_problem = [ProblemResults.on(study, problem) for problem in study.problems]
    problems = zip(by_problem, distinct_names(study.problems), strict=True)
    overall = overall_plots(study, by_problem) + sweep_plots(study, by_problem)
    one_spread = len(study.configurations) == 1 and len(by_problem) > 1
    if one_spread:
        overall += spread_over_problems(by_problem)
    page = Page(
        study,
        findings(study, by_problem, reference),
        comparison(study, reference),
        results,
        parts,
        overall=overall,
        by_problem={each.problem: problem_plots(each, stem, not one_spread) for each, stem in problems},
        ensembles=behaviour_plots(study),
    )
    tables = _typeset(page.comparison, "comparison", study.caveats)
    for section in (results, *parts):
        tables |= _table_files(section, study.caveats)
    remarks = make_room(folder, [plot.name for plot in page.plots], tables)
    for name, content in tables.items():
        write_output(folder / name, content)
    html = folder / PAGE
    figures = folder / FIGURES
    write_output(html, page.render(write_all(page.plots, figures)))
    print(*page.findings, sep="\n")
    print(f"\nWrote {html}, with its tables beside it and its plots in {figures}.", *remarks, sep="\n")


def _table_files(section: sections.Section, notes: Sequence[str]) -> dict[str, bytes]:
    table = section.table
    if notes:  # in a last column, since a line above the header would break readers of CSV
        rows = [[*row, "" if k else " ".join(notes)] for k, row in enumerate(table.rows)]
        table = replace(table, header=[*table.header, "note"], rows=rows)
    return _typeset(section.table, section.name, notes) | {f"{section.name}.csv": table.csv_file()}


def _typeset(table: Table | ComparisonTable, stem: str, notes: Sequence[str]) -> dict[str, bytes]:
    """Return a table's files in Markdown and in LaTeX, where it stands below the notes."""
    files = {}
    for suffix, escape, text in ((".md", as_markdown, table.markdown()), (".tex", as_latex, table.latex())):
        heading = "".join(f"{escape(note)}\n\n" for note in notes)
        files[stem + suffix] = (heading + text).encode()
    return files
