"""This module carries out `vmch report`, `vmch export` and `vmch score`."""

import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from vmch.errors import InputError
from vmch.files import distinct_names, file_name, require_replaceable, write_output
from vmch.report import ioh, ranking, sections, tidy
from vmch.report.behaviour_plots import behaviour_plots
from vmch.report.canvas import collecting_rarely, write_all
from vmch.report.compact import ComparisonTable, comparison
from vmch.report.findings import findings
from vmch.report.folder import FIGURES, PAGE, make_room
from vmch.report.notes import off_protocol
from vmch.report.page import Page
from vmch.report.problem_plots import problem_plots, spread_over_problems
from vmch.report.problem_results import ProblemResults
from vmch.report.record_files import as_text, load_records, may_hold_records
from vmch.report.result_files import ROWS, load_entrants
from vmch.report.score import Entrant
from vmch.report.study import Study, load_study
from vmch.report.study_plots import overall_plots
from vmch.report.sweep_plots import sweep_plots
from vmch.study.summary import Sample
from vmch.tables import Table, as_latex, as_markdown

_Part = tuple[str, dict[Path, bytes]]  # of an export: the line to print, and its files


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
        findings(study, by_problem),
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
    if form == "csv":
        parts = _as_csv(study, folder)
    else:
        _name_the_algorithms(study)
        parts = _for_competition(study, folder, author) if form == "competition" else _for_ioh(study, folder)
    everything = list(parts)
    changed = (
        file
        for _, files in everything
        for file, content in files.items()
        if file.is_file() and file.read_bytes() != content
    )
    require_replaceable(changed)
    for line, files in everything:
        for file, content in files.items():
            write_output(file, content)
        print(line)


def _name_the_algorithms(study: Study) -> None:
    """Put a shared algorithm other than `paper` into the labels, since the files will lie beside others."""
    for each in study.configurations:
        algorithm = str(each.settings["algorithm"])
        if not each.named and algorithm not in ("paper", *each.label.split()):
            each.label = f"{algorithm} {each.label}"


def _as_csv(study: Study, folder: Path) -> Iterator[_Part]:
    for name, table in (("trials.csv", tidy.trials(study)), ("curves.csv", tidy.curves(study))):
        yield f"Wrote {len(table.rows):,} rows to {folder / name}", {folder / name: table.csv_file()}


def _for_ioh(study: Study, folder: Path) -> Iterator[_Part]:
    everyone, stand_ins = study.configurations, ioh.stand_ins(study)
    for each, stem in zip(everyone, distinct_names([each.label for each in everyone]), strict=True):
        files = {folder / stem / path: text.encode() for path, text in ioh.files(study, each, stand_ins)}
        yield f"Wrote {len(files)} files for {each.label} to {folder / stem}", files


def _for_competition(study: Study, folder: Path, author: str | None) -> Iterator[_Part]:
    """Yield a folder for each of several configurations. A file has the trials as columns, in order."""
    _warn(off_protocol(study.configurations))
    several = len(study.configurations) > 1
    labels = [each.label for each in study.configurations]
    prefixes = distinct_names(
        [f"{author}-{label}" if author and several else author or label for label in labels]
    )
    for configuration, prefix in zip(study.configurations, prefixes, strict=True):
        target = folder / prefix if several else folder
        texts = {name: text for each in configuration.samples.items() for name, text in _result_files(*each)}
        files = {target / f"{prefix}_{ending}.txt": text.encode() for ending, text in texts.items()}
        yield f"Wrote {len(files)} files for {configuration.label} to {target}", files


def _result_files(problem: str, sample: Sample) -> Iterator[tuple[str, str]]:
    """Yield the names and texts of a problem's files, in the form of its suite's competition."""
    (steps, curves), stem = sample.records(), file_name(problem).upper()
    if sample.facts.rule == "u":
        yield re.sub(r"^C0?(\d+)-D", r"F\1_D", stem), as_text(steps, curves)
        return
    every = 1 if sample.facts.rule else (len(steps) - 1) // ROWS
    for kind, rows in zip(("F", "CV"), curves[:, :, every::every].transpose(1, 2, 0), strict=True):
        yield f"{stem}_{kind}", "".join(" ".join(f"{value:.16e}" for value in row) + "\n" for row in rows)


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
