"""The result files of the CEC 2024 to 2026 competitions hold each trial's f and violation at each record."""

import gzip
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from vmch.arrays import FloatArray
from vmch.errors import InputError, about
from vmch.io.numerals import read_table
from vmch.io.text import decoded
from vmch.report.competition.score import Entrant
from vmch.suite.cec2017 import BUDGET, CASES, RECORDS, USUAL_DIMENSION

MAX_BYTES = 1 << 26  # of one file
_NAME = re.compile(
    r"(.*?)[ _-]*(?<![a-z])[FC](\d\d?)(?:[ _-]*D(\d+))?\.(?:txt|csv|tsv|dat)(?:\.gz)?", re.IGNORECASE
)
_BESIDE = re.compile(r"_(C2?|f|G|H)$")  # files of single constraints, which some entrants publish too


def may_hold_records(file: Path) -> bool:
    return file.suffix.lower() in (".npz", ".zip") or _parse_name(file.name) is not None


def load_records(files: list[Path], decimal: str | None, violation: str | None) -> list[Entrant]:
    """Return the entrants in these files.

    `violation` says whether text files hold the "sum" over the constraints, or their "mean".
    """
    entrants = [_read_arrays(file) for file in files if file.suffix.lower() == ".npz"]
    groups: dict[tuple[str, str], dict[str, FloatArray]] = defaultdict(dict)
    for place, name, read in (each for file in files for each in _members(file)):
        if parsed := _parse_name(name):
            author, problem = parsed
            with about(f"{place}/{name}"):
                if problem in (group := groups[place, author or Path(place).resolve().stem]):
                    raise InputError(f"another file there holds {problem} too")
                group[problem] = _curves(read_table(_text(name, read), decimal), problem)
    return entrants + [_entrant(author, curves, violation) for (_, author), curves in groups.items()]


def as_text(steps: list[int], curves: FloatArray) -> str:
    """Format curves as the rules ask: a row for each step, with the evaluations and two columns a trial."""
    curves = np.stack([np.where(curves[:, 1] == 0, curves[:, 0], np.nan), curves[:, 1]], axis=1)
    rows = zip(steps, curves.reshape(-1, len(steps)).T.tolist(), strict=True)
    return "".join(f"{step} {' '.join(map(repr, row))}\n" for step, row in rows).replace("nan", "NaN")


def _parse_name(name: str) -> tuple[str, str] | None:
    parts = _NAME.fullmatch(name)
    if not parts or _BESIDE.search(parts[1]) or (key := f"c{int(parts[2]):02}") not in CASES:
        return None
    return parts[1], f"{key}-d{int(parts[3] or USUAL_DIMENSION)}"


def _members(file: Path) -> Iterator[tuple[str, str, Callable[[], IO[bytes]]]]:
    if file.suffix.lower() != ".zip":
        yield str(file.parent), file.name, lambda: file.open("rb")
        return
    try:
        with zipfile.ZipFile(file) as archive:
            for path in map(PurePosixPath, archive.namelist()):
                if not any(part.startswith((".", "__MACOSX")) for part in path.parts):
                    yield str(file / path.parent), path.name, partial(archive.open, str(path))
    except zipfile.BadZipFile as error:
        raise InputError(f"{file}: {error}") from None


def _text(name: str, opened: Callable[[], IO[bytes]]) -> str:
    try:
        with opened() as stream:
            unpacked = gzip.GzipFile(fileobj=stream) if name.lower().endswith(".gz") else stream
            raw = unpacked.read(MAX_BYTES + 1)
    except (OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot be read ({error})") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes")
    return decoded(raw)


def _curves(table: FloatArray, problem: str) -> FloatArray:
    """Return a file's table as curves of shape (trials, 2, records).

    Its rows may be trials, and it may have a first record, a column of evaluations, or the budget at the end.
    """
    shape = table.shape
    budget = BUDGET * int(problem.partition("-d")[2])
    table = table.T if table.shape[1] > len(table) else table
    if len(table) == RECORDS + 1 and (table[-1] == budget).all():
        table = table[:-1]
    if table.shape[1] % 2 and table[-1, 0] == budget:
        table = table[:, 1:]
    if len(table) not in (RECORDS, RECORDS + 1) or table.shape[1] % 2 or not table.size:
        raise InputError(
            f"has {shape[0]} rows of {shape[1]}; expected {RECORDS:,} records up to {budget:,} evaluations, "
            "each with f and the violation of every trial"
        )
    return table[-RECORDS:].T.reshape(-1, 2, RECORDS).copy()


def _entrant(author: str, curves: dict[str, FloatArray], violation: str | None) -> Entrant:
    notes = []
    kind = violation or _kind_of_violation(curves)
    if kind is None and any(each[:, 1, -1].any() for each in curves.values()):
        notes.append(f"{author}'s violations are taken as means; if they are sums, pass --violation sum.")
    if signed := [problem for problem, each in curves.items() if (each[:, 1] < 0).any()]:
        notes.append(
            f"{author} has negative violations on {len(signed)} problems, so they were added with their "
            "signs. They count as feasible, which may flatter it."
        )
    for problem, each in curves.items():
        case = CASES[problem.partition("-d")[0]]
        each[:, 1] = each[:, 1].clip(min=0) / (case.inequalities + case.equalities if kind == "sum" else 1)
    return Entrant.from_curves(author, curves, tuple(notes))


def _kind_of_violation(curves: dict[str, FloatArray]) -> str | None:
    """Return whether the violations are a "sum" or a "mean", or None without C19 and C28.

    On those two, every point's mean violation is within 1% of 5 e^5 (D - 1).
    """
    for problem, each in curves.items():
        key, _, dimension = problem.partition("-d")
        if key in ("c19", "c28"):
            return "sum" if np.median(each[:, 1, -1]) > 7.5 * np.exp(5) * (int(dimension) - 1) else "mean"
    return None


def _read_arrays(file: Path) -> Entrant:
    try:
        with np.load(file, allow_pickle=False) as arrays:
            both = np.stack([arrays["objective"], arrays["violation"]], axis=2).astype(float)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{file}: must hold the arrays objective and violation ({error})") from None
    if both.ndim != 4 or (len(both), both.shape[3]) != (len(CASES), RECORDS):
        raise InputError(f"{file}: its arrays must have shape ({len(CASES)}, trials, {RECORDS})")
    names = (f"{key}-d{USUAL_DIMENSION}" for key in CASES)
    return Entrant.from_curves(file.stem, dict(zip(names, both, strict=True)))
