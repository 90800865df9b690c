"""A report's folder: room is made for its files, and what an earlier report leaves behind is removed."""

import re
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path
from urllib.parse import unquote

from vmch.io.files import RECEIPTS, is_untouched, require_replaceable
from vmch.io.text import counted

PAGE = "report.html"
FIGURES = "figures"
_TABLES = ("comparison", "results", "friedman", "wins", "tests", "score", "phases", "settings", "runs")
_MARK = b": vmch report</title>"


def make_room(folder: Path, plots: Iterable[str], tables: Iterable[str]) -> list[str]:
    """Prepare a folder for a report with these plots and table files. Return what to tell the user.

    If one of its files would replace a person's work, it is refused before anything is changed.
    """
    wanted = {folder / PAGE, *(folder / name for name in tables), *_figure_files(folder, plots)}
    earlier = _earlier_files(folder)
    if _is_without_receipts(folder):
        require_replaceable(sorted(wanted - earlier))
        return [f"Moved the earlier report to {_set_aside(folder, earlier)}, since it may have been edited."]
    require_replaceable(sorted(wanted))
    return remove_stale(earlier - wanted, "report")


def remove_stale(files: Iterable[Path], kind: str) -> list[str]:
    """Remove the unedited files of an earlier report or export, which would pass for today's.

    Return what to tell the user.
    """
    removed = 0
    lines = []
    for file in sorted(files):
        if is_untouched(file):
            file.unlink()
            removed += 1
        else:
            lines.append(f"{file} is no part of this {kind}. It was kept, since a person wrote or edited it.")
    if removed:
        lines.insert(
            0, f"Removed {counted(removed, 'file')} of the earlier {kind}, which this one does not have."
        )
    return lines


def _figure_files(folder: Path, plots: Iterable[str]) -> list[Path]:
    return [folder / FIGURES / f"{name}.{suffix}" for name in plots for suffix in ("pdf", "svg", "csv")]


def _earlier_files(folder: Path) -> set[Path]:
    """Return the files in a folder that are, or by their names may be, of an earlier report."""
    page = folder / PAGE
    links = re.findall(rb'href="figures/([^"]+)\.pdf"', page.read_bytes()) if page.is_file() else []
    plots = [name for name in map(unquote, links) if re.fullmatch(r"[\w+-]+", name)]
    tables = [folder / f"{name}.{suffix}" for name in _TABLES for suffix in ("md", "tex", "csv")]
    drawn = filter(is_untouched, filter(Path.is_file, (folder / FIGURES).glob("*")))
    return {file for file in (page, *tables, *_figure_files(folder, plots), *drawn) if file.is_file()}


def _is_without_receipts(folder: Path) -> bool:
    """Return whether the folder holds a report of which nothing tells whether it was edited."""
    page = folder / PAGE
    return page.is_file() and not (folder / RECEIPTS).exists() and _MARK in page.read_bytes()


def _set_aside(folder: Path, files: Collection[Path]) -> Path:
    names = (folder / f"earlier-{k}" for k in count(1))
    aside = next(path for path in names if not path.exists())
    (aside / FIGURES).mkdir(parents=True)
    for file in files:
        file.rename(aside / file.relative_to(folder))
    return aside
