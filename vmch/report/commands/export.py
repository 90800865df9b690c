"""`vmch export` writes a study's results as the competition's files, as tidy CSV, or for IOHprofiler."""

import json
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vmch.errors import InputError
from vmch.io.files import (
    RECEIPTS,
    distinct_names,
    file_name,
    require_replaceable,
    write_atomically,
    write_output,
)
from vmch.report.commands import ioh
from vmch.report.commands.folder import remove_stale
from vmch.report.commands.inputs import noted_study, warn
from vmch.report.competition.record_files import as_text
from vmch.report.competition.result_files import ROWS
from vmch.report.study import tidy
from vmch.report.study.configuration import Configuration
from vmch.report.study.loading import Study
from vmch.report.study.notes import off_protocol
from vmch.study.summary import Sample

# In the folder of each part: its files by their paths within the export, each with its format and studies.
_EXPORTED = ".vmch-exported"


@dataclass(frozen=True)
class _Part:
    """Some files of an export, with the line that announces them."""

    line: str
    folder: Path  # the export's own, or one directly below it
    files: dict[Path, bytes]
    configurations: Sequence[Configuration]  # whose results they hold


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
    study = noted_study(names, uri, only=only, rename=rename)
    if form != "csv":
        _name_the_algorithms(study)
    if form == "competition":
        warn(off_protocol(study.configurations))
    print(*_write(study, folder, form, author), sep="\n")


def _write(study: Study, folder: Path, form: str, author: str | None) -> list[str]:
    """Write the files, in place of the study's earlier ones in this format. Return what to tell the user."""
    if form == "csv":
        parts = list(_as_csv(study, folder))
    elif form == "ioh":
        parts = list(_for_ioh(study, folder))
    else:
        parts = list(_for_competition(study, folder, author))
    files = {file: content for part in parts for file, content in part.files.items()}
    require_replaceable(file for file in files if file.is_file() and file.read_bytes() != files[file])

    # Other studies, and other formats, may share the folder.
    own = {f"{form} {identity}" for identity in study.identities}
    stale = [file for file, sources in _exported(folder) if own.issuperset(sources) and file not in files]
    remarks = remove_stale(stale, "export")
    _remove_emptied_folders(folder, stale)

    for part in parts:
        origins = (origin for each in part.configurations for origin in each.origins.values())
        sources = sorted({f"{form} {origin.identity}" for origin in origins})
        record = _record_in(part.folder)
        record |= {file.relative_to(folder).as_posix(): sources for file in part.files}
        write_atomically(part.folder / _EXPORTED, json.dumps(record).encode())
        for file, content in part.files.items():
            write_output(file, content)
    return [part.line for part in parts] + remarks


def _exported(folder: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield each file that an export into this folder wrote, with its sources."""
    for place in (folder, *folder.glob("*/")):
        for name, sources in _record_in(place).items():
            file = folder / name
            if file.is_file() and file.resolve().is_relative_to(place.resolve()):
                yield file, sources


def _record_in(folder: Path) -> dict[str, list[str]]:
    try:
        return dict(json.loads((folder / _EXPORTED).read_bytes()))
    except (OSError, ValueError, TypeError):  # a missing or damaged record names no file
        return {}


def _remove_emptied_folders(folder: Path, files: Sequence[Path]) -> None:
    parents = {parent for file in files for parent in file.parents if folder in parent.parents}
    for parent in sorted(parents, reverse=True):  # the deepest first
        if not parent.is_symlink() and all(each.name in (RECEIPTS, _EXPORTED) for each in parent.iterdir()):
            shutil.rmtree(parent)


def _name_the_algorithms(study: Study) -> None:
    """Put a shared algorithm other than `paper` into the labels, since the files will lie beside others."""
    for each in study.configurations:
        algorithm = str(each.settings["algorithm"])
        if not each.named and algorithm not in ("paper", *each.label.split()):
            each.label = f"{algorithm} {each.label}"


def _as_csv(study: Study, folder: Path) -> Iterator[_Part]:
    for name, tabulate in (("trials.csv", tidy.trials), ("curves.csv", tidy.curves)):
        table = tabulate(study.configurations)
        line = f"Wrote {len(table.rows):,} rows to {folder / name}"
        yield _Part(line, folder, {folder / name: table.csv_file()}, study.configurations)


def _for_ioh(study: Study, folder: Path) -> Iterator[_Part]:
    stand_ins = ioh.stand_ins(study)
    stems = distinct_names([each.label for each in study.configurations])
    for each, stem in zip(study.configurations, stems, strict=True):
        yield _in_folder(folder / stem, dict(ioh.files(study, each, stand_ins)), each)


def _for_competition(study: Study, folder: Path, author: str | None) -> Iterator[_Part]:
    """Yield a folder for each of several configurations. A file has the trials as columns, in order."""
    names = [each.label for each in study.configurations]
    several = len(names) > 1
    if author:
        names = [f"{author}-{label}" for label in names] if several else [author]
    for each, prefix in zip(study.configurations, distinct_names(names), strict=True):
        texts = {
            f"{prefix}_{ending}.txt": text
            for problem, sample in each.samples.items()
            for ending, text in _result_files(problem, sample)
        }
        yield _in_folder(folder / prefix if several else folder, texts, each)


def _in_folder(folder: Path, texts: dict[str, str], configuration: Configuration) -> _Part:
    files = {folder / name: text.encode() for name, text in texts.items()}
    line = f"Wrote {len(files)} files for {configuration.label} to {folder}"
    return _Part(line, folder, files, [configuration])


def _result_files(problem: str, sample: Sample) -> Iterator[tuple[str, str]]:
    """Yield the names and texts of a problem's files, in the form of its suite's competition."""
    steps, curves = sample.records()
    stem = file_name(problem).upper()
    if sample.facts.rule == "u":
        yield re.sub(r"^C0?(\d+)-D", r"F\1_D", stem), as_text(steps, curves)
        return
    every = 1 if sample.facts.rule else (len(steps) - 1) // ROWS
    for kind, rows in zip(("F", "CV"), curves[:, :, every::every].transpose(1, 2, 0), strict=True):
        yield f"{stem}_{kind}", "".join(" ".join(f"{value:.16e}" for value in row) + "\n" for row in rows)
