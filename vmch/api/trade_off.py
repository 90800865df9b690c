"""A trade-off solves a problem for several values of one constant, each as an edit of the last."""

import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

from vmch.api.arguments import resolve_options
from vmch.api.solve import update_checkpoint
from vmch.checkpoint.fingerprints import fingerprints
from vmch.errors import InputError, require_count
from vmch.files import write_atomically
from vmch.options import SolverOptions
from vmch.problem import Problem
from vmch.problem_files.formula_function import constants_of
from vmch.problem_files.model import FormulaModel
from vmch.problem_files.spelling import normal
from vmch.result.remarks import Remarks
from vmch.result.summary import DIGITS, cautions
from vmch.tables import Cell, Table
from vmch.text import counted, listed

FIRST_SHARE = 4.0  # of a new checkpoint's budget, for the first value; each later one has a share of 1
GAIN = 1e-6  # the relative gain for which a point of another value takes an answer's place
SHOWN_VARIABLES = 6  # in the printed table; the CSV file has all
_ENDS_EARLY = ("interrupted", "unsaved", "blocked")

Run = tuple[Any, float]  # a result, and its seconds
Solve = Callable[[Problem, dict[str, Any]], Run]


def solve_each(
    name: str, problems: list[Problem], options: dict[str, Any], solve: Solve
) -> tuple[dict[str, Any], list[Run]]:
    """Solve the problems, which differ in the constant `name`. Return the trade-off's data, and the runs.

    If the model never sees the constant, they share their evaluations and `max_evals`. Otherwise each has
    its own, and starts from the best points of the last.
    """
    values = [constants_of(problem)[normal(name)] for problem in problems]
    if len(set(values)) < len(values):
        raise InputError(f"constants.{name} has a value twice")
    # Formulas alone cost nothing, so there is nothing to share.
    costly = not isinstance(problems[0].function, FormulaModel) or bool(options["checkpoint"])
    shared = costly and all(fingerprints(each) == fingerprints(problems[0]) for each in problems)
    data: dict[str, Any] = {"constant": name, "values": values, "shared": shared, "answers": []}
    with ExitStack() as stack:
        if temporary := costly and not options["checkpoint"]:
            options = options | {
                "checkpoint": Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run.vmch"
            }
        runs = _TradeOff(data, problems, options, solve).run()
    for answer in data["answers"] if temporary else ():
        answer["folder"] = None
    return data, runs


class _TradeOff:
    """This divides the budget and the time among the values, and keeps the answers in the checkpoint."""

    def __init__(
        self, data: dict[str, Any], problems: list[Problem], options: dict[str, Any], solve: Solve
    ) -> None:
        self._data, self._problems, self._options, self._solve = data, problems, options, solve
        self._file: Path | None = options["checkpoint"]
        given = options.get("max_evals")
        self._total = problems[0].budget if given is None else require_count("max_evals", given)
        self._runs: list[Run] = []

    def run(self) -> list[Run]:
        data, limit, began = self._data, self._options.get("time_limit"), time.monotonic()
        stored = self._logged()[1]
        repeated = (stored.get("values"), stored.get("budget")) == (data["values"], self._total)
        remarks = self._update(self._problems[0])  # only the evaluations of today's model count
        remarks.notes = [each for each in remarks.notes if each in remarks.losses or not repeated]
        remarks.announce(bool(self._options.get("progress")))
        # The same command again keeps to its first plan, so a value that had its share gets no second.
        data["kept"], data["budget"] = self._logged()[0], self._total
        data["planned from"] = min(stored["planned from"], data["kept"]) if repeated else data["kept"]
        for k, (problem, cap) in enumerate(
            zip(self._problems, self._caps(data["planned from"]), strict=True)
        ):
            options = dict(self._options)
            if data["shared"]:
                self._update(problem)
                self._store({"edited_at": None} if cap > data["planned from"] else {})
                options["max_evals"] = max(cap, self._logged()[0], 1)
            if isinstance(limit, int | float):
                options["time_limit"] = max(limit - (time.monotonic() - began), 0) / (len(self._problems) - k)
            self._runs.append(self._solve(problem, options))
            if not k:
                remarks.add_to(self._runs[0][0])
            self._store()
            if self._runs[-1][0].stop in _ENDS_EARLY:
                return self._runs
        if data["shared"]:
            self._judge_again()
        return self._runs

    def _caps(self, kept: int) -> list[int]:
        """Return how many evaluations the checkpoint may hold after each value."""
        shares = list(accumulate([1.0 if kept else FIRST_SHARE, *[1.0] * (len(self._problems) - 1)]))
        return [kept + round(max(self._total - kept, 0) * share / shares[-1]) for share in shares]

    def _judge_again(self) -> None:
        """Let the earlier values profit from the later evaluations too. That costs none."""
        from vmch.checkpoint.reading import result_under
        from vmch.checkpoint.store import read_evaluations

        if self._options.get("noise") or not self._file:  # with noise, an answer must rest on its own repeats
            return
        log = read_evaluations(self._file)
        options = SolverOptions(vrs=False, **{k: v for k, v in self._options.items() if k == "tolerance"})
        for k, (problem, (old, seconds)) in enumerate(zip(self._problems, self._runs, strict=True)):
            new, sign = (
                result_under(problem, resolve_options(problem, options), log),
                -1 if problem.maximize else 1,
            )
            if (new.violation, sign * new.fun) < (old.violation, sign * old.fun - GAIN * abs(old.fun)):
                for sentence in (answer := old.answer())["warnings"]:
                    new.warn(sentence)
                for sentence in answer["notes"]:
                    new.note(sentence)
                self._runs[k] = new, seconds
        self._store()

    def _logged(self) -> tuple[int, dict[str, Any]]:
        """Return the number of evaluations in the checkpoint, and its last trade-off."""
        from vmch.checkpoint.resume import spent
        from vmch.checkpoint.store import read_evaluations

        with suppress(InputError):  # `solve` will say what is wrong with the file
            if self._file:
                log = read_evaluations(self._file)
                return spent(log), log.settings.get("trade_off") or {}
        return 0, {}

    def _update(self, problem: Problem) -> Remarks:
        """Judge the shared evaluations by one of the problems."""
        exists = self._data["shared"] and self._file and self._file.is_file()
        return update_checkpoint(problem, **self._options) if exists else Remarks()

    def _store(self, settings: dict[str, Any] | None = None) -> None:
        from vmch.checkpoint.store import Log

        pairs = zip(self._data["values"], self._runs, strict=False)
        self._data["answers"] = [
            run.answer() | {"constants": {self._data["constant"]: v}} for v, (run, _) in pairs
        ]
        if self._file and self._file.is_file():
            with suppress(OSError), closing(Log(self._file)) as log:  # the answers are still printed
                answers = [each | {"folder": None} for each in self._data["answers"]]  # a checkpoint may move
                log.update({"trade_off": self._data | {"answers": answers}} | (settings or {}))


def table(trade_off: Mapping[str, Any], variables: int | None = None) -> Table:
    """Return a row for each value: the objective, so many variables or all, and the limits that bind."""
    answers = trade_off["answers"]
    names = list(answers[0]["variables"])[:variables] if answers else []
    header = [trade_off["constant"], answers[0]["objective"] if answers else "f", *names, "limits that bind"]
    found = Table(header, digits=DIGITS, labels=0, left={header[-1]})
    for value, answer in zip(trade_off["values"], answers, strict=False):
        state = "active" if answer["success"] else "violated"
        limits = listed([name for name, each in answer["constraints"].items() if each[state]], limit=4)
        design: list[Cell] = [answer["variables"][name] if answer["success"] else "" for name in names]
        objective = answer["fun"] if answer["success"] else "infeasible"
        found.rows.append(
            [value, objective, *design, limits if answer["success"] or not limits else f"violates {limits}"]
        )
    return found


def summary(trade_off: Mapping[str, Any]) -> str:
    """Return the trade-off as text, with each warning once and the values that it is about."""
    name, values, answers = (trade_off[key] for key in ("constant", "values", "answers"))
    goal = f"{answers[0]['objective']} ({'maximised' if answers[0]['maximize'] else 'minimised'})"
    about: dict[str, list[str]] = {}
    for value, answer in zip(values, answers, strict=False):
        for warning in answer["warnings"]:
            about.setdefault(warning, []).append(f"{value:g}")
    warnings = [
        text if len(own) == len(answers) else f"At {name} = {listed(own)}: {text}"
        for text, own in about.items()
    ]
    if len(answers) < len(values):
        warnings.insert(
            0, f"The run stopped at {name} = {values[len(answers) - 1]:g}, before the other values."
        )
    counts = [answer["nfev"] for answer in answers]
    if trade_off["shared"]:
        earlier = f", of which {trade_off['kept']:,} were kept from before" * bool(trade_off["kept"])
        cost = f"The values share {counted(max(counts), 'evaluation')}{earlier}."
    else:
        cost = f"Each value has evaluations of its own: {', '.join(f'{each:,}' for each in counts)}."
    top = [
        f"Trade-off: {goal} against {name}",
        *cautions({"warnings": warnings, "notes": answers[0]["notes"]}),
    ]
    return "\n\n".join(["\n".join(top), table(trade_off, SHOWN_VARIABLES).plain(), cost])


def write_files(
    trade_off: dict[str, Any], beside: Path, plot: Callable[[dict[str, Any], Path], None] | None
) -> list[str]:
    """Write the table and the plot beside a file, and return a line that says so, or why not."""
    sheet, picture = (beside.with_name(f"{beside.stem}.trade-off{suffix}") for suffix in (".csv", ".png"))
    try:
        write_atomically(sheet, table(trade_off).csv_file())
        if plot:
            plot(trade_off, picture)
    except OSError as error:
        return [f"warning: the trade-off's files cannot be written ({error})"]
    return [f"Wrote {sheet}{f' and {picture}' * bool(plot)}."]
