"""Other people's CEC2020 results, read from text files and the organisers' workbooks."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, about
from vmch.io.numerals import decimal_mark, read_number, read_table
from vmch.io.text import read_text
from vmch.problem import best_first
from vmch.report.competition.record_files import load_records, may_hold_records
from vmch.report.competition.score import Entrant
from vmch.suite import CASES

ROWS = 10  # the best point so far at each tenth of the budget
_KINDS = {"f": "F", "fitness": "F", "obj": "F", "cv": "CV", "violation": "CV"}
_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", "")


def load_entrants(path: Path, decimal: str | None = None, violation: str | None = None) -> list[Entrant]:
    """Return every entrant in a workbook, a folder or its subfolders. `decimal` is "point" or "comma"."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    files = [path] if path.is_file() else _contents(path)
    entrants = [_read_workbook(file, decimal) for file in files if file.suffix.lower() == ".xlsx"]
    entrants += load_records([f for f in files if not _parse_name(f)], decimal, violation)
    groups: dict[tuple[Path, str], dict[tuple[str, str], Path]] = defaultdict(dict)
    for file in files if path.is_dir() else []:
        if parsed := _parse_name(file):
            author, problem, kind = parsed
            if twin := groups[file.parent, author.casefold()].get((problem, kind)):
                raise InputError(f"{file} and {twin.name} both hold {kind} of {problem.upper()}")
            groups[file.parent, author.casefold()][problem, kind] = file
    entrants += [_read_group(group, decimal) for group in groups.values()]
    if not entrants:
        raise InputError(
            f"{path}: no workbooks (.xlsx) and no folder of result files such as NAME_RC05_F.txt "
            "or NAME_F5_D30.txt"
        )
    return entrants


def may_hold_results(path: Path) -> bool:
    """Return whether a path may hold results, by names alone, so a damaged result is reported as such."""
    by_name = (f.suffix.lower() == ".xlsx" or _parse_name(f) or may_hold_records(f) for f in _contents(path))
    return path.is_file() or any(by_name)


def _contents(folder: Path) -> list[Path]:
    """Return the files below a folder, without hidden ones, spreadsheets' locks and a Mac's leftovers."""
    files = filter(Path.is_file, sorted(folder.rglob("*")))
    ignored = (".", "~$", "__MACOSX")
    return [f for f in files if not any(part.startswith(ignored) for part in f.relative_to(folder).parts)]


def _parse_name(file: Path) -> tuple[str, str, str] | None:
    """Return the author, problem and kind in a file's name, whatever their order, case and separators."""
    kinds = list(re.finditer(rf"(?<![a-z])({'|'.join(_KINDS)})(?![a-z])", file.stem, re.IGNORECASE))
    of_later_competition = re.search(r"CSOP_F\d+$|F\d+_D\d+", file.stem)
    if file.suffix.lower() not in _SUFFIXES or not kinds or of_later_competition:
        return None
    rest = f"{file.stem[: kinds[-1].start()]} {file.stem[kinds[-1].end() :]}"
    numbers = list(re.finditer(r"rc[ _-]?(\d+)", rest, re.IGNORECASE))
    numbers = numbers or list(re.finditer(r"(\d{1,2})(?!\d)", rest))
    problem = f"rc{int(numbers[-1][1]):02}" if numbers else ""
    if problem not in CASES:
        return None
    author = (rest[: numbers[-1].start()] + rest[numbers[-1].end() :]).strip(" _-.")
    return author or file.parent.resolve().name, problem, _KINDS[kinds[-1][1].lower()]


def _read_group(files: dict[tuple[str, str], Path], decimal: str | None) -> Entrant:
    trials = {}
    for (problem, kind), file in files.items():
        other = "CV" if kind == "F" else "F"
        if (problem, other) not in files:
            raise InputError(f"{file}: its partner, the {other} file of {problem.upper()}, is missing")
        if kind == "F":
            partner = files[problem, "CV"]
            f, violation = _final_row(file, decimal), _final_row(partner, decimal)
            if len(f) != len(violation):
                raise InputError(f"{file} has {len(f)} trials, but {partner.name} has {len(violation)}")
            trials[problem] = np.column_stack([f, violation])[best_first(f, violation)]
    author, _, _ = _parse_name(next(iter(files.values()))) or ("", "", "")
    return Entrant(author, trials)


def _final_row(file: Path, decimal: str | None) -> FloatArray:
    text = read_text(file, 1 << 24, only_ascii_matters=True)
    with about(str(file)):
        table = read_table(text, decimal)
    rows = len(table) if table.size else 0
    if rows != ROWS and table.shape != (25, ROWS):
        raise InputError(f"{file}: has {rows} rows; expected {ROWS}, one for each tenth of the budget")
    return table[-1] if rows == ROWS else table[:, -1]


def _read_workbook(file: Path, decimal: str | None) -> Entrant:
    """Read an entrant from the organisers' workbook.

    Sheet 1 holds f and sheet 2 the violation: trials as rows, already in order, and 57 columns.
    """
    from openpyxl import load_workbook

    try:
        sheets = [list(sheet.values) for sheet in load_workbook(file, data_only=True).worksheets[:2]]
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise InputError(f"{file}: cannot be read as a workbook ({error})") from None
    tables = [_sheet_table(file, number, rows, decimal) for number, rows in enumerate(sheets, 1)]
    if len(tables) != 2 or tables[0].shape != tables[1].shape or tables[0].shape[1:] != (len(CASES),):
        shapes = " and ".join(" by ".join(map(str, table.shape)) for table in tables)
        raise InputError(
            f"{file}: expected two sheets, f and violation, of trials by 57 problems; found {shapes}"
        )
    both = np.stack(tables, axis=2)
    return Entrant(file.stem, {problem: both[:, j] for j, problem in enumerate(CASES)})


def _sheet_table(file: Path, sheet: int, rows: list[tuple[object, ...]], decimal: str | None) -> FloatArray:
    table: list[list[float]] = []
    with about(f"{file}: sheet {sheet}"):
        mark = decimal_mark((cell for row in rows for cell in row if isinstance(cell, str)), decimal)
    for number, row in enumerate(rows, 1):
        values = [
            np.nan if cell is None else read_number(str(cell), mark if isinstance(cell, str) else "point")
            for cell in row
        ]
        pairs = zip(row, values, strict=True)
        if all(cell is None or (not table and value is None) for cell, value in pairs):
            continue
        if None in values:
            text = row[values.index(None)]
            raise InputError(f"{file}: sheet {sheet}, row {number} holds {text!r}, not a number")
        table.append([value for value in values if value is not None])
    return np.array(table)
