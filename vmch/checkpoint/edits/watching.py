"""This module notices edits to a program's files while its run goes on."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmch.evaluation.evaluator import Call
from vmch.evaluation.function import Failure, attempt, staged
from vmch.io.files import last_written
from vmch.io.text import gist_of, have_changed
from vmch.problem import Problem

if TYPE_CHECKING:
    from vmch.checkpoint.settings import Settings
    from vmch.result.answer import Result


class EditWatch:
    """An `EditWatch` notes edits to a model's files, for the run's result and for the next run."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._runs_program = problem, staged(problem).spawns
        self._own: dict[Path, int] = {}  # when each of the program's files was last written
        self._named: dict[Path, int] = {}  # and each other file that its scripts name
        self._has_run = False
        if self._runs_program:
            from vmch.checkpoint.edits.fingerprints import code_beside, named_by_scripts  # slow to import

            function: Any = problem.function
            self._own = last_written([*function.files, *code_beside(function)])
            self._named = last_written(each for each in named_by_scripts(function) if each not in self._own)

    def note(self, call: Call) -> None:
        """Stop watching the named files that the first evaluation has written. They are its results."""
        if not self._has_run:
            self._has_run = True
            for path in _changed(self._named):
                del self._named[path]

    def close(self) -> None:
        pass

    def outputs_after_edit(
        self, result: "Result", verify: bool, timeout: float | None
    ) -> list[dict[str, float]]:
        """Evaluate the answer again if a file has changed during the run, and return its outputs now."""
        changed = _changed(self._own | self._named) if self._has_run else []
        if not (names := [path.name for path in changed]):
            return []
        edit = f"{have_changed(names)} during the run"
        if not verify or result.stop == "interrupted":
            result.warn(f"{edit}, and the design was not evaluated again.")
            return []
        function = copy.copy(staged(self._problem))
        function.timeout = timeout or function.timeout
        returned, _ = attempt(function, result.x[None])
        if isinstance(returned, Failure):
            result.update(success=False, status=2)
            result.warn(f"{edit}, and the design fails now: {gist_of(returned.reason)}", first=True)
            return []
        result.warn(f"{edit}. The design was evaluated again, but a better one may have been missed.")
        return [returned.outputs]

    def closing_settings(self, stored: "Settings", began_with: dict[str, Any]) -> "Settings":
        """Return what a log with these settings must store as its run ends, given its first fingerprints."""
        from vmch.checkpoint.edits.fingerprints import data_beside, fingerprints

        found: Settings = {}
        if changed := _changed(self._own):
            found["mixed"] = sorted({*stored.get("mixed", ()), *(path.name for path in changed)})
        function: Any = self._problem.function
        data = data_beside(function) if self._runs_program else []
        if data and stored.get("model") == began_with:  # the program may have written these itself
            now = fingerprints(self._problem)["others"]
            written = {each.name: now[each.name] for each in data}
            found["model"] = began_with | {"others": began_with["others"] | written}
        return found


def _changed(written: dict[Path, int]) -> list[Path]:
    now = last_written(written)
    return [path for path, then in written.items() if now.get(path) != then]
