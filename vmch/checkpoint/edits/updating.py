"""A checkpoint is brought up to date with its problem here, before a run goes on from it.

After an edit to the problem, its evaluations are judged anew. After one to the model, they are set aside.
"""

import shutil
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vmch.checkpoint.edits.aside import free_name, move_folders, old_starts, set_aside_for
from vmch.checkpoint.edits.carrying_over import AnotherRun, CarriedOver, Today, carried_over
from vmch.checkpoint.edits.verify import ModelChanged
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.resume import spent
from vmch.checkpoint.settings import changes
from vmch.checkpoint.store import Contents, Log, read_contents
from vmch.engine.folders import demote_best
from vmch.errors import InputError
from vmch.evaluation.function import Unavailable
from vmch.io.files import folder_of, replacing
from vmch.io.systems import duplicate
from vmch.io.text import counted
from vmch.problem import best_first
from vmch.result.remarks import Remarks

# Before a new log is begun, so many of those set aside are checked, or one for so much of the budget.
MIN_CANDIDATES, BUDGET_FOR_A_CANDIDATE = 4, 20


@dataclass
class Update:
    """An `Update` brings one checkpoint up to date, and collects what the user is to be told."""

    file: Path
    today: Today
    remarks: Remarks

    def carry_out(self, max_evals: int | None = None) -> Contents:
        """Return the checkpoint's contents, once they are true of today's problem.

        A `max_evals` below what is spent is refused, unless something else has changed.
        """
        old, others = read_contents(self.file), set_aside_for(self.file, self.today.description)
        if _is_barren(old) and (returned := self._earlier_log(others)):  # the edit that began it is undone
            return self._take_back(*returned, said=[], aside=None)
        try:
            # If today's model has a log of its own, the two were found to differ before.
            carried = carried_over(old, self.today, check=not others)
        except ModelChanged as change:
            return self._change_model(old, str(change), others)
        was, used = old.searches[-1].budget if old.searches else 0, spent(old.evaluations)
        if max_evals is not None and max_evals < min(was, used) and not carried.edited:
            raise AnotherRun(f"it holds a run with other max_evals ({was}, of which {used} are spent)")
        _store(self.file, old, carried, aside := free_name(self.file) if carried.lost else None)
        self.remarks.extend(carried.remarks)
        if aside:
            self.remarks.note_loss(f"Set aside in {aside.name}: {'; '.join(carried.lost)}.", warn=False)
        return carried.contents

    def _change_model(self, old: Contents, cause: str, others: list[Path]) -> Contents:
        """Set the log aside, and go on with an earlier one of today's model, or else with a new one."""
        log, today = old.evaluations, self.today
        then, now = log.settings["variables"], today.problem.variables
        if len(then) != len(now) and not set(then) & set(now) - {f"x[{j}]" for j in range(len(now))}:
            raise AnotherRun(f"it holds a run of another problem, with {counted(len(then), 'variable')}")
        aside, sentences = None, [f"The checkpoint is of another model: {cause}."]
        if not _is_barren(old):
            aside, are = free_name(self.file), "is" if spent(log) == 1 else "are"
            sentences.append(f"Its {counted(spent(log), 'evaluation')} {are} set aside in {aside.name}.")
        if aside and (returned := self._earlier_log(others)):
            return self._take_back(*returned, said=sentences, aside=aside)
        starts = old_starts(log, today.problem, today.settings) if today.evaluator else []
        if not starts and then == list(now):
            starts = log.settings.get("starts", [])  # which an edit that broke the model has not used up
        Log.write(
            self.file, new := Contents.new(today.description | ({"starts": starts} if starts else {})), aside
        )
        if aside:
            move_folders(self.file, aside)
            self.remarks.note_loss(
                " ".join([*sentences, "The search starts from the best of them."] if starts else sentences),
                warn=False,
            )
        return new

    def _take_back(self, file: Path, carried: CarriedOver, said: list[str], aside: Path | None) -> Contents:
        """Put a log that was set aside in the checkpoint's place, which moves to `aside`."""
        if aside:
            duplicate(self.file.resolve(), aside)
            move_folders(self.file, aside)
        with replacing(self.file) as draft:
            shutil.copyfile(file, draft)
        file.unlink()
        move_folders(file, self.file)
        count = counted(spent(carried.contents.evaluations), "evaluation")
        self.remarks.note_loss(" ".join([*said, f"Restored {count} from {file.name}."]), warn=False)
        self.remarks.extend(carried.remarks)
        return carried.contents

    def _earlier_log(self, files: list[Path]) -> tuple[Path, CarriedOver] | None:
        """Return the first of these logs that is of today's model, brought up to date."""
        for file in files[: max(MIN_CANDIDATES, self.today.settings.budget // BUDGET_FOR_A_CANDIDATE)]:
            try:
                carried = carried_over(old := read_contents(file), self.today)
            except Unavailable:
                raise
            except InputError:
                continue
            if not carried.lost:
                _store(file, old, carried)
                return file, carried
        return None


def _store(file: Path, old: Contents, carried: CarriedOver, aside: Path | None = None) -> None:
    """Write what has changed: the whole log, or only some of its settings."""
    new = carried.contents
    before, after = old.evaluations, new.evaluations
    same_rows = before.outputs is after.outputs and np.array_equal(before.x, after.x)
    if carried.edited or carried.lost or not same_rows or old.settings.keys() - new.settings.keys():
        Log.write(file, new, aside)
        if _best(before) != _best(after):
            demote_best(folder_of(file))
    elif changed := changes(old.settings, new.settings):
        with closing(Log(file)) as log:
            log.update(changed)


def _is_barren(contents: Contents) -> bool:
    """Return whether a log holds only a model's failures, and so is not worth setting aside."""
    log = contents.evaluations
    made_by_people = len(log) > 0 and "pending" in log.settings
    return spent(log) == log.failed.sum() and not contents.imported and not made_by_people


def _best(log: Evaluations) -> list[float]:
    f = -log.f if log.settings["maximize"] else log.f
    return sorted(log.x[best_first(f, log.violations())[:1]].ravel().tolist())
