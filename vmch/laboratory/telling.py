"""The rows of a sheet are matched with a notebook's experiments here, and entered."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vmch.checkpoint.store import is_log
from vmch.core.record.known import takes
from vmch.io.text import listed, shortened
from vmch.laboratory.history import same_value
from vmch.laboratory.notebook import Measurement, Notebook, ranges_of, same_settings
from vmch.laboratory.sheet import Entries, Entry, entries_in


@dataclass
class Told:
    """What a sheet has brought. Each list of integers holds experiments' numbers."""

    entries: Entries
    new: list[int] = field(default_factory=list)
    again: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    moved: list[int] = field(default_factory=list)  # made at other settings than were asked for
    replanned: list[int] = field(default_factory=list)  # still open, at other settings
    outside: list[int] = field(default_factory=list)
    outdated: list[int] = field(default_factory=list)  # whose rows a later sheet has replaced
    renumbered: list[str] = field(default_factory=list)
    corrections: list[str] = field(default_factory=list)

    @property
    def changes_anything(self) -> bool:
        return bool(self.new or self.corrections or self.skipped or self.replanned)

    def beyond_the_notebook(self) -> str:
        """Say what the sheet holds that is not stored even after it is told, or return ""."""
        entries = self.entries
        parts = [str(rows) for rows in (*entries.unread.values(), entries.unused, entries.remarks) if rows]
        return listed(parts, "; ")


def read_into(notebook: Notebook, file: Path, *, as_old_data: bool = False, restore: bool = False) -> Told:
    """Enter a sheet into the notebook.

    Old data, and a checkpoint, correct and withdraw nothing. A row that a later one has replaced is entered
    only with `restore`.
    """
    telling = _Telling(notebook, file, restore)
    if as_old_data or is_log(file):
        telling.add_old_data()
    else:
        telling.enter_sheet()
    # No later experiment may get a number that this file gives to another.
    numbers = [entry.label for entry in telling.told.entries.results if isinstance(entry.label, int)]
    notebook.last_number = max([notebook.last_number, *numbers])
    return telling.told


class _Telling:
    """Matches each row by the first rule that fits. The surest come first, so a copied row takes no number.

    A rule returns the number of the experiment that a row is, or None.
    """

    def __init__(self, notebook: Notebook, file: Path, restore: bool) -> None:
        self.told = Told(entries_in(notebook, file))
        self._notebook = notebook
        self._history = notebook.history
        self._source = notebook.name_of(file)
        self._restore = restore
        self._unmatched = self.told.entries.results
        self._claimed: set[int] = set()  # the experiments that rows of this file are
        self._own = self._history.brought_by(self._source)
        self._relabelled = self._history.by_label()

    def enter_sheet(self) -> None:
        self._match(self._told_as_it_is, self._open_as_asked)
        for entry in self.told.entries.skipped:
            self._withdraw(entry)
        self._match(self._told_and_not_open)
        self._leave_out_replaced(by_label=True)
        self._match(self._corrected, self._open_number)
        self._leave_out_replaced(by_label=False)
        self._match(self._open_settings, self._free_number, self._next_number)
        for number, x in self.told.entries.planned.items():
            self._replan(number, x)

    def add_old_data(self) -> None:
        self._match(self._told_as_it_is, self._open_as_asked, self._told_under_another_number)
        self._leave_out_replaced(by_label=False)
        self._match(self._open_settings)
        for number, entry in self._match(self._free_number, self._next_number).items():
            self._history.origins[str(number)] = [self._source, entry.label]

    def _match(self, *rules: Callable[[Entry], int | None]) -> dict[int, Entry]:
        """Enter the rows that these rules fit, and return them by their experiments' numbers."""
        matched = {}
        for rule in rules:
            entries, self._unmatched = self._unmatched, []
            for entry in entries:
                number = rule(entry)
                if number is None:
                    self._unmatched.append(entry)
                else:
                    matched[number] = entry
                    self._claimed.add(number)
                    self._enter(number, entry)
        return matched

    def _meant_by(self, entry: Entry) -> list[int]:
        """Return the experiments that a row's number or name may mean, but for those that other rows are."""
        label = entry.label
        if label in self._own:
            numbers = [self._own[label]]
        elif isinstance(label, int) and not self._history.has_name(label):
            numbers = [label, *self._relabelled.get(label, ())]
        else:
            numbers = self._relabelled.get(label, [])
        return [number for number in numbers if number not in self._claimed]

    def _told_as_it_is(self, entry: Entry) -> int | None:
        return next((k for k in self._meant_by(entry) if entry.equals(self._notebook.measured.get(k))), None)

    def _open_number(self, entry: Entry) -> int | None:
        return next((k for k in self._meant_by(entry) if k in self._notebook.pending), None)

    def _open_as_asked(self, entry: Entry) -> int | None:
        number = self._open_number(entry)
        return number if number and same_settings(self._notebook.pending[number], entry.x) else None

    def _told_under_another_number(self, entry: Entry) -> int | None:
        measured = self._notebook.measured.items()
        return next((k for k, old in measured if k not in self._claimed and entry.equals(old)), None)

    def _told_and_not_open(self, entry: Entry) -> int | None:
        """An open experiment may end just as an earlier one did, and is then a repeat."""
        return None if self._open_number(entry) else self._told_under_another_number(entry)

    def _corrected(self, entry: Entry) -> int | None:
        """Match a told experiment by its label, unless the row has too little in common with it."""
        measured = self._notebook.measured
        meant = [k for k in self._meant_by(entry) if k in measured and _is_like(entry, measured[k])]
        meant.sort(key=lambda k: not same_settings(measured[k].x, entry.x))
        return next((k for k in meant if not self._history.is_of_another_file(k, self._source)), None)

    def _open_settings(self, entry: Entry) -> int | None:
        return next((k for k, x in self._notebook.pending.items() if same_settings(x, entry.x)), None)

    def _free_number(self, entry: Entry) -> int | None:
        number = self._own.get(entry.label, entry.label)
        is_taken = number in self._notebook.measured or number in self._notebook.pending
        return self._notebook.new_number(number) if isinstance(number, int) and not is_taken else None

    def _next_number(self, entry: Entry) -> int:
        number = self._notebook.new_number()
        if isinstance(entry.label, int):
            self.told.renumbered.append(f"{entry.label} is now {number}")
        return number

    def _leave_out_replaced(self, by_label: bool) -> None:
        """Set aside the rows whose very results were corrected or withdrawn, under their label or any."""
        if self._restore or not self._history.replaced:
            return
        entries, self._unmatched = self._unmatched, []
        for entry in entries:
            numbers = self._history.that_had(self._notebook.named(entry.x), entry.outputs)
            if by_label:
                numbers = [number for number in numbers if number in self._meant_by(entry)]
            if numbers:
                self.told.outdated.append(numbers[0])
            else:
                self._unmatched.append(entry)

    def _enter(self, number: int, entry: Entry) -> None:
        notebook, told = self._notebook, self.told
        asked = notebook.pending.pop(number, None)
        old = notebook.measured.get(number)
        before = old.x if old else asked
        # A spreadsheet keeps only 15 digits.
        found = Measurement(before if before and same_settings(before, entry.x) else entry.x, entry.outputs)
        if old is None:
            told.new.append(number)
            self._history.set_label(number, entry.label)
            if asked and asked != found.x:
                told.moved.append(number)
            if not takes(ranges_of(notebook.settings), np.array([found.x])).all():
                told.outside.append(number)
        elif old == found:
            told.again.append(number)
        else:
            told.corrections.append(f"{self._history.experiments([number])} {_change(notebook, old, found)}")
            notebook.retire(number)
        notebook.measured[number] = found
        if isinstance(entry.label, str) and self._history.labels.get(str(number)) != entry.label:
            told.entries.remarks.add(f"has {shortened(entry.label, 30)!r} as its number", [entry.row])

    def _withdraw(self, entry: Entry) -> None:
        """Take back the result, or else the open experiment, of a row that is marked as skipped."""
        notebook, told = self._notebook, self.told
        variables = notebook.named(entry.x)
        meant = self._meant_by(entry)
        skipped_before = [] if self._restore else self._history.that_were("skipped", variables)
        made = [k for k in meant if k in notebook.measured and same_settings(notebook.measured[k].x, entry.x)]
        if made and made[0] in skipped_before:  # and made after all
            told.outdated.append(made[0])
        elif made:
            outputs = notebook.retire(made[0]).outputs
            result = _named(outputs) if outputs else "failed"
            told.corrections.append(f"{self._history.experiments(made[:1])} is withdrawn, and had {result}")
            self._history.add_past("skipped", made[0], variables)
        elif number := self._open_number(entry) or (None if skipped_before else self._open_settings(entry)):
            del notebook.pending[number]
            told.skipped.append(number)
            self._history.add_past("skipped", number, variables)
        elif not skipped_before and not any(map(notebook.was_withdrawn, meant)):
            told.entries.remarks.add("is marked as skipped, but was never asked for", [entry.row])

    def _replan(self, number: int, x: list[float]) -> None:
        notebook = self._notebook
        if number not in notebook.pending or number in self._own:
            return
        if not self._restore and number in self._history.that_were("open", notebook.named(x)):
            self.told.outdated.append(number)
            return
        self._history.add_past("open", number, notebook.named(notebook.pending[number]))
        notebook.pending[number] = x
        self.told.replanned.append(number)


def _is_like(entry: Entry, old: Measurement) -> bool:
    """Return whether a row has a result's settings, its outputs, or most of both."""
    settings = [same_value(a, b) for a, b in zip(old.x, entry.x, strict=True)]
    outputs = [(old.outputs or {}).get(name) == value for name, value in (entry.outputs or {}).items()]
    if all(settings) or (outputs and all(outputs)):
        return True
    return 2 * sum(settings + outputs) > len(settings + outputs)


def _change(notebook: Notebook, old: Measurement, new: Measurement) -> str:
    """Say what a corrected experiment had before."""
    if old.outputs is None or new.outputs is None:
        return "had failed" if old.outputs is None else f"has failed, and had {_named(old.outputs)}"
    then = notebook.named(old.x) | old.outputs
    now = notebook.named(new.x) | new.outputs
    changed = [name for name in then | now if then.get(name) != now.get(name)]
    values = {name: then[name] for name in changed if name in then}
    return f"had {_named(values)}" if values else f"had no {changed[0]}"


def _named(values: Mapping[str, float | str]) -> str:
    texts = {name: value if isinstance(value, str) else f"{value:.15g}" for name, value in values.items()}
    return ", ".join(f"{name} = {text}" for name, text in texts.items())
