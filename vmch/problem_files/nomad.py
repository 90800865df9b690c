"""This module reads a NOMAD parameter file as a problem. docs/programs.md lists the keys."""

import os
import re
from pathlib import Path

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.space import multiples, opened
from vmch.errors import InputError, about, require_count
from vmch.evaluation.programs.program import Program
from vmch.evaluation.programs.template import Template
from vmch.io.text import read_text
from vmch.problem import MAX_VARIABLES, Problem, costly_budget
from vmch.problem_files.expression import Formula
from vmch.problem_files.model import FormulaModel, ProgramModel
from vmch.problem_files.sections.programs import existing, located

MAX_LISTED = 2000  # values of a granular variable
_CONSTRAINTS = ("EB", "PB", "CSTR", "F", "PEB")
_UNUSED = ("NOTHING", "EXTRA_O", "-", "BBO_UNDEFINED", "CNT_EVAL", "STAT_AVG", "STAT_SUM")
_WORD = re.compile(r"""#.*|"[^"]*"|'[^']*'|[()\[\]]|[^\s()\[\]#]+""")
_REQUIRED_KEY = re.compile(r"^[^\S\n]*(DIMENSION|BB_EXE|BB_OUTPUT_TYPE)\s", re.IGNORECASE | re.MULTILINE)
_SHELL_SYNTAX = re.compile(r"[<>|&;`*]|\$(?!\w|\{\w+\})")
_MAX_BYTES = 1 << 24


def is_parameter_file(file: Path) -> bool:
    """Return whether a file has one of the keys that NOMAD requires."""
    text = read_text(file, _MAX_BYTES, only_ascii_matters=True)
    return _REQUIRED_KEY.search(text) is not None


def read_parameters(file: Path) -> Problem:
    """Return the problem that a parameter file describes."""
    lines: dict[str, list[list[str]]] = {}
    for line in read_text(file, _MAX_BYTES, only_ascii_matters=True).split("\n"):
        if words := [word for word in _WORD.findall(line) if word[0] != "#"]:
            lines.setdefault(words[0].upper(), []).append(words[1:])
    with about(str(file)):
        return _ParameterReader(lines, file).problem()


class _ParameterReader:
    """The reader builds a problem from a file's lines. It removes each key, so the ignored ones remain."""

    def __init__(self, lines: dict[str, list[list[str]]], file: Path) -> None:
        self.lines, self.file, self.notes = lines, file, list[str]()
        self.n = self._count("DIMENSION") or 0
        if not 0 < self.n <= MAX_VARIABLES:
            raise InputError(f"DIMENSION must give the number of variables, from 1 to {MAX_VARIABLES:,}")

    def problem(self) -> Problem:
        for words in self.lines.get("BB_INPUT_TYPE", []):
            if len(words) == 1 and words[0].upper() in ("*R", "*I", "*B"):
                words[:] = words[0]
        kinds = [each or "R" for each in self._vector("BB_INPUT_TYPE")]
        for kind in set(map(str.upper, kinds)) - {"R", "I", "B"}:
            raise InputError(f"BB_INPUT_TYPE must be R, I or B, not {kind}")
        binary, whole = (np.isin(np.char.upper(kinds), list(each)) for each in ("B", "BI"))
        starts = self._starts()
        lower, upper, window = opened(*self._bounds(binary, starts), starts if len(starts) else None)
        model = FormulaModel([f"x{j}" for j in range(self.n)])
        granules = np.nan_to_num(self._values("GRANULARITY"))
        in_whole_steps = (granules > 0) & (granules % 1 == 0) & (lower < upper)
        model.whole = {model.variables[j] for j in np.flatnonzero(whole | in_whole_steps)}
        choices, steps = self._granular(granules, lower, upper, whole)
        budgets = [count for key in ("MAX_BB_EVAL", "MAX_EVAL") if (count := self._count(key))]
        function = self._function(model)
        problem = Problem(
            function,
            lower,
            upper,
            np.flatnonzero(whole),
            name=self.file.stem,
            choices=choices,
            budget=min(budgets, default=costly_budget(self.n)),
            variables=model.variables,
            inequalities=list(model.g),
            formulas=False,
            start=starts if len(starts) else None,
            steps=steps,
            window=window and (window[0].clip(lower, upper), window[1].clip(lower, upper)),
        )
        options = {"time_limit": self._count("MAX_TIME"), "seed": self._count("SEED", 0)}
        problem.options = {key: value for key, value in options.items() if value is not None}
        problem.sources = function.sources
        problem.notes = self.notes + [f"these keys are ignored: {', '.join(self.lines)}"] * bool(self.lines)
        return problem

    def _function(self, model: FormulaModel) -> ProgramModel:
        kinds = [word.upper() for word in self._once("BB_OUTPUT_TYPE") or ["OBJ"] if word not in "()[]"]
        if any(kind.endswith("-R") for kind in kinds):
            self.notes.append("-R in BB_OUTPUT_TYPE is ignored: vmch does not look for discontinuities")
            kinds = [kind.removesuffix("-R") for kind in kinds]
        for kind in set(kinds) - {"OBJ", *_CONSTRAINTS, *_UNUSED}:
            raise InputError(f"BB_OUTPUT_TYPE has {kind}; there are OBJ, {', '.join(_CONSTRAINTS + _UNUSED)}")
        if kinds.count("OBJ") != 1:
            raise InputError(f"BB_OUTPUT_TYPE must have one OBJ, not {kinds.count('OBJ')}")
        self.notes += ["CNT_EVAL is ignored: every evaluation counts"] * ("CNT_EVAL" in kinds)
        names = [None if k in _UNUSED else "OBJ" if k == "OBJ" else f"{k}{i}" for i, k in enumerate(kinds)]
        model.title, model.objective = "OBJ", Formula(("OBJ",))
        model.outputs = [name for name in names if name]
        model.g = {name: Formula((name,)) for name in names if name and name != "OBJ"}
        folder, redirected = self.file.absolute().parent, (self._once("BB_REDIRECTION") or ["yes"])[0].lower()
        with about("BB_EXE"):
            command, files = located(self._command(folder), folder)
        program = Program(
            ((*command, "{input}"),),
            (Template("input.txt", " ".join(f"{{{name}}}" for name in model.variables) + "\n"),),
            names,
            output="input.txt.output" if redirected in ("no", "n", "false", "f", "0") else None,
            home=folder,
        )
        return ProgramModel(model, program, {}, self.file, files)

    def _command(self, folder: Path) -> list[str]:
        """Return the words of BB_EXE. Each is a file in the problem's folder, unless it starts with $."""
        given = list(dict.fromkeys(self._once("BB_EXE") or []))
        if len(given) != 1:
            raise InputError("name one program; put it in quotes if it has arguments")
        command = list[str]()
        for word in given[0].strip("\"'").split():
            if command and word[0] != "$":
                existing(folder, word)
            command += _expanded(word[1:]) if word[0] == "$" else [word]
        return command or [""]

    def _starts(self) -> FloatArray:
        """Return the starting points of X0, with shape (n, D)."""
        points: list[FloatArray] = []
        parts: dict[int, list[list[str]]] = {}
        with about("X0"):
            for words in self.lines.pop("X0", []):
                if len(words) == 1 and (self.n > 1 or (self.file.parent / words[0].strip("\"'")).exists()):
                    text = read_text(existing(self.file.parent, words[0].strip("\"'")), _MAX_BYTES)
                    if not text.split() or len(text.split()) % self.n:
                        raise InputError(f"{words[0]} must hold points of {self.n} numbers each")
                    points += list(_numbers(text.split()).reshape(-1, self.n))
                elif words[:1] in (["("], ["["]):
                    points.append(_numbers(self._per_variable([words])))
                else:  # an index, a range or a list may follow the number of the point
                    numbered = len(words) > 2 and words[0].isdigit()
                    parts.setdefault(int(words[0]) if numbered else 0, []).append(words[numbered:])
            points += [_numbers(self._per_variable(parts[k])) for k in sorted(parts)]
            if not np.isfinite(points).all():
                raise InputError("a point lacks some of its values")
        return np.reshape(points, (-1, self.n))

    def _bounds(self, binary: np.ndarray, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
        lower, upper = self._values("LOWER_BOUND"), self._values("UPPER_BOUND")
        lower[binary], upper[binary] = np.fmax(lower[binary], 0), np.fmin(upper[binary], 1)
        first = starts[0] if len(starts) else np.full(self.n, np.nan)
        with about("FIXED_VARIABLE"):
            lines = [words + ["x0"] * (len(words) == 1) for words in self.lines.pop("FIXED_VARIABLE", [])]
            for j, word in enumerate(self._per_variable(lines)):
                if word not in (None, "-"):
                    lower[j] = upper[j] = starts[:, j] = first[j] if word == "x0" else _numbers([word])[0]
        return np.where(np.isfinite(lower), lower, -np.inf), np.where(np.isfinite(upper), upper, np.inf)

    def _granular(
        self, granules: FloatArray, lower: FloatArray, upper: FloatArray, whole: np.ndarray
    ) -> tuple[dict[int, list[float]], dict[int, float]]:
        """Return the choices of the granular variables that have few values, and the steps of the others.

        Their bounds are rounded in place to multiples of the granularity.
        """
        choices, steps = {}, {}
        for j in np.flatnonzero((granules != 0) & (lower < upper) & ~(whole & (granules <= 1))).tolist():
            step = float(granules[j])
            if whole[j] and not step.is_integer():
                raise InputError(f"GRANULARITY of x{j}, {step:g}, must be whole, as x{j} is an integer")
            first, last = np.ceil(lower[j] / step - 1e-9), np.floor(upper[j] / step + 1e-9)
            if step < 0 or first > last:
                raise InputError(f"GRANULARITY of x{j}, {step:g}, leaves no value within its bounds")
            lower[j], upper[j] = multiples(np.array([first, last]), step)
            if last - first < MAX_LISTED:
                choices[j] = multiples(np.arange(first, last + 1), step).tolist()
            else:
                steps[j] = step
            whole[j] = False
        return choices, steps

    def _once(self, key: str) -> list[str] | None:
        """Remove a key and return its words. It may be repeated only with the same words."""
        given = self.lines.pop(key, [])
        if any(each != given[0] for each in given):
            raise InputError(f"{key} is given twice")
        return given[0] if given else None

    def _count(self, key: str, low: int = 1) -> int | None:
        if (words := self._once(key)) is None:
            return None
        with about(key):
            values = _numbers(words)
        if len(values) != 1:
            raise InputError(f"{key} must be one number")
        unlimited = not np.isfinite(values[0]) or values[0] == -1
        return None if unlimited else require_count(key, values.item(), low)

    def _values(self, key: str) -> FloatArray:
        words = self._vector(key)
        with about(key):
            return _numbers(words)

    def _vector(self, key: str) -> list[str | None]:
        with about(key):
            return self._per_variable(self.lines.pop(key, []))

    def _per_variable(self, lines: list[list[str]]) -> list[str | None]:
        """Return a word for each variable, from lines such as `( a b c )`, `* a`, `2 a` and `0-2 a`."""
        entries: list[str | None] = [None] * self.n
        for words in lines:
            span = re.fullmatch(r"(\d+)(?:-(\d+))?", words[0]) if len(words) == 2 else None
            if words[:1] in (["("], ["["]) and len(words) == self.n + 2 and words[-1] in ")]":
                entries[:] = words[1:-1]
            elif (len(words) == 2 and words[0] == "*") or len(words) == self.n == 1:
                entries[:] = [words[-1]] * self.n
            elif span and (first := int(span[1])) <= (last := int(span[2] or first)) < self.n:
                entries[first : last + 1] = [words[1]] * (last + 1 - first)
            elif len(words) == 1 and (file := self.file.parent / words[0].strip("\"'")).is_file():
                entries = self._per_variable([["(", *read_text(file, _MAX_BYTES).split(), ")"]])
            else:
                forms = (
                    f"( {self.n} values ), * and a value, or an index or a range below {self.n} and a value"
                )
                raise InputError(f"expected {forms}, not {' '.join(words)[:80]!r}")
        return entries


def _expanded(word: str) -> list[str]:
    """Expand `$NAME` and `~` as NOMAD's shell does, and refuse what else only a shell can do."""
    if _SHELL_SYNTAX.search(word):
        raise InputError(
            f"vmch runs it without a shell, so {word} means nothing; put the command in a script"
        )
    for name in re.findall(r"\$\{?(\w+)", word):
        if name not in os.environ:
            raise InputError(f"the environment variable {name} is not set")
    return [os.path.expanduser(each) for each in os.path.expandvars(word).split()]


def _numbers(words: list[str | None] | list[str]) -> FloatArray:
    """Convert words to numbers, with NaN for one that is not given."""
    try:
        return np.array([np.nan if word in (None, "-") else float(word or "") for word in words])
    except ValueError as error:
        raise InputError(f"{str(error).rpartition(': ')[2]} is not a number") from None
