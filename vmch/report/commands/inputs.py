"""The commands read their studies and other people's results here."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vmch.errors import InputError
from vmch.report.competition.record_files import load_records, may_hold_records
from vmch.report.competition.result_files import load_entrants
from vmch.report.competition.score import Entrant
from vmch.report.study.loading import Study, load_study


def entrants_in(paths: Sequence[str], decimal: str | None, violation: str | None) -> list[Entrant]:
    """Load other people's results. Single files of one entrant, as a shell's * gives them, are joined."""
    loose = [path for path in map(Path, paths) if path.is_file() and may_hold_records(path)]
    entrants = load_records(loose, decimal, violation)
    if loose and not entrants:
        raise InputError(f"{loose[0]}: holds no result files such as NAME_F5_D30.txt")
    rest = (path for path in map(Path, paths) if path not in loose)
    return entrants + [entrant for path in rest for entrant in load_entrants(path, decimal, violation)]


def noted_study(name: str | Sequence[str], uri: str | None, **selection: Any) -> Study:
    """Load a study, and print its notes."""
    study = load_study(name, uri, **selection)
    warn(study.notes)
    return study


def warn(notes: Sequence[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
