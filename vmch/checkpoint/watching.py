"""This module notices edits to a program's files while its run goes on."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmch.evaluation.function import Failure, attempt, staged
from vmch.problem import Problem
from vmch.text import gist_of, have_changed

if TYPE_CHECKING:
    from vmch.result.answer import Result


class EditWatch:
    """An `EditWatch` notes edits to a model's files, for the run's result and for the next run."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._runs_program = problem, staged(problem).spawns
        self._written = self._last_written()

    def during_run(self) -> list[str]:
        """Return the names of the program's files that have changed since the run began."""
        now = self._last_written()
        return [path.name for path, then in self._written.items() if now.get(path) != then]

    def outputs_after_edit(
        self, result: "Result", verify: bool, timeout: float | None
    ) -> list[dict[str, float]]:
        """Evaluate the answer again if a file has changed during the run, and return its outputs now."""
        if not (names := self.during_run()):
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

    def closing_settings(self, stored: dict[str, Any], first: dict[str, Any]) -> dict[str, Any]:
        """Return what a log with these settings must store as its run ends, given its first fingerprints."""
        from vmch.checkpoint.fingerprints import data_beside, fingerprints

        function: Any = self._problem.function
        found = {"mixed": sorted({*stored.get("mixed", ()), *names})} if (names := self.during_run()) else {}
        data = data_beside(function) if self._runs_program else []
        if data and stored.get("model") == first:
            written = {each.name: fingerprints(self._problem)["others"][each.name] for each in data}
            return found | {"model": first | {"others": first["others"] | written}}
        return found

    def _last_written(self) -> dict[Path, int]:
        if not self._runs_program:
            return {}
        from vmch.checkpoint.fingerprints import code_beside, last_written  # which load the files' reader

        function: Any = self._problem.function
        return last_written([*function.files, *code_beside(function)])
