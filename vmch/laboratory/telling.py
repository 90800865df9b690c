"""The rows of a sheet are matched with a notebook's experiments here, and entered."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vmch.checkpoint.store import is_log
from vmch.core.known import takes
from vmch.laboratory.notebook import Measurement, Notebook, ranges_of, same_settings
from vmch.laboratory.sheet import Entries, entries_in
from vmch.text import listed


@dataclass
class Told:
    """This says what a sheet has brought. Each list holds the experiments' numbers."""

    entries: Entries
    new: list[int] = field(default_factory=list)
    again: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    moved: list[int] = field(default_factory=list)  # made at other settings than were asked for
    replanned: list[int] = field(default_factory=list)  # still open, at other settings
    outside: list[int] = field(default_factory=list)
    renumbered: list[str] = field(default_factory=list)
    corrections: list[str] = field(default_factory=list)
    unknown: list[int] = field(default_factory=list)  # skipped, but never asked for; 0 if it has no number

    def beyond_the_notebook(self) -> str:
        """Say what the sheet holds that is not stored even after it is told, or return ""."""
        entries = self.entries
        parts = [str(rows) for rows in (*entries.unread.values(), entries.unused, entries.remarks) if rows]
        if self.unknown:
            parts.append("a row that is marked as skipped was never asked for")
        return listed(parts, "; ")


def read_into(notebook: Notebook, file: Path, as_old_data: bool = False) -> Told:
    """Enter a sheet into the notebook. Old data, and a checkpoint, correct and withdraw nothing."""
    told, claimed = Told(entries_in(notebook, file)), set[int]()
    as_old_data = as_old_data or is_log(file)
    source, origins = notebook.name_of(file), notebook.history.origins
    # A file that `known=` has brought keeps its own numbers, whichever its rows have here.
    own_numbers = {there: int(here) for here, (name, there) in origins.items() if name == source and there}
    for number, x in [] if as_old_data else told.entries.skipped:
        _withdraw(notebook, own_numbers.get(number, number), x, told)
    rows = [(own_numbers.get(number, number), found) for number, found in told.entries.results]
    if as_old_data:
        rows = [(number, found) for number, found in rows if not _was_replaced(notebook, found)]
    of_other_files = {int(here) for here, (name, _) in origins.items() if name != source}
    for rule in _RULES_FOR_OLD_DATA if as_old_data else _RULES:
        unmatched = []
        claimed |= of_other_files if rule is _corrected else set()
        for number, found in rows:
            if (own := rule(notebook, number, found, claimed)) is None:
                unmatched.append((number, found))
                continue
            claimed.add(own)
            if as_old_data and own not in notebook.pending and own not in notebook.measured:
                origins[str(own)] = [source, number]
            _enter(notebook, own, found, told)
            told.renumbered += [f"{number} is now {own}"] if number and rule is _next_number else []
        rows = unmatched
    for number, x in {} if as_old_data else told.entries.planned.items():
        if number in notebook.pending and number not in own_numbers:
            notebook.pending[number] = x
            told.replanned.append(number)
    # No later experiment may get a number that this file gives to another.
    notebook.last_number = max([notebook.last_number, *(number or 0 for number, _ in told.entries.results)])
    return told


def _was_replaced(notebook: Notebook, found: Measurement) -> bool:
    """Return whether this very result has been corrected or withdrawn."""
    alike = [old["variables"] for old in notebook.history.replaced if old["outputs"] == found.outputs]
    return bool(alike) and notebook.settings.labels.named(np.array(found.x)) in alike


def _withdraw(notebook: Notebook, number: int | None, x: list[float], told: Told) -> None:
    if number and number in notebook.measured and same_settings(notebook.measured[number].x, x):
        outputs = notebook.retire(number).outputs
        told.corrections.append(
            f"experiment {number} is withdrawn, and had {_named(outputs) if outputs else 'failed'}"
        )
        return
    is_open = number in notebook.pending
    if own := number if is_open else _open_settings(notebook, None, Measurement(x, None), set()):
        del notebook.pending[own]
        told.skipped.append(own)
    elif not number or number > notebook.last_number or number in notebook.measured:
        told.unknown.append(number or 0)


# Each rule below returns the number of the experiment that a row is, or None. `claimed` are those that other
# rows of the sheet are.


def _told_as_it_is(
    notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]
) -> int | None:
    return number if number not in claimed and _equal(notebook.measured.get(number or 0), found) else None


def _open_as_asked(
    notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]
) -> int | None:
    return number if number in notebook.pending and same_settings(notebook.pending[number], found.x) else None


def _told_under_another_number(
    notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]
) -> int | None:
    return next((k for k, old in notebook.measured.items() if k not in claimed and _equal(old, found)), None)


def _told_and_not_open(
    notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]
) -> int | None:
    """An open experiment may end just as an earlier one did, and is then a repeat."""
    return (
        None if number in notebook.pending else _told_under_another_number(notebook, number, found, claimed)
    )


def _corrected(notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]) -> int | None:
    """Match a told experiment by its number, unless the row has too little in common with it."""
    if number in claimed or not (old := notebook.measured.get(number or 0)):
        return None
    equal = [same_settings([a], [b]) for a, b in zip(old.x, found.x, strict=True)]
    outputs = [(old.outputs or {}).get(name) == value for name, value in (found.outputs or {}).items()]
    return (
        number
        if all(equal) or (outputs and all(outputs)) or 2 * sum(equal + outputs) > len(equal + outputs)
        else None
    )


def _open_number(notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]) -> int | None:
    return number if number in notebook.pending else None


def _open_settings(
    notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]
) -> int | None:
    return next((k for k, x in notebook.pending.items() if same_settings(x, found.x)), None)


def _free_number(notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]) -> int | None:
    is_taken = number in notebook.measured or number in notebook.pending
    return notebook.new_number(number) if number and not is_taken else None


def _next_number(notebook: Notebook, number: int | None, found: Measurement, claimed: set[int]) -> int:
    return notebook.new_number()


# The surest come first, so that a copied row cannot take another's number.
_RULES = (
    *(_told_as_it_is, _open_as_asked, _told_and_not_open, _corrected),
    *(_open_number, _open_settings, _free_number, _next_number),
)
_RULES_FOR_OLD_DATA = (
    *(_told_as_it_is, _open_as_asked, _told_under_another_number),
    *(_open_settings, _free_number, _next_number),
)


def _equal(old: Measurement | None, new: Measurement) -> bool:
    return old is not None and old.outputs == new.outputs and same_settings(old.x, new.x)


def _enter(notebook: Notebook, number: int, found: Measurement, told: Told) -> None:
    asked, old = notebook.pending.pop(number, None), notebook.measured.get(number)
    if (before := old.x if old else asked) and same_settings(before, found.x):
        found.x = before  # a spreadsheet keeps only 15 digits
    if old is None:
        told.new.append(number)
        told.moved += [number] * bool(asked and asked != found.x)
        told.outside += [number] * (not takes(ranges_of(notebook.settings), np.array([found.x])).all())
    elif old == found:
        told.again.append(number)
    else:
        told.corrections.append(f"experiment {number} {_difference(notebook, old, found)}")
        notebook.retire(number)
    notebook.measured[number] = found


def _difference(notebook: Notebook, old: Measurement, new: Measurement) -> str:
    if old.outputs is None or new.outputs is None:
        return "had failed" if old.outputs is None else f"has failed, and had {_named(old.outputs)}"
    then, now = (
        dict(zip(notebook.problem.variables, each.x, strict=True)) | (each.outputs or {})
        for each in (old, new)
    )
    changed = [name for name in then | now if then.get(name) != now.get(name)]
    return f"had {_named({name: then[name] for name in changed if name in then}) or f'no {changed[0]}'}"


def _named(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.15g}" for name, value in values.items())
