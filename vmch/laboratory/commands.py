"""`vmch ask` proposes a laboratory's experiments, and `vmch tell` reads what was measured."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vmch.api.words import Words
from vmch.checkpoint.store import is_log
from vmch.errors import InputError, about, require_count, require_flag
from vmch.io.files import write_atomically
from vmch.io.text import counted, listed
from vmch.laboratory.answer import answer_of
from vmch.laboratory.notebook import Notebook, opened
from vmch.laboratory.proposals import propose
from vmch.laboratory.sheet import listing_of, sheet_of
from vmch.laboratory.telling import Told, read_into
from vmch.problem import Problem
from vmch.problem_files.model import MeasuredModel
from vmch.result.remarks import Remarks
from vmch.result.summary import cautions, design

MAX_BATCH = 1000  # experiments on one sheet


def ask(file: Path, words: list[str], sheet: Path | None) -> int:
    """Print the next experiments, and write them as a sheet if one is named."""
    given = Words.read(words, ("n", "seed", "max_evals", "known", "checkpoint"))
    problem, checkpoint = _problem(file, given)
    n = require_count("n", given.options.get("n", 1))
    seed = require_count("seed", given.options.get("seed", 0), 0)
    budget = require_count("max_evals", given.options.get("max_evals", problem.budget))
    if n > MAX_BATCH:
        raise InputError(f"n must be at most {MAX_BATCH:,}, not {n:,}")
    if sheet:
        _require_a_place_for_csv(sheet, checkpoint)
    remarks = Remarks()
    with _opened(checkpoint, problem, remarks) as notebook:
        known = given.options.get("known") or []
        for old in known if isinstance(known, list) else [known]:
            told = read_into(notebook, Path(str(old)).expanduser(), as_old_data=True)
            _note(notebook, told, remarks)
            remarks.notes.append(f"Recorded from {old}: {counted(len(told.new), 'new experiment')}.")
        if sheet:
            _require_nothing_lost(notebook, sheet)
        numbers = _open_experiments(notebook, n, budget, seed, remarks)
        content = sheet_of(notebook, numbers)
        if sheet:
            notebook.history.add_sheet(content)
            notebook.history.forget_numbers(notebook.name_of(sheet))
        notebook.save(answer_of(notebook, Remarks()))
    if lines := cautions(vars(remarks)):
        print("\n".join(lines), end="\n\n")
    print(listing_of(notebook, numbers).plain())
    if sheet:
        write_atomically(sheet, content)
        outputs = listed(notebook.model.formulas.outputs)
        print(f"\nWrote {sheet}. Fill in {outputs}, and then: vmch tell {file} {sheet}")
    return 0


def tell(file: Path, sheet: Path, words: list[str], as_json: bool) -> int:
    """Enter a sheet's measurements, and print the best design so far."""
    given = Words.read(words, ("checkpoint", "restore"))
    restore = given.options.get("restore", False)
    require_flag("restore", restore)
    problem, checkpoint = _problem(file, given)
    remarks = Remarks()
    with _opened(checkpoint, problem, remarks) as notebook:
        told = read_into(notebook, sheet, restore=restore)
        _note(notebook, told, remarks)
        if not told.beyond_the_notebook():
            notebook.history.add_sheet(sheet.read_bytes())
        answer = answer_of(notebook, remarks)
        notebook.save(answer)
    print(_receipt(notebook, told), file=sys.stderr if as_json else sys.stdout)
    print(json.dumps(answer, allow_nan=False) if as_json else f"\n{_design(answer)}")
    has_read_a_row = told.changes_anything or told.again or told.outdated
    return 2 if any(told.entries.unread.values()) and not has_read_a_row else 0


def _open_experiments(notebook: Notebook, n: int, budget: int, seed: int, remarks: Remarks) -> list[int]:
    """Return the numbers of `n` experiments to make: those that are still open, and then new ones."""
    still_open = len(notebook.pending)
    room = budget - len(notebook.measured) - still_open
    wanted = min(n - still_open, room)
    if wanted > 0:
        for x in propose(notebook, wanted, seed).tolist():
            notebook.pending[notebook.new_number()] = x
    numbers = list(notebook.pending)[:n]
    if still_open:
        count = counted(min(still_open, n), "experiment")
        remarks.notes.append(f"Still open from before, and listed first: {count}.")
    if len(numbers) < n:
        is_spent = len(notebook.measured) + len(numbers) >= budget
        why = f"the budget is {budget:,}; max_evals raises it" if is_spent else "no other settings are left"
        remarks.warnings.append(f"There are only {len(numbers)} of {n}, since {why}.")
    return numbers


@contextmanager
def _opened(checkpoint: Path, problem: Problem, remarks: Remarks) -> Iterator[Notebook]:
    """Yield the notebook. What an edit of the problem has done to it is said even if a file is refused."""
    with opened(checkpoint, problem, remarks) as notebook:
        of_the_edit = cautions(vars(remarks))
        try:
            yield notebook
        except InputError:
            for line in of_the_edit:
                print(line, file=sys.stderr)
            raise


def _note(notebook: Notebook, told: Told, remarks: Remarks) -> None:
    """Say what was not read, or not taken as it was written."""
    experiments = notebook.history.experiments
    unread = {name: rows for name, rows in told.entries.unread.items() if len(rows)}
    remarks.warnings += [f"Not read from {name}: {rows}." for name, rows in unread.items()]
    if told.entries.unused:
        remarks.warnings.append(f"Not stored: {told.entries.unused}.")
    if told.outside:
        remarks.warnings.append(f"Kept, but outside the bounds and so not used: {experiments(told.outside)}.")
    if told.outdated:
        remarks.warnings.append(
            f"Not taken for {experiments(told.outdated)}: a later entry has replaced it. "
            "To bring it back, tell the sheet with restore=true."
        )
    if told.renumbered:
        remarks.warnings.append(
            f"Taken as further experiments, since their numbers are in use: {listed(told.renumbered)}."
        )
    if told.replanned:
        remarks.notes.append(f"Open at the settings that the sheet has: {experiments(told.replanned)}.")
    if told.corrections:
        remarks.notes.append(f"Corrected: {listed(told.corrections, '; ')}.")
    remarks.notes += told.entries.notes


def _problem(file: Path, given: Words) -> tuple[Problem, Path]:
    problem = given.problem(file)
    if not isinstance(problem.function, MeasuredModel):
        raise InputError(
            f"{file} has no section `measured`; a problem that can be evaluated is for `vmch solve`"
        )
    if not (checkpoint := given.checkpoint(file, by_default=True)):
        raise InputError("a laboratory needs its checkpoint, which remembers the experiments")
    return problem, checkpoint


def _require_a_place_for_csv(sheet: Path, checkpoint: Path) -> None:
    if sheet.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        raise InputError(
            f"--csv writes CSV, which {sheet} would not be; any spreadsheet program opens a .csv"
        )
    if sheet.resolve() == checkpoint.resolve() or (sheet.exists() and (not sheet.is_file() or is_log(sheet))):
        raise InputError(f"{sheet} is not overwritten: it is no sheet; name another file")


def _require_nothing_lost(notebook: Notebook, sheet: Path) -> None:
    """Refuse to overwrite a file that holds anything which is not in the notebook."""
    if not sheet.exists() or not sheet.stat().st_size or notebook.history.has_sheet(sheet):
        return
    with about(f"{sheet} is not overwritten"):
        told = read_into(notebook.copy(), sheet)
        if told.changes_anything or told.outdated:
            raise InputError("it holds entries that are not told; tell it first, or name another file")
        if beyond := told.beyond_the_notebook():
            raise InputError(f"{beyond}. That is stored nowhere else; name another file")


def _receipt(notebook: Notebook, told: Told) -> str:
    lines = [f"Recorded {counted(len(told.new), 'new experiment')}, {len(notebook.measured):,} in all."]
    kinds = {
        "Recorded before": told.again,
        "Failed": [number for number in told.new if notebook.measured[number].outputs is None],
        "At other settings than asked": told.moved,
        "Skipped": told.skipped,
        "Still open": list(notebook.pending),
    }
    for kind, numbers in kinds.items():
        if numbers:
            lines.append(f"{kind}: {notebook.history.experiments(numbers)}.")
    return "\n".join(lines)


def _design(answer: dict[str, Any]) -> str:
    return design(answer) if answer["fun"] is not None else "\n".join(["No design yet.", *cautions(answer)])
