"""`vmch check` evaluates one point of a problem file, and shows every step. It touches no checkpoint."""

import re
import shutil
import tempfile
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from vmch.api.arguments import resolve_options
from vmch.arrays import FloatArray
from vmch.core.settings import RunSettings
from vmch.core.tolerances import tolerance_for
from vmch.errors import InputError, require_number
from vmch.evaluation.function import (
    EvaluationContext,
    Failure,
    NamedOutputs,
    ProgramFailed,
    Unavailable,
    attempt,
    staged,
)
from vmch.evaluation.processes import how_it_ended
from vmch.evaluation.programs.cases import folder_names
from vmch.evaluation.programs.printed import Reading
from vmch.evaluation.programs.program import Program, Transcript
from vmch.evaluation.programs.template import fill, formats_in
from vmch.evaluation.timeout import TimeLimited
from vmch.io.systems import command_line
from vmch.io.text import listed, shortened
from vmch.options import SolverOptions
from vmch.problem import Problem, Values, as_values
from vmch.problem_files.model import FormulaFunction, MeasuredModel, ProgramModel
from vmch.result.answer import Statement
from vmch.result.summary import BARE, DIGITS, printable, tables

FAILED = 1  # the exit status
MAX_LINES = 40  # that are shown of one input file
MAX_WIDTH = 160  # of a file's line


def check_problem(file: Path, problem: Problem, x0: list[float] | None, timeout: float | None) -> int:
    """Evaluate one point and print each step. Return 0 if the evaluation worked, even where infeasible."""
    if timeout is not None:
        require_number("timeout", timeout, 1e-9, 1e9)
    settings = resolve_options(problem, SolverOptions(x0=x0, vrs=False))
    x, origin = _point(problem, settings, x0)
    _show(f"Checking {file} at {origin}.")
    function = problem.function
    formulas = function.formulas if isinstance(function, FormulaFunction) else None
    units: dict[str, str] = formulas.units if formulas else {}
    _show_tables({"variables": settings.labels.named(x[0]), "units": units})
    if isinstance(function, MeasuredModel):
        return _check_measured(function, settings, x)
    context = EvaluationContext(None, timeout or staged(problem).timeout, settings.tolerance, False)
    if isinstance(function, ProgramModel):
        return _check_program(problem, function, settings, x, context)
    return _check_function(problem, settings, x, context)


def _point(problem: Problem, settings: RunSettings, x0: list[float] | None) -> tuple[FloatArray, str]:
    """Return the point as a search would evaluate it, with shape (1, D), and where it comes from."""
    space = settings.space
    if not len(settings.x0):
        ends = space.encode(np.array(problem.window)) if problem.window else (space.smallest, space.largest)
        return space.decode(np.mean(ends, axis=0)[None]), "the middle of its ranges"
    x = space.decode(settings.x0[:1])
    if x0 is None:
        return x, "its start"
    moved = np.flatnonzero(~np.isclose(x[0], x0, rtol=1e-12, atol=0))
    names = listed([problem.variables[j] for j in moved])
    return x, "x0" + (f", rounded to the values that {names} can take" if names else "")


def _check_measured(function: MeasuredModel, settings: RunSettings, x: FloatArray) -> int:
    """Show the formulas that need no measurement."""
    model = function.formulas
    outputs = [
        name
        + (f" ± {function.errors.get(name, 0):g}" if name in function.errors else "")
        + f" {model.units.get(name, '')}"
        for name in model.outputs
    ]
    statement = model.statement(x[0], [])
    excess = {
        name: right - left if sign == ">=" else left - right
        for name, (left, sign, right) in statement.sides.items()
    }
    equalities = [name for name, (_, sign, _) in statement.sides.items() if sign == "="]
    constraints = _judged(statement, excess, settings, equalities)
    _show_tables({"definitions": statement.definitions, "constraints": constraints})
    _show(f"\nNothing is run, since these are measured: {', '.join(map(str.strip, outputs))}.")
    _show("The formulas are valid. `vmch ask` proposes experiments, and `vmch tell` takes their results.")
    return 0


def _check_function(problem: Problem, settings: RunSettings, x: FloatArray, run: EvaluationContext) -> int:
    """Evaluate formulas or a Python function."""
    function = staged(problem).for_run(run)
    with closing(TimeLimited(function, run.timeout) if run.timeout else function) as function:
        returned, seconds = attempt(function, x)
        if isinstance(returned, Failure):
            # Only the user's own lines say anything.
            frames = traceback.extract_tb(returned.error.__traceback__)
            own = [
                each for each in frames if not Path(each.filename).is_relative_to(Path(__file__).parents[1])
            ]
            _show(f"\n{''.join(traceback.format_list(own))}The evaluation failed: {returned.reason}")
            return FAILED
        values = as_values(1, *function.gather(x, [returned]))
    outputs = returned.outputs if isinstance(returned, NamedOutputs) else {}
    return _show_values(problem, settings, x, values, outputs, seconds)


def _check_program(
    problem: Problem, function: ProgramModel, settings: RunSettings, x: FloatArray, run: EvaluationContext
) -> int:
    """Run the program in a new folder, which is kept unless all is well."""
    transcripts = {case: Transcript() for case in function.cases or [""]}
    folder, outputs = _new_folder(function.file), None
    _show(f"\nRunning in {folder}")
    context = EvaluationContext(folder, run.timeout, run.tolerance, run.skips)
    start = time.perf_counter()
    try:
        with closing(function.for_run(context)) as running:
            outputs = running.run_in(folder, x, transcripts)
    except (ProgramFailed, Unavailable, OSError) as error:
        if not any(each.error for each in transcripts.values()):
            next(iter(transcripts.values())).error = error
    except InputError:  # such as a format that does not suit its value
        _remove(folder)
        raise
    except KeyboardInterrupt:
        _show(f"Interrupted. The folder is kept: {folder}")
        raise
    seconds, first, subfolders = time.perf_counter() - start, None, folder_names(transcripts)
    for case, transcript in transcripts.items():
        _show(f"\nCase {case}, in the folder {subfolders[case]}" if case else "")
        _show("\n".join(f"  {line}" for line in _described(function.program, transcript, first)))
        first = first or transcript
    if outputs is None:
        failed = [case for case, each in transcripts.items() if case and each.error]
        where = f" in the case{'s' * (len(failed) > 1)} {listed(failed)}" if failed else ""
        _show(f"\nThe evaluation failed{where}.")
    elif not _show_values(problem, settings, x, function.derive(x, [outputs]), outputs, seconds):
        _remove(folder)
        return 0
    _show(f"Its folder is kept: {folder}")
    return FAILED


def _new_folder(file: Path) -> Path:
    """Create a folder beside those of a run, where a command that uses other machines finds it too."""
    with suppress(OSError):
        (home := file.with_name(f"{file.stem}.runs")).mkdir(exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="check-", dir=home))
    return Path(tempfile.mkdtemp(prefix="vmch-check-"))


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):  # only if it is empty
        if folder.parent.suffix == ".runs":
            folder.parent.rmdir()


def _described(program: Program, transcript: Transcript, first: Transcript | None) -> Iterator[str]:
    """Yield the lines that tell of one run. Of its input, they leave out what the `first` case has too."""
    if program.files and transcript.written and not first:
        yield f"Copied {listed([each.name for each in program.files])}"
    for template in transcript.written:
        lines = [
            f"{number:>7}  {shortened(filled.rstrip(), MAX_WIDTH)}"
            for number, line in enumerate(template.text.lstrip("\ufeff").splitlines(), 1)
            if (filled := fill(line, transcript.values)) != (fill(line, first.values) if first else line)
        ]
        changed = ", with these lines changed:" if lines else ""
        yield f"Wrote {template.name}{changed if first else ':'}"
        yield from lines[:MAX_LINES]
        if len(lines) > MAX_LINES:
            yield f"{'':9}and {len(lines) - MAX_LINES:,} more lines with values"
    if program.env and transcript.written:
        yield f"Set {', '.join(_setting(name, text, transcript) for name, text in program.env)}"
    for done in transcript.commands:
        ending = "was cut off at the time-out" if done.status is None else how_it_ended(done.status)
        yield f"Ran {command_line(done.words)}"
        yield f"{'':9}{ending} after {done.seconds:.3g} s"
    for name, reading in transcript.readings.items():
        if not isinstance(reading, Reading):
            yield f"Could not read {name}: the program {reading}"
            continue
        line = f"line {reading.line_number}" if reading.line_number else "near its end"
        how = f" ({reading.how})" if reading.how else ""
        yield f"Read {name} = {reading.value:.15g} from {reading.source}, {line}{how}:"
        yield f"{'':9}{shortened(reading.line.strip().expandtabs(2), MAX_WIDTH)}"
    if transcript.error:
        first_line, *ends = str(transcript.error).split("\n")
        is_told = any(not isinstance(each, Reading) for each in transcript.readings.values())
        if not is_told:
            yield f"Failed: {first_line}"
        is_repeated = first and ends == str(first.error).split("\n")[1:]
        for line in [] if is_repeated else ends:
            yield line if line.startswith("The end of its ") else f"{'':9}{line}"


def _setting(name: str, text: str, transcript: Transcript) -> str:
    """Describe an environment variable. It may be a secret, so only its placeholders' values are shown."""
    places = [each for each in formats_in([text]) if each in transcript.values]
    if places and re.fullmatch(r"\{[^{}]*\}", text):
        return f"{name}={fill(text, transcript.values)}"
    values = ", ".join(f"{each} = {fill(f'{{{each}}}', transcript.values)}" for each in places)
    return name + (f" (with {values})" if places else "")


def _show_values(
    problem: Problem,
    settings: RunSettings,
    x: FloatArray,
    values: Values,
    outputs: Mapping[str, float],
    seconds: float,
) -> int:
    """Print the outputs, the definitions, the constraints and the objective, and return the exit status."""
    (f,), (g,), (h,) = values
    function, statement = problem.function, Statement()
    if isinstance(function, FormulaFunction):
        statement = function.statement(x[0], [outputs] if outputs else [])
    excess = dict[str, float]()
    for k, value in enumerate([*g, *h]):
        name = settings.labels.constraint(k, len(g))
        excess[name + (f" ({k})" if name in excess else "")] = value
    constraints = _judged(statement, excess, settings, list(excess)[len(g) :])
    shown = {"outputs": outputs, "definitions": statement.definitions, "constraints": constraints}
    _show_tables(shown | {"cases": list(statement.cases), "worst_cases": statement.worst_cases or {}})
    goal = "maximised" if problem.maximize else "minimised"
    _show(f"\nObjective: {statement.objective} = {f:.{DIGITS}g} (to be {goal})")
    undefined = [name for name, each in excess.items() if not each < np.inf]
    if not np.isfinite(f):
        undefined.insert(0, "the objective")
    if undefined:
        _show(f"The evaluation failed, since there is no finite value for {listed(undefined)}.")
        return FAILED
    violated = [name for name, each in constraints.items() if each["violated"]]
    state = f"violates {listed(violated)}" if violated else "is feasible"
    _show(f"The evaluation worked, in {seconds:.3g} s. This point {state}.")
    return 0


def _judged(
    statement: Statement, excess: Mapping[str, float], settings: RunSettings, equalities: list[str]
) -> dict[str, dict[str, object]]:
    """Return the constraints as an answer has them, from their values of g or h."""
    allowed, found = dict(zip(equalities, settings.transform.limits(len(equalities)), strict=True)), {}
    for row, name in enumerate(equalities) if settings.open_tolerances else ():
        assert settings.open_tolerances is not None
        left, _, right = statement.sides.get(name, (0.0, "=", 0.0))
        (by_sides,) = tolerance_for(np.array([max(abs(left), abs(right)) if left and right else 1.0]))
        allowed[name] = settings.open_tolerances.known.get(row, by_sides)
    for name, value in excess.items():
        left, sign, right = statement.sides.get(name, (value, "=" if name in allowed else "<=", 0.0))
        slack = (-abs(value) if name in allowed else -value) + 0.0
        sides = {"left": float(left), "sign": sign, "right": float(right), "slack": float(slack)}
        found[name] = sides | {"active": False, "violated": not bool(slack >= -allowed.get(name, 0))}
    return found


def _show_tables(entries: Mapping[str, object]) -> None:
    for table in tables({**BARE, "variables": {}, **entries}):
        _show(f"\n{table.plain()}")


def _show(text: str) -> None:
    """Print at once, since the program may take long, and without control characters of its output."""
    print(printable(text), flush=True)
