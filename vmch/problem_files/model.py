"""A problem's formulas are computed from its variables, and from any outputs of a program or a function."""

import copy
import hashlib
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.space import Space
from vmch.core.tolerances import sample_of
from vmch.errors import InputError, NoValue, suggest
from vmch.evaluation.function import EvaluationContext, NamedOutputs, StagedFunction, Unwritable
from vmch.evaluation.processes import ChildProcesses
from vmch.evaluation.programs.cases import run_cases
from vmch.evaluation.programs.program import Program, Transcript
from vmch.evaluation.programs.template import Value, formats_in
from vmch.problem import Values, real_array, sampled_size
from vmch.problem_files.expression import NUMBER, Formula, Kind
from vmch.problem_files.formula_function import FormulaFunction, Outputs
from vmch.problem_files.spelling import normal
from vmch.problem_files.tables.sheets import Sheet

if TYPE_CHECKING:
    from vmch.result.answer import Statement

VANISHING = 0.01  # the share of its range within which a variable is near 0
MAX_TRACED_STEPS = 5000  # steps of an equality, definitions written out, that variable reduction reads


def columns_of(outputs: Outputs) -> dict[str, FloatArray]:
    """Return the values of each name that all the evaluations have."""
    names = [name for name in outputs[0] if all(name in each for each in outputs)] if outputs else []
    return {name: np.array([each[name] for each in outputs]) for name in names}


def row_names(name: str, kind: Kind) -> list[str]:
    """Return `name[row]` for each row of a column, or just the name for one number."""
    return [f"{name}[{row}]" for row in kind.over.names] if kind.over else [name]


@dataclass
class FormulaModel(FormulaFunction):
    """A `FormulaModel` holds a problem's parsed formulas, and computes f, g and h from them."""

    variables: list[str] = field(default_factory=list)
    definitions: dict[str, Formula] = field(default_factory=dict)
    objective: Formula = field(init=False)
    g: dict[str, Formula] = field(default_factory=dict)
    h: dict[str, Formula] = field(default_factory=dict)
    kinds: dict[str, Kind] = field(default_factory=dict)  # of the variables that are not one number
    sides: dict[str, tuple[Formula, str, Formula]] = field(default_factory=dict)
    title: str = "f"  # of the objective
    units: dict[str, str] = field(default_factory=dict)
    whole: set[str] = field(default_factory=set)  # variables that a program gets without a decimal point
    constants: dict[str, float] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)  # as an evaluation names them
    source: dict[str, Any] = field(default_factory=dict)  # plain data, from which `formulas_from` builds it
    cases: Sheet | None = None  # with them each output is a column, and an evaluation has `gain[hot]`

    @property
    def formulas(self) -> "FormulaModel":
        return self

    def __call__(self, x: FloatArray, outputs: Mapping[str, Any] | None = None) -> Values:
        values = self.values(x, outputs)
        formulas = [self.objective, *self.g.values(), *self.h.values()]
        edges = list(accumulate((_size(each.kind) for each in formulas), initial=0))
        rows, p = np.empty((edges[-1], len(x))), edges[1 + len(self.g)]
        with np.errstate(all="ignore"):  # an undefined point ranks last
            for (start, stop), formula in zip(pairwise(edges), formulas, strict=True):
                rows[start:stop] = formula(values)
        return rows[0], rows[1:p].T, rows[p:].T

    def values(self, x: FloatArray, outputs: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the values of the variables, the outputs, and each definition that needs no other output."""
        values = {**self._as_columns(outputs or {}), **self._by_name(x)}
        with np.errstate(all="ignore"):
            for name, formula in self.definitions.items():
                with suppress(KeyError):
                    values[name] = formula(values)
        return values

    def inputs(self, x: FloatArray) -> dict[str, Any]:
        """Return the named values at one point, as a program or a function gets them.

        A categorical value is given as its label, and a column as a dict.
        """
        found = {}
        for name, value in self.values(x).items():
            kind = self.definitions[name].kind if name in self.definitions else self.kinds.get(name, NUMBER)
            plain = [
                kind.labels[round(each)] if kind.labels else int(each) if name in self.whole else each
                for each in np.ravel(value).tolist()
            ]
            found[name] = dict(zip(kind.over.names, plain, strict=True)) if kind.over else plain[0]
        return found

    def derive(self, x: FloatArray, outputs: Outputs) -> Values:
        columns = columns_of(outputs)
        formulas = (*self.definitions.values(), self.objective, *self.g.values(), *self.h.values())
        try:
            return self(x, columns)
        except KeyError:
            used = {name for each in formulas for name in each.names} - {*self.variables, *self.definitions}
            lacking = {row for name in used for row in row_names(name, Kind(self.cases))} - columns.keys()
            raise InputError(f"the formulas use {', '.join(sorted(lacking))}, which was not logged") from None

    def needed_outputs(self) -> list[str]:
        """Return the outputs that the objective and the constraints use, directly or through definitions."""
        formulas = self._with_definitions([self.objective, *self.g.values(), *self.h.values()])
        names = {name for each in formulas for name in each.names}
        return [each for each in self.outputs if each.partition("[")[0] in names]

    def explicit(self) -> list[int]:
        """Return the indices of f, g and h, in that order, whose formulas use no output."""
        known, flags = {*self.variables, *self.definitions}, list[bool]()
        for formula in (self.objective, *self.g.values(), *self.h.values()):
            names = {name for each in self._with_definitions([formula]) for name in each.names}
            flags += [names <= known] * _size(formula.kind)
        return np.flatnonzero(flags).tolist()

    def is_by_case(self, name: str) -> bool:
        """Return whether a variable or a definition has a value for each case."""
        kind = self.definitions[name].kind if name in self.definitions else self.kinds.get(name, NUMBER)
        return self.cases is not None and kind.over is self.cases

    def defined(self, x: FloatArray, columns: Mapping[str, FloatArray]) -> dict[str, Any]:
        """Return each definition's values at points of shape (n, D), given each output's n values."""
        values, found = self.values(x, columns), dict[str, Any]()
        for name, formula in self.definitions.items():
            if name in values and formula.kind.labels is None:
                names = row_names(name, formula.kind)
                found |= dict(zip(names, np.broadcast_to(values[name], (len(names), len(x))), strict=True))
        return found

    def statement(self, x: FloatArray, outputs: Outputs) -> "Statement":
        from vmch.result.answer import Statement

        def means(value: Any) -> FloatArray:
            return np.atleast_2d(value).mean(axis=1)

        values, sides = self.values(x[None], columns_of(outputs)), dict[str, Any]()
        for name, (left, sign, right) in self.sides.items():
            with suppress(KeyError), np.errstate(all="ignore"):
                pairs = np.broadcast(means(left(values)), means(right(values)))
                names = row_names(name, (left - right).kind)
                sides |= {row: (a, sign, b) for row, (a, b) in zip(names, pairs, strict=True)}
        known = {
            row: value
            for name, formula in self.definitions.items()
            if name in values and formula.kind.labels is None
            for row, value in zip(row_names(name, formula.kind), means(values[name]), strict=True)
        }
        cases = tuple(self.cases.names) if self.cases else ()
        return Statement(self.title, self.units, known, sides, cases, self._worst_cases(values))

    def equality_formulas(self, x: Any) -> dict[Any, Any]:
        """Return the equalities at a symbolic `x` by their index in h, for variable reduction.

        Left out are those that need real numbers, as min and floor do, those that need outputs, and the very
        large.
        """
        values: dict[Any, Any] = self._by_name(x)
        sizes: dict[Any, int] = {}
        first_rows = accumulate((_size(each.kind) for each in self.h.values()), initial=0)
        for key, formula in [*self.definitions.items(), *zip(first_rows, self.h.values(), strict=False)]:
            sizes[key] = len(formula.steps) + sum(sizes.get(name, 0) for name in formula.names)
            with suppress(TypeError, KeyError, AttributeError):
                if sizes[key] <= MAX_TRACED_STEPS:
                    values[key] = formula(values)
        rows = ((key, np.ravel(value)) for key, value in values.items() if isinstance(key, int))
        return {first + k: each for first, column in rows for k, each in enumerate(column)}

    def term_sizes(self, space: Space) -> dict[int, float]:
        """Return the size of each equality's terms, by its index in h.

        Of one that needs outputs, that is the size of its other side. It is left out if that is 0 or unknown.
        """
        values, found, first = self.values(sample_of(space)) if self.h else {}, {}, 0
        for name, formula in self.h.items():
            left, _, right = self.sides[name]
            known = (each for each in (formula, right, left) if values.keys() >= set(each.names))
            count = _size(formula.kind)
            with np.errstate(all="ignore"):
                rows = np.atleast_2d(next((each(values) for each in known), 0.0))
            for k, row in enumerate(np.broadcast_to(rows, (count, rows.shape[1]))):
                if size := sampled_size(row):
                    found[first + k] = size
            first += count
        return found

    def equality_sides(
        self,
        lower: FloatArray,
        upper: FloatArray,
        maximize: bool,
        x: FloatArray,
        outputs: Mapping[str, float],
    ) -> FloatArray:
        """Return the left and the right side of each equality at one point, or NaN for want of an output.

        Where one side is the number 0, they are the last two terms of the other. They are NaN too where they
        merely vanish: where the equality holds, at no cost, once the small variables are 0.
        """
        values, found = self.values(x[None], columns_of([outputs])), []
        for name, formula in self.h.items():
            sides = np.full((2, _size(formula.kind)), np.nan)
            with suppress(KeyError), np.errstate(all="ignore"):
                left, _, right = self.sides[name]
                sides[0], sides[1] = map(np.ravel, _compared(left, right, values))
            found.append(sides)
        sides = np.concatenate(found, axis=1)
        small = (lower * upper <= 0) & (np.abs(x) < VANISHING * (upper - lower))
        with suppress(KeyError):  # for want of outputs
            f, _, h = self(np.array([x, np.where(small, 0.0, x)]))
            cost = f[0] - f[1] if maximize else f[1] - f[0]
            sides[:, (h[1] == 0) & (cost <= VANISHING * abs(f[0]))] = np.nan
        return sides

    def _worst_cases(self, values: Mapping[str, Any]) -> dict[str, str]:
        """Return each constraint's case with the least slack, or the one that decides its min or max."""
        found = dict[str, str]()
        for name, formula in (self.g | self.h).items() if self.cases else ():
            assert self.cases is not None
            extremes = [("max", formula)]
            if not formula.kind.over:
                extremes = [pair for each in self._with_definitions([formula]) for pair in each.extremes]
            extremes = [(which, column) for which, column in extremes if column.kind.over is self.cases]
            with suppress(KeyError), np.errstate(all="ignore"):
                for which, column in extremes if len(extremes) == 1 else ():
                    means = np.mean(column(values), axis=1)
                    means = np.abs(means) if column is self.h.get(name) else means
                    found[name] = self.cases.names[(means if which == "max" else -means).argmax()]
        return found

    def _with_definitions(self, formulas: list[Formula]) -> list[Formula]:
        """Return these formulas and the definitions that they use, directly or through others."""
        found, seen = list(formulas), set[str]()
        for formula in found:  # which grow meanwhile
            new = [
                name for name in dict.fromkeys(formula.names) if name in self.definitions and name not in seen
            ]
            seen.update(new)
            found += [self.definitions[name] for name in new]
        return found

    def _as_columns(self, outputs: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the outputs as formulas know them: with cases, `gain` in place of each `gain[case]`."""
        if self.cases is None:
            return outputs
        names = dict.fromkeys(each.partition("[")[0] for each in outputs)
        rows = {name: row_names(name, Kind(self.cases)) for name in names}
        whole = {name: each for name, each in rows.items() if all(row in outputs for row in each)}
        return {name: np.array([np.atleast_1d(outputs[row]) for row in each]) for name, each in whole.items()}

    def _by_name(self, x: Any) -> dict[str, Any]:
        """Split points of shape (n, D) into the values of each variable."""
        rows, values, at = np.ascontiguousarray(x.T), {}, 0
        for name in self.variables:
            size = _size(kind := self.kinds.get(name, NUMBER))
            values[name], at = rows[at : at + size] if kind.over else rows[at], at + size
        return values


def _compared(left: Formula, right: Formula, values: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the values of two sides, with `a - b = 0` taken as `a = b`."""
    zero, other = (left, right) if not left.names else (right, left)
    if zero.names or np.any(zero(values)):
        return left(values), right(values)
    if other.steps[-1] is np.subtract or other.steps[-1] is np.add:
        first = Formula(other.steps[:-1])(values)  # the bottom of its stack
        return first, other(values) - first
    return np.nan, np.nan


def _size(kind: Kind) -> int:
    return len(kind.over.rows) if kind.over else 1


class _OutputModel(StagedFunction, FormulaFunction):
    """This model gets a point's named outputs in one call, and computes all the formulas from them."""

    named = True

    def __init__(self, model: FormulaModel) -> None:
        self.model = model

    @property
    def formulas(self) -> FormulaModel:
        return self.model

    def gather(self, x: FloatArray, returned: Sequence[NamedOutputs]) -> Values:
        return self.model(x, columns_of([each.outputs for each in returned]))

    def derive(self, x: FloatArray, outputs: Outputs) -> Values:
        return self.model.derive(x, outputs)

    def statement(self, x: FloatArray, outputs: Outputs) -> "Statement":
        return self.model.statement(x, outputs)


class MeasuredModel(_OutputModel):
    """A `MeasuredModel` has outputs that people measure, so it cannot be evaluated here."""

    def __init__(self, model: FormulaModel, errors: Mapping[str, float]) -> None:
        """`errors` has the standard deviation of each output that states one."""
        super().__init__(model)
        self.errors = dict(errors)

    def for_run(self, run: EvaluationContext) -> "MeasuredModel":
        raise self._refusal()

    def call(self, x: FloatArray) -> NamedOutputs:
        raise self._refusal()

    @staticmethod
    def _refusal() -> InputError:
        return InputError(
            "its outputs are measured, so nothing can be evaluated here; use `vmch ask` and `vmch tell`"
        )


class FunctionModel(_OutputModel):
    """A `FunctionModel` gets the outputs from a Python function that takes the variables by name."""

    def __init__(self, model: FormulaModel, function: Callable[..., Any], needed: Iterable[str]) -> None:
        super().__init__(model)
        self._function, self._needed = function, list(needed)

    def call(self, x: FloatArray) -> NamedOutputs:
        inputs = self.model.inputs(x)
        returned = self._function(**{name: inputs[name] for name in self.model.variables})
        returned = returned._asdict() if hasattr(returned, "_asdict") else returned
        given = returned if isinstance(returned, Mapping) else getattr(returned, "__dict__", None)
        if given is None:
            kind = NoValue if returned is None else InputError
            raise kind(f"the function must return its outputs by name, as in a dict, not {returned!r}")
        given = {normal(str(name)): value for name, value in given.items()}
        for name in self._needed:
            if name not in given:
                hint = suggest(name, [*given, *inputs]) or f"; it returned {', '.join(given) or 'nothing'}"
                raise InputError(f"{name!r} is neither a variable nor an output of the function{hint}")
            if given[name] is None:
                raise NoValue(f"the output {name} must be a number, not None")
            if real_array(name, given[name]).size != 1:
                raise InputError(f"the output {name} must be one number, not shape {np.shape(given[name])}")
        numbers = [name for name in given if name in self._needed or isinstance(given[name], int | float)]
        return NamedOutputs({name: real_array(name, given[name]).item() for name in numbers})


class ProgramModel(_OutputModel):
    """A `ProgramModel` gets the outputs from an external program, run in a new folder for each point."""

    spawns = True
    cases: Mapping[str, Mapping[str, Value]] = MappingProxyType({})  # with the values that the program gets
    cases_at_once: int | None = None

    def __init__(
        self,
        model: FormulaModel,
        program: Program,
        constants: Mapping[str, Value],
        file: Path,
        sources: list[Path],
        files: list[Path] | None = None,
    ) -> None:
        """Set up the program of the problem in `file`.

        `sources` are the other files that define the problem. `files` are those of them that the program
        reads as they are, so neither tables nor the template; by default all.
        """
        super().__init__(model)
        self.program, self.sources, self.constants, self.file = program, sources, constants, file.absolute()
        self.files, self._processes = sources if files is None else files, ChildProcesses()

    def for_run(self, run: EvaluationContext) -> "ProgramModel":
        own = copy.copy(self)
        own.timeout, own._processes = run.timeout, ChildProcesses()
        own.fingerprint = content_of([self.file, *self.sources])
        own.folder = run.folder.absolute() if run.folder else self._new_folder()
        return own

    def call(self, x: FloatArray) -> NamedOutputs:
        running, folder = self.folder and self.folder / "running", None
        try:
            if running:
                running.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="vmch-", dir=running))
            return NamedOutputs(self.run_in(folder, x), running and folder)
        except OSError as error:  # the fault is not the point's
            raise Unwritable(f"the program's folder cannot be written ({error})") from None
        finally:
            if folder and not running:  # no run looks after it
                shutil.rmtree(folder, ignore_errors=True)

    def run_in(
        self, folder: Path, x: FloatArray, transcripts: Mapping[str, Transcript] | None = None
    ) -> dict[str, float]:
        """Run the program at one point, of shape (1, D), and return its outputs.

        `transcripts` has one to fill in for each case, or without cases one under the name "".
        """
        program, inputs = self.program, {**self.constants, **self.model.inputs(x)}
        if not self.cases:
            return program.run(inputs, folder, self.timeout, self._processes, (transcripts or {}).get(""))
        columns = {name: column for name, column in inputs.items() if self.model.is_by_case(name)}
        cases = {
            case: {**inputs, **{name: column[case] for name, column in columns.items()}, **own}
            for case, own in self.cases.items()
        }
        return run_cases(
            program, cases, folder, self.timeout, self._processes, self.cases_at_once, transcripts
        )

    def formats(self) -> dict[int, tuple[str, ...]]:
        model, found = self.model, {}
        places = formats_in(self.program.texts)
        names = (name for name in model.variables for _ in range(_size(model.kinds.get(name, NUMBER))))
        for j, name in enumerate(names):
            # Whole numbers and names are written exactly, unless a format counts significant digits.
            exact = ("d", "s", "f", "") if name in model.whole else ("d", "s")
            own = [each for each in places.get(name, ()) if each[-1:] not in exact]
            if own and not model.kinds.get(name, NUMBER).labels:
                found[j] = tuple(own)
        return found

    def close(self) -> None:
        self._processes.close()

    def _new_folder(self) -> Path:
        """Create the run's folder, if possible beside the problem, where a cluster's workers see it too."""
        with suppress(OSError):
            (home := self.file.with_name(f"{self.file.stem}.runs")).mkdir(exist_ok=True)
            return Path(tempfile.mkdtemp(prefix="run-", dir=home))
        return Path(tempfile.mkdtemp(prefix="vmch-"))


def content_of(sources: Iterable[Path]) -> str:
    """Return a hash of the contents of these files and folders."""
    whole = hashlib.sha256()
    for file in (f for each in sources for f in (sorted(each.rglob("*")) if each.is_dir() else [each])):
        with suppress(OSError), file.open("rb") as stream:
            whole.update(hashlib.file_digest(stream, "sha256").digest())
    return whole.hexdigest()[:16]
