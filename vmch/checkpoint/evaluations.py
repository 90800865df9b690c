"""This module holds a checkpoint's evaluations as a table, in arrays and by name."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.checkpoint.description import labels_from, space_from, tolerances_in
from vmch.checkpoint.settings import Settings
from vmch.core.record.known import inside
from vmch.core.record.rows import Rows
from vmch.problem import constraint_violations
from vmch.problem_files.model import FormulaModel
from vmch.problem_files.reader import formulas_from

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Evaluations(Rows):
    """This table has a row for each evaluation, in the order in which the search asked for them.

    Attributes:
        x: the points, of shape (n, D).
        f: with the problem's own sign; NaN where the evaluation failed, as are `g` and `h`.
        seconds: of a call for several points, each has an equal share.
        failed: true or false.
        reason: text; empty unless it failed.
        phase: the part of the algorithm that asked for it.
        search: 0, and one more each time that the run went on with a new search.
        number: how many points that search had asked for before.
        outputs: a dict of the model's named outputs, or None if it has none.
    """

    seconds: FloatArray
    failed: BoolArray
    reason: np.ndarray
    phase: np.ndarray
    search: IntArray
    number: IntArray
    settings: Settings

    @classmethod
    def blank(cls, x: FloatArray, widths: tuple[int, int], settings: Settings) -> "Evaluations":
        """Return rows for these points, with NaN as their values and with no other entries."""
        n = len(x)
        values = (np.full(shape, np.nan) for shape in ((n,), (n, widths[0]), (n, widths[1])))
        texts, counts = (np.full(n, "", object) for _ in "rp"), (np.zeros(n, np.intp), np.arange(n))
        return cls(x, *values, np.zeros(n), np.zeros(n, bool), *texts, *counts, settings)  # type: ignore[call-arg, arg-type]

    def __repr__(self) -> str:
        return f"<{len(self)} evaluations, {self.failed.sum()} failed>"

    def inside(self) -> BoolArray:
        """Return which points the variables can take. After an edit to the bounds, that may not be all."""
        return inside(space_from(self.settings), self.x)

    def violations(self) -> FloatArray:
        """Return the competition's violation of each point; infinity if it is undefined or out of bounds."""
        within = self.inside()
        tolerances = tolerances_in(self.settings, self.x[within], self.h[within])
        each = constraint_violations(self.g, self.h, tolerances)
        mean = each.sum(axis=1) / max(each.shape[1], 1)
        return np.where(np.isfinite(mean) & np.isfinite(self.f) & within, mean, np.inf)

    def formulas(self) -> FormulaModel | None:
        """Return the problem's formulas, if it has any and the log has them."""
        return formulas_from(source) if (source := self.settings.get("formulas")) else None

    def frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each evaluation, and the columns that `columns` describes."""
        import pandas as pd

        return pd.DataFrame(self.columns(), pd.RangeIndex(1, len(self) + 1, name="evaluation"))

    def columns(self) -> dict[str, np.ndarray]:
        """Return the columns by name: the variables, outputs and definitions, `f`, each constraint's g or h,
        `violation`, `feasible`, `seconds`, `failed`, `phase` and `reason`.

        A name that the problem uses keeps its meaning. The other column is then called as in
        "gain (constraint)" or "phase (run)".
        """
        labels, violation = labels_from(self.settings), self.violations()
        found: dict[str, np.ndarray] = {}

        def enter(name: str, column: np.ndarray, kind: str) -> None:
            while name in found or name == "evaluation":
                name += f" ({kind})"
            found[name] = column

        for j, (name, column) in enumerate(zip(labels.variables, self.x.T, strict=True)):
            names = (labels.categories or {}).get(j)
            enter(name, column if names is None else np.array(names, object)[column.astype(int)], "variable")
        formulas, outputs = self.formulas(), self._output_columns()
        outputs = (
            {name: np.full(len(self), np.nan) for name in formulas.outputs} | outputs if formulas else outputs
        )
        for name, column in outputs.items():
            enter(name, column, "output")
        for name, column in formulas.defined(self.x, outputs).items() if formulas and len(self) else ():
            enter(name, column, "definition")
        enter("f", self.f, "objective")
        for k, column in enumerate([*self.g.T, *self.h.T]):
            enter(labels.constraint(k, self.g.shape[1]), column, "constraint")
        if "pending" in self.settings:  # a laboratory's
            enter("experiment", self.number + 1, "run")
        enter("violation", violation, "run")
        enter("feasible", violation == 0, "run")
        for name in ("seconds", "failed", "phase", "reason"):
            enter(name, vars(self)[name], "run")
        return found

    def _output_columns(self) -> dict[str, np.ndarray]:
        rows = [each or {} for each in self.outputs]
        names = dict.fromkeys(name for each in rows for name in each)
        return {name: np.array([each.get(name, np.nan) for each in rows], float) for name in names}
