"""`vmch report`, `vmch export` and `vmch score`."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

from vmch.engine.gate import CHECKPOINTS
from vmch.errors import InputError
from vmch.files import write_atomically
from vmch.report import sections
from vmch.report.result_files import ROWS, load_entrants
from vmch.report.score import Entrant
from vmch.report.study import Study, load_study, off_protocol


def report(name: str, uri: str | None, folder: Path | None, against: Sequence[str]) -> None:
    from vmch.report.page import render

    others, study = _entrants(against), _study(name, uri)
    folder = folder or Path("reports", _file_name(name))
    results, ranking = sections.results(study), sections.score(study.configurations, others)
    parts = [sections.overview(study), ranking, *sections.comparisons(study), sections.settings(study)]
    for section in (results, *parts):
        table, csv = section.table, section.table.csv()
        # The byte-order mark makes Excel read names that are not ASCII.
        texts = {
            "csv": "\ufeff" * (not csv.isascii()) + csv,
            "md": table.markdown(),
            "tex": table.latex(),
        }
        for suffix, text in texts.items():
            write_atomically(folder / f"{section.name}.{suffix}", text.encode())
    write_atomically(folder / "report.html", render(study, parts, results).encode())
    print(f"Wrote {folder / 'report.html'}, and beside it each table as CSV, Markdown and LaTeX.")


def export(name: str, uri: str | None, folder: Path, author: str | None) -> None:
    """A column for each trial, in the order of their numbers. Several configurations get a folder each."""
    study, taken = _study(name, uri), set[str]()
    _warn(off_protocol(study.configurations))
    several = len(study.configurations) > 1
    for configuration in study.configurations:
        prefix = _file_name(
            f"{author}-{configuration.label}" if author and several else author or configuration.label
        )
        while prefix.casefold() in taken:
            prefix += "x"
        taken.add(prefix.casefold())
        target = folder / prefix if several else folder
        for problem, sample in configuration.samples.items():
            tenths = sample.curves()[:, :, CHECKPOINTS // ROWS - 1 :: CHECKPOINTS // ROWS]
            for kind, rows in zip(("F", "CV"), tenths.transpose(1, 2, 0), strict=True):
                text = "".join(" ".join(f"{value:.16e}" for value in row) + "\n" for row in rows)
                write_atomically(target / f"{prefix}_{_file_name(problem).upper()}_{kind}.txt", text.encode())
        print(f"Wrote {2 * len(configuration.samples)} files for {configuration.label} to {target}")


def score(name: str | None, uri: str | None, against: Sequence[str]) -> None:
    others = _entrants(against)
    try:
        configurations = [] if name is None else _study(name, uri).configurations
    except InputError as error:
        raise InputError(f"{name!r} is no file or folder of results, and as a study: {error}") from None
    ranking = sections.score(configurations, others)
    if not ranking.table.rows:
        raise InputError(ranking.notes[0])
    print(ranking.table.plain(), "", *ranking.notes, sep="\n")


def _entrants(paths: Sequence[str]) -> list[Entrant]:
    return [entrant for path in paths for entrant in load_entrants(Path(path))]


def _study(name: str, uri: str | None) -> Study:
    study = load_study(name, uri)
    _warn(study.notes)
    return study


def _warn(notes: Sequence[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _file_name(text: str) -> str:
    return re.sub(r"[^\w+-]+", "-", text)[:50].strip("-") or "study"
